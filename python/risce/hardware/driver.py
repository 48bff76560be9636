"""What every driver of a surface shares: settings, time-outs, retries and stopping."""

import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from threading import Event
from typing import Any, TypeVar

from ..model import checks
from ..model.checks import ComplexArray, InputError

POLL_S = 0.02
"""The longest that any wait lasts before it looks whether it should stop."""

_log = logging.getLogger(__name__)
_Driver = TypeVar("_Driver", bound="RisDriver")


class SurfaceError(RuntimeError):
    """The surface did not acknowledge, so its state is unknown. The message gives the cause.

    Example:
        >>> try:
        ...     OpenSourceRis("no-such-port", timeout_s=0.05, retries=0).open()
        ... except SurfaceError as error:
        ...     print("no-such-port" in str(error))
        True
    """


@dataclass(frozen=True, eq=False)
class RisSetting:
    """What must be in force during one burst.

    Args:
        ris: [M], the pattern.
        precoder: [T, Nt, Rt], for controllers that steer analog beams: one for each frame of a
            training burst, or T = 1 for data.
        combiner: [T, Nr, Rr], likewise.

    Example:
        >>> RisSetting([1, 1j, -1, -1j]).ris.shape
        (4,)
    """

    ris: ComplexArray
    precoder: ComplexArray | None = None
    combiner: ComplexArray | None = None

    def __post_init__(self) -> None:
        checks.settle(self, ris=checks.array("ris", self.ris, complex, ("M",)))
        n_frames: int | str = "T"
        for name, sizes in (("precoder", ("Nt", "Rt")), ("combiner", ("Nr", "Rr"))):
            if getattr(self, name) is not None:
                beams = checks.array(name, getattr(self, name), complex, (n_frames, *sizes))
                checks.settle(self, **{name: beams})
                n_frames = len(beams)


class RisDriver(ABC):
    """A surface that acknowledges each setting. One thread uses it at a time.

    Users call `open`, `apply` and `close`. Construction touches no device.

    A driver implements `encode`, `connect`, `send` and `close`. `connect` and `send` make one
    attempt, and block only for the short times in seconds that iterating over `waits` yields; the
    iteration raises once time is up. An OSError is retried, and a SurfaceError is final.

    Args:
        name: What messages call the surface.
        timeout_s: The longest wait to connect, and again for the acknowledgement.
        retries: How many attempts may follow the first.

    Example:
        >>> class PrintedRis(RisDriver):
        ...     def encode(self, setting):
        ...         return np.angle(setting.ris, deg=True).tolist()
        ...
        ...     def connect(self, waits): ...
        ...
        ...     def send(self, message, waits):
        ...         print(message)
        ...
        ...     def close(self): ...
        >>> with PrintedRis("printer") as surface:
        ...     surface.apply(RisSetting([1, 1j]))
        [0.0, 90.0]
    """

    def __init__(self, name: str, timeout_s: float = 0.5, retries: int = 2) -> None:
        self.name = name
        self.timeout_s = checks.real(
            "timeout_s", checks.positive("timeout_s", timeout_s), most=3600
        )
        self.retries = checks.whole("retries", retries, least=0)

    def open(self, stop: Event | None = None) -> None:
        """Return once the surface is reached, or raise SurfaceError. `stop` is as in `apply`."""
        try:
            self._persist([self.connect], stop or Event())
        except BaseException:
            self.close()
            raise

    def apply(self, setting: RisSetting, stop: Event | None = None) -> None:
        """Return once the surface has acknowledged `setting`, connecting first if need be.

        Raises InputError if the surface cannot show the setting, and SurfaceError if no attempt
        succeeds or as soon as another thread sets `stop`. The driver stays usable after either.
        """
        self._persist([self.connect, partial(self.send, self.encode(setting))], stop or Event())

    @abstractmethod
    def close(self) -> None:
        """Release the device, if it is held. The surface keeps its pattern."""

    @abstractmethod
    def encode(self, setting: RisSetting) -> Any:
        """The message for `send`, or an InputError. Touches no device."""

    @abstractmethod
    def connect(self, waits: Iterator[float]) -> None:
        """Get ready to send. Called before every `send`, so it is quick when all is well."""

    @abstractmethod
    def send(self, message: Any, waits: Iterator[float]) -> None:
        """Send `message`, and return on the acknowledgement of this very message."""

    def __enter__(self: _Driver) -> _Driver:
        self.open()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _persist(self, steps: Sequence[Callable[[Iterator[float]], None]], stop: Event) -> None:
        n_attempts = self.retries + 1
        for attempt in range(1, n_attempts + 1):
            started = time.monotonic()
            try:
                for step in steps:
                    self._heed(stop)
                    step(self._waits(stop))
                return
            except OSError as error:
                if attempt == n_attempts:
                    message = f"{self.name}: {error} (attempt {attempt} of {n_attempts})"
                    raise SurfaceError(message) from error
                _log.info("%s: %s; trying again", self.name, error)
            # A missing device fails at once, and needs time to come back.
            stop.wait(max(0, started + self.timeout_s - time.monotonic()))

    def _waits(self, stop: Event) -> Iterator[float]:
        deadline = time.monotonic() + self.timeout_s
        while (left_s := deadline - time.monotonic()) > 0:
            yield min(left_s, POLL_S)
            self._heed(stop)
        # If it was this process that stalled, the reply is already there.
        yield 0.0
        raise TimeoutError(
            f"no answer within {self.timeout_s:g} s; "
            "check that it is running and connected, or raise timeout_s"
        )

    def _heed(self, stop: Event) -> None:
        if stop.is_set():
            raise SurfaceError(f"{self.name}: told to stop before it answered")


def missing_package(driver: str, package: str) -> InputError:
    """The error for a driver whose optional dependency is not installed."""
    return InputError(f"{driver} needs the package {package}: pip install {package}")
