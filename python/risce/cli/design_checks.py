"""Whether the arrays and the band that `beamform` is given are those that were measured."""

import argparse
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..model import Estimate, Geometry, InputError
from ..model.checks import RealArray
from ..model.geometry import are_same_places
from . import array_flags

_SAME_CARRIER = 1e-6
# No band of offsets from a carrier starts this high, unless it is wider still.
_LOWEST_ABSOLUTE_HZ = 1e8


def with_geometry(estimate: Estimate, args: argparse.Namespace) -> Estimate:
    """`estimate` with the options' carrier, once their arrays are found to be the estimate's.

    The channel that was fitted already holds the arrays' shapes, so options cannot change them.
    """
    arrays, own = estimate.channel.arrays, estimate.geometry
    args = argparse.Namespace(**vars(args))
    args.ris_shape = args.ris_shape or arrays.ris_shape
    if args.carrier_hz is None and own is not None:
        args.carrier_hz = own.carrier_hz
    surface = array_flags.surface_from(args, None)
    if surface.shape != arrays.ris_shape:
        raise InputError(f"is for --ris-shape {arrays.ris_shape[0]} {arrays.ris_shape[1]}")
    given = array_flags.geometry_from(args, surface, arrays.n_bs, arrays.n_ue)
    if given is None:
        return estimate
    if own is not None and abs(given.carrier_hz / own.carrier_hz - 1) > _SAME_CARRIER:
        raise InputError(f"was measured at {own.carrier_hz:.9g} Hz: leave out --carrier-hz")
    for name, positions in given.positions.items():
        fitted = own.positions.get(name) if own else None
        if fitted is None:
            shape = arrays.ris_shape if name.startswith("ris") else (len(positions), 1)
            fitted, was = _uniform_grid(positions, shape), "for a uniform array"
        else:
            was = "with other positions"
        if not are_same_places(positions, fitted, given.wavelength_m):
            raise InputError(
                f"was estimated {was}, unlike the options' {name}: "
                "give those to risce plan or risce import, and estimate again"
            )
    return replace(estimate, geometry=own or Geometry(given.carrier_hz))


def slips_of_band(estimate: Estimate, tone_hz: RealArray) -> Iterator[str]:
    """Warnings about designing on `tone_hz`."""
    if estimate.tone_hz is None or not len(estimate.tone_hz):
        return
    low, high = estimate.tone_hz.min(), estimate.tone_hz.max()
    measured = f"{low / 1e6:.6g} to {high / 1e6:.6g} MHz"
    if low > max(high - low, _LOWEST_ABSOLUTE_HZ) and (
        estimate.geometry is None or low > estimate.geometry.carrier_hz / 2
    ):
        yield (
            f"its tones, {measured}, look like absolute frequencies, but are taken for offsets "
            "from the carrier: subtract the carrier from tone_hz, and give it as carrier_hz"
        )
    elif max(low - tone_hz.min(), tone_hz.max() - high) > (high - low) / 2:
        yield (
            f"the design's band, {tone_hz.min() / 1e6:.6g} to {tone_hz.max() / 1e6:.6g} MHz, "
            f"lies far outside the measured one, {measured}: set --sample-rate and --tones"
        )


def _uniform_grid(positions: RealArray, shape: tuple[int, int]) -> RealArray:
    """The evenly spaced places that come closest to `positions`."""
    steps = np.column_stack([np.ones(len(positions)), *np.indices(shape).reshape(2, -1)])
    return steps @ np.linalg.lstsq(steps, positions, rcond=None)[0]
