"""What the views are given to show."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from ..model import Arrays, Channel, Weights


@dataclass(frozen=True, eq=False)
class Snapshot:
    """One round, and the figures that led up to it. Whatever is None or empty is left out.

    `nmse_db` and `rate` map a curve's label to its value in each of `rounds`, NaN where unknown.
    """

    arrays: Arrays
    found: Channel | None = None
    truth: Channel | None = None
    weights: Weights | None = None
    rounds: ArrayLike = ()
    nmse_db: Mapping[str, ArrayLike] = field(default_factory=dict)
    rate: Mapping[str, ArrayLike] = field(default_factory=dict)
