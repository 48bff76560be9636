"""What the views are given to show."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from numpy.typing import ArrayLike

from ..model import Arrays, Capture, Estimate, Geometry, Weights
from ..model.location import Location, locate
from .diffuse import Diffuse, diffuse_part


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One round, and the figures that led up to it. Whatever is None or empty is left out.

    `nmse_db` and `rate` map a curve's label to its value in each of `rounds`, NaN where unknown.
    With a `geometry`, directions are in degrees. `bs_place_m` is as for `locate`, and `capture` is
    a measurement to compare with what `found` predicts.
    """

    arrays: Arrays
    found: Estimate | None = None
    truth: Estimate | None = None
    weights: Weights | None = None
    rounds: ArrayLike = ()
    nmse_db: Mapping[str, ArrayLike] = field(default_factory=dict)
    rate: Mapping[str, ArrayLike] = field(default_factory=dict)
    geometry: Geometry | None = None
    bs_place_m: ArrayLike | None = None
    capture: Capture | None = None

    @cached_property
    def found_location(self) -> Location | None:
        return self._located(self.found)

    @cached_property
    def true_location(self) -> Location | None:
        return self._located(self.truth)

    @cached_property
    def diffuse(self) -> Diffuse | None:
        return diffuse_part(self.placed(self.found)) if self.found else None

    def placed(self, estimate: Estimate) -> Estimate:
        """A truth often comes without the geometry."""
        return (
            estimate
            if estimate.geometry == self.geometry
            else replace(estimate, geometry=self.geometry)
        )

    def _located(self, estimate: Estimate | None) -> Location | None:
        return locate(self.placed(estimate), self.bs_place_m) if estimate else None
