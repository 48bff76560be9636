"""Gridless parameters of one factor: the arg max of |⟨factor(x), vector⟩| / ‖factor(x)‖."""

import numpy as np

from ...model.checks import ComplexArray, RealArray
from ..likelihood.uniform import AXES, UniformPlan

DELAY, RIS_Y, RIS_Z, BS, UE = range(len(AXES))
_PEAKS_REFINED = 4


class Matcher:
    """Takes the highest peaks on a grid, refines each, and keeps the best.

    Vectors and results are in the terms of `UniformPlan`. An axis that cannot be seen gives 0.
    """

    def __init__(self, prepared: UniformPlan) -> None:
        self._prepared = prepared
        links, one = prepared.links, np.ones((1, 1))
        trivial = {
            "ris": one[None],
            "precoder": one,
            "combiner": one,
            "frame": [0],
            "tone_rate": [0.0],
        }
        own = {
            (RIS_Y, RIS_Z): {"ris": prepared.patterns.reshape(-1, *prepared.sizes[:2])},
            (BS, UE): {
                "precoder": prepared.precoder,
                "combiner": prepared.combiner,
                "frame": links.frame,
            },
            (DELAY,): {"tone_rate": prepared.delays.rate},
        }
        # Each factor is a plan of its own, whose other two modes have length one.
        self._soundings = {
            axes: prepared.kernels.Sounding(
                **{**trivial, **parts},
                visible=[seen and axis in axes for axis, seen in enumerate(prepared.visible)],
            )
            for axes, parts in own.items()
        }

    def geometry(self, slot: ComplexArray, link: ComplexArray, tone: ComplexArray) -> RealArray:
        """[U, 5] from the factors [Q, U], [K, U] and [P, U], whose scales do not matter."""
        rows = [
            (*self.delay(c), *self.ris(a), *self.link(b))
            for a, b, c in zip(slot.T, link.T, tone.T, strict=True)
        ]
        return np.reshape(rows, (-1, len(AXES)))

    def ris(self, slots: ComplexArray) -> RealArray:
        """(ris_y, ris_z) for a vector [Q]."""
        slots = _unit(slots)
        starts = self._prepared.scanner.ris_peaks(slots, _PEAKS_REFINED)
        return self._best((RIS_Y, RIS_Z), slots[None, :, None], starts)

    def link(self, links: ComplexArray) -> RealArray:
        """(bs, ue) for a whitened vector [K]."""
        links = _unit(links)
        starts = self._prepared.scanner.link_peaks(links, 2 * _PEAKS_REFINED)
        return self._best((BS, UE), links[None, None, :], starts)

    def delay(self, tones: ComplexArray) -> RealArray:
        """(delay,) for a vector [P]."""
        tones, delays = _unit(tones), self._prepared.delays
        starts = delays.strongest(delays.profile(tones.astype(np.complex64)), _PEAKS_REFINED)
        return self._best((DELAY,), tones[:, None, None], starts[:, None])

    def _best(self, axes: tuple[int, ...], tensor: ComplexArray, starts: RealArray) -> RealArray:
        best, least = np.zeros(len(axes)), np.inf
        for start in starts:
            geometry = np.zeros((1, len(AXES)))
            geometry[0, axes] = start
            # So many samples are claimed that the prior on the gain has no say.
            found = self._soundings[axes].refine(
                tensor, geometry, [1.0], 0, n_samples=1e9, floor=1e-9, tolerance=1.0, max_steps=30
            )
            if found["cost"] < least:
                best, least = found["geometry"][0, axes], found["cost"]
        return best


def _unit(vector: ComplexArray) -> ComplexArray:
    return vector / (np.linalg.norm(vector) or 1.0)
