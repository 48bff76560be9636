"""Gathers the pilots of a round's bursts into its tensor."""

from dataclasses import dataclass

import numpy as np

from ...model.checks import RealArray
from ..waveform.beams import training_beams
from ..waveform.burst import Burst, Role
from ..waveform.symbols import Samples, Waveform


@dataclass(frozen=True, eq=False)
class Gathered:
    """A whole round's `y` [Q, T, Ns, P] and `slot_time_s` [Q, T]. The next burst reuses both."""

    round: int
    y: Samples
    slot_time_s: RealArray


@dataclass(frozen=True)
class Spoilt:
    """A round that cannot be used."""

    round: int
    cause: str


class Gathering:
    """Takes training bursts in order, and gives what became of each round."""

    def __init__(self, waveform: Waveform) -> None:
        config, layout = waveform.config, waveform.training
        self._waveform = waveform
        self._symbol = np.empty((config.slots_per_burst, config.n_frames), int)
        pilots = layout.where(Role.PILOT)
        self._symbol[layout.slot[pilots], layout.frame[pilots]] = pilots
        self._cell = self._symbol[:, :, None] * config.n_tones + waveform.pilot_bins
        combiner = training_beams(config)[1].digital.astype(np.complex64)
        # Behind an analog stage, the first Ns chains are the streams as they are.
        self._combiner = combiner.conj().swapaxes(1, 2) if config.n_rf_ue == config.n_ue else None
        self.n_chains = config.n_streams if self._combiner is None else config.n_rf_ue
        self._inverse_pilot = waveform.pilot.conj().astype(np.complex64)
        self._y = np.zeros(config.plan.shape, np.complex64)
        self._slot_time_s = np.zeros(config.plan.shape[:2])
        self._round: int | None = None
        self._given_up: int | None = None
        self._n_slots = 0
        self._start_s = 0.0

    def add(self, burst: Burst, chains: Samples, time_s: float) -> list[Gathered | Spoilt]:
        """Take `chains` [n_chains, symbols, n_tones] of a burst that began at `time_s`."""
        events: list[Gathered | Spoilt] = []
        if (burst.round, burst.slot) != (self._round, self._n_slots):
            if self._round is not None:
                events.append(self._give_up(self._round, f"slot {self._n_slots} is missing"))
            if burst.slot:
                if burst.round != self._given_up:
                    events.append(self._give_up(burst.round, "slot 0 is missing"))
                return events
            self._round, self._start_s = burst.round, time_s
        self._fill(burst.slot, chains, time_s)
        if self._n_slots == len(self._y):
            self._round = None
            if np.isfinite(self._y).all():
                events.append(Gathered(burst.round, self._y, self._slot_time_s))
            else:
                events.append(self._give_up(burst.round, "a pilot is NaN or infinite"))
        return events

    def _give_up(self, number: int, cause: str) -> Spoilt:
        self._round, self._given_up = None, number
        return Spoilt(number, cause)

    def _fill(self, first_slot: int, chains: Samples, time_s: float) -> None:
        self._n_slots = first_slot + len(self._symbol)
        slots = slice(first_slot, self._n_slots)
        pilots = chains.reshape(len(chains), -1).take(self._cell, axis=1).transpose(1, 2, 0, 3)
        if self._combiner is not None:
            pilots = self._combiner @ pilots
        np.multiply(pilots, self._inverse_pilot, out=self._y[slots])
        symbol_s = self._waveform.config.numerology.symbol_s
        self._slot_time_s[slots] = time_s - self._start_s + self._symbol * symbol_s
