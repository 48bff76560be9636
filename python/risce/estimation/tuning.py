"""The tuned numbers that steer the default method, each with its origin.

"Trials" are sweeps over random channels of the paper's kind, ray-traced ones, and the scenes of
tests/ray_truth.py. Limits on size, and factors that belong to one test, stand beside their code.
"""

from typing import NamedTuple

# Detection. These are choices of risk, from which the thresholds are derived.

# The chance that a search of noise finds a first path, and that it finds one more.
FALSE_ALARM_FIRST, FALSE_ALARM_FURTHER = 1e-5, 0.03
# Noise fails any other test with a chance of under exp(−TEST_NATS), about 1 in 1,000.
TEST_NATS = 7.0
# The evidence that settles a search without phase. Shuffled readings and false fits had up to 8
# nats, and were about as common as right fits at half of this. A rival so far behind has no weight.
SURE_NATS = 10.0
# The share of a tensor's energy that always counts as noise. Single precision is exact to 1e-14.
NOISE_FLOOR = 1e-10

# Status. These define what `ok` promises.

# The predicted NMSE: −10 dB.
MOST_NMSE = 0.1
# The share of the signal that may be left over with a known cause, such as a rival fit.
MOST_DOUBT = 0.01
# The same, of a single slot.
MOST_SLOT_ERROR = 0.2
# Paths that leave under this share of their energy beside noise explain the measurement.
NEGLIGIBLE = 0.002

# Search. These trade time against the rare channel that is missed, and come from trials.


class Effort(NamedTuple):
    """How hard a scan looks. lib/likelihood/scan.h explains all but the delays that it visits."""

    n_delays: int
    rank: int
    n_leads: int
    width: int


NARROW, WIDE, THOROUGH = Effort(2, 1, 2, 1), Effort(6, 2, 8, 4), Effort(6, 2, 20, 10)
# The whole matched filter, for paths too weak to show in the energy at their delay.
FULL = Effort(256, 0, 32, 4)
# The solver stops once a step promises fewer nats: loosely within a search, tightly at its end.
LOOSE, TIGHT = 3.0, 0.2
# Within a search it also stops after so many steps, by which the rank of a fit has settled.
LOOSE_STEPS = 6
# A grid keeps at least this share of a peak's height, so a lower peak on it may still win.
GRID_SHARE = 0.75
# A further proposal is only refined if it promises this share of what the best one does.
CLOSE_SHARE = 0.85
# Above this likeness of a path and its side lobe, in power, the search tries the side lobes too.
HIGH_SIDE_LOBE = 0.63
# Two paths this many cells of resolution apart are the same to a search.
SAME_CELLS = 0.35
# Paths that have this many times the energy of their sum cancel, and predict nothing but the fit.
MOST_CANCELLATION = 3.0
# So many groups in a row may be added on trial, although they worsen the score. One that takes this
# share of the diffuse part does not count: it may be one of a cluster of paths.
PATIENCE, PROMISING_SHARE = 2, 0.22
# A start that has gone wrong would grow without end, so it first stops at so many groups.
FEW_GROUPS = 7
# In a signal of fewer nats, a whole path of a hop is often too faint for the narrow scan.
FAINT_NATS = 3e4
# No new start follows the first of these amounts of work, and no step at all the second: about
# half a second and ten seconds of one core. Counting keeps results repeatable.
AMPLE_WORK, MOST_WORK = 4e9, 8e10
# A loop that has not settled after so many passes is circling.
MOST_PASSES = 4
# While tracking, a group too weak to show in the residual is looked for once in this many rounds.
ROUNDS_PER_SCAN = 8

# Search without phase.

# The candidates of a race on up to 128 readings, and the proposals that each of them follows up.
N_CANDIDATES, N_CHOICES = 36, 3
RACE, RACE_TOLERANCE = Effort(3, 2, 3, 3), 0.5
MOST_WITHOUT_PHASE = 12
# A band is narrow if so few tones tell all about it.
NARROW_TONES = 6
# The share of the errors' mean variance that whitening adds to that of each of their components.
LOADING = 0.01
# The prior that the radios' gain on a tone is 1 weighs as much as this share of a mean reading.
RESPONSE_WEIGHT = 0.5

# Geometry.

# The nearest source that is searched for, in sizes of the largest array. Fresnel's approximation
# fails at about this range.
NEAREST_APERTURES = 2.0
# The share of a wave's energy that may be lost to keep its model small: −45 dB, and −10 dB in a
# race, whose winner is then fitted exactly.
WAVE_ACCURACY, COARSE_ACCURACY = 3e-5, 0.1

# Diffuse part.

# More steps towards the spectrum over directions fit the patterns better, and predict no better.
SPECTRUM_STEPS = 3
# A path, or a model of the diffuse part, has to remove this share of what is left of that.
LEAST_GAIN = 0.04
# Rounds of expectation propagation, and the share of each round's change that it takes. Without
# damping it oscillates where patterns are few.
N_ROUNDS, DAMPING = 16, 0.7
