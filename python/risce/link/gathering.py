"""Gathers the pilots of a round's bursts into its tensor."""

import numpy as np

from .beams import training_beams
from .burst import Burst, Role
from .waveform import Samples, Waveform


class Gathering:
    """The tensor `y` [Q, T, Ns, P] of one round at a time, and its `slot_time_s` [Q, T]."""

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
        self.y = np.zeros(config.plan.shape, np.complex64)
        self.slot_time_s = np.zeros(config.plan.shape[:2])
        self.round: int | None = None
        self.n_slots = 0
        self._start_s = 0.0

    @property
    def is_whole(self) -> bool:
        return self.n_slots == len(self.y)

    def continues_with(self, burst: Burst) -> bool:
        return (burst.round, burst.slot) == (self.round, self.n_slots)

    def add(self, burst: Burst, chains: Samples, time_s: float) -> None:
        """Add `chains` [n_chains, symbols, n_tones], which begin a round or continue this one."""
        if not burst.slot:
            self.round, self._start_s = burst.round, time_s
        self.n_slots = burst.slot + len(self._symbol)
        slots = slice(burst.slot, self.n_slots)
        pilots = chains.reshape(len(chains), -1).take(self._cell, axis=1).transpose(1, 2, 0, 3)
        if self._combiner is not None:
            pilots = self._combiner @ pilots
        np.multiply(pilots, self._inverse_pilot, out=self.y[slots])
        symbol_s = self._waveform.config.numerology.symbol_s
        self.slot_time_s[slots] = time_s - self._start_s + self._symbol * symbol_s
