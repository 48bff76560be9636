"""The default method, `ml`: from a measurement to the paths that explain it."""
