import zlib

import numpy as np
import pytest
from gnuradio.risce import InputError, LinkConfig
from gnuradio.risce.link.waveform.burst import Burst, Role
from gnuradio.risce.link.waveform.header import Header
from gnuradio.risce.link.waveform.symbols import Waveform


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        ({"n_streams": 5}, "lower n_streams or raise n_rf_bs"),
        ({"n_rf_ue": 1}, "raise n_rf_ue"),
        ({"n_bs": 2}, "lower n_rf_bs"),
        ({"tones": [1, 64]}, "tone 64 is outside the band: use -64 to 63"),
        ({"tones": [0, 1], "free_dc": True}, "except 0"),
        ({"n_pilot_tones": 200}, "n_pilot_tones must be at most 128"),
        ({"guard_tones": 60}, "lower guard_tones"),
        ({"prefix": 0}, "prefix must be at least 1"),
        ({"ris_bits": 1, "ris_states": [1, -0.5]}, "not both"),
        ({"ris_order": "random"}, "outer, inner, lock_step"),
        ({"ris_settling_s": 0.1}, "lower ris_settling_s"),
        ({"n_data_symbols": 12}, "multiple of 8"),
        ({"sample_rate": "fast"}, "sample_rate must be a finite number"),
    ],
)
def test_what_cannot_work_is_refused_with_what_to_change(changes, advice):
    with pytest.raises(InputError, match=advice):
        LinkConfig(**changes)


def test_values_as_companion_gives_them_make_an_equal_configuration():
    typed = LinkConfig(n_slots=8.0, ris_shape=[4, 4], tones=[5, -3], ris_states=np.array([1, -1]))
    assert typed == LinkConfig(n_slots=8, ris_shape=(4, 4), tones=(-3, 5), ris_states=(1, -1))


def test_training_beams_have_only_the_phase_shifters_phases():
    plan = LinkConfig(analog_bits=2).plan
    for beams in (plan.precoder, plan.combiner):
        np.testing.assert_allclose((beams * np.sqrt(32)) ** 4, 1, atol=1e-12)


def test_the_waveform_is_what_earlier_recordings_and_other_hosts_have():
    config = LinkConfig(ris_bits=1)
    symbols = Waveform(config).symbols(Burst(7))
    probe = np.exp(1j * np.arange(symbols.size) ** 2.0)
    assert config.pilot_tones[:6].tolist() == [-63, -52, -44, -38, -26, -20]
    assert zlib.crc32((config.plan.ris.real > 0).tobytes()) == 3177319821
    assert abs(symbols.ravel() @ probe - (33.607 + 60.166j)) < 1e-2


@pytest.mark.parametrize("tones", ["spread", "adjacent"])
def test_pilots_and_preamble_have_a_low_peak(tones):
    waveform = Waveform(LinkConfig(tones=tones))
    symbols = waveform.symbols(Burst(0))
    for role in (Role.PREAMBLE, Role.PILOT):
        symbol = symbols[waveform.training.where(role)[0]]
        np.testing.assert_allclose(np.abs(symbol[symbol != 0]), 1, atol=1e-6)
        power = np.abs(np.fft.ifft(symbol, 1024)) ** 2
        # Equal pilots would peak 12 dB above their mean on 16 tones, and 21 dB on all.
        assert 10 * np.log10(power.max() / power.mean()) < 6.5


@pytest.mark.parametrize(("order", "n_switches"), [("outer", 4), ("inner", 13), ("lock_step", 1)])
def test_each_change_of_pattern_is_followed_by_its_guard(order, n_switches):
    config = LinkConfig(n_slots=3, n_frames=4, ris_order=order, ris_settling_s=1e-6)
    layout = Waveform(config).training
    switches = np.flatnonzero(np.diff(layout.slot, prepend=-1))
    assert len(switches) == n_switches
    assert layout.where(Role.GUARD).tolist() == [s + k for s in switches for k in (0, 1)]


def test_headers_come_back_and_only_under_the_same_configuration():
    rng, header = np.random.default_rng(1), Header(LinkConfig())

    def evidence(burst):
        return np.bincount(header.bit.ravel(), (header.encode(burst) / header.cover).real.ravel())

    for number in rng.integers(40_000, 1 << 32, 50).tolist():
        index = int(rng.integers(1 << 15))
        for burst in (Burst(number, index), Burst(number, weights_round=number - index)):
            assert header.decode(evidence(burst), agreement=4) == burst
    with pytest.raises(InputError, match="configurations differ"):
        Header(LinkConfig(seed=1)).decode(evidence(Burst(3)), agreement=4)
    assert header.decode(rng.normal(size=64), agreement=0.8) is None
