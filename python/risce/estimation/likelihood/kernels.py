"""What the C++ in lib/likelihood offers, with its types. Its headers give the formulas.

A tensor is [P, Q, K], and a geometry [U, 5]. The tests hold these signatures to the bindings.
"""

from collections.abc import Sequence
from typing import Any, Protocol, TypedDict

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...kernels import core
from ...model.checks import ComplexArray, IndexArray, RealArray

# Single precision, which serves for scans and tests.
Coarse = NDArray[Any]


class Refinement(TypedDict):
    """`prepared.Refined` explains the fields."""

    geometry: RealArray
    gain: ComplexArray
    offset: float
    residual: ComplexArray
    cost: float
    objective: float
    separate_energy: float
    offset_variance: float
    nats_left: float
    grams: object
    factors: tuple[ComplexArray, ComplexArray, ComplexArray]


class SpreadSums(TypedDict):
    """‖AᴴA‖² of the three unfoldings A, and the energy `by_link` [Q, K] with its sum and peak."""

    gram_energy: list[float]
    by_link: RealArray
    total: float
    peak: float
    has_spike: bool


class FibreSums(TypedDict):
    """Over the fibres along one mode: Σ strength·energy, Σ strength and Σ strength²."""

    energy: float
    trace: float
    gram_energy: float


class Sounding(Protocol):
    """What a plan measures of plane waves between uniform arrays."""

    def factors(
        self, geometry: RealArray, derivatives: bool = False
    ) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        """Over the slots, the links and the tones, with a row for each path."""

    def tensor(self, geometry: RealArray, gain: ComplexArray) -> ComplexArray: ...

    def refine(
        self,
        y: ComplexArray,
        geometry: RealArray,
        gain: ArrayLike,
        n_ue_paths: int,
        n_samples: float,
        floor: float,
        tolerance: float,
        max_steps: int,
        time: RealArray | None = None,
        remove_mean: bool = False,
        offset: float = 0.0,
    ) -> Refinement: ...

    def uncertainty(
        self,
        geometry: RealArray,
        gain: ComplexArray,
        n_ue_paths: int,
        gain_prior: float,
        geometry_prior: float,
        tone_rate: RealArray,
        grams: object = None,
    ) -> tuple[RealArray, float]:
        """Each path's covariance [U, 7, 7], and the NMSE."""


class Scanner(Protocol):
    """Peaks on grids of angles, best first: pairs of angles, or places and their energies."""

    def ris_peaks(self, slots: Coarse, count: int) -> RealArray: ...

    def link_peaks(self, links: Coarse, count: int) -> RealArray: ...

    def paths(
        self, residual: Coarse, delays: RealArray, width: int
    ) -> tuple[RealArray, RealArray]: ...

    def lines(
        self,
        residual: Coarse,
        side: int,
        geometry: RealArray,
        gain: ComplexArray,
        shifts: RealArray,
        width: int,
    ) -> tuple[RealArray, RealArray]: ...


class Kernels(Protocol):
    """The module itself."""

    def Sounding(
        self,
        ris: ComplexArray,
        precoder: ComplexArray,
        combiner: ComplexArray,
        frame: IndexArray,
        tone_rate: RealArray,
        visible: Sequence[bool],
    ) -> Sounding: ...

    def Scanner(self, sounding: Any, grid: Sequence[int]) -> Scanner: ...

    def whiten(self, y: ComplexArray, mix: ComplexArray, frame: IndexArray) -> ComplexArray: ...

    def energy(self, values: ComplexArray | Coarse) -> float:
        """Σ|value|², without the BLAS, which would wake its threads for a whole tensor."""

    def row_energies(self, values: ComplexArray) -> RealArray:
        """`energy` at each index of the first axis."""

    def profile(self, by_tone: Coarse, dictionary: Coarse) -> RealArray: ...

    def spread(self, residual: Coarse, most_share: float) -> SpreadSums: ...

    def fibre_sums(
        self, residual: Coarse, tone: Coarse, slot: Coarse, link: Coarse, gain: ComplexArray
    ) -> list[FibreSums]: ...

    def fit_gains(
        self,
        gram: ComplexArray,
        correlation: ComplexArray,
        gain: ComplexArray,
        n_ue_paths: int,
        ridge: float,
    ) -> ComplexArray:
        """Least squares from `gain`, for each hop in turn if the gains are a product."""

    def tied_normal(
        self,
        tone: Coarse,
        slot: Coarse,
        link: Coarse,
        blocks: IndexArray,
        scale: Coarse,
        ties: RealArray,
    ) -> RealArray: ...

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
        self, place: RealArray, reach: RealArray, period: RealArray, group: IndexArray
    ) -> NDArray[np.bool_]: ...


KERNELS: Kernels = core.likelihood
