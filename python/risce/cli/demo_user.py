"""Where the demo finds the user of a room, and where that user really is."""

import math
from queue import SimpleQueue
from typing import Any

import numpy as np

from ..blocks.loop import ClosedLoop
from ..blocks.protocol import EstimateMessage
from ..model import Estimate, Room
from ..model.location import locate
from ..model.placement import angles_deg
from .place import describe_user

_FIGURES = ("azimuth_deg", "elevation_deg", "range_m")


class Whereabouts:
    """Listens to the estimates and the truth of `loop`, which must not be running yet."""

    def __init__(self, loop: ClosedLoop, room: Room) -> None:
        self._room = room
        self._estimates: SimpleQueue[Any] = SimpleQueue()
        self._truths: SimpleQueue[Any] = SimpleQueue()
        loop.listen(loop.terminal, "estimate", self._estimates.put)
        loop.listen(loop.channel, "truth", self._truths.put)

    def of_round(self, number: int) -> tuple[str, dict[str, float | None]]:
        """In words and in figures, as the surface sees it. The round must have been scored."""
        estimate, truth = _next(self._estimates, number), _next(self._truths, number)
        true_m = self._room.user_in(truth)
        true = (*angles_deg(true_m), float(np.linalg.norm(true_m)))
        words = "truly at azimuth {:.2f}°, elevation {:.2f}°, range {:.2f} m".format(*true)
        found = [math.nan] * len(_FIGURES)
        if "ris" in truth.wavefronts:
            location = locate(estimate, self._room.bs_place_m)
            words = f"{describe_user(location)}; {words}"
            found = [getattr(location.user, name, math.nan) for name in _FIGURES]
        figures = {
            f"{prefix}_{name}": None if math.isnan(value) else value
            for prefix, values in (("user", found), ("true", true))
            for name, value in zip(_FIGURES, values, strict=True)
        }
        return words, figures


def _next(messages: SimpleQueue[Any], number: int) -> Estimate:
    """A score comes after its round's messages were sent, though perhaps before they are here."""
    while (message := EstimateMessage.from_pmt(messages.get(timeout=10))).round != number:
        pass
    return message.estimate
