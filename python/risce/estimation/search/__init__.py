"""The one search: it proposes paths, refines them, and keeps those that the score prefers."""
