"""What the beamformer is asked for, and the hardware that it designs for."""

from dataclasses import dataclass
from functools import cached_property

from ..model import Arrays, InputError, checks, surface
from ..model.checks import ComplexArray

METHODS = ("direct", "paper")
POWER_RULES = ("equal", "water_filling")
MAX_RF_CHAINS = 256


@dataclass(frozen=True)
class BeamformerOptions:
    """The method and the hardware's limits.

    Args:
        method: ``direct`` maximises the wideband rate. ``paper`` is the paper's design.
        n_streams: At most the RF chains at either end.
        n_rf_bs: The base station's RF chains, at most one for each antenna.
        n_rf_ue: The user's, likewise.
        ris_bits: The surface has 2^bits even phases. With 0, it has any phase.
        ris_states: In place of `ris_bits`, the reflection coefficients that an element can take.
        analog_bits: The phase shifters have 2^bits even phases. With 0, they have any phase.
        power: How a tone's streams share it: ``water_filling``, the default of ``direct``, or
            ``equal``, that of ``paper``.

    Example:
        >>> lossy_board = BeamformerOptions(n_streams=1, ris_states=(0.9, -0.4 + 0.3j))
    """

    method: str = "direct"
    n_streams: int = 2
    n_rf_bs: int = 4
    n_rf_ue: int = 4
    ris_bits: int = 0
    ris_states: tuple[complex, ...] | None = None
    analog_bits: int = 0
    power: str | None = None

    def __post_init__(self) -> None:
        checks.one_of("method", self.method, METHODS)
        if self.power is not None:
            checks.one_of("power", self.power, POWER_RULES)
        checks.settle(
            self,
            n_streams=checks.whole("n_streams", self.n_streams),
            n_rf_bs=checks.whole("n_rf_bs", self.n_rf_bs, most=MAX_RF_CHAINS),
            n_rf_ue=checks.whole("n_rf_ue", self.n_rf_ue, most=MAX_RF_CHAINS),
            ris_bits=checks.whole("ris_bits", self.ris_bits, 0, surface.MAX_BITS),
            analog_bits=checks.whole("analog_bits", self.analog_bits, 0, surface.MAX_BITS),
        )
        states = self.surface_states
        table = None if states is None or self.ris_bits else tuple(states.tolist())
        checks.settle(self, ris_states=table)
        fewest = min(self.n_rf_bs, self.n_rf_ue)
        if self.n_streams > fewest:
            raise InputError(
                f"{self.n_streams} streams need as many RF chains at each end, not {fewest}: "
                "lower the number of streams or add RF chains"
            )

    @cached_property
    def surface_states(self) -> ComplexArray | None:
        """The states of an element of the surface; None for any phase."""
        return surface.ris_states(self.ris_bits, self.ris_states)

    @property
    def water_filling(self) -> bool:
        return self.power == "water_filling" if self.power else self.method == "direct"

    def check_fits(self, arrays: Arrays) -> None:
        """Raise `InputError` if an end has fewer antennas than RF chains."""
        for end, n_chains, n_antennas in (
            ("base station", self.n_rf_bs, arrays.n_bs),
            ("user", self.n_rf_ue, arrays.n_ue),
        ):
            if n_chains > n_antennas:
                raise InputError(
                    f"the {end} has more RF chains ({n_chains}) than antennas ({n_antennas}): "
                    f"lower its RF chains and the streams to at most {n_antennas}"
                )
