"""Where a wave comes from, in degrees and metres."""

import math
from dataclasses import dataclass

from .checks import RealArray


@dataclass(frozen=True, eq=False)
class Bearing:
    """A source as an array sees it from its centroid. What the array cannot tell is NaN.

    The array faces +x and z is up. Errors are standard errors.

    Args:
        unit: [3], towards the source. Of a line array's cone, it is the direction nearest to +x.
        azimuth_deg: From +x towards +y, which is to the left for someone who looks along +x.
        elevation_deg: Upwards from the horizontal.
        range_m: Known only where the wave's curvature is three times its error or more.
        azimuth_error_deg: Of the azimuth.
        elevation_error_deg: Of the elevation.
        range_error_m: Of the range.
        alternatives: Other sources that would give the same measurement.
        note: In words, what leaves the answer open. It is empty if nothing does.
    """

    unit: RealArray
    azimuth_deg: float
    elevation_deg: float
    range_m: float = math.nan
    azimuth_error_deg: float = math.nan
    elevation_error_deg: float = math.nan
    range_error_m: float = math.nan
    alternatives: tuple["Bearing", ...] = ()
    note: str = ""

    @property
    def figures(self) -> str:
        """The figures that are known, to the digits that their errors leave."""
        parts = (
            ("azimuth", self.azimuth_deg, self.azimuth_error_deg, "°"),
            ("elevation", self.elevation_deg, self.elevation_error_deg, "°"),
            ("range", self.range_m, self.range_error_m, " m"),
        )
        return ", ".join(_figure(*part) for part in parts if not math.isnan(part[1]))

    def __str__(self) -> str:
        return f"{self.figures} ({self.note})" if self.note else self.figures


def _figure(name: str, value: float, error: float, unit: str) -> str:
    if not 0 < error < math.inf:
        return f"{name} {round(value, 1) + 0:.1f}{unit}"
    digits = min(max(-math.floor(math.log10(error / 2)), 0), 3)
    value, error = round(value, digits) + 0, max(error, 10**-digits)
    return f"{name} {value:.{digits}f} ± {error:.{digits}f}{unit}"
