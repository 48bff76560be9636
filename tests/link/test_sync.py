import re
from dataclasses import replace

import numpy as np
import pytest
import scipy.signal
from gnuradio.risce import InputError, LinkConfig
from gnuradio.risce.link.receiver.preamble_sync import PreambleSync
from gnuradio.risce.link.receiver.sync import Found, Lost
from gnuradio.risce.link.receiver.sync_options import SyncOptions
from gnuradio.risce.link.receiver.triggered_sync import TriggeredSync
from gnuradio.risce.link.waveform.burst import Burst, Role
from gnuradio.risce.link.waveform.symbols import Waveform
from gnuradio.risce.model.scene import complex_normal

ONE_ANTENNA = {"n_bs": 1, "n_ue": 1, "n_rf_bs": 1, "n_rf_ue": 1, "n_streams": 1, "n_frames": 4}
CONFIG = LinkConfig(**ONE_ANTENNA, n_slots=3, ris_order="lock_step", free_dc=True, guard_tones=8)
BURSTS = [Burst(number, slot) for number in (41, 42) for slot in range(3)]


def on_air(
    config, rng, delay, cfo_tones=0.0, snr_db=15, dc=0, ppm=0, tone=(0, -300), bursts=BURSTS
):
    """The samples of `bursts` after `delay`, through two paths, and the length of a burst.

    Each is the sum over its symbol's tones at its own time, so a sender that is `ppm` fast is
    exact. A `tone` is (tone spacings, dB).
    """
    waveform, length = Waveform(config), config.numerology.symbol_length
    symbols = np.concatenate([waveform.symbols(burst) for burst in bursts])
    count = np.arange(delay + round(len(symbols) * length / (1 + ppm * 1e-6)))
    tones, samples = np.arange(config.n_tones) - config.n_tones // 2, 0j
    for late, gain in ((0, 1), (9, 0.5j)):
        symbol, within = np.divmod((count - delay) * (1 + ppm * 1e-6) - late, length)
        # Horner's rule, in the turn of one tone spacing.
        turn, total = np.exp(2j * np.pi * (within - config.prefix) / config.n_tones), 0j
        for values in symbols.T[::-1]:
            total = total * turn + values.take(symbol.astype(int), mode="clip")
        samples += gain * (symbol >= 0) * total * turn ** tones[0] / config.n_tones**0.5
    samples *= np.exp(2j * np.pi * cfo_tones * count / config.n_tones)
    samples += 10 ** (tone[1] / 20) * np.exp(2j * np.pi * tone[0] * count / config.n_tones)
    samples += dc + 10 ** (-snr_db / 20) * complex_normal(rng, samples.shape)
    return samples[None].astype(np.complex64), len(symbols) * length // len(bursts)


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
    samples, _ = on_air(
        CONFIG, np.random.default_rng(0), 777, 0.3, 30, dc=1, ppm=40, tone=(9.4, -9)
    )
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


def pilot_error_db(config, events):
    """How far each burst's pilots, which were sent alike, differ from their mean."""
    waveform = Waveform(config)
    rows = waveform.training.where(Role.PILOT)
    pilots = np.array([waveform.spectra(event.samples)[0, rows] for event in events])
    pilots = pilots[..., waveform.pilot_bins]
    return 10 * np.log10(np.mean(pilots.var(axis=1, ddof=1)))


LONG = replace(CONFIG, n_frames=120, n_slots=1)
LONG_BURSTS = [Burst(number) for number in range(3)]


@pytest.mark.parametrize("ppm", [-95, -50, 3, 50])
def test_the_sample_clocks_offset_is_found_and_taken_out(ppm):
    rng = np.random.default_rng(abs(ppm))
    samples, _ = on_air(LONG, rng, 321, 0.7, snr_db=30, ppm=ppm, bursts=LONG_BURSTS)
    events = events_of(samples, LONG)
    assert found(events) == LONG_BURSTS
    assert [event.clock_ppm for event in events] == pytest.approx([ppm] * 3, abs=0.3)
    assert pilot_error_db(LONG, events) == pytest.approx(-30, abs=0.3)


def test_a_clock_that_is_out_of_range_is_named():
    samples, _ = on_air(LONG, np.random.default_rng(0), 0, ppm=200, bursts=LONG_BURSTS)
    last = events_of(samples, LONG)[-1]
    assert re.match(r"the sample clock's offset of \+(19[89]|20[012]) ppm is out of", last.cause)


def test_clocks_that_are_locked_are_left_alone():
    samples, _ = on_air(CONFIG, np.random.default_rng(0), 321, snr_db=5, bursts=BURSTS * 4)
    assert {(event.clock_ppm, event.is_coherent) for event in events_of(samples)} == {(0, True)}


def test_a_lost_sample_is_not_taken_for_a_clock_that_is_known():
    samples, length = on_air(LONG, np.random.default_rng(0), 0, ppm=20, bursts=LONG_BURSTS)
    events = events_of(np.delete(samples, 3 * length // 2, axis=1), LONG)
    assert events[1] == Lost(LONG_BURSTS[1], "its trailer is not in place, so samples were lost")
    assert events[2].clock_ppm == pytest.approx(20, abs=1)


def test_bursts_off_the_rounds_grid_are_kept_but_not_as_coherent():
    samples, length = on_air(CONFIG, np.random.default_rng(0), 100)
    events = events_of(np.insert(samples, [100 + length] * 90, 0, axis=1))
    assert found(events) == BURSTS
    assert [event.is_coherent for event in events] == [True, False, False, True, True, True]


@pytest.mark.parametrize("cfo_hz", [-300e3, 300e3])
def test_by_default_it_finds_50_ppm_of_6_ghz(cfo_hz):
    config = replace(CONFIG, n_tones=64, prefix=16, sample_rate=5e6)
    samples, _ = on_air(config, np.random.default_rng(0), 50, cfo_hz / config.numerology.spacing_hz)
    events = SyncOptions().new_sync(Waveform(config)).push(samples)
    assert [event.cfo_hz for event in events] == pytest.approx([cfo_hz] * len(BURSTS), abs=200)


@pytest.mark.parametrize("level_db", [-30, -15, -5, 5])
@pytest.mark.parametrize("place", [-62.3, -20.5, 0.4, 4, 33.77])
def test_a_tone_costs_no_burst_and_is_taken_out(place, level_db):
    config = replace(CONFIG, n_frames=16, n_pilot_tones=56)
    samples, _ = on_air(config, np.random.default_rng(0), 2000, 1.2, 25, tone=(place, level_db))
    events = events_of(samples, config)
    assert [event.burst for event in events] == found(events) == BURSTS
    assert pilot_error_db(config, events) == pytest.approx(-25, abs=0.5)


def rate_times(ratio):
    return lambda samples: scipy.signal.resample(samples, round(samples.shape[1] * ratio), axis=1)


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        (np.conj, "I and Q are swapped"),
        (lambda x: x.imag + 1j * x.real, "I and Q are swapped"),
        (lambda x: x * np.exp(0.3j * np.arange(x.shape[1])), "carrier offset of +1527"),
        (rate_times(2), "the receiver's is 2.00"),
        (rate_times(1.25), "the receiver's is 1.25"),
        (rate_times(1.024), "the receiver's is 1.02"),
        (rate_times(0.8), "the receiver's is 0.80"),
        (rate_times(1.001), "the receiver's is 1.001"),
    ],
)
@pytest.mark.parametrize("delay", [0, 5000])
def test_what_it_cannot_follow_it_names(fault, named, delay):
    samples, _ = on_air(CONFIG, np.random.default_rng(0), delay, snr_db=20, bursts=BURSTS * 2)
    events = events_of(fault(samples).astype(np.complex64))
    assert found(events) == []
    assert any(named in event.cause for event in events), events


@pytest.mark.parametrize(("limit", "is_clipped"), [(6, False), (1, True)])
@pytest.mark.parametrize("bits", [6, 8, 20])
def test_clipping_is_named_and_coarse_rounding_is_not(limit, is_clipped, bits):
    samples, _ = on_air(CONFIG, np.random.default_rng(0), 100, 0.1, snr_db=25)
    top = 1 << bits - 1
    values = np.clip(np.round(samples.view(np.float32) * top / limit), -top, top - 1)
    events = events_of(values.astype(np.float32).view(np.complex64))
    assert found(events) == BURSTS
    assert [event.clipped > 0.01 for event in events] == [is_clipped] * len(BURSTS)


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_the_level_does_not_matter(scale):
    samples, _ = on_air(CONFIG, np.random.default_rng(0), 100, 0.4, tone=(7.3, -5))
    assert found(events_of(samples * np.float32(scale))) == BURSTS


def test_a_wild_sample_costs_no_later_burst():
    samples, length = on_air(CONFIG, np.random.default_rng(0), 2000, 0.4)
    samples[0, [500, 2000 + length + 2500]] = 3e38, 1e12
    assert found(events_of(samples))[-4:] == BURSTS[2:]
