"""Draw the paths, the surface's phases, the beams, and NMSE and rate over the rounds.

Each estimate is one round. The paths and the beams are those of the last.
"""

import argparse
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..beamforming import spectral_efficiency
from ..files import atomic_write, load_estimate, load_weights
from ..files.errors import naming
from ..link.channel.alignment import common_shift, shifted
from ..model import Channel, Estimate, InputError, Numerology, Weights, checks, nmse
from ..views.board import Board
from ..views.panel import decibels
from ..views.snapshot import Snapshot

FORMATS = ("png", "pdf", "svg")


class Round(NamedTuple):
    estimate: Estimate
    truth: Channel | None
    weights: Weights | None

    def tone_hz(self, band: Numerology) -> checks.RealArray:
        return self.weights.tone_hz if self.weights else band.tone_hz()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    matching = "one file for all estimates, one for each, or a folder with files of the same names"
    add = parser.add_argument
    add("estimates", nargs="+", type=Path, metavar="ESTIMATE", help="in the order of the rounds")
    add("--out", required=True, type=Path, metavar="FILE", help="a .png, .pdf or .svg to write")
    add("--weights", nargs="+", type=Path, metavar="PATH", help=f"weights: {matching}")
    add(
        "--truth",
        nargs="+",
        type=Path,
        metavar="PATH",
        help=f"true paths, as estimates: {matching}",
    )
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
        default=Numerology.sample_rate,
        metavar="HZ",
        help="the band of the NMSE, where no weights give the tones (default: %(default)g)",
    )


def run(args: argparse.Namespace) -> int:
    file_format = checks.one_of("the suffix of --out", args.out.suffix[1:].lower(), FORMATS)
    if args.align and not args.truth:
        raise InputError("--align needs --truth")
    noise_var = None
    if args.snr_db is not None:
        if not args.weights:
            raise InputError("--snr-db is for the rate, which needs --weights")
        noise_var = 10 ** (-checks.real("--snr-db", args.snr_db, -300, 300) / 10)
    band = Numerology(sample_rate=args.sample_rate)

    rows = []
    truths = _matching("--truth", args.truth, args.estimates)
    weights = _matching("--weights", args.weights, args.estimates)
    for paths in zip(args.estimates, truths, weights, strict=True):
        last = _load_round(*paths)
        with naming(paths[0]):
            last = _aligned(last, band) if args.align else last
            rows.append((_nmse_db(last, band), _rates(last, noise_var)))
    nmse_db, rate = (_curves(figures) for figures in zip(*rows, strict=True))

    found = last.estimate.channel
    board = Board(weights=last.weights is not None, nmse=bool(nmse_db), rate=bool(rate))
    board.show(
        Snapshot(found.arrays, found, last.truth, last.weights, range(len(rows)), nmse_db, rate),
        f"{args.estimates[-1].name}: {len(found.cascade)} paths, status {last.estimate.status}",
    )
    with atomic_write(args.out) as file:
        board.figure.savefig(file, format=file_format, dpi=110)
    return 0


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
    truth = load_estimate(truth_path).channel if truth_path else None
    weights = load_weights(weights_path) if weights_path else None
    arrays = estimate.channel.arrays
    if truth and truth.arrays != arrays:
        raise InputError(f"{truth_path}: has {truth.arrays}, but {path} has {arrays}")
    if weights:
        with naming(str(weights_path)):
            weights.check_fits(arrays)
    return Round(estimate, truth, weights)


def _aligned(one: Round, band: Numerology) -> Round:
    """The truth moves to the estimate's time and phase."""
    if one.truth is None:
        return one
    cascade, found = one.truth.cascade, one.estimate.channel.cascade
    delay_s, phase = common_shift(cascade, found, one.tone_hz(band))
    direct = None if one.truth.direct is None else shifted(one.truth.direct, delay_s, phase)
    return one._replace(truth=Channel(shifted(cascade, delay_s, phase), direct))


def _nmse_db(one: Round, band: Numerology) -> dict[str, float]:
    measured = math.nan
    if one.truth:
        measured = nmse(one.estimate.channel.cascade, one.truth.cascade, one.tone_hz(band))
    ratios = {"measured": measured, "predicted": one.estimate.predicted_nmse}
    return {label: float(decibels(ratio)) for label, ratio in ratios.items()}


def _rates(one: Round, noise_var: float | None) -> dict[str, float]:
    if noise_var is None or one.weights is None:
        return {}
    channels = {"reached": one.truth, "predicted": one.estimate.channel}
    return {
        label: spectral_efficiency(channel, one.weights, noise_var)
        for label, channel in channels.items()
        if channel
    }


def _curves(rows: tuple[dict[str, float], ...]) -> dict[str, list[float]]:
    """Each figure's values over the rounds, if any is known."""
    curves = {label: [row[label] for row in rows] for label in rows[0]}
    return {label: values for label, values in curves.items() if np.isfinite(values).any()}
