"""Packets in the bytes of a data burst: each behind a 16-bit length, then zeros, all scrambled."""

from collections import deque

import numpy as np
from numpy.typing import NDArray

from ..model import sequence

_LENGTH_BYTES = 2


class PacketFormat:
    """Fills and empties bursts of `n_bytes`. No packet spans two bursts."""

    def __init__(self, n_bytes: int) -> None:
        self.n_bytes = n_bytes
        self.max_packet_bytes = min(n_bytes - _LENGTH_BYTES, 256**_LENGTH_BYTES - 1)
        self._scrambler = (256 * sequence.uniform(0, "payload", n_bytes)).astype(np.uint8)

    def take(self, waiting: deque[bytes]) -> list[bytes]:
        """Remove as many packets as fit from the front of `waiting`."""
        taken, room = [], self.n_bytes
        while waiting and (room := room - _LENGTH_BYTES - len(waiting[0])) >= 0:
            taken.append(waiting.popleft())
        return taken

    def pack(self, packets: list[bytes]) -> NDArray[np.uint8]:
        filled = b"".join(len(packet).to_bytes(_LENGTH_BYTES, "big") + packet for packet in packets)
        return np.frombuffer(filled.ljust(self.n_bytes, b"\0"), np.uint8) ^ self._scrambler

    def unpack(self, burst: NDArray[np.uint8]) -> tuple[list[bytes], bool]:
        """The packets, and whether their lengths made sense to the end."""
        data, start = (burst ^ self._scrambler).tobytes(), _LENGTH_BYTES
        packets: list[bytes] = []
        while start <= len(data):
            length = int.from_bytes(data[start - _LENGTH_BYTES : start], "big")
            if not length:
                break
            if start + length > len(data):
                return packets, False
            packets.append(data[start : start + length])
            start += length + _LENGTH_BYTES
        return packets, True
