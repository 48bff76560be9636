"""The beamformer's speed beside Pymanopt's, its growth, and the rates that it reaches."""

import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pymanopt
from gnuradio.risce import (
    Arrays,
    BeamformerOptions,
    Channel,
    Geometry,
    Numerology,
    Paths,
    Room,
    Weights,
    beamform,
    design_training,
    draw_paper_scene,
    estimate_channel,
    grid_positions,
    simulate_capture,
    spectral_efficiency,
)
from gnuradio.risce.beamforming.problem import Problem
from gnuradio.risce.beamforming.selection import strongest_set
from gnuradio.risce.beamforming.waves import of_paths
from gnuradio.risce.model import Terms
from gnuradio.risce.model.arrays import tone_response

from .harness import PARAFAC, Row, median_ms, paper_rounds, parafac_ms, timed

TONE_HZ = Numerology().tone_hz()
NOISE_VAR = 1.0
DIRECT = BeamformerOptions()
PAPER = BeamformerOptions("paper")


def run() -> Iterator[Row]:
    yield from speed(draw_channels(60))
    yield from in_rooms()
    yield large_surface()
    yield from growth()
    yield from rates(draw_channels(100))


def draw_channels(count: int, arrays: Arrays | None = None) -> list[Channel]:
    rng = np.random.default_rng(0)
    return [draw_paper_scene(rng, arrays).channel() for _ in range(count)]


def design(channel: Channel, options: BeamformerOptions = DIRECT, **given: Any) -> Weights:
    return beamform(channel, TONE_HZ, NOISE_VAR, options, **given)


def rates_of(channels: Sequence[Channel], weights: Sequence[Weights]) -> np.ndarray:
    pairs = zip(channels, weights, strict=True)
    return np.array([spectral_efficiency(*pair, NOISE_VAR) for pair in pairs])


def speed(channels: list[Channel]) -> Iterator[Row]:
    def measure(work: Callable[[Channel], Weights]) -> tuple[float, float]:
        time_ms, weights = median_ms(work, channels)
        return time_ms, rates_of(channels, weights).mean()

    hurried = partial(pymanopt_design, min_gradient_norm=1e-3)
    works = design, partial(design, options=PAPER), pymanopt_design, hurried
    # Each keeps the best of three passes, taken in turn, so that a busy moment hurts none.
    passes = [list(map(measure, works)) for _ in range(3)]
    direct, paper, peer, hasty = map(min, *passes)
    for name, (ours_ms, rate), against, (peer_ms, peer_rate), target in (
        ("direct", direct, "with its defaults", peer, 10),
        ("paper", paper, "with its defaults", peer, None),
        ("direct", direct, "stopped early", hasty, None),
    ):
        yield Row(
            f"RIS design and hybrid weights for 128 tones, {name}",
            ours_ms,
            f"Pymanopt's conjugate gradient {against}",
            peer_ms,
            target,
            note=f"{rate:.3f} bit/s/Hz against {peer_rate:.3f}",
        )

    rng = np.random.default_rng(1)
    later = [drifted(channel, rng) for channel in channels]
    for name, options in (("continuous", DIRECT), ("1-bit", BeamformerOptions(ris_bits=1))):
        rounds = [(new, design(old, options)) for old, new in zip(channels, later, strict=True)]
        warm_ms, warm = median_ms(lambda r, o=options: design(r[0], o, start=r[1]), rounds)
        cold_ms, cold = median_ms(partial(design, options=options), later)
        note = f"{rates_of(later, warm).mean():.3f} bit/s/Hz against "
        note += f"{rates_of(later, cold).mean():.3f}"
        yield Row(f"Warm-started update, {name} surface", warm_ms, "from cold", cold_ms, note=note)


def drifted(channel: Channel, rng: np.random.Generator) -> Channel:
    """A round later: each of the user's three paths has a new phase and has turned by 10 mrad."""
    paths = channel.cascade
    phase, *turns = np.tile(rng.standard_normal((4, 3)), 3)
    angles = zip(("ue", "ris_y", "ris_z"), turns, strict=True)
    turned = {name: getattr(paths, name) + 0.01 * turn for name, turn in angles}
    return Channel(replace(paths, gain=paths.gain * np.exp(1j * phase), **turned))


def in_rooms(n_rooms: int = 12) -> Iterator[Row]:
    """A 16×16 surface and planar arrays in a box, whose channel has 200 to 300 terms."""
    rng, pitch_m = np.random.default_rng(0), 0.00535
    geometry = Geometry(28e9, *(grid_positions((n, n), pitch_m) for n in (16, 8, 4)))
    plan, peers_ms, rounds = design_training(Arrays(64, 16)), [], []
    for _, capture in paper_rounds(n_rooms):
        peers_ms.append(parafac_ms(capture.y))
        bs, ue = rng.uniform([2, 0.5, 1], [5, 3, 2.5]), rng.uniform([2, 3, 1], [5, 6, 2])
        room = Room(plan.arrays, geometry, bs, (0, 3, 1.5), ue, size_m=(6, 7, 3))
        old, new = room.channel(), room.channel(walked_m=0.0063)
        noise_var = plan.noise_var_for(old, 10)
        rounds.append((new, noise_var, beamform(old, TONE_HZ, noise_var)))
    for name, is_warm in (("from cold", False), ("from the last round's", True)):
        time_ms, weights = median_ms(
            lambda r, warm=is_warm: beamform(r[0], TONE_HZ, r[1], start=r[2] if warm else None),
            rounds,
        )
        rate = np.mean(
            [spectral_efficiency(r[0], w, r[1]) for r, w in zip(rounds, weights, strict=True)]
        )
        note = f"{rate:.3f} bit/s/Hz"
        yield Row(f"Weights in a room, {name}", time_ms, PARAFAC, np.median(peers_ms), note=note)


def large_surface(n_tones: int = 500, n_paths: int = 60) -> Row:
    """One antenna at each end, and a response of its own on each tone, as least squares gives."""
    rng, arrays = np.random.default_rng(0), Arrays(1, 1, (64, 64))
    tone_hz, ends = 2e4 * np.arange(n_tones), np.ones((1, n_tones))
    gain, delay_s = rng.standard_normal(n_paths), rng.uniform(0, 2e-6, n_paths)
    paths = Paths(arrays, gain, delay_s, *rng.uniform(-np.pi, np.pi, (4, n_paths))).factors(tone_hz)
    terms = Terms(paths.ris @ paths.tone.T, ends, ends, 0 * tone_hz, tone_hz, np.eye(n_tones))
    options = BeamformerOptions(n_streams=1, n_rf_bs=1, n_rf_ue=1, ris_bits=1)
    channel = Channel(Paths.empty(arrays), terms=terms)
    (time_ms,), _ = timed(lambda each: beamform(each, tone_hz, 10.0, options), [channel])
    peer_ms = np.median([parafac_ms(capture.y) for _, capture in paper_rounds(3)])
    return Row(f"A pattern for 4096 one-bit elements on {n_tones} tones", time_ms, PARAFAC, peer_ms)


def growth() -> Iterator[Row]:
    def cost(arrays: Arrays, n_tones: int) -> tuple[float, float]:
        work = partial(beamform, tone_hz=Numerology(n_tones).tone_hz(), noise_var=NOISE_VAR)
        channels = draw_channels(20, arrays)
        time_ms = median_ms(work, channels)[0]
        tracemalloc.start()
        work(channels[0])
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return time_ms, peak_mb

    base_ms, base_mb = cost(Arrays(), 128)
    for name, factor, (time_ms, peak_mb) in (
        ("1280 tones", 10, cost(Arrays(), 1280)),
        ("a 64×64 surface and 128 antennas", 16, cost(Arrays(128, 128, (64, 64)), 128)),
    ):
        against = f"{factor} times the paper's size"
        yield Row(f"Weights for {name}", time_ms, against, factor * base_ms, target=1)
        yield Row("Their peak in NumPy arrays", peak_mb, against, factor * base_mb, 1, unit="MB")


def rates(channels: list[Channel]) -> Iterator[Row]:
    row = partial(Row, unit="bit/s/Hz", higher_is_better=True)

    def reached(**options: Any) -> np.ndarray:
        return rates_of(channels, [design(c, BeamformerOptions(**options)) for c in channels])

    weights = [design(channel) for channel in channels]
    direct, paper = rates_of(channels, weights), reached(method="paper")
    note = f"the least gain on any channel is {(direct - paper).min():.2g}"
    yield row("direct", direct.mean(), "paper, plus 0.25", paper.mean() + 0.25, 1, note=note)
    digital = reached(n_rf_bs=32, n_rf_ue=32).mean()
    yield row("4 RF chains", direct.mean(), "fully digital", digital, 0.99)
    yield row("2 RF chains", reached(n_rf_bs=2, n_rf_ue=2).mean(), "fully digital", digital)

    plan, rng = design_training(), np.random.default_rng(1)
    found = [estimate_channel(simulate_capture(c, plan, 10, rng)).channel for c in channels]
    estimated = rates_of(channels, [design(channel) for channel in found]).mean()
    yield row("From estimates at 10 dB SNR", estimated, "from the truth", direct.mean(), 0.99)

    one_bit = reached(ris_bits=1).mean()
    yield row("1-bit surface", one_bit, "continuous, less 2.5", direct.mean() - 2.5, 1)
    lossy = (0.9, 0.5 * np.exp(2.4j))
    for name, limit in (
        *((f"{bits}-bit surface", {"ris_bits": bits}) for bits in (1, 2, 3)),
        ("Surface with the states 0.9 and 0.5∠137°", {"ris_states": lossy}),
        *((f"{bits}-bit phase shifters", {"analog_bits": bits}) for bits in (1, 2, 3)),
    ):
        yield row(name, reached(**limit).mean(), "paper", reached(method="paper", **limit).mean())
    patterns = np.exp(2j * np.pi * rng.random((len(channels), 256)))
    unsteered = [design(c, ris=pattern) for c, pattern in zip(channels, patterns, strict=True)]
    yield row("Random surface", rates_of(channels, unsteered).mean())


def pymanopt_design(channel: Channel, **stopping: float) -> Weights:
    """The paper's method on Pymanopt, with exact gradients and each SVD reduced to U × U."""
    paths, n_streams = channel.cascade, PAPER.n_streams
    chosen = strongest_set(Problem(of_paths(channel, TONE_HZ[:1]), TONE_HZ[:1], NOISE_VAR, PAPER))
    cascade = paths.ris_steering() * paths.gain
    streams = cascade[:, chosen] / np.sqrt(n_streams * NOISE_VAR)

    def cost(ris: np.ndarray) -> float:
        return -np.log1p(np.abs(ris @ streams) ** 2).sum()

    def gradient(ris: np.ndarray) -> np.ndarray:
        gain = ris @ streams
        return -2 * streams.conj() @ (gain / (1 + np.abs(gain) ** 2))

    ris = on_circle(cost, gradient, (streams.conj() / np.abs(streams)).sum(axis=1), stopping)
    (ue_basis, ue), (bs_basis, bs) = map(np.linalg.qr, (paths.ue_steering(), paths.bs_steering()))
    on_tone = tone_response(TONE_HZ, paths.delay_s) * (ris @ cascade)
    left, _, right = np.linalg.svd((ue * on_tone[:, None]) @ bs.conj().T)
    w_rf, w_bb = pymanopt_hybrid(ue_basis @ left[:, :, :n_streams], stopping)
    f_rf, f_bb = pymanopt_hybrid(
        bs_basis @ right[:, :n_streams].conj().transpose(0, 2, 1), stopping
    )
    f_bb /= np.linalg.norm(f_rf @ f_bb, axis=(1, 2), keepdims=True)
    return Weights(ris, f_rf, f_bb, w_rf, w_bb, TONE_HZ)


def pymanopt_hybrid(digital: np.ndarray, stopping: dict) -> tuple[np.ndarray, np.ndarray]:
    """Minimise Σ_k ‖digital[k] − rf·baseband[k]‖², with the baseband eliminated."""
    columns = np.concatenate(digital, axis=1) / np.sqrt(len(digital))
    values, vectors = np.linalg.eigh(columns @ columns.conj().T)
    target = vectors[:, -9:] * np.sqrt(np.abs(values[-9:]))  # Nine paths: nothing is left out.

    def fit(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rf = point.reshape(len(target), -1)
        baseband = np.linalg.solve(rf.conj().T @ rf, rf.conj().T @ target)
        return target - rf @ baseband, baseband

    def cost(point: np.ndarray) -> float:
        return np.linalg.norm(fit(point)[0]) ** 2

    def gradient(point: np.ndarray) -> np.ndarray:
        residual, baseband = fit(point)
        return -2 * (residual @ baseband.conj().T).ravel()

    rf = on_circle(cost, gradient, vectors[:, -PAPER.n_rf_bs :].ravel(), stopping)
    rf = rf.reshape(len(target), -1)
    return rf, np.linalg.pinv(rf) @ digital


def on_circle(cost: Callable, gradient: Callable, start: np.ndarray, stopping: dict) -> np.ndarray:
    """Minimise `cost` over vectors whose entries have modulus 1."""
    manifold = pymanopt.manifolds.ComplexCircle(len(start))
    wrap = pymanopt.function.numpy(manifold)
    problem = pymanopt.Problem(manifold, wrap(cost), euclidean_gradient=wrap(gradient))
    optimizer = pymanopt.optimizers.ConjugateGradient(verbosity=0, **stopping)
    return optimizer.run(problem, initial_point=np.exp(1j * np.angle(start))).point
