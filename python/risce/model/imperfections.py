"""Random errors of the hardware, for simulations."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from . import checks
from .arrays import Arrays
from .calibration import GAIN_FIELDS, Calibration
from .checks import ComplexArray, InputError

_MOST = {"deg": 180.0, "db": 20.0}


@dataclass(frozen=True, kw_only=True)
class Imperfections:
    """How far simulated hardware is from ideal. Each error is Gaussian, and given as its rms.

    Args:
        element_phase_deg: Of each element of the surface.
        element_gain_db: Likewise.
        antenna_phase_deg: Of each antenna at both ends.
        antenna_gain_db: Likewise.
        chain_phase_deg: Of each of the user's receive chains but the first.
        chain_gain_db: Likewise.
        n_dead_elements: How many elements reflect nothing.

    Example:
        >>> errors = Imperfections(element_phase_deg=10).draw(np.random.default_rng(0), Arrays())
        >>> errors.ris_gain.shape
        (256,)
    """

    element_phase_deg: float = 0.0
    element_gain_db: float = 0.0
    antenna_phase_deg: float = 0.0
    antenna_gain_db: float = 0.0
    chain_phase_deg: float = 0.0
    chain_gain_db: float = 0.0
    n_dead_elements: int = 0

    def __post_init__(self) -> None:
        for name in (field.name for field in fields(self)):
            value, most = getattr(self, name), _MOST.get(name.rpartition("_")[2])
            checked = checks.real(name, value, 0, most) if most else checks.whole(name, value, 0)
            checks.settle(self, **{name: checked})

    def draw(self, rng: np.random.Generator, arrays: Arrays, n_chains: int = 1) -> Calibration:
        """The errors of one piece of hardware, whose user has `n_chains` receive chains."""
        if self.n_dead_elements >= arrays.n_ris:
            raise InputError(f"n_dead_elements must be under the surface's {arrays.n_ris} elements")

        def gains(count: int, phase_deg: float, gain_db: float) -> ComplexArray:
            phase, level = rng.standard_normal((2, count))
            return 10 ** (gain_db * level / 20) * np.exp(1j * np.radians(phase_deg) * phase)

        ris = gains(arrays.n_ris, self.element_phase_deg, self.element_gain_db)
        bs = gains(arrays.n_bs, self.antenna_phase_deg, self.antenna_gain_db)
        ue = gains(arrays.n_ue, self.antenna_phase_deg, self.antenna_gain_db)
        ris[rng.permutation(arrays.n_ris)[: self.n_dead_elements]] = 0
        chains = gains(checks.whole("n_chains", n_chains), self.chain_phase_deg, self.chain_gain_db)
        chains[0] = 1
        drawn = zip(GAIN_FIELDS, (ris, bs, ue, chains), strict=True)
        flawed: dict[str, Any] = {name: gain for name, gain in drawn if (gain != 1).any()}
        return Calibration(**flawed)
