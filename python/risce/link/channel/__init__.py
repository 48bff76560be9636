"""The simulated channel: propagation, motion and the radios' faults."""
