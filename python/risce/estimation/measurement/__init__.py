"""What was seen in one round: coherent values, incoherent ones, or powers."""
