"""Monte Carlo studies: the paper's figures, the table of targets, and a user's own sweeps."""
