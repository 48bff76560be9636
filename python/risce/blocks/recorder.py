"""Records a receiver's samples."""

import numpy as np

from ..files.errors import FilePath
from ..files.recording_writer import RecordingWriter
from ..files.runs import prepare_folder
from ..files.sigmf_sources import paths_of
from ..link import LinkConfig
from ..model import InputError, checks
from ._support.base import checked_config
from ._support.clock import RadioClock
from ._support.fields import Fields, Pmt, to_dict
from ._support.stream import Buffers, StreamBlock, vectors
from .protocol import BURST_TAG, RX_FREQ_TAG, RX_TIME_TAG, BurstTag, RadioTime

_MOST_CARRIER_HZ = 1e12


class recorder(StreamBlock):
    """Writes the user's RF chains as the SigMF recording `path`, when the flowgraph stops.

    It keeps what a synchronizer reads: gaps in `rx_time`, burst tags and the messages on
    ``schedule``. If the name is taken, the recording gets a number. If the disk fills, the
    recording ends there and the link goes on.

    Args:
        config: The link, which the recording keeps.
        path: The name of its two files, without ``.sigmf-data`` and ``.sigmf-meta``.

    Example:
        >>> block = recorder(LinkConfig(), "monday")
    """

    def __init__(self, config: LinkConfig, path: FilePath) -> None:
        super().__init__(vectors(checked_config(config).n_rf_ue))
        meta_path = paths_of(path)[0]
        self._config, self._path = config, prepare_folder(meta_path.parent) / meta_path.name
        self._radio = RadioClock(config.sample_rate)
        self._listen("schedule", self._on_schedule)
        self._reset()

    def start(self) -> bool:
        self._reset()
        return super().start()

    def _reset(self) -> None:
        self._writer = RecordingWriter(self._path, self._config)
        self._radio.epoch = None
        self._has_failed = False

    def stop(self) -> bool:
        with self._dropping("the recording"):
            written = self._writer.finish()
            if written is None:
                self.logger.warn(f"no sample came, so there is no {self._path}")
            elif written != self._path:
                self.logger.warn(f"{self._path} exists, so this recording is {written}")
        return super().stop()

    def _on_schedule(self, message: Pmt) -> None:
        if not self._has_failed:
            self._radio.schedule(message)

    def _take(self, inputs: Buffers) -> None:
        count = min(map(len, inputs))
        if not count:
            return
        tags = self._tags(count)
        count = next((place for place, _, _ in tags if place), count)
        if not self._has_failed:
            try:
                self._note({key: value for place, key, value in tags if not place})
                self._writer.write(np.stack([samples[:count] for samples in inputs], axis=1).T)
                self._mark_scheduled()
            except InputError as error:
                self._has_failed = True
                self._drop("the rest of the recording", error)
        self.consume_each(count)

    def _note(self, tags: dict[str, Pmt]) -> None:
        """Keep the tags of the next sample. A malformed one is dropped, and recording goes on."""
        time = carrier_hz = label = None
        with self._dropping(f"a tag {RX_TIME_TAG}"):
            if RX_TIME_TAG in tags:
                time = RadioTime.from_pmt(tags[RX_TIME_TAG])
        with self._dropping(f"a tag {RX_FREQ_TAG}"):
            if RX_FREQ_TAG in tags:
                given = Fields(to_dict(carrier=tags[RX_FREQ_TAG])).real("carrier")
                carrier_hz = checks.real("carrier", given, -_MOST_CARRIER_HZ, _MOST_CARRIER_HZ)
        with self._dropping(f"a tag {BURST_TAG}"):
            if BURST_TAG in tags:
                label = BurstTag.from_pmt(tags[BURST_TAG])
        if time is not None:
            self._writer.set_time(
                self._radio.count_at(time, self._writer.clock), (time.seconds, time.fraction_s)
            )
        if carrier_hz is not None:
            self._writer.set_carrier(carrier_hz)
        if label is not None:
            self._writer.mark(self._writer.n_samples, label.burst)

    def _mark_scheduled(self) -> None:
        while self._radio.scheduled and self._radio.epoch:
            clock = self._radio.count_at(self._radio.scheduled[0].time, self._writer.clock)
            if clock >= self._writer.clock:
                return
            self._writer.mark_clock(clock, self._radio.scheduled.popleft().burst)
