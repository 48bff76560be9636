"""Estimate the channel behind each capture."""

import argparse
import math
import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..estimation import EstimatorOptions, estimate_channel
from ..files import save_estimate
from ..files.calibration import read_calibration_file
from ..files.formats import load_marked
from ..model import Capture, Estimate, Status, TrainingPlan
from ..model.location import checked_place, locate
from ..model.words import counted
from . import batch, method_flag, place

_DEFAULTS = EstimatorOptions()
_LEAST_LIKELY_SPAN_HZ = 1e3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_arguments(parser, "CAPTURE", ("npz", "mat", "csv"))
    add = parser.add_argument
    method_flag.add_argument(add)
    add("--paths", type=int, metavar="N", help="number of cascade paths (default: estimated)")
    add("--direct-path", action="store_true", help="separate what no RIS pattern changes")
    add("--cfo", action="store_true", help="fit a carrier offset, from the capture's slot_time_s")
    add("--incoherent", action="store_true", help="each pattern has a phase and delay of its own")
    add("--calibration", type=Path, metavar="FILE", help="the hardware's, from risce calibrate")
    add(
        "--somp-grid",
        type=int,
        default=_DEFAULTS.somp_grid,
        metavar="N",
        help="points on each axis of SOMP's grid (default: %(default)s)",
    )
    place.add_argument(parser)


def run(args: argparse.Namespace) -> int:
    options = EstimatorOptions(
        method=method_flag.checked(args.method),
        n_paths=args.paths,
        direct_path=args.direct_path,
        cfo=args.cfo,
        incoherent=args.incoherent,
        somp_grid=args.somp_grid,
    )
    hardware = args.calibration and read_calibration_file(args.calibration)
    progress = batch.BatchProgress(args)

    def load(path: Path) -> tuple[Capture, EstimatorOptions]:
        capture, is_from_bench = load_marked(path)
        return capture, replace(options, direct_path=True) if is_from_bench else options

    def work(given: tuple[Capture, EstimatorOptions]) -> tuple[Estimate, str]:
        capture, options = given
        for slip in _likely_slips(capture.plan):
            warnings.warn(slip, stacklevel=1)
        if hardware:
            options = replace(options, calibration=hardware.for_plan(capture.plan))
        if args.bs_place_m:
            checked_place(args.bs_place_m, capture.plan.geometry)
        estimate = estimate_channel(capture, options, progress.show)
        return estimate, _summary(estimate, options, args.bs_place_m)

    save = partial(save_estimate, bs_place_m=args.bs_place_m)
    return batch.convert_each(args, load, work, save, progress)


def _likely_slips(plan: TrainingPlan) -> Iterator[str]:
    """Such a capture is valid, and false paths can even fit it, but it is seldom what was meant."""
    if not plan.ris.imag.any() and plan.ris.real.min() == 0:
        yield "ris looks like bits or phases: give reflection coefficients, such as ±1"
    if 0 < np.ptp(plan.tone_hz) < _LEAST_LIKELY_SPAN_HZ:
        yield f"tone_hz spans only {np.ptp(plan.tone_hz):g} Hz: is it in MHz or GHz?"


def _summary(estimate: Estimate, options: EstimatorOptions, bs_place_m: list[float] | None) -> str:
    n_paths = len(estimate.channel.cascade)
    parts = [str(estimate.status), counted(n_paths, "path")]
    if options.direct_path or estimate.channel.direct:
        parts.append(f"{len(estimate.channel.direct or ())} direct")
    if options.cfo:
        parts.append(f"carrier offset {estimate.cfo_hz:.6g} Hz")
    if 0 < estimate.predicted_nmse < math.inf:
        parts.append(f"predicted NMSE {10 * math.log10(estimate.predicted_nmse):.1f} dB")
    if math.isfinite(estimate.expected_loss_db):
        parts.append(f"expected loss {estimate.expected_loss_db:.1f} dB")
    if bs_place_m:
        parts.append(place.describe_user(locate(estimate, bs_place_m)))
    is_explained = estimate.reason and estimate.status is not Status.OK
    return ", ".join(parts) + (f": {estimate.reason}" if is_explained else "")
