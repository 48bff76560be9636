"""Both bounds against the Fisher information from numerical derivatives of the literal model."""

from dataclasses import replace

import literal
import numpy as np
import pytest
from gnuradio.risce import (
    Arrays,
    Calibration,
    Channel,
    InputError,
    Paths,
    cramer_rao_bound,
    design_training,
    draw_paper_scene,
)
from gnuradio.risce.model import Hop, Scene
from gnuradio.risce.model.scene import complex_normal

ARRAYS, NOISE_VAR = Arrays(4, 3, (3, 2)), 0.01
RNG = np.random.default_rng(0)
PLAN = replace(
    design_training(ARRAYS, n_slots=5, n_frames=4, n_pilot_tones=6),
    combiner=complex_normal(RNG, (4, 3, 2)),
)
SCENE = draw_paper_scene(RNG, ARRAYS, 2, 3)
NS = 1e-9


def numbers_of(paths):
    rest = [paths.ris_y, paths.ris_z]
    rest += [paths.angle] if isinstance(paths, Hop) else [paths.bs, paths.ue]
    return np.array([paths.gain.real, paths.gain.imag, paths.delay_s / NS, *rest])


def fields_of(numbers):
    return numbers[0] + 1j * numbers[1], numbers[2] * NS, *numbers[3:]


def jacobian(function, point, step=1e-6):
    shifts = step * np.eye(point.size).reshape(-1, *point.shape)
    return np.array([(function(point + s) - function(point - s)).ravel() for s in shifts]).T / (
        2 * step
    )


def numerical_bound(point, paths_at, tensor_at, tone_hz):
    colour = np.linalg.cholesky(PLAN.combiner.conj().transpose(0, 2, 1) @ PLAN.combiner)
    measured = jacobian(lambda x: np.linalg.inv(colour) @ tensor_at(x), point)
    # A scene's two hops can trade gain, delay and RIS angles, so its information is singular.
    covariance = np.linalg.pinv(2 / NOISE_VAR * (measured.conj().T @ measured).real, 1e-11)
    cascade = jacobian(lambda x: literal.cascade_matrices(paths_at(x), tone_hz), point)
    power = np.sum(np.abs(literal.cascade_matrices(paths_at(point), tone_hz)) ** 2)
    parameters = jacobian(lambda x: numbers_of(paths_at(x)), point)
    re, im, delay, *angles = np.diag(parameters @ covariance @ parameters.T).reshape(7, -1)
    nmse = np.trace(cascade.conj().T @ cascade @ covariance).real / power
    return np.array([re + im, delay * NS**2, *angles]).T, nmse


@pytest.mark.parametrize("tone_hz", [PLAN.tone_hz, np.linspace(-2e8, 1e8, 7)])
def test_the_papers_bound(tone_hz):
    def paths_at(x):
        return Paths(ARRAYS, *fields_of(x))

    truth = SCENE.channel().cascade
    variance, nmse = numerical_bound(
        numbers_of(truth), paths_at, lambda x: PLAN.observe(Channel(paths_at(x))), tone_hz
    )
    bound = cramer_rao_bound(truth, PLAN, NOISE_VAR, tone_hz=tone_hz)
    np.testing.assert_allclose(bound.variance, variance, rtol=1e-4)
    assert bound.nmse == pytest.approx(nmse, rel=1e-4)


def test_the_structured_bound():
    def scene_at(x):
        return Scene(ARRAYS, Hop(*fields_of(x[:, :2])), Hop(*fields_of(x[:, 2:])))

    variance, nmse = numerical_bound(
        np.hstack([numbers_of(SCENE.bs_hop), numbers_of(SCENE.ue_hop)]),
        lambda x: scene_at(x).channel().cascade,
        lambda x: literal.tensor(scene_at(x), PLAN),
        PLAN.tone_hz,
    )
    bound = cramer_rao_bound(SCENE, PLAN, NOISE_VAR, structured=True)
    np.testing.assert_allclose(bound.variance, variance, rtol=1e-4)
    assert bound.nmse == pytest.approx(nmse, rel=1e-4)
    assert bound.nmse < cramer_rao_bound(SCENE, PLAN, NOISE_VAR).nmse


def test_what_the_plan_cannot_see_has_no_bound():
    plan = design_training(ARRAYS, n_frames=1)
    bound = cramer_rao_bound(draw_paper_scene(RNG, ARRAYS, 1, 1), plan, NOISE_VAR)
    assert bound.nmse == np.inf
    assert np.isinf(bound.variance[0]).tolist() == [False, False, False, False, True, False]


def test_the_structured_bound_needs_the_hops():
    with pytest.raises(InputError, match="needs a Scene"):
        cramer_rao_bound(SCENE.channel().cascade, PLAN, NOISE_VAR, structured=True)


def test_a_channels_calibration_counts_as_known():
    gain = complex_normal(np.random.default_rng(1), (ARRAYS.n_ris,))
    channel = replace(SCENE.channel(), calibration=Calibration(gain))
    # Gains of the elements are the same to a measurement as patterns that hold them.
    folded = cramer_rao_bound(SCENE.channel(), replace(PLAN, ris=PLAN.ris * gain), NOISE_VAR)
    variance = cramer_rao_bound(channel, PLAN, NOISE_VAR).variance
    assert variance == pytest.approx(folded.variance, rel=1e-3)
    assert variance != pytest.approx(cramer_rao_bound(SCENE, PLAN, NOISE_VAR).variance, rel=0.1)
