"""What is known of the channel and what is not: the predicted error and the expected loss."""

import enum
import math
from collections.abc import Sequence

import numpy as np

from ..model import Channel, Terms, nmse
from . import tuning
from .diffuse import Learnt
from .fit import Fit
from .lazy import lazy
from .search import moves
from .search.proposals import further_groups
from .search.rivals import nats_behind
from .sounding.description import Described, describe, terms_of
from .sounding.paths import PathSet
from .sounding.sounding import LINK, SLOT

# Under fewer patterns or links, even a single path fits nearly anything.
FEWEST_SLOTS = 4


class Unseen(enum.Enum):
    """What the training cannot tell, however little noise there is."""

    DIRECTION = enum.auto()
    DELAY = enum.auto()
    PATTERNS = enum.auto()
    SIDE_LOBES = enum.auto()
    FRESH_PATTERNS = enum.auto()


class Posterior:
    """The channel that was `learnt`, and its errors. These are shares of the channel's power.

    Around the best fit the posterior is Gaussian, by Laplace's approximation. Each of the `rivals`
    at other maxima adds its distance, times its chance.
    """

    def __init__(self, learnt: Learnt, rivals: Sequence[Fit] = ()) -> None:
        self.learnt, self._rivals = learnt, rivals
        self.fit, self._sounding = learnt.fit, learnt.fit.sounding

    @lazy
    def predicted_nmse(self) -> float:
        """What to expect under other patterns and beams."""
        return self._error + self.false_alarm * max(1 - self._error, 0)

    @lazy
    def _error(self) -> float:
        """The same, if the paths are no false alarm."""
        if not self.learnt.has_signal:
            return 1.0
        return self._from_noise + self._from_diffuse + self.from_rivals + self._from_hidden_paths

    @property
    def false_alarm(self) -> float:
        """The chance that the paths are false: 50% at half of `SURE_NATS`, and 2% at all of it."""
        return 0.5 - 0.5 * math.tanh(4 * self.learnt.evidence / tuning.SURE_NATS - 2)

    @property
    def _from_noise(self) -> float:
        if not len(self.fit):
            return 0.0
        # An error in the carrier offset turns the slots apart by 1/√12 of it, rms.
        return (
            self.fit.uncertainty[1] * self.learnt.noise_var / self.fit.measurement.seen
            + self.fit.solution.nuisance_variance / 12
        )

    @property
    def _from_diffuse(self) -> float:
        learnt, error = self.learnt, self.fit.model_error
        if learnt.unexplained:
            # Akaike's factor: the paths took a share of the diffuse part, which counts twice.
            error = max(
                learnt.unexplained * (1 + learnt.found.overfit) / (1 - learnt.found.overfit), error
            )
        return min(error / (learnt.signal + learnt.unexplained), 2.0)

    @lazy
    def from_rivals(self) -> float:
        """The NMSE if the worst rival is the truth, times the chance that it is."""
        errors, fit = [0.0], self.learnt.found
        for rival in filter(len, self._rivals):
            chance = 1 / (1 + math.exp(min(nats_behind(rival, fit), 50)))
            errors.append(
                chance * nmse(fit.channel(), rival.channel(), self._sounding.plan.tone_hz)
            )
        return max(errors)

    @property
    def weakest_visible(self) -> float:
        """The power of a path that only just stands out of the noise."""
        return (
            self._sounding.resolution.thresholds[None] * self.learnt.noise_var / self.learnt.signal
        )

    @property
    def _n_hidden_paths(self) -> float:
        """How many paths to expect under the noise, if all fade as those found do (Rayleigh)."""
        count = max(self.fit.structure.n_groups, 2)
        return count * math.expm1(min(self.weakest_visible * count / 2, 1))

    @property
    def _from_hidden_paths(self) -> float:
        return self._n_hidden_paths * self.weakest_visible / 2

    @lazy
    def unseen(self) -> Unseen | None:
        sounding = self._sounding
        if sounding.resolution.blind_spots:
            return Unseen.DIRECTION
        if sounding.delays.is_aliased:
            return Unseen.DELAY
        if sounding.shape[SLOT] < min(FEWEST_SLOTS, sounding.plan.arrays.n_ris):
            return Unseen.PATTERNS
        if not sounding.has_phase:
            return Unseen.FRESH_PATTERNS if sounding.space.are_alike else None
        return Unseen.SIDE_LOBES if self._patches_a_side_lobe else None

    @property
    def _patches_a_side_lobe(self) -> bool:
        """Whether the paths look like those that patch one up, with too few samples to tell."""
        fit, sounding, arrays = self.learnt.found, self._sounding, self._sounding.plan.arrays
        if not len(fit) or not fit.sounding.scanner.has_side_lobes:
            return False
        is_unpaired = len(fit) > 1 and not fit.structure.is_product
        # Their searches alone could have explained as many samples as there are.
        if is_unpaired and fit.penalty > sounding.n_samples > sounding.lengths[SLOT]:
            return True
        if sounding.shape[LINK] > min(FEWEST_SLOTS, arrays.n_bs * arrays.n_ue - 1):
            return False
        return is_unpaired or LINK in fit.residual.covariance.modes or bool(moves.ghosts(fit))

    @property
    def is_ambiguous(self) -> bool:
        """Whether other paths would do about as well, beyond what the diffuse part explains."""
        return self.from_rivals > tuning.MOST_DOUBT + self.learnt.unexplained / self.learnt.signal

    @lazy
    def expected_loss_db(self) -> float:
        """Weights gather the share of the channel that is known, and next to none of the rest."""
        learnt, missed = self.learnt, self._error
        if self.unseen is Unseen.FRESH_PATTERNS:
            return math.nan
        if learnt.unexplained >= learnt.signal / 2:
            # Paths that explain about as much as they leave may well be false, and steer anywhere.
            missed = max(missed, learnt.unexplained / learnt.signal)
        elif self.unseen or self.is_ambiguous:
            missed = max(missed, 1 / 2)
        else:
            missed *= learnt.gathered
        # Weights for false paths are no better than a random pattern.
        known_db = min(loss_db(missed) + self._lost_stream_db, loss_db(1))
        at_random_db = 10 * math.log10(self._sounding.plan.arrays.n_ris)
        return known_db + self.false_alarm * max(at_random_db - known_db, 0)

    @property
    def _lost_stream_db(self) -> float:
        """What it costs if a hop seems to have one path, but has a second under the noise.

        A second stream could then have used that. The rate that this loses is given as the power
        that two streams would need to make up for it, at the training's noise level.
        """
        fit, sounding, arrays = self.fit, self._sounding, self._sounding.plan.arrays
        rank = min(fit.structure.shape) if fit.structure.is_product else len(fit)
        if rank != 1 or min(sounding.plan.shape[2], arrays.n_bs, arrays.n_ue) < 2:
            return 0.0
        snr = self.learnt.signal / (sounding.n_samples * self.learnt.noise_var)
        # The second stream's power, once the beams and the pattern have gathered half of it.
        second = snr * arrays.n_ris * arrays.n_bs * arrays.n_ue * self.weakest_visible / 2
        chance = -math.expm1(-self._n_hidden_paths)
        return chance * 5 * math.log10(max(second / 4, 1))

    def describe(self) -> tuple[Channel, Described]:
        """The posterior mean, and its paths with the strongest first."""
        learnt, fit, sounding = self.learnt, self.fit, self._sounding
        paths, covariance = fit.paths, np.zeros((0, *sounding.resolution.anywhere.shape))
        if len(fit):
            # The standard errors allow for the diffuse part where it is strongest.
            level = learnt.noise_var + learnt.peak
            paths = paths.take(fit.strongest_first)
            covariance = np.minimum(fit.uncertainty[0][fit.strongest_first] * level, 1e12)
        elif learnt.terms is not None and learnt.has_signal:
            # Programs that read paths alone get the one that comes nearest to a diffuse channel.
            paths, covariance = likeliest_paths(fit, 1)[0], sounding.resolution.anywhere[None]
        described = describe(sounding, paths, fit.unit, covariance)
        hardware = sounding.calibration if sounding.is_calibrated else None
        if learnt.gains is not None:
            hardware = learnt.gains.times(sounding.calibration)
        return Channel(described.paths, None, self._terms(), hardware), described

    def _terms(self) -> Terms | None:
        learnt, fit = self.learnt, self.fit
        if not len(fit):
            return learnt.terms if learnt.has_signal else None
        if learnt.ripple is None and learnt.terms is None and fit.sounding.axes.is_plane:
            return None
        terms = terms_of(fit.sounding, fit.paths, fit.unit, learnt.ripple)
        return terms if learnt.terms is None else terms.joined(learnt.terms)


def loss_db(missed: float) -> float:
    return -10 * math.log10(1 - min(missed, 0.99))


def likeliest_paths(fit: Fit, count: int) -> tuple[PathSet, np.ndarray]:
    """The `count` best single paths in what `fit` leaves, and the nats that each would gain."""
    residual = fit.residual.covariance.past_subspaces
    found = [each.shift for each in further_groups(fit, [None], tuning.WIDE, residual)]
    parameters = np.resize(
        found or fit.sounding.scanner.one_path.parameters, (count, len(fit.sounding.axes))
    )
    inner, norm = fit.sounding.kernel.match(residual, parameters, [1.0])
    gain = inner / np.maximum(norm, 1e-6)
    return PathSet.unpaired(parameters, gain), np.abs(gain * inner) / fit.residual.noise_var
