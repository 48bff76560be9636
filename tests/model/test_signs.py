"""The signs that docs/conventions.md states, against the lengths of rays."""

import numpy as np
from gnuradio import risce


def test_a_link_built_by_the_stated_rules_adds_in_phase():
    k, pitch = 2 * np.pi * 28e9 / 299_792_458, 0.005
    # Both ends face −x, so their own +y is the surface's −y.
    bs, user = np.array([40.0, -20, 5]), np.array([30.0, 25, -4])
    b, u = (k * pitch * end / np.linalg.norm(end) for end in (bs, user))
    to_surface = risce.Hop([1], [0], [b[1]], [b[2]], [-b[1]])
    from_surface = risce.Hop([1], [0], [-u[1]], [-u[2]], [u[1]])
    channel = risce.Scene(risce.Arrays(4, 4, (8, 8)), to_surface, from_surface).channel()
    weights = risce.beamform(channel, [0.0], 1.0, risce.BeamformerOptions(n_streams=1))

    elements, line = risce.grid_positions((8, 8), pitch), -risce.grid_positions(4, pitch)
    inward, outward = (
        np.exp(-1j * k * np.linalg.norm(elements[:, None] - end - line, axis=2))
        for end in (bs, user)
    )
    send, hear = weights.f_rf @ weights.f_bb[0, :, 0], weights.w_rf @ weights.w_bb[0, :, 0]
    gain = abs(hear.conj() @ (outward.T * weights.ris) @ inward @ send) / np.linalg.norm(hear)
    assert gain > 0.99 * 64 * 4
