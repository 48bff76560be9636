"""Design the surface's pattern and both ends' weights for each estimate."""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

from ..beamforming import BeamformerOptions, beamform, spectral_efficiency
from ..beamforming.options import METHODS, POWER_RULES
from ..files import load_estimate, save_weights
from ..files.formats import holds_capture
from ..model import Arrays, Estimate, InputError, Numerology, Status, Weights, checks
from . import batch

MAX_SNR_DB = 300
_DEFAULTS = BeamformerOptions()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    batch.add_arguments(parser, "ESTIMATE", ("npz", "mat"))
    add = parser.add_argument
    add("--snr-db", type=float, required=True, metavar="X", help="a tone's power over the noise's")
    add("--method", choices=METHODS, default=_DEFAULTS.method, help="default: %(default)s")
    add("--power", choices=POWER_RULES, help="default: water_filling for direct, equal for paper")
    surface = parser.add_mutually_exclusive_group().add_argument
    surface("--ris-bits", type=int, default=0, metavar="B", help="2^B phases (default: any phase)")
    surface(
        "--ris-states",
        type=complex,
        nargs="+",
        metavar="Z",
        help="an element's reflection coefficients, as 0.9 -0.7+0.1j",
    )
    add("--analog-bits", type=int, default=0, metavar="B", help="likewise, of the phase shifters")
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
    add("--tones", type=int, default=Numerology.n_tones, metavar="K", help="default: %(default)s")
    add(
        "--sample-rate",
        type=float,
        default=Numerology.sample_rate,
        metavar="HZ",
        help="the tones span this, around the carrier (default: %(default)g)",
    )


def run(args: argparse.Namespace) -> int:
    noise_var = 10 ** (-checks.real("--snr-db", args.snr_db, -MAX_SNR_DB, MAX_SNR_DB) / 10)
    tone_hz = Numerology(args.tones, args.sample_rate, prefix=0).tone_hz()
    n_chains = checks.whole("--rf-chains", args.rf_chains)
    options = BeamformerOptions(
        method=args.method,
        n_streams=min(_DEFAULTS.n_streams, n_chains) if args.streams is None else args.streams,
        n_rf_bs=n_chains,
        n_rf_ue=n_chains,
        ris_bits=args.ris_bits,
        ris_states=args.ris_states,
        analog_bits=args.analog_bits,
        power=args.power,
    )

    def work(estimate: Estimate) -> tuple[Weights, str]:
        channel = estimate.channel
        fitted = _fit_to(channel.arrays, options, keep_streams=args.streams is not None)
        _warn_if_doubtful(estimate)
        weights = beamform(channel, tone_hz, noise_var, fitted)
        rate = spectral_efficiency(channel, weights, noise_var)
        streams = f"{fitted.n_streams} stream{'s' * (fitted.n_streams > 1)}"
        return weights, f"{rate:.4g} bit/s/Hz on the estimated channel, {streams}"

    return batch.convert_each(args, _load, work, save_weights)


def _load(path: Path) -> Estimate:
    try:
        return load_estimate(path)
    except InputError:
        if holds_capture(path):
            raise InputError(f"{path}: is a capture: give it to risce estimate first") from None
        raise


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
    if not estimate.channel.cascade.gain.any():
        warnings.warn("no path crosses the surface, so its pattern is arbitrary", stacklevel=1)
    elif estimate.status not in (Status.OK, Status.UNKNOWN):
        warnings.warn(f"its status is {estimate.status}, so the weights may be poor", stacklevel=1)
