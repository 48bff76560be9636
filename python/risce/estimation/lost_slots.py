"""Cuts the slots that were lost out of a capture."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model import Capture, InputError


def blanked(y: ArrayLike, lost: NDArray[np.bool_]) -> ArrayLike:
    """`y` with 0 in the `lost` slots [Q, T], which people often fill with NaN."""
    try:
        values = np.array(y)
        values[lost] = 0
    except (IndexError, ValueError):
        return y  # `Capture` names what is wrong with it.
    return values


def without_lost(capture: Capture, lost: NDArray[np.bool_]) -> Capture:
    """`capture` without the patterns and frames that cover `lost` [Q, T].

    The methods need a whole tensor. The most damaged pattern or frame goes first.
    """
    slots, frames = (np.arange(length) for length in lost.shape)
    while (left := lost[np.ix_(slots, frames)]).any():
        by_slot, by_frame = left.mean(axis=1), left.mean(axis=0)
        if (by_slot.max(), len(slots)) >= (by_frame.max(), len(frames)):
            slots = np.delete(slots, by_slot.argmax())
        else:
            frames = np.delete(frames, by_frame.argmax())
    if not len(slots) or not len(frames):
        raise InputError("every slot of the round is lost")
    plan, kept = capture.plan, np.ix_(slots, frames)
    smaller = replace(
        plan, ris=plan.ris[slots], precoder=plan.precoder[frames], combiner=plan.combiner[frames]
    )
    times = capture.slot_time_s
    times = None if times is None else times[kept]
    return replace(capture, y=capture.y[kept], plan=smaller, slot_time_s=times)
