"""A channel in the form that the kernels take."""

import math
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..model import InputError
from ..model.checks import ComplexArray, IndexArray, RealArray
from .options import BeamformerOptions
from .waves import Waves, dominant, kernels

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


class Problem:
    """H[k] = ue · diag(surface.gains(v) ∘ tones[k]) · bsᴴ, over all `waves`.

    Gains are divided by the largest that a wave can have, which `snr` carries instead, so nothing
    depends on the channel's scale. `reach` is each wave's gain with the surface focused on it.
    `states` are those that the pattern v can take, or None for any phase. `has_paths` tells that
    the waves are plane ones between uniform arrays.
    """

    def __init__(
        self,
        waves: Waves,
        tone_hz: RealArray,
        noise_var: float,
        options: BeamformerOptions,
        states: ComplexArray | None = None,
        has_paths: bool = True,
    ) -> None:
        self._waves, self._noise_var = waves, noise_var
        self.tone_hz, self.options, self.states = tone_hz, options, states
        self.has_paths = has_paths
        self._within: Subspaces | None = None
        self.ue, self.bs, self.tones = waves.ue, waves.bs, waves.tones
        self.n_cascade = n = waves.n_cascade
        scale = max(waves.reach.tolist(), default=0.0)
        if not scale:
            raise InputError("the channel has no path to beamform on: estimate it at a higher SNR")
        if not math.isfinite(scale):
            raise OverflowError
        snr_db = 20 * math.log10(scale) - 10 * math.log10(noise_var)
        self.snr = 10 ** (min(max(snr_db, -EXTREME_SNR_DB), EXTREME_SNR_DB) / 10)
        self.reach, self._gain = waves.reach / scale, waves.gain / scale
        self.surface = kernels.Surface(
            waves.along_y * self._gain[:n], waves.along_z, self._gain[n:]
        )

    @cached_property
    def outline(self) -> "Problem":
        """A problem of few waves, each a ray of its own, on which to choose where to search."""
        if self.has_paths:
            return self
        few = dominant(self._waves)
        if not few.reach[: few.n_cascade].any():
            return self
        return Problem(few, self.tone_hz, self._noise_var, self.options, self.states, False)

    @cached_property
    def coherence(self) -> ComplexArray | None:
        """Σ_k ⟨H_direct[k], wave u at unit gain⟩ for each wave; None without a direct link."""
        if self.n_cascade == len(self.reach):
            return None
        direct = slice(self.n_cascade, None)
        ue, bs, tones = (x[:, direct].conj().T @ x for x in (self.ue, self.bs, self.tones))
        return self._gain[direct].conj() @ (ue * bs.conj() * tones)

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
            weighted = responses * amplitude
            basis: Any
            # Squaring is quicker for many waves, but loses the directions under 1e-8.
            if weighted.shape[1] > len(weighted) * (2 if self.has_paths else 0.5):
                powers, basis = np.linalg.eigh(-weighted @ weighted.conj().T)
                values = np.sqrt(np.maximum(-powers, 0))
            else:
                too_few_paths = responses.shape[1] < n_streams
                basis, values, _ = np.linalg.svd(weighted, full_matrices=too_few_paths)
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
            tones = tones.take(sample_of_tones(len(tones), most_tones), axis=0)
        if within is not self._within:
            self._within = within
            self._projected = within.ue.conj().T @ self.ue, within.bs.conj().T @ self.bs
        return kernels.Link(
            *self._projected,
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
def sample_of_tones(n_tones: int, count: int) -> IndexArray:
    """One tone from each part of the band, unevenly: an even comb would confuse delays."""
    if count >= n_tones:
        return np.arange(n_tones)
    parts = np.arange(count)
    return ((parts + parts * parts * GOLDEN % 1) * (n_tones / count)).astype(np.int64)
