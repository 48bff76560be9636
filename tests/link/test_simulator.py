from dataclasses import replace

import numpy as np
import pytest
from gnuradio.risce import Arrays, Impairments, Motion, Numerology, draw_paper_scene
from gnuradio.risce.link.channel.alignment import aligned
from gnuradio.risce.link.channel.front_end import FrontEnd
from gnuradio.risce.link.channel.motion import Walk
from gnuradio.risce.link.channel.propagation import Propagation, Switching
from gnuradio.risce.model import nmse
from gnuradio.risce.model.scene import complex_normal


@pytest.mark.parametrize("as_in_training", [False, True])
def test_samples_are_those_of_the_continuous_signal_whatever_the_delay(as_in_training):
    rng, arrays = np.random.default_rng(3), Arrays(3, 4, (2, 2))
    numerology = Numerology(16, 1e6, 4)
    channel = draw_paper_scene(rng, arrays, 2, 2).channel()
    delay = np.array([0, 2.5, 7.3, 45.9])
    channel = replace(channel, cascade=replace(channel.cascade, delay_s=delay / 1e6))
    cells = complex_normal(rng, (2, 6, 16))
    if as_in_training:
        cells = np.stack([cells[0, [0, 1, 1, 2, 3, 3]], np.zeros((6, 16))])
    patterns, precoders, combiners = (
        complex_normal(rng, s) for s in ((6, 4), (6, 3, 2), (6, 4, 2))
    )

    def sent_at(time):
        symbol, within = divmod(time, 20)
        return int(symbol), cells[:, int(symbol)] @ np.exp(
            2j * np.pi * np.arange(-8, 8) * (within - 4) / 16
        )

    expected = np.zeros((2, 120), complex)
    for n in range(120):
        for path in np.flatnonzero(delay <= n):
            symbol, chains = sent_at(n - delay[path])
            matrix = channel.cascade.take([path]).response(patterns[symbol], [0.0])[0]
            # The combiner lags by three samples, except into a burst.
            frame = max((n - 3) // 20, 4 * (n >= 80))
            expected[:, n] += combiners[frame].conj().T @ matrix @ precoders[symbol] @ chains

    sent = np.array([sent_at(n)[1] for n in range(120)], np.complex64).T.reshape(2, 6, 20)
    air, parts = Propagation(numerology, 4, 0, lag=3), []
    for burst in (np.arange(4), np.arange(4, 6)):
        switching = Switching(patterns, burst, precoders, combiners, burst)
        parts.append(air.carry(sent[:, burst], channel, np.zeros(4), switching))
    received = np.concatenate(parts, axis=1).reshape(2, -1)
    np.testing.assert_allclose(received, expected, atol=1e-5 * np.abs(expected).max())


def test_doppler_is_the_rate_at_which_a_walk_turns_each_path():
    rng = np.random.default_rng(0)
    walk = Walk(draw_paper_scene(rng), 28e9, rng)
    before, after = (walk.channel(0.7 + 1.4 * time_s, False).cascade for time_s in (0, 1e-5))
    doppler_hz = walk.doppler_hz(0.7, 1.4)
    np.testing.assert_allclose(
        np.angle(after.gain / before.gain) / (2e-5 * np.pi), doppler_hz, atol=0.01
    )
    assert 10 < np.abs(doppler_hz).max() <= 1.4 * 28e9 / 2.99e8
    assert np.abs(walk.channel(1.7, False).cascade.ue - before.ue).max() > 0.01


def test_phase_noise_has_the_width_asked_for():
    front_end = FrontEnd(Impairments(phase_noise_hz=100, cfo_hz=5e3), 1e6, 1.0)
    ((_, samples),) = front_end.convert(
        np.ones((1, 100_000), np.complex64), np.random.default_rng(0)
    )
    steps = np.angle(samples[0, 1:] / samples[0, :-1])
    assert steps.mean() == pytest.approx(2 * np.pi * 5e-3, rel=0.01)
    assert steps.var() == pytest.approx(2 * np.pi * 1e-4, rel=0.02)


def test_lost_samples_are_counted_on_the_converters_clock():
    front_end = FrontEnd(Impairments(lost_samples=[(3, 2), (8, 4)]), 1e6, 1.0)
    ramp, runs = np.arange(20, dtype=np.complex64)[None], []
    for part in (ramp[:, :10], ramp[:, 10:]):
        runs += front_end.convert(part, np.random.default_rng(0))
    assert [(clock, run.shape[1], run[0, 0]) for clock, run in runs] == [
        (0, 3, 0),
        (5, 3, 5),
        (12, 8, 12),
    ]


def test_alignment_takes_out_a_common_delay_and_phase_and_nothing_else():
    truth, numerology = draw_paper_scene(np.random.default_rng(2)).channel().cascade, Numerology()
    moved = replace(truth, gain=1.1j * truth.gain, delay_s=truth.delay_s - 77.7e-9)
    error = nmse(aligned(moved, truth, numerology.tone_hz()), truth, numerology.tone_hz())
    assert error == pytest.approx(0.1**2, rel=1e-3)


def test_bad_motion_and_impairments_are_refused():
    with pytest.raises(ValueError, match="speed_m_s"):
        Motion(speed_m_s=-1)
    with pytest.raises(ValueError, match="lost_samples"):
        Impairments(lost_samples=(5, 3))
