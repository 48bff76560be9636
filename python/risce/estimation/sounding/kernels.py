"""What the C++ in lib/likelihood offers, with its types. Its headers give the formulas.

A tensor is [P, Q, K], and parameters are [U, axes]. Tests hold these signatures to the bindings.
"""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...kernels import core
from ...model.checks import ComplexArray, IndexArray, RealArray

# Single precision, in which tensors are held.
Single = NDArray[Any]
# The paths' factors at unit gain and in the middle of the band: [P, U], [Q, U] and [K, U].
Factors = Sequence[ComplexArray]


class SoundingKernel(Protocol):
    def factors(self, parameters: RealArray) -> Factors: ...

    def tensor(self, parameters: RealArray, gain: ComplexArray) -> Single: ...

    def match(
        self, residual: Single, parameters: RealArray, gain: ArrayLike
    ) -> tuple[ComplexArray, RealArray]:
        """⟨candidate, residual⟩ and ‖candidate‖², for each run of paths as long as `gain`."""

    def slopes(
        self, residual: Single, parameters: RealArray, gain: ComplexArray
    ) -> tuple[RealArray, RealArray]:
        """Re⟨derivative, residual⟩ and ‖derivative‖², for each path and axis."""

    def refine(
        self,
        measurement: object,
        parameters: RealArray,
        gain: ArrayLike,
        n_ue_paths: int,
        nuisance: RealArray,
        n_samples: float,
        floor: float,
        tolerance: float,
        max_steps: int,
        is_partial: bool,
    ) -> tuple[Any, ...]:
        """The one solver. It returns the fields of a `Solution`."""

    def uncertainty(
        self,
        parameters: RealArray,
        gain: ComplexArray,
        n_ue_paths: int,
        noise_var: float,
        tone_rate: RealArray | None,
    ) -> tuple[RealArray, float]: ...


class ScannerKernel(Protocol):
    def find(
        self,
        residual: Single,
        delays: RealArray,
        parameters: RealArray,
        gain: ComplexArray,
        side: int,
        rank: int,
        n_leads: int,
        width: int,
        least: float,
    ) -> tuple[RealArray, RealArray]: ...


class Kernels(Protocol):
    """The module itself. `Sounding` and `Scanner` take what `sounding.py` and `scan.py` prepare."""

    Sounding: Any
    Scanner: Any

    def coherent(self, values: Single, time: RealArray | None, remove_mean: bool) -> object: ...

    def bursts(self, values: Single) -> object: ...

    def magnitudes(
        self,
        values: Single,
        lowest: float,
        has_floor: bool,
        response_weight: float,
        loading: float,
    ) -> object: ...

    def whiten(self, y: ComplexArray, mix: ComplexArray, frame: IndexArray) -> ComplexArray: ...

    def energy(self, values: ComplexArray | Single) -> float:
        """Σ|value|², without the BLAS, which would wake its threads for a whole tensor."""

    def profile(self, by_tone: Single, dictionary: Single) -> RealArray: ...

    def spread(self, residual: Single, most_share: float) -> dict[str, Any]: ...

    def subspace_sums(
        self, residual: Single, tone: Single, slot: Single, link: Single, gain: ComplexArray
    ) -> list[dict[str, float]]: ...

    def evidence_curve(
        self,
        ratios: RealArray,
        strength: RealArray,
        energy: RealArray,
        count: float,
        n: float,
        total: float,
    ) -> tuple[RealArray, RealArray]: ...

    def strongest(
        self, profile: RealArray, wraps: bool, offsets: RealArray, gain: ComplexArray, count: int
    ) -> list[int]: ...

    def coincide(
        self, parameters: RealArray, reach: RealArray, period: RealArray, owner: IndexArray
    ) -> NDArray[np.bool_]: ...


KERNELS: Kernels = core.likelihood
energy = KERNELS.energy


def column_energy(matrix: Single | ComplexArray) -> RealArray:
    return (matrix.real**2 + matrix.imag**2).sum(axis=0, dtype=float)


def power(values: NDArray[Any]) -> RealArray:
    return values.real**2 + values.imag**2


def unit(values: ComplexArray) -> ComplexArray:
    return values / (np.abs(values) + 1e-30)
