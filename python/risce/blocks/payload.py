"""Packets to the symbols of data bursts and back, by way of GNU Radio's constellations."""

import zlib
from collections import deque
from typing import Any

import numpy as np
import pmt
from gnuradio import blocks, digital

from ..link import LinkConfig
from ..link.waveform.burst import Burst
from ..link.waveform.data import DataFormat
from ..link.waveform.packets import PacketFormat
from ..link.waveform.symbols import Waveform
from ..model import InputError
from ._support.base import checked_config
from ._support.bursts import BurstBlock, Collected
from ._support.composite import Composite
from ._support.fields import Pmt
from ._support.stream import vectors
from .protocol import packet_from_pmt, packet_to_pmt

_CRC_BYTES = 4
_MOST_WAITING_BYTES = 1 << 26
_PDUS = pmt.intern("pdus")


def _crc(packet: bytes) -> bytes:
    """The CRC-32 of Ethernet, low byte first. gr-digital has blocks for it only from 3.10.2 on."""
    return zlib.crc32(packet).to_bytes(_CRC_BYTES, "little")


def _format(config: LinkConfig, constellation: Any) -> tuple[Any, PacketFormat]:
    """The constellation (16-QAM by default), and how packets fill a burst of it."""
    constellation = constellation or digital.constellation_16qam()
    if not isinstance(constellation, digital.constellation):
        raise InputError("constellation must be a constellation object of gr-digital")
    bits = constellation.bits_per_symbol()
    if constellation.dimensionality() != 1 or not 1 <= bits <= 8:
        raise InputError("the constellation must have one dimension and 2 to 256 points")
    n_symbols = DataFormat(Waveform(checked_config(config))).n_payload_symbols
    return constellation.base(), PacketFormat(n_symbols, bits)


def _rms(constellation: Any) -> float:
    return float(np.sqrt(np.mean(np.abs(constellation.points()) ** 2)))


class _payload_packer(BurstBlock):
    """Gives the symbols' bits for each data burst, with the packets that wait."""

    def __init__(self, config: LinkConfig, packets: PacketFormat) -> None:
        super().__init__(config, vectors(1, config.n_tones), [np.uint8])
        self._n_ports_kept, self._format = 0, packets
        self.max_bytes = packets.max_packet_bytes - _CRC_BYTES
        self._waiting: deque[bytes] = deque()
        self._n_waiting_bytes = 0
        self._is_stopped = False
        self._listen("pdus", self._on_pdu)

    def start(self) -> bool:
        self._is_stopped = False
        return super().start()

    def stop(self) -> bool:
        while self.nmsgs(_PDUS):
            self._handlers["pdus"](self.delete_head_nowait(_PDUS))
        self._is_stopped = True
        if count := len(self._waiting):
            n_bytes = self._n_waiting_bytes - count * _CRC_BYTES
            self.logger.warn(
                f"stopped with {count} packets of {n_bytes} bytes in all unsent: "
                "raise the number of rounds, or of data bursts a round"
            )
        return super().stop()

    def n_dropped(self) -> int:
        # Unsent packets stay queued, since a flowgraph also stops whenever it is reconfigured.
        n_unsent = len(self._waiting) + self.nmsgs(_PDUS) if self._is_stopped else 0
        return super().n_dropped() + n_unsent

    def _on_pdu(self, message: Pmt) -> None:
        packet = packet_from_pmt(message)
        if not 0 < len(packet) <= self.max_bytes:
            raise InputError(f"it has {len(packet)} bytes, and a burst takes 1 to {self.max_bytes}")
        if self._n_waiting_bytes > _MOST_WAITING_BYTES:
            raise InputError(f"{_MOST_WAITING_BYTES} bytes are waiting for a data burst already")
        self._n_waiting_bytes += len(packet) + _CRC_BYTES
        self._waiting.append(packet + _crc(packet))

    def _process(self, collected: Collected) -> None:
        if collected.burst.is_data:
            taken = self._format.take(self._waiting)
            self._n_waiting_bytes -= sum(map(len, taken))
            self._emit(self._format.pack(taken)[None])


class _payload_unpacker(BurstBlock):
    """Publishes the packets in each burst of decided symbols."""

    _runs_on = True

    def __init__(self, config: LinkConfig, packets: PacketFormat) -> None:
        super().__init__(config, [np.uint8], ())
        self._format = packets
        self._offer("pdus", "failed")

    def _n_items(self, burst: Burst) -> int:
        return self._format.n_symbols

    def _process(self, collected: Collected) -> None:
        packets, is_sound = self._format.unpack(collected.items[0])
        for packet in packets:
            if len(packet) > _CRC_BYTES:
                content, crc = packet[:-_CRC_BYTES], packet[-_CRC_BYTES:]
                self._publish("pdus" if crc == _crc(content) else "failed", packet_to_pmt(content))
        if not is_sound:
            self._drop("the rest of a data burst", "a packet's length was received wrongly")


class payload_encoder(Composite):
    """Takes packets on ``pdus``, and gives the precoder the symbols of each data burst.

    Its input is the RIS scheduler's output, which tells it when a burst is due. Packets that are
    still unsent when the flowgraph stops are logged, and count as dropped unless it starts again.

    Args:
        config: The link.
        constellation: An object of gr-digital, by default 16-QAM.

    Example:
        >>> from gnuradio import digital
        >>> payload_encoder(LinkConfig(), digital.constellation_qpsk()).max_pdu_bytes()
        3832
    """

    def __init__(self, config: LinkConfig, constellation: Any = None) -> None:
        constellation, packets = _format(config, constellation)
        super().__init__((1, config.n_tones), (1, 1))
        self._packer = _payload_packer(config, packets)
        self._pass_in("pdus", self._packer)
        to_unit_power = blocks.multiply_const_cc(1 / _rms(constellation))
        self._buffers.add(to_unit_power)
        self.connect(
            self,
            self._packer,
            digital.constellation_encoder_bc(constellation),
            to_unit_power,
            self,
        )

    def send(self, packet: bytes) -> None:
        """Queue `packet` from any thread, as if it had come to ``pdus``."""
        self._packer.to_basic_block()._post(_PDUS, packet_to_pmt(packet))

    def max_pdu_bytes(self) -> int:
        return self._packer.max_bytes


class payload_decoder(Composite):
    """From the equalizer's symbols to ``pdus``, or to ``failed`` where the CRC is wrong.

    Args:
        config: The link.
        constellation: The encoder's.

    Example:
        >>> block = payload_decoder(LinkConfig())
    """

    def __init__(self, config: LinkConfig, constellation: Any = None) -> None:
        constellation, packets = _format(config, constellation)
        super().__init__((1, 1), (0, 0))
        self._unpacker = _payload_unpacker(config, packets)
        to_its_power = blocks.multiply_const_cc(_rms(constellation))
        decoder = digital.constellation_decoder_cb(constellation)
        for part in (to_its_power, decoder):
            self._buffers.add(part)
        self.connect(self, to_its_power, decoder, self._unpacker)
        self._pass_out("pdus", self._unpacker)
        self._pass_out("failed", self._unpacker)
