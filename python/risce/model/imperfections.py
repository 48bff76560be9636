"""Errors of the hardware, for simulations."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from . import checks, surface
from .arrays import Arrays
from .calibration import GAIN_FIELDS, Calibration
from .checks import ComplexArray, InputError
from .scene import complex_normal

# A surface that takes any phase has its errors tabulated for so many bits.
_BITS_OF_ANY_PHASE = 5
_N_KNOTS = 33
_LEAST_SWING = 1e-3


def _error(meaning: str, most: float, *, signed: bool = False) -> Any:
    return field(default=0.0, metadata={"meaning": meaning, "range": (-most * signed, most)})


@dataclass(frozen=True, kw_only=True)
class Imperfections:
    """How far simulated hardware is from ideal. A random error is Gaussian, and given as its rms.

    Args:
        element_phase_deg: Random, of each element of the surface.
        element_gain_db: Likewise.
        antenna_phase_deg: Random, of each antenna at both ends.
        antenna_gain_db: Likewise.
        chain_phase_deg: Random, of each of the user's receive chains but the first.
        chain_gain_db: Likewise.
        n_dead_elements: How many elements reflect nothing.
        state_loss_db: What every state of the surface absorbs.
        state_phase_deg: The error of the last state against the first. The states in between have
            their even share of it.
        state_gain_db: Likewise.
        state_turn_deg: How much further the last state turns than the first, from the band's
            lower edge to its upper one.
        state_spread: Random, of each state from element to element, as a share of its size.
        coupling: The share of each neighbour's reflection by which an element's own changes. Its
            phase is random.

    Example:
        >>> errors = Imperfections(element_phase_deg=10).draw(np.random.default_rng(0), Arrays())
        >>> errors.ris_gain.shape
        (256,)
    """

    element_phase_deg: float = _error("rms phase error of the surface's elements", 180)
    element_gain_db: float = _error("rms gain error of the surface's elements", 20)
    antenna_phase_deg: float = _error("rms phase error of both ends' antennas", 180)
    antenna_gain_db: float = _error("rms gain error of both ends' antennas", 20)
    chain_phase_deg: float = _error("rms phase error of the user's receive chains", 180)
    chain_gain_db: float = _error("rms gain error of the user's receive chains", 20)
    n_dead_elements: int = field(default=0, metadata={"meaning": "elements that reflect nothing"})
    state_loss_db: float = _error("what every state of the surface absorbs", 60)
    state_phase_deg: float = _error("phase error of the last state", 180, signed=True)
    state_gain_db: float = _error("gain error of the last state", 20, signed=True)
    state_turn_deg: float = _error("turn of the last state over the band", 180, signed=True)
    state_spread: float = _error("rms spread of each state over the elements, as a ratio", 1)
    coupling: float = _error("pull of each neighbour on an element, as a ratio", 0.25)

    def __post_init__(self) -> None:
        for each in fields(self):
            name, value, limits = each.name, getattr(self, each.name), each.metadata.get("range")
            checked = checks.real(name, value, *limits) if limits else checks.whole(name, value, 0)
            checks.settle(self, **{name: checked})

    @property
    def has_static_term(self) -> bool:
        """Whether the surface also reflects a part that no pattern changes, as a mirror would.

        An estimator takes that part for a direct path.
        """
        of_states = self.state_phase_deg, self.state_gain_db, self.state_turn_deg
        return any((*of_states, self.state_spread, self.coupling))

    def draw(
        self,
        rng: np.random.Generator,
        arrays: Arrays,
        n_chains: int = 1,
        states: ComplexArray | None = None,
        bandwidth_hz: float | None = None,
    ) -> Calibration:
        """The errors of one piece of hardware.

        Args:
            rng: The source of the random errors.
            arrays: The numbers of antennas and elements.
            n_chains: The user's receive chains.
            states: What the surface's patterns name, such as [1, -1]. None is any phase.
            bandwidth_hz: The band around the carrier, which `state_turn_deg` needs.
        """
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
        flawed, common = self._states(states, bandwidth_hz)
        ris *= common
        if self.state_spread:
            # A factor and an offset of equal power give the states ±1 errors of their own.
            factor, offset = self.state_spread / 2**0.5 * complex_normal(rng, (2, arrays.n_ris))
            real = flawed.get("state_response", 1 if states is None else states)
            ris *= 1 + factor
            flawed["ris_offset"] = offset * np.sqrt(np.mean(np.abs(real) ** 2))
        if self.coupling:
            pull = common * self.coupling * np.exp(2j * np.pi * rng.random())
            flawed["ris_coupling"] = np.full(arrays.n_ris, pull)
        drawn = zip(GAIN_FIELDS, (ris, bs, ue, chains), strict=True)
        flawed |= {name: gain for name, gain in drawn if (gain != 1).any()}
        return Calibration(**flawed)

    def _states(
        self, states: ComplexArray | None, bandwidth_hz: float | None
    ) -> tuple[dict[str, Any], complex]:
        """The fields of the states, without the factor that all share, and that factor.

        The factor belongs with the elements' gains, since no estimate can tell it from the channel.
        """
        errors = self.state_loss_db, self.state_phase_deg, self.state_gain_db, self.state_turn_deg
        if not any(errors):
            return {}, 1
        named = surface.ris_states(_BITS_OF_ANY_PHASE) if states is None else states
        named = checks.array("states", named, complex, ("S",))
        across, knot_hz = np.zeros(1), np.zeros(1)
        if self.state_turn_deg:
            across = np.linspace(-0.5, 0.5, _N_KNOTS)
            knot_hz = across * checks.positive("bandwidth_hz", bandwidth_hz)
        share = np.linspace(0, 1, len(named))
        level = 10 ** ((self.state_gain_db * share - self.state_loss_db) / 20)
        phase_deg = self.state_phase_deg * share + self.state_turn_deg * np.outer(
            across, share - 0.5
        )
        response, swing = named * level * np.exp(1j * np.radians(phase_deg)), named - named.mean()
        common = complex(np.vdot(swing, response.mean(axis=0)) / np.vdot(swing, swing))
        if abs(common) < _LEAST_SWING * level.max():
            raise InputError("with these errors the states are alike: change state_phase_deg")
        return {"states": named, "knot_hz": knot_hz, "state_response": response / common}, common
