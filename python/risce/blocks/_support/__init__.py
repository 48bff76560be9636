"""The base classes and helpers of the blocks. Nothing here is public."""
