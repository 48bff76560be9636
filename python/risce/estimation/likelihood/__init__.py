"""The prepared plan, the noise model, and a fit with its structure."""
