"""Run the closed loop on a simulated channel: train, estimate, beamform and score."""

import argparse
import json
import os
import threading
import time
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import beamforming, estimation
from ..estimation.options import AS_PUBLISHED, names_a_file
from ..files.errors import naming
from ..files.ray_tracing import load_ray_tracing
from ..files.room import load_room
from ..link import Impairments, LinkConfig, Motion
from ..model import Imperfections, InputError, Room, Scene, checks
from . import imperfections, method_flag
from .console import say

if TYPE_CHECKING:
    from ..blocks.loop import ClosedLoop

_DEFAULT_ROUNDS = 5
_RAY_TRACED: dict[str, Any] = {"n_tones": 512, "sample_rate": 122.88e6, "prefix": 128}
_RAY_TRACED_CARRIER_HZ = 60e9
_BURSTS_AROUND_BLOCKAGE = 32
_LONGEST_ESTIMATE_S = 600.0
# Without tags, a round can go unheard, and nothing tells the base station.
_UNHEARD_AFTER_S = 10.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rounds", type=int, metavar="N", help="0 never ends (default: 5, and 0 with --gui)")
    add("--snr-db", type=float, metavar="X", help="of training (default: the room's, or 10)")
    add("--seed", type=int, default=0, metavar="S", help="of the channel and noise (default: 0)")
    add("--json", action="store_true", help="print one JSON object a round")
    add("--gui", action="store_true", help="show the live dashboard")
    add("--save", type=Path, metavar="DIR", help="keep captures, estimates, weights and truth")

    add = parser.add_argument_group("the scene").add_argument
    add("--room", type=Path, metavar="FILE", help="a scene from places, with its arrays and band")
    add("--ray-tracing", type=Path, metavar="DIR", help="ray-traced paths, in place of the paper's")
    add("--user", type=int, metavar="K", help="which ray-traced user, from 0 (default: 0)")
    add("--speed", type=float, default=0.0, metavar="M_S", help="of the user; turns tracking on")
    add(
        "--round-period-s",
        type=float,
        default=Motion.round_period_s,
        metavar="S",
        help="how long the user walks from one round to the next (default: %(default)g)",
    )
    add("--blockage", type=int, metavar="ROUND", help="block the strongest path during its data")
    add(
        "--impairments",
        action="store_true",
        help="no tags, an unknown delay, a carrier offset, DC and a direct path",
    )

    imperfections.add_arguments(parser)

    add = parser.add_argument_group("the link").add_argument
    method_flag.add_argument(add)
    add("--paths", type=int, metavar="N", help="number of cascade paths (default: estimated)")
    add("--beamformer", choices=beamforming.METHODS, default="direct", help="default: direct")
    add("--data-bursts", type=int, metavar="N", help="a round (default: 0, and 1 with --gui)")
    add("--ris-bits", type=int, default=0, metavar="B", help="default: any phase")
    add("--slots", type=int, default=16, metavar="Q", help="RIS patterns (default: 16)")
    add("--frames", type=int, metavar="T", help="pairs of beams (default: up to 16)")
    add("--streams", type=int, metavar="NS", help="default: up to 2")
    add("--pilot-tones", type=int, default=16, metavar="P", help="default: 16")
    add(
        "--tone-layout",
        choices=("spread", "adjacent"),
        help="default: spread, and adjacent for vandermonde",
    )


def run(args: argparse.Namespace) -> int:
    # GNU Radio logs to standard output, which is for the results.
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    os.environ.setdefault("GR_CONF_LOG_LOG_LEVEL", "info")
    if args.rounds is None:
        args.rounds = 0 if args.gui else _DEFAULT_ROUNDS
    loop = build(args)
    room = loop.channel.scene if isinstance(loop.channel.scene, Room) else None
    if room and args.snr_db is None and room.noise_var is not None:
        say(f"the room gives training an SNR of {loop.channel.snr_db():.1f} dB")
    reader_left = _print_scores(loop, args.json, room)

    def has_failed() -> bool:
        """The block has then logged why, and the base station would wait in vain."""
        return names_a_file(args.method) and loop.terminal.estimator.n_dropped() > 0

    if args.gui:
        from . import demo_gui

        demo_gui.show(loop, args, reader_left)
    else:
        loop.run_to_end(reader_left, has_failed)
    if reader_left.is_set():
        raise BrokenPipeError
    if has_failed():
        return 1
    if n_unanswered := loop.station.generator.n_dropped():
        raise InputError(f"{n_unanswered} of the rounds went unheard: raise --snr-db")
    return 0


def build(args: argparse.Namespace) -> "ClosedLoop":
    """The flowgraph that the options describe."""
    from .. import blocks
    from ..blocks.loop import ClosedLoop

    config, scene = _link(args)
    impaired = args.impairments
    errors = Imperfections(**imperfections.given(args))
    has_direct = isinstance(scene, Room) and scene.direct_loss_db is not None
    motion = Motion(
        speed_m_s=args.speed, round_period_s=args.round_period_s, blocked_round=args.blockage
    )
    options = estimation.EstimatorOptions(
        method=args.method,
        n_paths=args.paths,
        direct_path=impaired or has_direct or errors.has_static_term,
        cfo=impaired and args.method not in AS_PUBLISHED,
        track=(args.speed > 0 or args.gui) and args.method not in AS_PUBLISHED,
    )
    n_data_bursts = args.data_bursts
    if n_data_bursts is None:
        n_data_bursts = int(args.gui) if args.blockage is None else _BURSTS_AROUND_BLOCKAGE
    station = blocks.base_station(
        config,
        n_rounds=checks.whole("--rounds", args.rounds, 0),
        n_data_bursts=n_data_bursts,
        wait_s=_UNHEARD_AFTER_S if impaired else _LONGEST_ESTIMATE_S,
    )
    channel = blocks.channel_model(
        config,
        scene,
        snr_db=args.snr_db,
        direct_db=10.0 if impaired else None,
        motion=replace(motion, carrier_hz=_RAY_TRACED_CARRIER_HZ) if args.ray_tracing else motion,
        impairments=_impairments(config, args.seed) if impaired else None,
        imperfections=errors,
        seed=args.seed,
    )
    sync = "preamble" if impaired else "tag"
    terminal = blocks.user_terminal(config, options, sync=sync, beam_method=args.beamformer)
    judge = blocks.scorer(config, align=impaired, method=args.beamformer)
    loop = ClosedLoop(config, station, channel, terminal, judge)
    if args.save:
        ports = {"tensor": terminal, "estimate": terminal, "weights": terminal, "truth": channel}
        saver = blocks.saver(config, args.save, list(ports))
        for port, source in ports.items():
            loop.msg_connect(source, port, saver, port)
    return loop


def _link(args: argparse.Namespace) -> tuple[LinkConfig, Scene | Room | None]:
    chosen: dict[str, Any] = {
        "n_slots": args.slots,
        "n_frames": args.frames,
        "n_streams": args.streams,
        "n_pilot_tones": args.pilot_tones,
        "tones": args.tone_layout or ("adjacent" if args.method == "vandermonde" else "spread"),
        "ris_bits": args.ris_bits,
        "free_dc": args.impairments,
    }
    chosen = {name: value for name, value in chosen.items() if value is not None}
    if args.room and args.ray_tracing:
        raise InputError("give either --room or --ray-tracing, not both")
    if args.ray_tracing is None:
        if args.user is not None:
            raise InputError("--user needs --ray-tracing")
        if args.room:
            room = load_room(args.room)
            with naming(args.room):
                room.channel()
            return LinkConfig.for_room(room, **chosen), room
        return LinkConfig(**chosen), None
    config = LinkConfig(**chosen, **_RAY_TRACED)
    scene = load_ray_tracing(args.ray_tracing, args.user or 0, config.arrays, args.impairments)
    return config, scene


def _impairments(config: LinkConfig, seed: int) -> Impairments:
    rng = np.random.default_rng(checks.whole("--seed", seed, 0))
    return Impairments(
        start_delay=int(rng.integers(20 * config.n_tones)),
        cfo_hz=0.3 * config.numerology.spacing_hz,
        dc_db=0.0,
        strip_tags=True,
    )


def _print_scores(loop: "ClosedLoop", as_json: bool, room: Room | None) -> threading.Event:
    """Print each round as it is scored. The event tells that standard output was closed."""
    from ..blocks.protocol import RetrainMessage, ScoreMessage
    from ..blocks.scorer import describe
    from .demo_user import Whereabouts

    reader_left, last_s = threading.Event(), time.perf_counter()
    whereabouts = Whereabouts(loop, room) if room else None

    def on_score(message: Any) -> None:
        nonlocal last_s
        score, before_s, last_s = ScoreMessage.from_pmt(message), last_s, time.perf_counter()
        round_ms = 1e3 * (last_s - before_s)
        line = f"{describe(score)}, simulated in {round_ms:.0f} ms"
        values = {**asdict(score), "round_ms": round_ms}
        if whereabouts:
            words, figures = whereabouts.of_round(score.round)
            line, values = f"{line}\n  {words}", values | figures
        try:
            print(json.dumps(values) if as_json else line, flush=True)
        except BrokenPipeError:
            reader_left.set()

    def on_retrain(message: Any) -> None:
        request = RetrainMessage.from_pmt(message)
        say(f"retraining, as in round {request.round} {request.reason}")

    loop.listen(loop.judge, "score", on_score)
    loop.listen(loop.terminal, "retrain", on_retrain, n_feeds=3)
    return reader_left
