"""Design the surface's pattern and both ends' weights for each estimate."""

import argparse
import math
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..beamforming import BeamformerOptions, beamform, spectral_efficiency
from ..beamforming.options import METHODS, POWER_RULES
from ..files import load_estimate, save_weights
from ..laboratory import patterns
from ..laboratory.gains import Gains, describe_gains, measured_noise_var
from ..laboratory.surface import ONE_BIT, Surface
from ..model import Arrays, Estimate, InputError, Numerology, Status, Weights, checks
from ..model.checks import ComplexArray, RealArray
from ..model.words import counted
from . import array_flags, batch, design_checks

MAX_SNR_DB = 300
# Weights need far less precision than a prediction does, so this much needs no warning.
_SMALL_LOSS_DB = 1.0
_DEFAULTS = BeamformerOptions()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_arguments(parser, "ESTIMATE", ("npz", "mat", "csv", "hex"))
    add = parser.add_argument
    add(
        "--snr-db",
        type=float,
        metavar="X",
        help="a tone's power over the noise's (default: the estimate's noise)",
    )
    add("--method", choices=METHODS, default=_DEFAULTS.method, help="default: %(default)s")
    add("--power", choices=POWER_RULES, help="default: water_filling for direct, equal for paper")
    add("--analog-bits", type=int, default=0, metavar="B", help="of the phase shifters (0: any)")
    add(
        "--streams",
        type=int,
        metavar="N",
        help=f"default: {_DEFAULTS.n_streams}, or 1 where an end has a single RF chain",
    )
    add(
        "--rf-chains",
        type=int,
        default=_DEFAULTS.n_rf_bs,
        metavar="N",
        help="at each end, but no more than its antennas (default: %(default)s)",
    )
    add = parser.add_argument_group(
        "the band", "With neither option, an estimate that has a carrier keeps its measured tones."
    ).add_argument
    add("--tones", type=int, metavar="K", help=f"default: {Numerology.n_tones}")
    add(
        "--sample-rate",
        type=float,
        metavar="HZ",
        help=f"the tones span this, around the carrier (default: {Numerology.sample_rate:g})",
    )
    array_flags.add_surface(parser, "the estimate's")
    array_flags.add_ends(parser)


def run(args: argparse.Namespace) -> int:
    if args.snr_db is not None:
        checks.real("--snr-db", args.snr_db, -MAX_SNR_DB, MAX_SNR_DB)
    grid_hz = Numerology(
        Numerology.n_tones if args.tones is None else args.tones,
        Numerology.sample_rate if args.sample_rate is None else args.sample_rate,
        prefix=0,
    ).tone_hz()
    n_chains = checks.whole("--rf-chains", args.rf_chains)
    options = BeamformerOptions(
        method=args.method,
        n_streams=min(_DEFAULTS.n_streams, n_chains) if args.streams is None else args.streams,
        n_rf_bs=n_chains,
        n_rf_ue=n_chains,
        ris_bits=args.ris_bits or 0,
        ris_states=args.ris_states,
        analog_bits=args.analog_bits,
        power=args.power,
    )

    def work(estimate: Estimate) -> tuple[tuple[Weights, Surface], str]:
        estimate = design_checks.with_geometry(estimate, args)
        channel = estimate.channel
        fitted = _fit_to(channel.arrays, options, keep_streams=args.streams is not None)
        fitted = _with_states(fitted, estimate, args)
        surface = Surface(channel.arrays.ris_shape, fitted.surface_states)
        tone_hz = _band(estimate, grid_hz, args)
        _warn_if_doubtful(estimate)
        for slip in design_checks.slips_of_band(estimate, tone_hz):
            warnings.warn(slip, stacklevel=1)
        gains = Gains(channel, tone_hz, surface.states)
        snr_db = args.snr_db
        noise_var = measured_noise_var(estimate, gains) if snr_db is None else 10 ** (-snr_db / 10)
        weights = beamform(channel, tone_hz, noise_var, fitted)
        rate = spectral_efficiency(channel, weights, noise_var)
        streams = counted(fitted.n_streams, "stream")
        summary = f"{rate:.4g} bit/s/Hz on the estimated channel, {streams}"
        return (weights, surface), f"{summary}; it gains {_gains(gains, weights.ris, estimate)}"

    return batch.convert_each(args, load_estimate, work, _save)


def _save(path: Path, result: tuple[Weights, Surface]) -> None:
    weights, surface = result
    if path.suffix in patterns.SUFFIXES:
        patterns.save_patterns(path, weights.ris[None], surface)
    else:
        save_weights(path, weights)


def _with_states(
    options: BeamformerOptions, estimate: Estimate, args: argparse.Namespace
) -> BeamformerOptions:
    """The states of the measurement count, unless the options ask for others."""
    given, measured = options.surface_states, estimate.ris_states
    needs_one_bit = args.format == "hex" or args.board
    if args.ris_states is None:
        if measured is not None and (args.ris_bits is None or len(measured) == 2**args.ris_bits):
            options = replace(options, ris_bits=0, ris_states=tuple(measured))
        elif given is None and needs_one_bit:
            options = replace(options, ris_states=ONE_BIT)
    states, seen = options.surface_states, estimate.best_pattern
    if needs_one_bit and states is not None:
        Surface.board(estimate.channel.arrays.ris_shape, states)
        if seen is not None and not patterns.are_among(seen, states):
            warnings.warn(
                f"it was measured with other states than {patterns.describe_states(states)}: "
                "give the board's with --ris-states, off and then on",
                stacklevel=1,
            )
    return options


def _band(estimate: Estimate, grid_hz: RealArray, args: argparse.Namespace) -> RealArray:
    if estimate.tone_hz is None or args.tones is not None or args.sample_rate is not None:
        return grid_hz
    measured_hz = np.unique(estimate.tone_hz)
    # One tone shows no change over frequency, so a pattern alone is the same for any band.
    is_flat = len(measured_hz) == 1 and f".{args.format}" in patterns.SUFFIXES
    return measured_hz if estimate.geometry is not None or is_flat else grid_hz


def _gains(gains: Gains, pattern: ComplexArray, estimate: Estimate) -> str:
    rivals = {"a random pattern": gains.at_random}
    if estimate.best_pattern is not None:
        rivals["the best measured"] = gains.power(estimate.best_pattern)
    return describe_gains(gains.power(pattern), rivals | {"all off": gains.all_off})


def _fit_to(arrays: Arrays, options: BeamformerOptions, keep_streams: bool) -> BeamformerOptions:
    n_antennas = min(arrays.n_bs, arrays.n_ue)
    if keep_streams and options.n_streams > n_antennas:
        raise InputError(
            f"{options.n_streams} streams need as many antennas at each end, "
            f"but n_bs is {arrays.n_bs} and n_ue is {arrays.n_ue}: lower --streams"
        )
    return replace(
        options,
        n_streams=min(options.n_streams, n_antennas),
        n_rf_bs=min(options.n_rf_bs, arrays.n_bs),
        n_rf_ue=min(options.n_rf_ue, arrays.n_ue),
    )


def _warn_if_doubtful(estimate: Estimate) -> None:
    if not estimate.channel.as_terms().cascade().envelope.any():
        warnings.warn("no path crosses the surface, so its pattern is arbitrary", stacklevel=1)
    elif estimate.status not in (Status.OK, Status.UNKNOWN):
        loss_db = estimate.expected_loss_db
        if estimate.status == Status.IMPRECISE and loss_db <= _SMALL_LOSS_DB:
            return
        risk = "may be poor" if math.isnan(loss_db) else f"are expected to lose {loss_db:.1f} dB"
        warnings.warn(f"its status is {estimate.status}, and the weights {risk}", stacklevel=1)
