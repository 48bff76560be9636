"""Finds bursts from the samples alone."""

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..waveform.burst import Burst, Layout, Role
from ..waveform.symbols import Waveform
from .clock_offset import MOST_STRETCH, SAMPLES_LOST, ClockOffset
from .diagnosis import Watch
from .finder import Finder, Opening
from .sync import Found, Lost, Sync
from .timing import SymbolGrid

# The trailer's likeness to the preamble is about 1, and about 0 where it is missing.
_LEAST_LIKENESS = 0.4
# A carrier that turns a burst by this many radians more than the round's first is another one.
_MOST_TURN = 1.5
_SILENCE, _TRAINING_TONES, _ACTIVE_TONES = range(3)


class _Reference(NamedTuple):
    """The carrier of a round's training up to `slot`: `step` radians a sample, and 0 at `clock`."""

    round: int
    slot: int
    clock: int
    step: float
    is_coherent: bool = True


class PreambleSync(Sync):
    """Finds each burst's start and header, and takes out DC, spurs and both offsets.

    The training bursts of a round share one timing, one carrier offset and one phase reference for
    as long as the radios allow it. From then on each has its own, and is marked as not coherent.
    """

    def __init__(self, waveform: Waveform, max_cfo_hz: float) -> None:
        self._finder, self._watch = Finder(waveform, max_cfo_hz), Watch(waveform, max_cfo_hz)
        self._finds_cfo = max_cfo_hz > 0
        self._grid, self._offset = SymbolGrid(waveform.config.numerology), ClockOffset()
        self._reference = _Reference(-1, 0, 0, 0.0)
        self._guard = waveform.config.n_guard_symbols * waveform.config.numerology.symbol_length
        self._bodies = (
            _body(waveform, waveform.training, _TRAINING_TONES),
            _body(waveform, waveform.data, _ACTIVE_TONES),
        )
        super().__init__(waveform)

    def _run(self) -> Iterator[Found | Lost | None]:
        buffer, finder, watch = self._buffer, self._finder, self._watch
        finder.go_to(buffer.origin)
        watch.restart(buffer.origin)
        while True:
            if finder.clock >= watch.due:
                yield from buffer.wait_for(int(watch.due))
                if fault := watch.act(buffer):
                    yield Lost(None, fault)
            buffer.forget_before(watch.first_needed(finder.clock))
            clock, n_doubts, last = finder.clock, finder.n_doubts, self._reference.round
            opening = yield from finder.step(buffer, watch.due, watch.is_alert, (last, last + 1))
            if finder.n_doubts > n_doubts:
                watch.doubt(max(clock, finder.clock - self._length))
            if opening is None:
                continue
            if opening.burst is None:
                yield Lost(None, opening.fault)
                continue
            self._open = opening.burst
            event = yield from self._read_burst(opening, opening.burst)
            self._open = None
            if isinstance(event, Found):
                # Beamformed data can be 40 dB above the next preamble, so its echoes are left out.
                count = round(event.samples.shape[1] * (1 + self._offset.stretch))
                finder.go_to(event.clock + count - self._waveform.config.n_tones)
                watch.found_burst(finder.clock)
            yield event

    def _read_burst(self, opening: Opening, burst: Burst) -> Generator[None, None, Found | Lost]:
        config, offset, kernel = self._waveform.config, self._offset, self._finder.kernel
        reference, is_data = self._reference, burst.is_data
        continues = not is_data and burst.round == reference.round and burst.slot > reference.slot
        start, is_coherent = opening.start, False
        if not is_data:
            start, is_coherent = self._place(opening, continues)

        body = self._bodies[is_data]
        count = self._finder.opening_length + (len(body) + 1) * self._length
        late = max(offset.stretch, 0) * count + min(MOST_STRETCH * count, self._length / 2)
        samples = yield from self._buffer.read(start, start + count + math.ceil(late))
        likeness, step, stretch, variance, clipped = kernel.measure(
            samples, body, self._waveform.header.word(burst), opening.step, offset.stretch
        )
        if not likeness > _LEAST_LIKENESS:
            return Lost(burst, SAMPLES_LOST)
        if fault := offset.update(stretch, variance, count, start / config.sample_rate):
            return Lost(burst, fault)

        step *= self._finds_cfo
        is_coherent &= not offset.is_certain and abs(step - reference.step) * count < _MOST_TURN
        if is_coherent:
            reference = _Reference(burst.round, burst.slot, reference.clock, reference.step)
        else:
            reference = _Reference(burst.round, burst.slot, start, step, not continues)
        if not is_data:
            self._reference, self._is_unbroken = reference, True
        step, guard = reference.step, self._guard
        # np.zeros would give up the GIL, and the stream would wait for the estimator.
        shape = config.n_rf_ue, guard + count + self._length
        samples = np.ndarray(shape, np.complex64, bytearray(8 * math.prod(shape)))
        kernel.render(samples[:, guard:], step, step * (start - reference.clock), offset.stretch)
        cfo_hz = step * config.sample_rate / (2 * math.pi)
        return Found(
            burst,
            samples,
            start - guard,
            cfo_hz,
            -1e6 * offset.stretch,
            reference.is_coherent,
            clipped,
        )

    def _place(self, opening: Opening, continues: bool) -> tuple[int, bool]:
        """Where to begin a training burst, and whether that is on the grid of the round so far."""
        has_grid = self._reference.is_coherent and not self._offset.is_certain
        if not continues:
            if not has_grid:
                self._grid.forget()
            return self._grid.begin_round(opening.start, opening.profile), False
        placed = None
        if has_grid and self._is_unbroken:
            placed = self._grid.place(opening.start, opening.profile)
        return (opening.start, False) if placed is None else (placed, True)


def _body(waveform: Waveform, layout: Layout, content: int) -> NDArray[np.uint8]:
    """What each symbol between the header and the trailer holds."""
    first = waveform.config.n_guard_symbols + waveform.n_opening_symbols
    return np.where(layout.role[first:-2] == Role.GUARD, _SILENCE, content).astype(np.uint8)
