"""Plays a recording back."""

from dataclasses import fields

import pmt

from ..files.errors import FilePath
from ..files.recording import load_recording
from ..link import LinkConfig
from ..model import InputError
from ._support.base import checked_config
from ._support.stream import Buffers, StreamBlock, Tag, vectors
from .protocol import BURST_TAG, RX_FREQ_TAG, RX_TIME_TAG, BurstTag, RadioTime

_WORK_DONE = -1


class replay(StreamBlock):
    """Puts out the recording `path` once, with its tags, as fast as it is taken.

    Args:
        config: The recording's link, which is ``load_recording(path).config``. A recording of
            another tool is taken to be of this link.
        path: Any recording that `load_recording` takes. For raw files, it may list one for each
            chain.

    Example:
        >>> np.zeros(1000, np.complex64).tofile("rx.dat")
        >>> block = replay(LinkConfig(n_ue=1, n_rf_ue=1, n_streams=1), "rx.dat")
    """

    def __init__(self, config: LinkConfig, path: FilePath) -> None:
        super().__init__(outputs=vectors(checked_config(config).n_rf_ue))
        self._recording = load_recording(path, config)
        for field in fields(config):
            recorded, given = (getattr(c, field.name) for c in (self._recording.config, config))
            if recorded != given:
                raise InputError(
                    f"{path}: was recorded with {field.name} = {recorded}, "
                    f"but the configuration has {given}"
                )
        self._pieces = self._recording.pieces()

    def start(self) -> bool:
        self._pieces = self._recording.pieces()
        return super().start()

    def general_work(self, input_items: Buffers, output_items: Buffers) -> int:
        return super().general_work(input_items, output_items) or _WORK_DONE

    def _take(self, inputs: Buffers) -> None:
        piece = None
        with self._dropping("the rest of the recording"):
            piece = next(self._pieces, None)
        if piece is None:
            return
        segment = piece.segment
        tags: list[Tag] = []
        if piece.start == segment.start and segment.rx_time is not None:
            tags.append((0, RX_TIME_TAG, RadioTime(*segment.rx_time).to_pmt()))
        if piece.start == segment.start and segment.carrier_hz is not None:
            tags.append((0, RX_FREQ_TAG, pmt.from_double(segment.carrier_hz)))
        for mark in piece.marks:
            tags.append((mark.start - piece.start, BURST_TAG, BurstTag(mark.burst).to_pmt()))
        self._emit(piece.samples, tags)
