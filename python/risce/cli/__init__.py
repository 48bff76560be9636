"""The `risce` command."""
