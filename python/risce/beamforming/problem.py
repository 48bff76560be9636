"""A channel in the form that the kernels take."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..kernels import core
from ..model import Channel, InputError
from ..model.arrays import steering, tone_response
from ..model.checks import ComplexArray, IndexArray, RealArray
from .options import BeamformerOptions

kernels = core.beamforming

GOLDEN = (math.sqrt(5) - 1) / 2
# Beyond this SNR, and below its inverse, the best weights no longer change.
EXTREME_SNR_DB = 200.0


class Subspaces(NamedTuple):
    """Orthonormal bases [Nr, r] and [Nt, t] of the directions that each end may use."""

    ue: ComplexArray
    bs: ComplexArray


class Modes(NamedTuple):
    """Each tone's Ns strongest singular modes within some `Subspaces`.

    `ue` [K, r, Ns] and `bs` [K, t, Ns] are orthonormal. `power` and `snr` are [K, Ns].
    """

    ue: ComplexArray
    bs: ComplexArray
    power: RealArray
    snr: RealArray


def joined(channel: Channel, field: str) -> Any:
    """A field of the cascade paths, followed by that of the direct paths."""
    cascade = getattr(channel.cascade, field)
    return np.append(cascade, getattr(channel.direct, field)) if channel.direct else cascade


class Problem:
    """H[k] = ue · diag(surface.gains(v) ∘ tones[k]) · bsᴴ, over the cascade and the direct paths.

    Gains are divided by the largest that a path can have, which `snr` carries instead, so nothing
    depends on the channel's scale. `reach` is each path's gain with the surface focused on it.
    """

    def __init__(
        self, channel: Channel, tone_hz: RealArray, noise_var: float, options: BeamformerOptions
    ) -> None:
        cascade, arrays = channel.cascade, channel.arrays
        self.options = options
        self.n_cascade = len(cascade)
        gain = joined(channel, "gain")
        reach = np.abs(gain)
        reach[: self.n_cascade] *= math.sqrt(arrays.n_ris)
        scale = reach.max(initial=0.0)
        if not scale:
            raise InputError("the channel has no path to beamform on: estimate it at a higher SNR")
        snr_db = 20 * math.log10(scale) - 10 * math.log10(noise_var)
        self.snr = 10 ** (min(max(snr_db, -EXTREME_SNR_DB), EXTREME_SNR_DB) / 10)
        self.reach = reach / scale
        gain = gain / scale
        self.surface = kernels.Surface(
            steering(arrays.ris_shape[0], cascade.ris_y) * gain[: self.n_cascade],
            steering(arrays.ris_shape[1], cascade.ris_z),
            gain[self.n_cascade :],
        )
        self.ue = steering(arrays.n_ue, joined(channel, "ue"))
        self.bs = steering(arrays.n_bs, joined(channel, "bs"))
        self.tone_hz = tone_hz
        self.tones = tone_response(tone_hz, joined(channel, "delay_s"))
        self.coherence = self._coherence(gain) if channel.direct else None

    def _coherence(self, gain: ComplexArray) -> ComplexArray:
        """Σ_k ⟨H_direct[k], path u at unit gain⟩ for each path."""
        direct = slice(self.n_cascade, None)
        ue, bs, tones = (x[:, direct].conj().T @ x for x in (self.ue, self.bs, self.tones))
        return gain[direct].conj() @ (ue * bs.conj() * tones)

    def beams(self, shares: ComplexArray) -> ComplexArray:
        """Σ_u share_u·(the pattern that focuses on path u), as [S, M] for `shares` [S, paths].

        Each path arrives in phase with the direct paths.
        """
        if self.coherence is not None:
            shares = shares * np.exp(1j * np.angle(self.coherence))
        return self.surface.focus(shares / np.maximum(self.reach, 1e-100))

    def subspaces(self, amplitude: RealArray, tolerance: float, n_spare: int) -> Subspaces:
        """The principal directions of paths of this `amplitude`.

        Each end keeps those above `tolerance` times the last stream's, but no more than `n_spare`
        beyond its RF chains.
        """
        n_streams = self.options.n_streams

        def principal(responses: ComplexArray, n_chains: int) -> ComplexArray:
            too_few_paths = responses.shape[1] < n_streams
            basis, values, _ = np.linalg.svd(responses * amplitude, full_matrices=too_few_paths)
            floor = max(tolerance * values[:n_streams][-1], 1e-12 * values[0])
            rank = min(np.count_nonzero(values > floor), n_chains + n_spare)
            return basis[:, : max(rank, n_streams)]

        return Subspaces(
            principal(self.ue, self.options.n_rf_ue), principal(self.bs, self.options.n_rf_bs)
        )

    def link(self, within: Subspaces, most_tones: int | None = None) -> Any:
        """The kernel that gives the rate `within` the subspaces, on all tones or on a sample."""
        tones = self.tones
        if most_tones is not None and most_tones < len(tones):
            tones = tones[_sample(len(tones), most_tones)]
        return kernels.Link(
            within.ue.conj().T @ self.ue,
            within.bs.conj().T @ self.bs,
            tones,
            self.options.n_streams,
            self.snr,
            self.options.water_filling,
        )

    def modes(self, gain: ComplexArray, within: Subspaces, most_tones: int | None = None) -> Modes:
        """The singular modes when the paths have this `gain`."""
        ue, bs, strength, power = self.link(within, most_tones).modes(gain)
        shape = (len(power), -1, self.options.n_streams)
        return Modes(ue.reshape(shape), bs.reshape(shape), power, self.snr * strength * power)


@lru_cache(maxsize=16)
def _sample(n_tones: int, count: int) -> IndexArray:
    """One tone from each part of the band, unevenly: an even comb would confuse delays."""
    parts = np.arange(count)
    return ((parts + parts * parts * GOLDEN % 1) * (n_tones / count)).astype(np.int64)
