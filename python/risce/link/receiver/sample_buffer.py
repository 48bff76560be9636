"""The receiver's recent samples, addressed by its clock."""

from collections.abc import Generator, Sequence

import numpy as np

from ..waveform.symbols import Samples, copy_items


class SampleBuffer:
    """An unbroken run of samples that began at clock `origin` and has reached `stop`."""

    def __init__(self, n_chains: int, origin: int = 0) -> None:
        self.origin = self.stop = self._kept = self._first = origin
        self._store = np.zeros((n_chains, 0), np.complex64)

    def append(self, samples: Sequence[Samples] | Samples) -> None:
        count = len(samples[0])
        if self.stop + count - self._first > self._store.shape[1]:
            kept = self._store[:, self._kept - self._first : self.stop - self._first]
            if 2 * kept.shape[1] + count > self._store.shape[1]:
                self._store = np.empty((len(kept), 4 * kept.shape[1] + count), np.complex64)
            for row, chain in zip(self._store, kept, strict=True):
                copy_items(row[: len(chain)], chain)
            self._first = self._kept
        for row, chain in zip(self._store[:, self.stop - self._first :], samples, strict=True):
            copy_items(row[:count], chain)
        self.stop += count

    def forget_before(self, clock: int) -> None:
        self._kept = max(self._kept, min(clock, self.stop))

    def wait_for(self, clock: int) -> Generator[None, None, None]:
        """Yield until the samples before `clock` are there."""
        while self.stop < clock:
            yield

    def read(self, start: int, stop: int) -> Generator[None, None, Samples]:
        """Yield until the samples are there, and return their `view`."""
        while self.stop < stop:
            yield
        return self.view(start, stop)

    def view(self, start: int, stop: int) -> Samples:
        """Samples that have come, to read until the next `append`. Forgotten ones are 0."""
        if start >= self._kept:
            return self._store[:, start - self._first : stop - self._first]
        first = min(self._kept, stop)
        return np.pad(
            self.view(self._kept, self._kept + stop - first), ((0, 0), (first - start, 0))
        )
