"""Every tuned number of the coherent estimator, each with its origin.

"Trials" are sweeps over random channels of the paper's kind, ray-traced ones, and the scenes of
tests/ray_truth.py. Limits on size stand beside the code that they protect.
"""

from typing import NamedTuple

# Detection. These are choices of risk, from which the thresholds are derived.

# The chance that a search of noise finds a first path, and that it finds one more.
FALSE_ALARM_FIRST, FALSE_ALARM_FURTHER = 1e-5, 0.03
# Noise fails any other test with a chance of under exp(−TEST_NATS), about 1 in 1,000.
TEST_NATS = 7.0
# A rival fit that is this many nats behind has no weight: about 1 in 100,000.
HOPELESS_NATS = 12.0
# The share of a tensor's energy that always counts as noise. Single precision is exact to 1e-14.
NOISE_FLOOR = 1e-10

# Status. These define what `ok` promises.

# The predicted NMSE: −10 dB.
MOST_NMSE = 0.1
# The share of the signal that may be left over with a known cause, such as a rival fit.
MOST_DOUBT = 0.01
# The same, of a single slot.
MOST_SLOT_ERROR = 0.2

# Search. These trade time against the rare channel that is missed, and come from trials.


class Effort(NamedTuple):
    """How many delays a scan visits, and how many peaks it follows and has refined.

    A hasty search adds all strong paths of a product's hops at once, to spare refinements.
    """

    n_delays: int
    width: int
    is_hasty: bool = False


NARROW, WIDE, THOROUGH = Effort(2, 1), Effort(6, 4), Effort(6, 10)
HASTY = NARROW._replace(is_hasty=True)
# A refinement stops once a step promises fewer nats: loosely within a search, tightly at its end.
LOOSE, TIGHT = 3.0, 0.2
# A grid keeps at least this share of a peak's height, so a lower peak on it may still win.
GRID_SHARE = 0.75
# Above this likeness of a path and its side lobe, in power, the search tries the side lobes too.
HIGH_SIDE_LOBE = 0.5
# Two places this many cells of resolution apart are the same to a search.
SAME_CELLS = 0.35
# Paths that have this many times the energy of their sum cancel, and predict nothing but the fit.
MOST_CANCELLATION = 3.0
# So many parts in a row may be added on trial, although the diffuse part explains them better.
# One that takes this share of the diffuse part does not count: it may be one of a cluster of paths.
PATIENCE, PROMISING_SHARE = 2, 0.22
# An attempt that has gone astray would grow without end, so the first ones stop at so many parts.
FEW_PARTS = 9
# In a signal of fewer nats, a whole path of a hop is often too faint for the narrow scan.
FAINT_NATS = 3e4
# No new attempt starts after the first of these amounts of work, and no step at all after the
# second: about half a second and ten seconds of one core. Counting keeps results repeatable.
AMPLE_WORK, MOST_WORK = 2e8, 3e9
# While tracking, a part too weak to colour the residual is looked for once in this many rounds.
ROUNDS_PER_SCAN = 8

# Geometry.

# An array that is thinner than this, in wavelengths rms, is flat: its phase errs by under −40 dB.
FLAT_WAVELENGTHS = 1e-3
# The nearest source that is searched for, in sizes of the largest array. Fresnel's approximation
# fails at about this range.
NEAREST_APERTURES = 2.0
# The share of a wave's energy that may be lost to keep its model small: −45 dB.
WAVE_ACCURACY = 3e-5

# Diffuse part.

# More steps towards the spectrum over directions fit the patterns better, and predict no better.
SPECTRUM_STEPS = 3
# A path, or a model of the diffuse part, has to remove this share of what is left of that.
LEAST_GAIN = 0.04
