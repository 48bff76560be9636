"""The options that describe the surface and the antennas, which several commands share."""

import argparse
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..hardware.layout import SIDE
from ..laboratory.positions import load_positions
from ..laboratory.surface import Surface
from ..model import Geometry, InputError, grid_positions
from ..model.checks import ComplexArray, RealArray
from ..model.surface import complex_number, ris_states

ENDS = {"bs": "the base station", "ue": "the user"}
SURFACE_NAMES = ("board", "carrier_hz", "ris_shape", "ris_pitch_m", "ris_group", "ris_positions")
END_NAMES = tuple(f"{end}_{name}" for end in ENDS for name in ("shape", "pitch_m", "positions"))


def add_surface(parser: argparse.ArgumentParser, usual_shape: str) -> None:
    group = parser.add_argument_group("the surface")
    add = group.add_argument
    add("--board", choices=("open-source-ris",), help="take this board's size, pitches and states")
    add(
        "--ris-shape",
        type=int,
        nargs=2,
        metavar=("MY", "MZ"),
        help=f"a pattern's entries along y and z (default: {usual_shape})",
    )
    add("--ris-group", type=int, nargs=2, metavar=("GY", "GZ"), help="elements for each entry")
    _add_places(group, "ris", "of single elements; negative if they are counted downwards")
    add("--carrier-hz", type=float, metavar="HZ", help="which pitches and positions need")
    add = group.add_mutually_exclusive_group().add_argument
    add("--ris-bits", type=int, metavar="B", help="an element has 2^B even phases, or with 0 any")
    add(
        "--ris-states",
        type=_coefficient,
        nargs="+",
        metavar="Z",
        help="its reflection coefficients, from state 0 on: 0.9 -0.7+0.1i, or 0.55 0.62@155",
    )


def add_ends(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the antennas, where they are not a uniform line far away")
    for end, name in ENDS.items():
        group.add_argument(
            f"--{end}-shape", type=int, nargs=2, metavar=("NY", "NZ"), help=f"a grid at {name}"
        )
        _add_places(group, end, "along y and z (default for a grid: half a wavelength)")


def states_from(args: argparse.Namespace) -> ComplexArray | None:
    states = ris_states(args.ris_bits or 0, args.ris_states)
    # So that the second state of one bit is exactly −1.
    return states if states is None or args.ris_states else states.round(15) + 0


def surface_from(args: argparse.Namespace, usual_shape: tuple[int, int] | None) -> Surface:
    """The surface of the options. Its size is `usual_shape` unless they give another."""
    states, group = states_from(args), _pair(args.ris_group or (1, 1))
    if args.board:
        if args.ris_pitch_m or args.ris_positions:
            raise InputError("--board fixes the places of the elements: leave out the others")
        blocks = [max(1, SIDE // side) for side in Surface((1, 1), group=group).group]
        board = Surface.board(_pair(args.ris_shape or blocks), states)
        if args.ris_group and board.group != group:
            raise InputError(f"--ris-shape times --ris-group must be the board's {SIDE}×{SIDE}")
        return board
    listed = _listed(args, "ris")
    if listed is not None and group == (1, 1):
        usual_shape = usual_shape if _size(usual_shape) == len(listed) else (len(listed), 1)
    if not (shape := args.ris_shape or usual_shape):
        raise InputError("give --ris-shape, or --board")
    surface = Surface(_pair(shape), states, group)
    if args.ris_pitch_m:
        listed = _grid("ris", surface.element_shape, args.ris_pitch_m)
    if listed is None or len(listed) == surface.size:
        return replace(surface, positions_m=listed)
    if len(listed) != _size(surface.element_shape):
        raise InputError(
            f"{args.ris_positions}: has {len(listed)} positions, "
            f"but the surface has {_size(surface.element_shape)} elements"
        )
    blocks_m = listed.reshape(shape[0], group[0], shape[1], group[1], 3)
    return replace(surface, positions_m=blocks_m.mean(axis=(1, 3)).reshape(-1, 3))


def antennas_from(args: argparse.Namespace, end: str) -> int | None:
    """How many antennas the options place at an end, if they say."""
    listed, shape = _listed(args, end), vars(args)[f"{end}_shape"]
    return len(listed) if listed is not None else _size(shape) if shape else None


def geometry_from(
    args: argparse.Namespace, surface: Surface, n_bs: int, n_ue: int
) -> Geometry | None:
    geometry = surface.geometry(args.carrier_hz)
    for end, count in zip(ENDS, (n_bs, n_ue), strict=True):
        shape, pitch_m = vars(args)[f"{end}_shape"], vars(args)[f"{end}_pitch_m"]
        positions = _listed(args, end)
        if positions is None and not shape and not pitch_m:
            continue
        if geometry is None:
            raise InputError(f"the antennas of {ENDS[end]} need a wavelength: give --carrier-hz")
        if positions is None:
            positions = _grid(end, shape or (count, 1), pitch_m or [geometry.wavelength_m / 2])
        if {len(positions), _size(shape) if shape else count} != {count}:
            other = len(positions) if len(positions) != count else _size(shape)
            raise InputError(f"the options give {ENDS[end]} both {count} and {other} antennas")
        geometry = replace(geometry, **{f"{end}_positions_m": positions})  # type: ignore[arg-type]
    return geometry


def _add_places(group: argparse._ArgumentGroup, array: str, pitch_help: str) -> None:
    add = group.add_argument
    add(f"--{array}-pitch-m", type=float, nargs="+", metavar=("DY", "DZ"), help=pitch_help)
    add(f"--{array}-positions", type=Path, metavar="FILE", help="or a line of x y z for each, in m")


def _coefficient(text: str) -> complex:
    try:
        return complex_number(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _listed(args: argparse.Namespace, array: str) -> RealArray | None:
    path = vars(args)[f"{array}_positions"]
    if path and vars(args)[f"{array}_pitch_m"]:
        raise InputError(f"give either --{array}-pitch-m or --{array}-positions, not both")
    return load_positions(path) if path else None


def _grid(array: str, shape: tuple[int, int], pitch_m: list[float]) -> RealArray:
    if len(pitch_m) > 2:
        raise InputError(f"--{array}-pitch-m takes one pitch, or those along y and z")
    return grid_positions(shape, (pitch_m[0], pitch_m[-1]))


def _pair(values: Sequence[int]) -> tuple[int, int]:
    return values[0], values[1]


def _size(shape: tuple[int, int] | None) -> int:
    return math.prod(shape or [0])
