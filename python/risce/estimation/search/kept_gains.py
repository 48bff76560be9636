"""Keeps the hardware's gains from round to round, as they cost far more to learn than paths."""

from dataclasses import replace

from .. import tuning
from ..diffuse import Learnt
from ..likelihood.colour import SLOT
from ..likelihood.fit import Fit, Observation
from . import local_search, tracking


class KeptGains:
    """What one round `learnt`, and the `latest` fit through its gains.

    A capture shows only some combinations of the gains. As the user moves, others come to matter,
    and the residual grows. So does it with a new path. Either ends the keeping.
    """

    def __init__(self, learnt: Learnt) -> None:
        assert learnt.gains is not None
        self._learnt, self.latest = learnt, learnt.fit
        gains, fit = learnt.gains, learnt.fit
        at_ends = (gains.bs_gain, gains.ue_gain, gains.chain_gain)
        self._n_learnt = sum(len(each) for each in at_ends if each is not None)
        if gains.ris_gain is not None:
            self._n_learnt += min(len(gains.ris_gain), fit.prepared.lengths[SLOT] * len(fit))

    @classmethod
    def of(cls, learnt: Learnt) -> "KeptGains | None":
        """None unless gains are all that was learnt, and the paths have no rivals to watch."""
        is_all = learnt.gains is not None and learnt.terms is None and learnt.ripple is None
        return cls(learnt) if is_all and not learnt.found.prepared.has_high_side_lobes else None

    def follow(self, observation: Observation) -> Learnt | None:
        """The new round through the same gains, or None if new ones would be better."""
        learnt, latest = self._learnt, self.latest
        observation = observation.under(latest.prepared)
        fit = observation.refine(latest.paths, latest.offset, tuning.TIGHT)
        if not self._holds(fit):
            fit = tracking.retimed(latest, observation)
        if not self._holds(fit) or local_search.prune(fit) is not fit:
            return None
        self.latest = fit
        return replace(
            learnt,
            found=fit,
            fit=fit,
            noise_var=fit.noise_var,
            signal=fit.signal,
            unexplained=learnt.unexplained * fit.signal / learnt.signal + self._growth(fit),
            mended_peak=learnt.found.colour.peak,
        )

    def _holds(self, fit: Fit) -> bool:
        is_slight = self._growth(fit) < tuning.LEAST_GAIN * self._learnt.unexplained
        return is_slight and tracking.is_alive(fit)

    def _growth(self, fit: Fit) -> float:
        """Of the residual's structure. Each gain took one sample's noise, which now shows."""
        now, then = (max(each.diffuse, each.misfit) for each in (fit, self._learnt.fit))
        return max(now - then - self._n_learnt * fit.noise_var, 0.0)
