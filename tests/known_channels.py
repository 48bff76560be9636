"""The scenes of `ray_truth` as channels of terms, for a beamformer with perfect knowledge."""

import numpy as np
from gnuradio import risce
from gnuradio.risce.model import Terms
from ray_truth import LIGHT_M_S
from scipy.linalg import hadamard


def known_channel(case, n_knots=5, most_terms=200):
    """Each pair of rays is split at `n_knots` frequencies, into terms that nearly share vectors."""
    knot_hz = np.linspace(case.band_hz[0], case.band_hz[-1], n_knots)
    inward, outward = (list(_hop_terms(case, rays, knot_hz)) for rays in case._rays)
    terms = [
        (a * b, bs.conj(), ue, delay_in + delay_out, np.eye(n_knots)[knot])
        for knot, a, bs, delay_in in inward
        for other, b, ue, delay_out in outward
        if knot == other
    ]
    terms.sort(key=lambda term: -np.linalg.norm(term[0]))
    ris, bs, ue, delay_s, envelope = (np.array(x).T for x in zip(*terms[:most_terms], strict=True))
    hardware = risce.Calibration(case.element_gain, case.bs_gain, case.ue_gain)
    whole = Terms(ris, bs, ue, delay_s, knot_hz, envelope)
    return risce.Channel(risce.Paths.empty(case.plan.arrays), None, whole, hardware)


def _hop_terms(case, rays, knot_hz):
    for (_, lengths), wave in zip(rays, case._waves(rays, knot_hz), strict=True):
        delay_s = sum(length.mean() for length in lengths) / LIGHT_M_S
        for knot, matrix in enumerate(wave * np.exp(2j * np.pi * knot_hz * delay_s)[:, None, None]):
            left, values, right = np.linalg.svd(matrix, full_matrices=False)
            for i in np.flatnonzero(values > 0.02 * values[0]):
                yield knot, left[:, i] * values[i], right[i], delay_s


def by_tone(elements, direct, tone_hz, ris_shape, hardware=None):
    """One antenna at each end, with a term for each tone of `elements` [K, M]."""
    count = len(tone_hz)
    ends, envelope = np.ones((1, count + 1)), np.column_stack([np.eye(count), direct])
    terms = Terms(elements.T, ends, ends, np.zeros(count + 1), tone_hz, envelope)
    return risce.Channel(risce.Paths.empty(risce.Arrays(1, 1, ris_shape)), None, terms, hardware)


def greedy_rate(elements, direct, response, noise_var, rng, n_starts):
    """The best rate that changing one element at a time reaches, for states `response` [K, S]."""
    choice = rng.integers(response.shape[1], size=(n_starts, elements.shape[1]))
    h = direct + np.einsum("km,ksm->sk", elements, response[:, choice])
    starts, has_changed = np.arange(n_starts), True
    while has_changed:
        before = choice.copy()
        for m, element in enumerate(elements.T):
            trials = h[:, None] + element * (response.T - response.T[choice[:, m], None])
            choice[:, m] = np.log1p(np.abs(trials) ** 2 / noise_var).sum(axis=2).argmax(axis=1)
            h = trials[starts, choice[:, m]]
        has_changed = (choice != before).any()
    return np.log2(1 + np.abs(h) ** 2 / noise_var).mean(axis=1).max()


def known_room(case):
    """All that is linear in the pattern, which leaves out coupling's products of neighbours."""
    n_ris, tone_hz = len(case.ris_m), case.band_hz
    # Over these and their negatives, each product of two elements averages out.
    patterns = np.vstack([hadamard(n_ris), -hadamard(n_ris)])
    y = case.observe(risce.TrainingPlan(patterns, case.setting.ris, [[1]], [[[1]]], tone_hz))[
        :, 0, 0
    ]
    return by_tone(y.T @ patterns / len(patterns), y.mean(axis=0), tone_hz, case.setting.ris)
