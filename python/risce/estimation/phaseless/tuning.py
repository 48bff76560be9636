"""The numbers that were chosen by trial, on simulated rooms and on the paper's channels."""

# The candidates that a search on up to 128 readings starts with, and the options that it follows
# up at each choice.
N_CANDIDATES = 36
N_CHOICES = 3

# The evidence in nats that spares a second, wider search. Shuffled readings and searches that went
# astray had up to 8, and were about as common as right ones at half of this.
SURE_NATS = 10.0

# The share of the readings' variance that a search across a narrow band is content to leave.
MOST_LEFT = 0.01

# The share of the errors' mean variance that whitening adds to that of each of their components.
LOADING = 1e-3

# Levenberg–Marquardt steps after a candidate has gained a wave. Its rank has settled by then.
N_STEPS = 5
# Across a narrow band, more candidates with fewer steps find more channels in the same time.
N_SWEPT_STEPS = 3

# Rounds of alternating projections and of expectation propagation, and the share of each round's
# change that the latter takes. Without damping it oscillates where patterns are few.
N_ROUNDS = 16
DAMPING = 0.7
