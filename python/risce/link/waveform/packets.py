"""Packets in the bytes of a data burst.

Each follows its 16-bit length and that length's complement. A length of 0 ends them, and the
whole is scrambled.
"""

import struct
from collections import deque

import numpy as np
from numpy.typing import NDArray

from ...model import sequence

_LENGTH = struct.Struct(">HH")
_MOST_BYTES = 0xFFFF


def _to_symbols(data: NDArray[np.uint8], n_bits: int) -> NDArray[np.uint8]:
    bits = np.unpackbits(data, bitorder="little").reshape(-1, n_bits)
    return bits @ (1 << np.arange(n_bits)).astype(np.uint8)


def _to_bytes(symbols: NDArray[np.uint8], n_bits: int) -> NDArray[np.uint8]:
    """Eight symbols make `n_bits` bytes, which a 64-bit word holds."""
    words = symbols.view("<u8")
    # Neighbours are joined: 8 fields of one symbol, then 4 of two, then 2 of four.
    for n_joined, mask in ((1, 0x00FF00FF00FF00FF), (2, 0x0000FFFF0000FFFF), (4, 0xFFFFFFFF)):
        lower = words & np.uint64(mask)
        words = lower | (words ^ lower) >> np.uint64(n_joined * (8 - n_bits))
    return words.astype("<u8", copy=False).view(np.uint8).reshape(-1, 8)[:, :n_bits].ravel()


class PacketFormat:
    """Fills and empties bursts of `n_symbols` symbols of `n_bits`. No packet spans two bursts."""

    def __init__(self, n_symbols: int, n_bits: int) -> None:
        self.n_symbols, self._n_bits = n_symbols, n_bits
        self.n_bytes = n_bytes = n_symbols * n_bits // 8
        self.max_packet_bytes = min(n_bytes - _LENGTH.size, _MOST_BYTES)
        self._scrambler = (256 * sequence.uniform(0, "payload", n_bytes)).astype(np.uint8)

    def take(self, waiting: deque[bytes]) -> list[bytes]:
        """Remove as many packets as fit from the front of `waiting`."""
        taken, room = [], self.n_bytes
        while waiting and (room := room - _LENGTH.size - len(waiting[0])) >= 0:
            taken.append(waiting.popleft())
        return taken

    def pack(self, packets: list[bytes]) -> NDArray[np.uint8]:
        """Each symbol's bits, taken from the lowest up."""
        filled = b"".join(_LENGTH.pack(len(p), len(p) ^ _MOST_BYTES) + p for p in [*packets, b""])
        padded = filled.ljust(self.n_bytes, b"\0")
        return _to_symbols(
            np.frombuffer(padded, np.uint8, self.n_bytes) ^ self._scrambler, self._n_bits
        )

    def unpack(self, symbols: NDArray[np.uint8]) -> tuple[list[bytes], bool]:
        """The packets, and whether their lengths made sense to the end."""
        data, start = (_to_bytes(symbols, self._n_bits) ^ self._scrambler).tobytes(), _LENGTH.size
        packets: list[bytes] = []
        while start <= len(data):
            length, complement = _LENGTH.unpack_from(data, start - _LENGTH.size)
            if length ^ complement != _MOST_BYTES or start + length > len(data):
                return packets, False
            if not length:
                break
            packets.append(data[start : start + length])
            start += length + _LENGTH.size
        return packets, True
