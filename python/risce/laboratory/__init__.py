"""From a laboratory's files and instruments to a capture, and from a pattern back to the board."""
