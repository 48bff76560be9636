"""Finds bursts from the samples alone."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass

import numpy as np

from ...model import InputError
from ...model.checks import ComplexArray, RealArray
from ..waveform.burst import N_PREAMBLE_SYMBOLS, Burst, Role
from ..waveform.symbols import Samples, Waveform
from .preamble import LEAST_PERIODICITY, PreambleDetector, Sighting, turned_back
from .sync import Found, Lost, Sync
from .timing import SymbolGrid

_PERIODS_AT_ONCE = 64
# The trailer's likeness to the preamble is about 1, and about 0 once a sample has gone missing.
_LEAST_LIKENESS = 0.4
_DC_SYMBOLS = 32


@dataclass(frozen=True, eq=False)
class _Opening:
    """A burst whose header was read. Its preamble starts at `start`, and `profile` with it."""

    burst: Burst
    start: int
    step: float
    profile: RealArray
    rough_dc: Samples


@dataclass(frozen=True)
class _Reference:
    """The carrier that a burst is turned back by: `step` radians a sample, and 0 at `clock`."""

    round: int
    clock: int
    step: float


class PreambleSync(Sync):
    """Finds each burst's start, carrier offset and header, and takes out the offset and DC.

    The training bursts of one round share one timing, one offset and one phase reference, since
    the estimator needs them coherent.
    """

    def __init__(self, waveform: Waveform, max_cfo_hz: float) -> None:
        self._detector = PreambleDetector(waveform, max_cfo_hz)
        self._grid = SymbolGrid(waveform.config.numerology)
        self._dc = np.zeros((waveform.config.n_rf_ue, 1), np.complex64)
        self._reference = _Reference(-1, 0, 0.0)
        super().__init__(waveform)

    def _run(self) -> Iterator[Found | Lost | None]:
        period, n_periods = self._waveform.config.n_tones, self._detector.n_periods
        clock = earliest = self._tape.origin
        while True:
            clock = yield from self._find_periodic(clock)
            first = max(clock - period, earliest)
            samples = yield from self._tape.read(first, first + (2 * n_periods + 2) * period)
            dc = samples.mean(axis=1, keepdims=True)
            sighting = self._detector.examine(samples - dc)
            clock += n_periods // 2 * period
            if sighting is None:
                continue
            try:
                opening = yield from self._read_header(sighting, first, dc)
            except InputError as error:
                clock = max(clock, first + sighting.starts[0] + N_PREAMBLE_SYMBOLS * self._length)
                yield Lost(None, str(error))
                continue
            if opening is None:
                continue
            self._open = opening.burst
            event = yield from self._read_burst(opening)
            self._open = None
            if isinstance(event, Found):
                # Beamformed data can be 40 dB above the next preamble, so its echoes are left out.
                clock = earliest = event.clock + event.samples.shape[1] - period
            else:
                clock = max(clock, opening.start + N_PREAMBLE_SYMBOLS * self._length)
            yield event

    def _find_periodic(self, clock: int) -> Generator[None, None, int]:
        """The first clock, in whole periods from `clock`, at which the samples repeat."""
        period, n_periods = self._waveform.config.n_tones, self._detector.n_periods
        while True:
            self._tape.forget_before(clock - 3 * self._length)
            count = min(max((self._tape.stop - clock) // period, n_periods), _PERIODS_AT_ONCE)
            samples = yield from self._tape.read(clock, clock + count * period)
            periodic = self._detector.periodicity(samples)[0] > LEAST_PERIODICITY
            if periodic.any():
                return clock + int(periodic.argmax()) * period
            clock += len(periodic) * period

    def _read_header(
        self, sighting: Sighting, first: int, dc: Samples
    ) -> Generator[None, None, _Opening | None]:
        waveform = self._waveform
        n_symbols = N_PREAMBLE_SYMBOLS + waveform.header.n_symbols
        for start in (first + offset for offset in sighting.starts):
            samples = yield from self._tape.read(start, start + n_symbols * self._length)
            samples = samples - dc
            step = self._refined(sighting.step, samples, waveform.preamble)
            preamble, header = np.split(self._tones(samples, step), [N_PREAMBLE_SYMBOLS], axis=1)
            channel = np.mean(preamble * waveform.preamble.conj(), axis=1, keepdims=True)
            likely = self._reference.round, self._reference.round + 1
            if burst := waveform.header.decode(np.sum(header * channel.conj(), axis=0), likely):
                waveform.layout(burst)
                known = np.concatenate([waveform.preamble, waveform.header.encode(burst)])
                step = self._refined(step, samples, known)
                return _Opening(burst, start, step, sighting.profile, dc)
        return None

    def _refined(self, step: float, samples: Samples, known: ComplexArray) -> float:
        """`step`, corrected by the turn between the first and the last of the `known` symbols."""
        if not self._detector.finds_cfo:
            return step
        seen = self._tones(samples[:, : len(known) * self._length], step) * known.conj()
        n_each = round(len(known) / 3)
        turn = np.angle(np.vdot(seen[:, :n_each].sum(axis=1), seen[:, -n_each:].sum(axis=1)))
        return step + float(turn) / ((len(known) - n_each) * self._length)

    def _read_burst(self, opening: _Opening) -> Generator[None, None, Found | Lost]:
        burst, start, config = opening.burst, opening.start, self._waveform.config
        continues = burst.slot > 0 and burst.round == self._reference.round
        if not burst.is_data:
            placed = self._grid.place(start, opening.profile, may_move=not continues)
            if placed is None:
                return Lost(burst, "its timing is not that of the round's earlier bursts")
            start = placed
        n_guard = config.n_guard_symbols
        n_symbols = len(self._waveform.layout(burst)) - n_guard - 1
        samples = yield from self._tape.read(start, start + n_symbols * self._length)

        likeness, distance = self._compare_trailer(samples, opening)
        if not abs(likeness) > _LEAST_LIKENESS:
            return Lost(burst, "its trailer is not in place, so samples were lost")
        reference = self._reference
        if not continues:
            step = opening.step + np.angle(likeness) / distance * self._detector.finds_cfo
            reference = _Reference(burst.round, start, float(step))
        if not burst.is_data:
            self._reference = reference
            self._measure_dc(samples, reference.step)
        samples = turned_back(samples - self._dc, reference.step, start - reference.clock)
        return Found(
            burst,
            np.pad(samples, ((0, 0), (n_guard * self._length, self._length))),
            start - n_guard * self._length,
            float(reference.step * config.sample_rate / (2 * np.pi)),
        )

    def _tones(self, samples: Samples, step: float, first: int = 0) -> Samples:
        spectra = self._waveform.spectra(turned_back(samples, step, first))
        return spectra[..., self._waveform.active_bins]

    def _compare_trailer(self, samples: Samples, opening: _Opening) -> tuple[complex, int]:
        """The trailer's channel against the preamble's, and the samples between the two."""
        known, last = self._waveform.preamble, samples.shape[1] - self._length
        preamble = samples[:, : N_PREAMBLE_SYMBOLS * self._length] - opening.rough_dc
        before = np.mean(self._tones(preamble, opening.step) * known.conj(), axis=1)
        trailer = self._tones(samples[:, last:] - opening.rough_dc, opening.step, last)
        likeness = np.vdot(before, trailer[:, 0] * known[0].conj()) / np.vdot(before, before).real
        return complex(likeness), last - N_PREAMBLE_SYMBOLS // 2 * self._length

    def _measure_dc(self, samples: Samples, step: float) -> None:
        """Fit the DC offset to the tones that training leaves empty, where it reaches them."""
        waveform = self._waveform
        pilots = waveform.training.where(Role.PILOT)[:_DC_SYMBOLS] - waveform.config.n_guard_symbols
        part = samples[:, pilots[0] * self._length : (pilots[-1] + 1) * self._length]
        with_ones = np.concatenate([part, np.ones_like(part[:1])])
        spectra = waveform.spectra(turned_back(with_ones, step))
        spectra[..., waveform.pilot_bins] = 0
        seen, unit = spectra[:-1].reshape(len(part), -1), spectra[-1].ravel()
        weight = np.vdot(unit, unit).real
        if weight > waveform.config.n_tones / 2:
            self._dc = (seen @ unit.conj() / weight)[:, None].astype(np.complex64)
