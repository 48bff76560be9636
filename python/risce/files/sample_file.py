"""IQ samples in a file, in any of SigMF's complex types."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from ..link.waveform.symbols import Samples
from ..model import InputError
from .errors import naming

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
# What UHD, SoapySDR and rtl_sdr call them. These are also the files' usual suffixes.
OTHER_NAMES = {"fc64": "cf64", "fc32": "cf32", "sc16": "ci16", "sc8": "ci8"}
OTHER_NAMES |= {"cs32": "ci32", "cs16": "ci16", "cs8": "ci8"}
_DATATYPE = re.compile(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb])e)?")
# No converter's sample is scaled to this, but integers that are read as floats soon reach it.
_ABSURD = 1e15


def part_type(datatype: str) -> "np.dtype[Any]":
    """The type of I or of Q in a sample such as ``ci16_le``. Without an ending, little-endian."""
    parsed = _DATATYPE.fullmatch(OTHER_NAMES.get(datatype.lower(), datatype.lower()))
    if parsed is None:
        raise InputError(f"a sample type is cf32, ci16, ci8, cu8 or the like, not {datatype!r:.40}")
    if parsed[1] == "r":
        raise InputError(f"its samples are real ({datatype}), but the link needs I and Q")
    order = ">" if parsed[3] == "b" else "<"
    return np.dtype(f"{order}{parsed[2][0]}{int(parsed[2][1:]) // 8}")


@dataclass(frozen=True, eq=False)
class SampleFile:
    """`n_channels` interleaved. `headers` has the bytes to skip before the sample of each index."""

    name: str
    open: Opener
    part: "np.dtype[Any]"
    n_channels: int = 1
    headers: Mapping[int, int] = field(default_factory=dict)

    @property
    def sample_bytes(self) -> int:
        return 2 * self.part.itemsize * self.n_channels

    @contextmanager
    def reader(self) -> Iterator[Callable[[int, int], Samples]]:
        """Yields ``read(start, count)``, for runs in order, none of which spans a header."""

        def read(start: int, count: int) -> Samples:
            with naming(self.name):
                if n_skipped := self.headers.get(start):
                    file.seek(n_skipped, 1)
                data = file.read(count * self.sample_bytes)
                if len(data) < count * self.sample_bytes:
                    raise InputError("was cut short while it was read")
                return self._samples(data).reshape(count, self.n_channels).T

        with self.open() as file:
            yield read

    def _samples(self, data: bytes) -> Samples:
        """Integers are scaled so that full scale is 1, as UHD scales them."""
        parts = np.frombuffer(data, self.part)
        if self.part.kind != "f":
            half = 2.0 ** (8 * self.part.itemsize - 1)
            parts = (parts - (half - 0.5 if self.part.kind == "u" else 0.0)) / half
        with np.errstate(invalid="ignore", over="ignore"):
            if np.count_nonzero(np.abs(parts) < _ABSURD) < 0.99 * len(parts):
                raise InputError("does not hold floats: name its sample type, as --datatype ci16")
            return parts.astype(np.float32).view(np.complex64)
