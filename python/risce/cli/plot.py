"""Draw estimates with their weights, a calibration, or a room from above.

Each estimate is one round. The paths and the beams are those of the last, and there is a panel
only for what the files hold.
"""

import argparse
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from ..beamforming import spectral_efficiency
from ..files import load_capture, load_estimate, load_weights
from ..files.calibration import holds_calibration_alone, read_calibration_file
from ..files.errors import naming
from ..files.room import load_room
from ..link.channel.alignment import aligned
from ..model import Estimate, InputError, Numerology, Status, Weights, checks, nmse
from ..model.location import checked_place
from ..model.words import counted
from ..views.board import Board
from ..views.calibration import calibration_figure
from ..views.panel import decibels
from ..views.room import room_figure
from ..views.snapshot import Snapshot
from . import place
from .console import one_line
from .figures import format_of, save_figure

_MOST_CHARACTERS = 300
_FOR_ESTIMATES = ("weights", "truth", "capture", "bs_place_m", "snr_db")


class Round(NamedTuple):
    estimate: Estimate
    truth: Estimate | None
    weights: Weights | None

    def tone_hz(self, sample_rate: float | None) -> checks.RealArray:
        if self.weights:
            return self.weights.tone_hz
        measured = self.estimate.tone_hz
        if sample_rate is None and measured is not None:
            return measured
        return Numerology(sample_rate=sample_rate or Numerology.sample_rate).tone_hz()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    matching = "one file for all estimates, one for each, or a folder with files of the same names"
    add = parser.add_argument
    add(
        "estimates",
        nargs="*",
        type=Path,
        metavar="ESTIMATE",
        help="in the order of the rounds, or one calibration",
    )
    add("--out", required=True, type=Path, metavar="FILE", help="a .png, .pdf or .svg to write")
    add("--weights", nargs="+", type=Path, metavar="PATH", help=f"weights: {matching}")
    add(
        "--truth",
        nargs="+",
        type=Path,
        metavar="PATH",
        help=f"true paths, as estimates: {matching}",
    )
    add("--capture", type=Path, metavar="FILE", help="a measurement, to set against the prediction")
    add("--room", type=Path, metavar="FILE", help="draw this room from above, with the last round")
    place.add_argument(parser)
    add("--align", action="store_true", help="take out a receiver's common delay and phase")
    add(
        "--snr-db",
        type=float,
        metavar="X",
        help="draw the weights' rate at this SNR, as beamform's",
    )
    add(
        "--sample-rate",
        type=float,
        metavar="HZ",
        help="the band of the NMSE, where no weights give the tones "
        f"(default: the estimate's own tones, or else {Numerology.sample_rate:g})",
    )


def run(args: argparse.Namespace) -> int:
    format_of(args.out)
    if args.room:
        save_figure(args.out, _of_room(args))
        return 0
    if not args.estimates:
        raise InputError("there is nothing to draw: give an ESTIMATE, a calibration or --room")
    is_calibration = holds_calibration_alone(args.estimates[0])
    save_figure(args.out, _of_calibration(args) if is_calibration else _of_estimates(args))
    return 0


def _of_calibration(args: argparse.Namespace) -> Figure:
    path, *others = args.estimates
    if others or args.align or any(getattr(args, name) is not None for name in _FOR_ESTIMATES):
        raise InputError(f"{path}: is a calibration, which is drawn alone: give only it and --out")
    calibration, ris_shape, geometry = read_calibration_file(path)
    with naming(path):
        return calibration_figure(calibration, ris_shape, geometry, one_line(path.name))


def _of_room(args: argparse.Namespace) -> Figure:
    others = (args.capture, args.bs_place_m, args.snr_db, args.sample_rate)
    if args.align or any(each is not None for each in others):
        raise InputError("--room goes only with estimates, --weights and --truth")
    room = load_room(args.room)
    if not args.estimates:
        if args.weights or args.truth:
            raise InputError("--weights and --truth need the ESTIMATE that they go with")
        return room_figure(room, title=one_line(args.room.name))
    name = args.estimates[-1]
    truth, weights = (
        _matching(f"--{n}", vars(args)[n], args.estimates) for n in ("truth", "weights")
    )
    last = _load_round(name, truth[-1], weights[-1])
    if (arrays := last.estimate.channel.arrays) != room.arrays:
        raise InputError(f"{args.room}: has {room.arrays}, but {name} has {arrays}")
    title = one_line(f"{name.name}: status {last.estimate.status}")
    with naming(args.room):
        return room_figure(room, last.estimate, last.weights, last.truth, title)


def _of_estimates(args: argparse.Namespace) -> Figure:
    if args.align and not args.truth:
        raise InputError("--align needs --truth")
    noise_var = None
    if args.snr_db is not None:
        if not args.weights:
            raise InputError("--snr-db is for the rate, which needs --weights")
        noise_var = 10 ** (-checks.real("--snr-db", args.snr_db, -300, 300) / 10)
    if (band := args.sample_rate) is not None:
        checks.positive("--sample-rate", band)

    rows = []
    truths = _matching("--truth", args.truth, args.estimates)
    weights = _matching("--weights", args.weights, args.estimates)
    for paths in zip(args.estimates, truths, weights, strict=True):
        last = _load_round(*paths)
        with naming(paths[0]):
            last = _aligned(last, band) if args.align else last
            rows.append((_nmse_db(last, band), _rates(last, noise_var)))
    nmse_db, rate = (_curves(figures) for figures in zip(*rows, strict=True))

    found, name = last.estimate, args.estimates[-1]
    arrays, geometry = found.channel.arrays, found.geometry
    capture = load_capture(args.capture) if args.capture else None
    if capture and capture.plan.arrays != arrays:
        raise InputError(f"{args.capture}: has {capture.plan.arrays}, but {name} has {arrays}")
    with naming(name):
        if args.bs_place_m:
            checked_place(args.bs_place_m, geometry)
        snapshot = Snapshot(
            arrays, *last, range(len(rows)), nmse_db, rate, geometry, args.bs_place_m, capture
        )
        board = Board()
        board.show(snapshot, "\n".join(map(one_line, _title(name, found, snapshot))))
    return board.figure


def _title(path: Path, found: Estimate, snapshot: Snapshot) -> Iterator[str]:
    """The last round in words, since a single round has no curves."""
    n_paths = len(found.channel.cascade)
    parts = [f"{path.name}: {counted(n_paths, 'path')}", f"status {found.status}"]
    for name, unit, curves in (
        ("NMSE", "dB", snapshot.nmse_db),
        ("rate", "bit/s/Hz", snapshot.rate),
    ):
        newest = {label: np.asarray(values)[-1] for label, values in curves.items()}
        parts += [f"{label} {name} {x:.1f} {unit}" for label, x in newest.items() if np.isfinite(x)]
    if math.isfinite(found.expected_loss_db):
        parts.append(f"expected loss {found.expected_loss_db:.1f} dB")
    yield ", ".join(parts)
    if found.status is not Status.OK:
        yield found.reason[:_MOST_CHARACTERS]
    if snapshot.bs_place_m is not None and snapshot.found_location:
        yield place.describe_user(snapshot.found_location)


def _matching(option: str, given: list[Path] | None, estimates: list[Path]) -> list[Path | None]:
    """The file of `option` that goes with each estimate."""
    if not given:
        return [None] * len(estimates)
    if len(given) == 1 and given[0].is_dir():
        return [_in_folder(given[0], estimate.stem) for estimate in estimates]
    if len(given) not in (1, len(estimates)):
        raise InputError(
            f"{option} has {len(given)} files for {len(estimates)} estimates: "
            "give one, one for each, or a folder"
        )
    return [*given] * (len(estimates) // len(given))


def _in_folder(folder: Path, stem: str) -> Path:
    npz, mat = folder / f"{stem}.npz", folder / f"{stem}.mat"
    return mat if mat.exists() and not npz.exists() else npz


def _load_round(path: Path, truth_path: Path | None, weights_path: Path | None) -> Round:
    estimate = load_estimate(path)
    truth = load_estimate(truth_path) if truth_path else None
    weights = load_weights(weights_path) if weights_path else None
    arrays = estimate.channel.arrays
    if truth and truth.channel.arrays != arrays:
        raise InputError(f"{truth_path}: has {truth.channel.arrays}, but {path} has {arrays}")
    if weights:
        with naming(str(weights_path)):
            weights.check_fits(arrays)
    return Round(estimate, truth, weights)


def _aligned(one: Round, band: float | None) -> Round:
    """The truth moves to the estimate's time and phase."""
    if one.truth is None:
        return one
    moved = aligned(one.truth.channel, one.estimate.channel, one.tone_hz(band))
    return one._replace(truth=replace(one.truth, channel=moved))


def _nmse_db(one: Round, band: float | None) -> dict[str, float]:
    measured = math.nan
    if one.truth:
        measured = nmse(one.estimate.channel, one.truth.channel, one.tone_hz(band))
    ratios = {"measured": measured, "predicted": one.estimate.predicted_nmse}
    return {label: float(decibels(ratio)) for label, ratio in ratios.items()}


def _rates(one: Round, noise_var: float | None) -> dict[str, float]:
    if noise_var is None or one.weights is None:
        return {}
    channels = {"reached": one.truth and one.truth.channel, "predicted": one.estimate.channel}
    return {
        label: spectral_efficiency(channel, one.weights, noise_var)
        for label, channel in channels.items()
        if channel
    }


def _curves(rows: tuple[dict[str, float], ...]) -> dict[str, list[float]]:
    """Each figure's values over the rounds, if any is known."""
    curves = {label: [row[label] for row in rows] for label in rows[0]}
    return {label: values for label, values in curves.items() if np.isfinite(values).any()}
