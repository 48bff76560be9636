"""Turns what was retrieved into the model's channel and wavefronts."""

import numpy as np

from ...model import Channel, Paths, TrainingPlan
from ...model.arrays import ris_steering, steering, tone_response
from ...model.checks import ComplexArray, IndexArray, RealArray
from ...model.terms import Terms
from ...model.wavefronts import Wavefronts
from .aperture import Aperture, power
from .retrieval import Retrieval, Retrieved

_MOST_DIFFUSE_TERMS = 64


def described(
    plan: TrainingPlan, retrieval: Retrieval, result: Retrieved, size: float
) -> tuple[Channel, dict[str, Wavefronts]]:
    """The channel behind measurements that were divided by `size`, and its wavefronts.

    Delays count from that of the strongest wave.
    """
    surface, ends = retrieval.sounding
    waves, arrays = result.found.waves, plan.arrays
    order = np.lexsort((-np.sum(power(result.gain), axis=0), ~waves.crosses[0]))
    n = np.count_nonzero(waves.crosses)
    at_surface, at_ends = np.split(waves.slope[:, order], [len(surface.place)], axis=2)
    ris = surface.waves(at_surface[:, :n], waves.curvature)[0].T * surface.scale
    pairs = ends.waves(at_ends, waves.curvature[:, :0])[0].reshape(-1, arrays.n_ue, arrays.n_bs)
    ue, bs = pairs[:, :, 0].T * ends.scale, (pairs[:, 0] / pairs[:, 0, :1]).T.conj()

    # The diffuse part is a matrix [P, M] for each pair of beams, of which the strong ranks stay.
    diffuse = result.weight.transpose(2, 0, 1) @ surface.patterns.conj()
    left, values, right = np.linalg.svd(diffuse, full_matrices=False)
    kept = np.argsort(-values, axis=None)[:_MOST_DIFFUSE_TERMS]
    beam, rank = np.unravel_index(kept[values.flat[kept] > 1e-2 * values.max()], values.shape)
    frame, stream = np.unravel_index(beam, plan.shape[1:3])

    def joined(of_waves: ComplexArray, of_diffuse: ComplexArray) -> ComplexArray:
        return np.hstack([of_waves[:, :n], of_diffuse.T, of_waves[:, n:]])

    response = size * joined(result.gain[:, order], left[beam, :, rank] * values[beam, rank, None])
    response = response * tone_response(plan.tone_hz, -retrieval.aligner.delays(response[:, :1]))
    # Without its delay a response varies slowly, so that it holds between the tones too.
    delay_s = retrieval.aligner.delays(response)
    envelope = response * tone_response(plan.tone_hz, -delay_s)
    knot_hz, first = np.unique(plan.tone_hz, return_index=True)
    terms = Terms(
        joined(ris, right[beam, rank] * surface.scale),
        joined(bs, plan.precoder[frame]),
        joined(ue, plan.combiner[frame, :, stream] * ends.scale**2),
        delay_s,
        knot_hz,
        envelope[first],
    )

    own = np.r_[:n, n + len(beam) : len(terms)]
    gain, delay_s = envelope.mean(axis=0)[own], delay_s[own]
    bs_step, ue_step = _phase_step(bs), _phase_step(ue)
    gain *= np.sum(steering(arrays.n_bs, bs_step) * bs.conj(), axis=0)
    gain *= np.sum(steering(arrays.n_ue, ue_step).conj() * ue, axis=0)
    on_grid = ris.reshape(*plan.ris_shape, n)
    steps = _phase_step(on_grid), _phase_step(on_grid.swapaxes(0, 1))
    gain[:n] *= np.sum(ris_steering(plan.ris_shape, *steps).conj() * ris, axis=0)
    cascade = Paths(arrays, gain[:n], delay_s[:n], *steps, bs_step[:n], ue_step[:n])
    none = np.zeros(len(own) - n)
    direct = Paths(
        arrays.without_ris(), gain[n:], delay_s[n:], none, none, bs_step[n:], ue_step[n:]
    )
    strongest = np.argsort(-np.abs(cascade.gain), kind="stable")
    channel = Channel(cascade.take(strongest), direct, terms)
    return channel, _wavefronts(plan, surface, result, order[strongest])


def _phase_step(vectors: ComplexArray) -> RealArray:
    """Along the first axis of `vectors` […, U], that of the nearest plane waves."""
    products = vectors[1:] * vectors[:-1].conj()
    return np.angle(products.reshape(-1, vectors.shape[-1]).sum(axis=0))


def _wavefronts(
    plan: TrainingPlan, surface: Aperture, result: Retrieved, index: IndexArray
) -> dict[str, Wavefronts]:
    """Those of the waves `index` at the surface, if its elements' positions are known."""
    if plan.geometry is None or plan.geometry.ris_positions_m is None:
        return {}
    waves, wave_number = result.found.waves, 2 * np.pi / plan.geometry.wavelength_m
    axes, halves = 1 + np.array([*surface.halves], int), np.array([*surface.halves.values()])

    def in_metres(slope: RealArray, curvature: RealArray) -> tuple[RealArray, RealArray]:
        direction, matrix = np.zeros((len(index), 3)), np.zeros((len(index), 3, 3))
        direction[:, axes] = slope.reshape(waves.slope.shape)[0, index, : len(axes)] / halves
        for (i, j), value in zip(surface.pairs, curvature, strict=True):
            matrix[:, axes[i], axes[j]] = value / (halves[i] * halves[j])
        return direction / wave_number, (matrix + matrix.swapaxes(1, 2)) / wave_number

    errors = np.split(result.found.errors, [waves.slope.size])
    return {"ris": Wavefronts(*in_metres(waves.slope, -waves.curvature[0]), *in_metres(*errors))}
