"""The OpenSourceRIS driver with an emulated board of its own."""

from collections.abc import Iterator

from numpy.typing import ArrayLike

from .emulator import OpenSourceRisEmulator
from .layout import SIDE
from .open_source_ris import OpenSourceRis


class EmulatedRis(OpenSourceRis):
    """Talks over a pseudo-terminal to `board`, which runs from the first use until `close`.

    Args:
        states: The reflection coefficients (off, on).
        ris_shape: As for `OpenSourceRis`.
        timeout_s: The longest wait for each attempt.
        retries: How many attempts may follow the first.

    Example:
        >>> with EmulatedRis() as surface:
        ...     surface.apply(RisSetting(-np.ones(256)))
        ...     print((surface.board.pattern == -1).all())
        True
    """

    def __init__(
        self,
        states: ArrayLike = (1, -1),
        ris_shape: tuple[int, int] = (SIDE, SIDE),
        *,
        timeout_s: float = 0.5,
        retries: int = 2,
    ) -> None:
        self.board = OpenSourceRisEmulator(states, ris_shape)
        super().__init__(self.board.port, states, ris_shape, timeout_s=timeout_s, retries=retries)

    def connect(self, waits: Iterator[float]) -> None:
        self.board.open()
        super().connect(waits)

    def close(self) -> None:
        super().close()
        self.board.close()
