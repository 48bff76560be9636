"""Gathers the pilots of a round's bursts into its tensor."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...kernels import core
from ...model.checks import RealArray
from ..waveform.beams import training_beams
from ..waveform.burst import Burst, Role
from ..waveform.symbols import Samples, Waveform, all_finite


@dataclass(frozen=True, eq=False)
class AssembledRound:
    """A round's `y` [Q, T, Ns, P] and `slot_time_s` [Q, T].

    If bursts were lost, `lost` [Q, T] marks their slots, where `y` is 0. Unless `is_coherent`, the
    patterns are known not to share one timing and phase.
    """

    round: int
    y: Samples
    slot_time_s: RealArray
    lost: NDArray[np.bool_] | None = None
    is_coherent: bool = True

    @property
    def losses(self) -> str:
        n_lost = 0 if self.lost is None else np.count_nonzero(self.lost[:, 0])
        return f"round {self.round} goes on without {n_lost} of its {len(self.y)} patterns"


@dataclass(frozen=True)
class DroppedRound:
    """A round that cannot be used."""

    round: int
    cause: str


def is_enough(n_heard: int, n_slots: int) -> bool:
    """Whether a round goes on with `n_heard` of its patterns."""
    return 2 * n_heard > n_slots


class RoundAssembler:
    """Takes training bursts in order, and gives what became of each round."""

    def __init__(self, waveform: Waveform) -> None:
        config, layout = waveform.config, waveform.training
        self._shape = config.plan.shape
        symbol = np.empty((config.slots_per_burst, config.n_frames), int)
        pilots = layout.where(Role.PILOT)
        symbol[layout.slot[pilots], layout.frame[pilots]] = pilots
        self._symbol_s = symbol * config.numerology.symbol_s
        combiner = training_beams(config)[1].digital.astype(np.complex64)
        # Behind an analog stage, the first Ns chains are the streams as they are.
        self._combiner = combiner.conj().swapaxes(1, 2) if config.n_rf_ue == config.n_ue else None
        self.n_chains = config.n_streams if self._combiner is None else config.n_rf_ue
        chain = np.arange(self.n_chains)[:, None] * len(layout)
        self._cell = (chain + symbol[:, :, None, None]) * config.n_tones + waveform.pilot_bins
        self._inverse_pilot = waveform.pilot.conj().astype(np.complex64)
        n_bursts = config.n_slots // config.slots_per_burst
        self._pilots = np.zeros((n_bursts, *self._cell.shape), np.complex64)
        self._times_s: dict[int, float] = {}
        self._round, self._slot, self._is_coherent = -1, 0, True
        self._ended = -1

    def add(
        self, burst: Burst, chains: Samples, time_s: float, is_coherent: bool = True
    ) -> list[AssembledRound | DroppedRound]:
        """Take `chains` [n_chains, symbols, n_tones] of a burst that began at `time_s`.

        Unless `is_coherent`, it has another timing or phase than the burst before.
        """
        events: list[AssembledRound | DroppedRound] = []
        if burst.round != self._round or burst.slot <= self._slot:
            events = self.finish()
            self._round, self._ended, self._is_coherent = burst.round, -1, True
        self._slot = burst.slot
        if burst.round == self._ended:
            return events
        self._is_coherent &= is_coherent or not self._times_s
        self._times_s[burst.slot] = time_s
        core.receiver.gather(self._pilots[burst.slot], chains, self._cell, self._inverse_pilot)
        return events + self.finish() if burst.slot == len(self._pilots) - 1 else events

    def finish(self) -> list[AssembledRound | DroppedRound]:
        """End the open round, if there is one, with the bursts that it has."""
        if not self._times_s:
            return []
        times_s, pilots = self._times_s, self._pilots
        self._times_s, self._ended, self._pilots = {}, self._round, np.empty_like(pilots)
        heard = [slot for slot in times_s if all_finite(pilots[slot])]
        if not is_enough(len(heard), len(pilots)):
            cause = f"only {len(heard)} of its {len(pilots)} patterns came"
            is_invalid = len(heard) < len(times_s)
            return [
                DroppedRound(self._round, "a pilot is NaN or infinite" if is_invalid else cause)
            ]
        start_s, lost = np.array([times_s[slot] for slot in heard]) - times_s[heard[0]], None
        if len(heard) < len(pilots):
            start_s = np.interp(np.arange(len(pilots)), heard, start_s)
            lost = np.ones(self._shape[:2], bool)
            lost[heard] = False
            pilots[lost[:, 0]] = 0
        y = pilots.reshape(-1, *pilots.shape[2:])
        if self._combiner is not None:
            y = self._combiner @ y
        slot_time_s = (start_s[:, None, None] + self._symbol_s).reshape(self._shape[:2])
        return [AssembledRound(self._round, y, slot_time_s, lost, self._is_coherent)]
