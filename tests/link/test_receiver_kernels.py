"""The receiver's kernels against their formulas. test_sync.py has them at work."""

import numpy as np
import pytest
from gnuradio.risce import LinkConfig, kernels
from gnuradio.risce.link.receiver.finder import Finder
from gnuradio.risce.link.waveform.burst import Burst
from gnuradio.risce.link.waveform.symbols import Waveform
from gnuradio.risce.model.scene import complex_normal


@pytest.fixture(params=kernels.usable_variants())
def receiver(request, monkeypatch):
    core = kernels.load(request.param)
    monkeypatch.setattr("gnuradio.risce.link.receiver.finder.core", core)
    return core.receiver


def small_link(n_tones):
    sizes = {"n_bs": 2, "n_ue": 2, "n_rf_bs": 2, "n_rf_ue": 2, "n_slots": 2, "n_frames": 2}
    return Waveform(LinkConfig(**sizes, n_tones=n_tones, prefix=7, n_pilot_tones=4))


@pytest.mark.parametrize("n_tones", [16, 31, 32, 90, 135])
def test_rendering_delays_each_symbols_tones_by_its_drift(receiver, n_tones):
    waveform, step, phase, stretch = small_link(n_tones), 0.01, 0.4, 2e-3
    symbols, length = waveform.symbols(Burst(3))[:-1], n_tones + 7
    tones = np.arange(n_tones) - n_tones // 2
    sent = symbols @ np.exp(2j * np.pi * np.outer(tones, np.arange(-7, n_tones)) / n_tones)
    samples = np.outer([1, 0.5j], np.pad(sent.ravel(), (0, 20)) / n_tones**0.5)
    samples = samples.astype(np.complex64)
    kernel, out = Finder(waveform, 0).kernel, np.zeros((2, sent.size), np.complex64)
    likeness, *_ = kernel.measure(samples, np.ones(4), waveform.header.word(Burst(3)), 0, 0)
    kernel.render(out, step, phase, stretch)

    turned = samples * np.exp(-1j * (phase + step * np.arange(samples.shape[1])))
    nominal = 7 + length * np.arange(len(symbols))
    due = nominal + stretch * (nominal + n_tones / 2)
    windows = turned[:, np.round(due).astype(int)[:, None] + np.arange(n_tones)]
    late = np.outer(due - np.round(due), np.fft.fftfreq(n_tones))
    expected = np.fft.ifft(np.fft.fft(windows) * np.exp(2j * np.pi * late))
    assert likeness == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(out, expected[..., np.arange(-7, n_tones)].reshape(2, -1), atol=3e-5)


@pytest.mark.parametrize(("n_chains", "n_streams"), [(1, 1), (4, 2), (3, 3)])
def test_the_equalizer_is_unbiased_linear_mmse_after_the_common_phase(
    receiver, n_chains, n_streams
):
    rng, n_tones, n_pilots, n_data, n_payload = np.random.default_rng(0), 11, 6, 5, 8
    bins = rng.permutation(n_tones)
    chains = complex_normal(rng, (n_chains, 2 + n_pilots + n_data, n_tones))
    combiner = complex_normal(rng, (n_streams, n_chains, n_tones))
    known = np.exp(2j * np.pi * rng.random((n_streams, n_pilots + n_data, n_tones)))
    payload, sinr, error = receiver.equalize(chains, 2, combiner, known, n_pilots, bins, n_payload)

    combined = np.einsum("ick,csk->kis", combiner.conj(), chains[:, 2:])[bins]
    heard, data = np.split(combined, [n_pilots], axis=2)
    pilots, tracked = np.split(known.transpose(2, 0, 1)[bins], [n_pilots], axis=2)
    channel = heard @ pilots.conj().swapaxes(1, 2) / n_pilots
    noise_var = np.mean(np.abs(heard - channel @ pilots) ** 2) * n_pilots / (n_pilots - n_streams)
    turn = np.sum((data * (channel @ tracked).conj())[n_payload:], axis=(0, 1))
    matched = channel.conj().swapaxes(1, 2) / noise_var
    inverse = np.linalg.inv(np.eye(n_streams) + matched @ channel)
    mse = np.einsum("kii->ki", inverse).real
    symbols = inverse @ matched @ data * np.exp(-1j * np.angle(turn)) / (1 - mse[:, :, None])
    expected = symbols[:n_payload].transpose(2, 0, 1).ravel()
    np.testing.assert_allclose(payload, expected, rtol=1e-3, atol=1e-4)
    np.testing.assert_allclose(sinr, (1 / mse - 1).ravel(), rtol=1e-3)
    assert error == pytest.approx(np.mean(np.abs(symbols - tracked)[n_payload:] ** 2), rel=1e-3)


def test_no_result_depends_on_where_the_samples_lie_in_memory(receiver):
    waveform, rng = small_link(31), np.random.default_rng(0)
    samples, results = complex_normal(rng, (2, 3001)), []
    for shift in range(4):
        given, out = (np.zeros((2, 3008), np.complex64)[:, shift : shift + 3001] for _ in range(2))
        given[:] = samples
        kernel = Finder(waveform, 0).kernel
        soft, *_ = kernel.read_header(given, 0.01)
        measured = kernel.measure(given, np.ones(4), 0, 0.01, 0)
        kernel.render(out, 0.01, 0.4, 0)
        results.append(np.r_[soft, measured, out.ravel()])
    for result in results[1:]:
        np.testing.assert_array_equal(result, results[0])


def test_large_values_are_finite(receiver):
    samples = np.full(9, 3e38, np.complex64)
    assert receiver.all_finite(samples)
    samples[8] = complex(0, np.inf)
    assert not receiver.all_finite(samples)


def test_arrays_of_the_wrong_size_are_refused(receiver):
    kernel, few = Finder(small_link(32), 1e6).kernel, np.zeros((2, 50), np.complex64)
    for call in (
        lambda: kernel.scan(few, False),
        lambda: kernel.examine(few),
        lambda: kernel.read_header(few, 0),
        lambda: kernel.measure(few, np.ones(4), 0, 0, 0),
        lambda: kernel.render(few, 0, 0, 0),
        lambda: receiver.gather(few, few, np.full(100, 100), [1]),
    ):
        with pytest.raises(ValueError, match=r"must be|no such|no burst"):
            call()
