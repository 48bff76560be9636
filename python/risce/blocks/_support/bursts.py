"""A block that works on one whole burst at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...link import LinkConfig
from ...link.channel.propagation import Switching
from ...link.waveform.burst import Burst
from ...link.waveform.symbols import Waveform, copy_items
from ...model import InputError
from ..protocol import BEAMS_TAG, BURST_TAG, RIS_TAG, BeamsTag, BurstTag, RisTag
from .base import checked_config
from .fields import Pmt
from .stream import Buffers, StreamBlock, Tag


@dataclass(eq=False)
class Collected:
    """A burst's `items` [ports, n, ...], the `tags` on its first item, and that item's `offset`."""

    label: BurstTag
    tags: dict[str, Pmt]
    offset: int
    items: np.ndarray
    n_filled: int = 0

    @property
    def burst(self) -> Burst:
        return self.label.burst

    @property
    def is_whole(self) -> bool:
        return self.n_filled == self.items.shape[1]

    def tag(self, key: str, source: str) -> Pmt:
        if key not in self.tags:
            raise InputError(f"it lacks the tag {key}, which the {source} adds")
        return self.tags[key]

    def tags_with(self, **added: Pmt) -> list[Tag]:
        return [(0, key, value) for key, value in {**self.tags, **added}.items()]


class BurstBlock(StreamBlock):
    """Collects the items from each burst tag on, and hands them to `_process`.

    A burst that the next one cuts short is dropped, so lost items never shift a later burst.
    """

    # Whether one call may process several bursts. Not where a burst must go out without delay,
    # or `_is_ready` consumes from another input.
    _runs_on = False

    def __init__(self, config: LinkConfig, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        super().__init__(inputs, outputs)
        self._config, self._waveform = config, Waveform(checked_config(config))
        self._n_ports = self._n_ports_kept = len(inputs)
        self._collected: Collected | None = None
        self._astray = False
        in_time = not np.dtype(inputs[0]).shape
        self._items_per_symbol = config.numerology.symbol_length if in_time else 1
        n_symbols = max(len(self._waveform.training), len(self._waveform.data))
        self._longest = n_symbols * self._items_per_symbol

    def _n_items(self, burst: Burst) -> int:
        """The length of `burst` on the input."""
        return len(self._waveform.layout(burst)) * self._items_per_symbol

    def _on_burst(self, label: BurstTag) -> None:
        """Any burst begins, wanted or not."""

    def _wants(self, burst: Burst) -> bool:
        return True

    def _is_ready(self, collected: Collected, inputs: Buffers) -> bool:
        """Whether all else that the burst needs is there. May wait briefly, and is asked again."""
        return True

    def _process(self, collected: Collected) -> None:
        raise NotImplementedError

    def _switching(self, collected: Collected) -> Switching:
        """What the burst's tags say of the surface and the analog beams."""
        config, n_symbols = self._config, len(self._waveform.layout(collected.burst))
        ris = RisTag.from_pmt(collected.tag(RIS_TAG, "RIS scheduler"), config, n_symbols)
        beams = BeamsTag.from_pmt(collected.tag(BEAMS_TAG, "precoder"), config, n_symbols)
        return Switching(**vars(ris), **vars(beams))

    def start(self) -> bool:
        self._collected = None
        return super().start()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        needed = int(not self._outbox and not (self._collected and self._collected.is_whole))
        return [needed] * self._n_ports + [0] * (ninputs - self._n_ports)

    def _take(self, inputs: Buffers) -> None:
        if not self._hand_over(inputs):
            return
        count, first = min(map(len, inputs[: self._n_ports])), self.nitems_read(0)
        if not self._runs_on:
            count = min(count, self._longest)
        by_place: dict[int, dict[str, Pmt]] = {}
        for place, key, value in self._tags(count) if count else ():
            by_place.setdefault(place, {})[key] = value
        starts = [place for place, tags in by_place.items() if BURST_TAG in tags]
        at = 0
        for stop in (*starts, count):
            if stop > at:
                if BURST_TAG in by_place.get(at, ()):
                    self._begin(by_place[at], first + at, inputs[0])
                at = self._collect(inputs, at, stop)
                if not self._hand_over(inputs) or at < stop:
                    break
        for port in range(self._n_ports):
            self.consume(port, at)

    def _hand_over(self, inputs: Buffers) -> bool:
        """Process the burst if it is whole, and say whether this call may read on."""
        collected = self._collected
        if not (collected and collected.is_whole):
            return True
        self._collected = None
        if not self._wants(collected.burst):
            return True
        with self._dropping(collected.burst):
            if not self._is_ready(collected, inputs):
                self._collected = collected
                return False
            self._process(collected)
        return self._runs_on

    def _collect(self, inputs: Buffers, first: int, stop: int) -> int:
        """Read from item `first` to `stop` or the end of this burst, and return where that is."""
        collected = self._collected
        if collected is None:
            if not self._astray:
                self._drop("items outside any burst", f"no tag {BURST_TAG} goes before them")
            self._astray = True
            return stop
        kept, n_filled = collected.items, collected.n_filled
        count = min(stop - first, kept.shape[1] - n_filled)
        for port in range(len(kept)):
            copy_items(kept[port, n_filled : n_filled + count], inputs[port][first : first + count])
        collected.n_filled += count
        return first + count

    def _begin(self, tags: dict[str, Pmt], offset: int, like: np.ndarray) -> None:
        with self._dropping(f"a tag {BURST_TAG}"):
            label = BurstTag.from_pmt(tags[BURST_TAG])
            n_ports = self._n_ports_kept if self._wants(label.burst) else 0
            items = np.empty((n_ports, self._n_items(label.burst), *like.shape[1:]), like.dtype)
            self._on_burst(label)
            if self._collected:
                self._drop(self._collected.burst, "the next burst cut it short")
            self._collected, self._astray = Collected(label, tags, offset, items), False
