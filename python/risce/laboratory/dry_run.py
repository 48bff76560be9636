"""A laboratory without hardware: the emulated board and an instrument, in a simulated room."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ..hardware import EmulatedRis, RisDriver
from ..model import Arrays, Geometry, Imperfections, InputError, Room
from ..model.checks import ComplexArray
from ..model.scene import complex_normal
from .analyser import Analyser
from .emulated_analyser import EmulatedAnalyser
from .gains import Gains
from .instruments import Instrument
from .reading import Reading
from .surface import BOARD_CARRIER_HZ, ONE_BIT, Surface

INSTRUMENTS = ("analyser", "power")
_N_TONES = 33
# Of what a random pattern reflects, in a room without a transmit power.
_SNR_DB = 20.0
_TIMEOUT_S = 60.0
_BOARD_ERRORS = Imperfections(
    state_loss_db=5, state_phase_deg=-25, state_turn_deg=-25, state_spread=0.15, coupling=0.08
)


def usual_room(board: Surface) -> Room:
    """An office with the board on a wall, and a screen between the two antennas."""
    return Room(
        Arrays(1, 1, board.shape),
        Geometry(BOARD_CARRIER_HZ, board.positions_m),
        bs=(1.5, 2.3, 1.3),  # type: ignore[arg-type]
        ris=(0, 3, 1.5),  # type: ignore[arg-type]
        ue=(2.2, 4.5, 1.1),  # type: ignore[arg-type]
        bandwidth_hz=100e6,
        size_m=(6, 7, 3),
        n_bounces=2,
        direct_loss_db=35,
        ris_group=board.group,
    )


def board_in(room: Room, states: ComplexArray | None) -> Surface:
    """The emulated board in the place of a room's surface."""
    if room.arrays.n_bs * room.arrays.n_ue > 1:
        raise InputError("a dry run needs one antenna at each end")
    board = Surface.board(room.arrays.ris_shape, states)
    return replace(board, positions_m=room.geometry.ris_positions_m, group=room.ris_group)


@contextmanager
def simulated_bench(
    room: Room, board: Surface, kind: str, rng: np.random.Generator
) -> Iterator[tuple[RisDriver, Instrument]]:
    """The driver of `board`, and one of the `INSTRUMENTS`, whose noise comes from `rng`.

    The instrument sees what the emulated board has latched, not the pattern that was asked for.
    """
    band_hz, carrier_hz = room.bandwidth_hz, room.geometry.carrier_hz
    tone_hz = np.zeros(1) if kind == "power" else np.linspace(-0.5, 0.5, _N_TONES) * band_hz
    states = np.array(ONE_BIT, complex) if board.states is None else board.states
    errors = _BOARD_ERRORS.draw(np.random.default_rng(room.seed), room.arrays, 1, states, band_hz)
    channel = room.channel().through(errors)
    reflected = Gains(channel.without_direct(), tone_hz, states).at_random
    noise_var = room.noise_var or reflected / 10 ** (_SNR_DB / 10)
    driver = EmulatedRis(states, board.shape, timeout_s=_TIMEOUT_S)

    def sweep() -> ComplexArray:
        noise = np.sqrt(noise_var) * complex_normal(rng, tone_hz.shape)
        return channel.response(driver.board.pattern, tone_hz)[:, 0, 0] + noise

    def power_meter(_: ComplexArray) -> Reading:
        return Reading(np.abs(sweep()) ** 2, np.array([carrier_hz]), "dBm")

    with driver:
        if kind == "power":
            yield driver, power_meter
            return
        with (
            EmulatedAnalyser(carrier_hz + tone_hz, sweep) as emulated,
            Analyser(emulated.address, None, "S21", None, _TIMEOUT_S) as analyser,
        ):
            yield driver, analyser
