"""The header, which tells a receiver the round and the slot.

Its 64 bits are, big-endian: the round (32), a flag for data (1), the slot or the weights' age in
rounds (15) and a CRC (16). The CRC starts from a fingerprint of the configuration, so two ends
that disagree about the plan never agree on a header.
"""

import binascii
import math
import struct
from collections.abc import Container, Iterator

import numpy as np

from ...model import InputError, sequence
from ...model.checks import ComplexArray, RealArray
from ..config import MAX_SLOTS, RIS_ORDERS, LinkConfig
from .burst import Burst

_N_BITS = 64
_FEWEST_REPEATS = 8
_FEWEST_SYMBOLS = 4
_FIELDS = struct.Struct(">IH")
# Noise scores 0.8 ± 0.08, and the weakest header that can be read about 2.
_LEAST_AGREEMENT = 1.4
_N_DOUBTED_BITS = 7


class Header:
    """Spreads a `Burst` as scrambled BPSK over `n_symbols` symbols of all active tones.

    Each cell holds its `cover`, negated if its `bit` is 1.
    """

    def __init__(self, config: LinkConfig) -> None:
        n_active = len(config.numerology.active_tones)
        self.n_symbols = max(_FEWEST_SYMBOLS, math.ceil(_N_BITS * _FEWEST_REPEATS / n_active))
        order = np.argsort(
            sequence.uniform(0, "header cells", self.n_symbols * n_active), kind="stable"
        )
        self.bit = (order % _N_BITS).reshape(self.n_symbols, n_active)
        self.cover = np.exp(2j * np.pi * sequence.uniform(0, "header cover", *self.bit.shape))
        self._fingerprint = _fingerprint(config)

    def word(self, burst: Burst) -> int:
        """The 64 bits, with the first as the highest."""
        index = burst.slot
        if burst.weights_round is not None:
            index = MAX_SLOTS + burst.round - burst.weights_round
        return int.from_bytes(self._with_crc(_FIELDS.pack(burst.round, index)), "big")

    def encode(self, burst: Burst) -> ComplexArray:
        """[n_symbols, active tones]"""
        bits = np.unpackbits(np.frombuffer(self.word(burst).to_bytes(8, "big"), np.uint8))
        return (1.0 - 2.0 * bits)[self.bit] * self.cover

    def decode(
        self, soft: RealArray, agreement: float, likely_rounds: Container[int] = ()
    ) -> Burst | None:
        """Read the bits' evidence `soft`, whose mean size is `agreement` standard deviations.

        Returns None where that is no header, and raises `InputError` where its CRC fails.
        Weak bits are mended only to give one of `likely_rounds`, as the CRC alone is too short to
        vouch for so many guesses.
        """
        if not agreement > _LEAST_AGREEMENT:
            return None
        for n_tried, message in enumerate(_readings(soft)):
            number, index = _FIELDS.unpack_from(message)
            is_likely = not n_tried or number in likely_rounds
            if is_likely and message == self._with_crc(message[: _FIELDS.size]):
                break
        else:
            raise InputError(
                "its header fails the CRC: the signal is weak, or the ends' configurations differ"
            )
        if index < MAX_SLOTS:
            return Burst(number, slot=index)
        return Burst(number, weights_round=number - (index - MAX_SLOTS))

    def _with_crc(self, fields: bytes) -> bytes:
        return fields + binascii.crc_hqx(fields, self._fingerprint).to_bytes(2, "big")


def _readings(soft: np.ndarray) -> Iterator[bytes]:
    """The bits as they came, and then with each choice of the weakest flipped, likeliest first."""
    yield np.packbits(soft < 0).tobytes()
    weakest = np.argsort(np.abs(soft))[:_N_DOUBTED_BITS]
    choices = np.arange(1, 1 << _N_DOUBTED_BITS)[:, None] >> np.arange(_N_DOUBTED_BITS) & 1
    flips = np.zeros((len(choices), _N_BITS), bool)
    flips[:, weakest] = choices
    for flip in flips[np.argsort(flips @ np.abs(soft))]:
        yield np.packbits((soft < 0) ^ flip).tobytes()


def _fingerprint(config: LinkConfig) -> int:
    states = np.round(1000 * np.array(config.ris_states or (), complex).view(float))
    numbers = (
        *(config.n_bs, config.n_ue, config.n_streams, config.analog_bits),
        *(*config.ris_shape, config.ris_bits, *states, RIS_ORDERS.index(config.ris_order)),
        *(config.n_guard_symbols, config.n_data_symbols, config.n_slots, config.n_frames),
        *(*config.pilot_tones, config.seed),
    )
    return binascii.crc_hqx(" ".join(str(int(n)) for n in numbers).encode(), 0xFFFF)
