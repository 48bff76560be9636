from dataclasses import replace

import numpy as np
import pytest
from gnuradio.risce import InputError, LinkConfig
from gnuradio.risce.link.receiver.preamble_sync import PreambleSync
from gnuradio.risce.link.receiver.sync import Found, Lost
from gnuradio.risce.link.receiver.triggered_sync import TriggeredSync
from gnuradio.risce.link.waveform.burst import Burst
from gnuradio.risce.link.waveform.symbols import Waveform
from gnuradio.risce.model.scene import complex_normal

ONE_ANTENNA = {"n_bs": 1, "n_ue": 1, "n_rf_bs": 1, "n_rf_ue": 1, "n_streams": 1, "n_frames": 4}
CONFIG = LinkConfig(**ONE_ANTENNA, n_slots=3, ris_order="lock_step", free_dc=True, guard_tones=8)
BURSTS = [Burst(number, slot) for number in (41, 42) for slot in range(3)]


def on_air(config, rng, delay, cfo_tones=0.0, snr_db=15, dc=0, echo=(9, 0.5j)):
    """The samples of BURSTS after `delay`, through two paths, and the length of a burst."""
    waveform = Waveform(config)
    symbols = np.concatenate([waveform.symbols(burst) for burst in BURSTS])
    body = np.fft.ifft(np.fft.ifftshift(symbols, 1), norm="ortho")
    clean = np.pad(np.hstack([body[:, -config.prefix :], body]).ravel(), (delay, 0))
    samples = clean + echo[1] * np.roll(clean, echo[0])
    samples *= np.exp(2j * np.pi * cfo_tones * np.arange(len(samples)) / config.n_tones)
    samples += dc + 10 ** (-snr_db / 20) * complex_normal(rng, samples.shape)
    return samples[None].astype(np.complex64), (len(samples) - delay) // len(BURSTS)


def events_of(samples, config=CONFIG, chunk=1 << 20):
    sync = PreambleSync(Waveform(config), 2 * config.numerology.spacing_hz)
    starts = range(0, samples.shape[1], chunk)
    return [event for start in starts for event in sync.push(samples[:, start : start + chunk])]


def found(events):
    return [event.burst for event in events if isinstance(event, Found)]


@pytest.mark.parametrize("seed", range(24))
def test_every_burst_is_found_with_its_timing_and_carrier_offset(seed):
    rng = np.random.default_rng(seed)
    n_tones, prefix = [(128, 80), (64, 16), (33, 12), (512, 64)][seed % 4]
    config = LinkConfig(
        **ONE_ANTENNA,
        n_slots=3,
        ris_order="lock_step",
        n_tones=n_tones,
        prefix=prefix,
        free_dc=True,
    )
    delay, cfo_tones = int(rng.integers(3000)) * (seed > 3), rng.uniform(-2, 2)
    samples, length = on_air(config, rng, delay, cfo_tones, snr_db=8, dc=3 * (seed % 3))
    events = events_of(samples, config)
    assert [event.burst for event in events] == found(events) == BURSTS
    for index, event in enumerate(events):
        assert 0 <= delay + index * length - event.clock <= prefix - 9
        assert event.cfo_hz / config.numerology.spacing_hz == pytest.approx(cfo_tones, abs=3e-3)


def test_chunk_sizes_change_nothing():
    samples, _ = on_air(CONFIG, np.random.default_rng(0), 777, 0.3, dc=1)
    whole = events_of(samples)
    for chunk in (7, 208, 1000):
        for event, expected in zip(events_of(samples, chunk=chunk), whole, strict=True):
            assert (event.burst, event.clock) == (expected.burst, expected.clock)
            np.testing.assert_array_equal(event.samples, expected.samples)


def test_a_rounds_bursts_are_coherent_and_free_of_dc():
    samples, _ = on_air(CONFIG, np.random.default_rng(0), 500, 0.3, snr_db=60, dc=2 - 1j)
    waveform = Waveform(CONFIG)
    pilots = [waveform.spectra(event.samples)[0, -6:-2] for event in events_of(samples)[:3]]
    assert np.abs(np.array(pilots) - pilots[0][0]).max() < 0.01


@pytest.mark.parametrize("kind", ["silence", "noise", "dc", "carrier", "other_ofdm"])
def test_nothing_else_starts_a_burst(kind):
    rng, time = np.random.default_rng(5), np.arange(208 * 1500)
    body = complex_normal(rng, (1500, 128))
    samples = complex_normal(rng, time.shape) * (kind != "silence") + {
        "dc": 30 + 0 * time,
        "carrier": 10 * np.exp(0.3j * time),
        "other_ofdm": 10 * np.hstack([body[:, -80:], body]).ravel(),
    }.get(kind, 0)
    assert events_of(samples[None].astype(np.complex64)) == []


@pytest.mark.parametrize("skipped", [300, 1100, 2000, 3000])
def test_it_joins_a_running_transmitter(skipped):
    samples, _ = on_air(CONFIG, np.random.default_rng(skipped), 0, -0.4)
    assert found(events_of(samples[:, skipped:]))[-5:] == BURSTS[1:]


@pytest.mark.parametrize("n_lost", [1, 2, 40, 128, 208, 700])
def test_a_burst_that_silently_lost_samples_is_not_passed_on(n_lost):
    samples, length = on_air(CONFIG, np.random.default_rng(n_lost), 100, 0.1)
    first = 100 + length + 2000
    events = events_of(np.delete(samples, np.s_[first : first + n_lost], axis=1))
    assert events[1] == Lost(BURSTS[1], "its trailer is not in place, so samples were lost")
    assert found(events)[-3:] == BURSTS[3:]


def test_a_sample_that_is_not_finite_costs_one_burst():
    samples, length = on_air(CONFIG, np.random.default_rng(0), 100)
    samples[0, length + 2500] = np.nan
    events = events_of(samples)
    assert events[1] == Lost(BURSTS[1], "a sample is NaN or infinite")
    assert found(events) == BURSTS[:1] + BURSTS[2:]


def test_another_plan_is_named_as_a_likely_cause():
    samples, _ = on_air(CONFIG, np.random.default_rng(0), 100)
    events = events_of(samples, replace(CONFIG, seed=1))
    assert len(events) >= len(BURSTS)
    assert all("configurations differ" in event.cause for event in events)


def test_triggers_cut_exactly_and_a_gap_costs_only_its_burst():
    samples, length = on_air(CONFIG, np.random.default_rng(0), 100)
    sync = TriggeredSync(Waveform(CONFIG))
    for index, burst in enumerate(BURSTS):
        sync.expect(100 + index * length, burst)
    events = sync.push(samples[:, : length + 500])
    events += sync.jump(2 * length + 300, "a gap") + sync.push(samples[:, 2 * length + 300 :])
    assert [event.burst for event in events] == BURSTS
    assert found(events) == BURSTS[:1] + BURSTS[3:]
    np.testing.assert_array_equal(events[-1].samples, samples[:, -length:])


@pytest.mark.parametrize("seed", range(6))
def test_a_loud_burst_does_not_hide_the_next(seed):
    rng = np.random.default_rng(seed)
    samples, length = on_air(CONFIG, rng, 0, 0.3, snr_db=200)
    # As with beamformed data before training. The echo of a burst ends within its last symbol.
    samples[:, : 3 * length] *= 1000
    samples += 0.3 * complex_normal(rng, samples.shape)
    assert found(events_of(samples)) == BURSTS


def test_weak_bits_of_a_header_are_mended_only_for_a_likely_round():
    header, burst = Waveform(CONFIG).header, Burst(42, 1)
    soft = np.array([1 - 2.0 * int(bit) for bit in f"{header.word(burst):064b}"])
    soft[[3, 40, 60]] *= -0.2
    assert header.decode(soft, 2.0, likely_rounds=(41, 42)) == burst
    with pytest.raises(InputError, match="CRC"):
        header.decode(soft, 2.0, likely_rounds=(7, 8))
