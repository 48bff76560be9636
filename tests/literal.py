"""The model written out term by term, sharing no code with the package."""

import numpy as np


def a(n, x):
    return np.exp(1j * x * np.arange(n)) / np.sqrt(n)


def a_ris(shape, y, z):
    return np.kron(a(shape[0], y), a(shape[1], z))


def hop_matrices(scene, f):
    """The paper's G and R on the tone at `f`."""
    arrays = scene.arrays

    def terms(hop):
        for gain, delay, y, z, angle in zip(
            hop.gain, hop.delay_s, hop.ris_y, hop.ris_z, hop.angle, strict=True
        ):
            yield gain * np.exp(-2j * np.pi * f * delay), a_ris(arrays.ris_shape, y, z), angle

    g = sum(c * np.outer(ris, a(arrays.n_bs, x).conj()) for c, ris, x in terms(scene.bs_hop))
    r = sum(c * np.outer(a(arrays.n_ue, x), ris.conj()) for c, ris, x in terms(scene.ue_hop))
    return g, r


def tensor(scene, plan):
    """Wᴴ R Φ G f for every slot, frame and tone."""
    y = np.zeros(plan.shape, complex)
    for p, f in enumerate(plan.tone_hz):
        g, r = hop_matrices(scene, f)
        for q, pattern in enumerate(plan.ris):
            h = (r * pattern) @ g
            for t, (precoder, combiner) in enumerate(
                zip(plan.precoder, plan.combiner, strict=True)
            ):
                y[q, t, :, p] = combiner.conj().T @ h @ precoder
    return y


def cascade_matrices(paths, tone_hz):
    """The paper's Nt·Nr × M cascade matrix on each tone."""
    arrays = paths.arrays
    h = np.zeros((len(tone_hz), arrays.n_bs * arrays.n_ue, arrays.n_ris), complex)
    for u in range(len(paths)):
        link = np.kron(a(arrays.n_bs, paths.bs[u]).conj(), a(arrays.n_ue, paths.ue[u]))
        term = np.outer(link, a_ris(arrays.ris_shape, paths.ris_y[u], paths.ris_z[u]))
        h += paths.gain[u] * np.exp(-2j * np.pi * tone_hz * paths.delay_s[u])[:, None, None] * term
    return h
