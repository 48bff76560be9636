"""Files carry all of an estimate and a calibration, and `risce predict` uses all of it."""

from dataclasses import asdict, replace

import numpy as np
import pytest
from gnuradio import risce
from samples import WRITERS, as_matlab_holds, draw_link, whole_estimate

suffixes = pytest.mark.parametrize("suffix", [".npz", ".mat"])


def keys_of(path):
    with np.load(path) as file:
        return dict(file)


@suffixes
@pytest.mark.parametrize(
    "sizes",
    [
        {},
        {"n_bs": 1, "n_ue": 1},
        {"n_knots": 1},
        {"n_terms": 1, "n_cascade": 1},
        {"n_cascade": 0},
        {"n_terms": 0, "n_cascade": 0},
    ],
)
def test_all_of_an_estimate_round_trips(tmp_path, suffix, sizes):
    estimate = whole_estimate(**sizes)
    risce.save_estimate(tmp_path / f"e{suffix}", estimate)
    np.testing.assert_equal(asdict(risce.load_estimate(tmp_path / f"e{suffix}")), asdict(estimate))


def test_wavefronts_stay_with_their_paths(tmp_path):
    estimate = whole_estimate()
    turned = replace(
        estimate,
        channel=replace(estimate.channel, cascade=estimate.channel.cascade.take([1, 0])),
        wavefronts={name: each.take([1, 0]) for name, each in estimate.wavefronts.items()},
    )
    risce.save_estimate(tmp_path / "e.npz", turned)
    loaded = risce.load_estimate(tmp_path / "e.npz").wavefronts["ris"]
    np.testing.assert_equal(asdict(loaded), asdict(estimate.wavefronts["ris"]))


def test_the_version_rises_only_where_the_paths_are_not_the_channel(tmp_path):
    whole = whole_estimate()
    plain = replace(whole, channel=risce.Channel(whole.channel.cascade), geometry=None)
    calibrated = replace(plain, channel=replace(whole.channel, terms=None))
    for estimate, version in ((plain, 1), (calibrated, 2), (whole, 2)):
        risce.save_estimate(tmp_path / "e.npz", estimate)
        keys = keys_of(tmp_path / "e.npz")
        assert (keys["format_version"], str(keys["reason"])) == (version, whole.reason)
        np.testing.assert_array_equal(keys["ris_y"], whole.channel.cascade.ris_y)


@pytest.mark.parametrize("writer", ["v7", "v7.3"])
def test_the_keys_are_read_without_a_version_as_matlab_holds_them(tmp_path, writer):
    estimate = replace(whole_estimate(n_ue=1, n_knots=1), reason="")
    risce.save_estimate(tmp_path / "e.npz", estimate)
    keys = keys_of(tmp_path / "e.npz")
    del keys["format_version"], keys["status"]
    WRITERS[writer](tmp_path / "e.mat", {key: as_matlab_holds(x) for key, x in keys.items()})
    loaded = risce.load_estimate(tmp_path / "e.mat")
    np.testing.assert_equal(asdict(loaded.channel), asdict(estimate.channel))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"term_bs": []}, "the terms lack term_bs"),
        ({"term_delay_s": []}, "the terms lack term_delay_s"),
        ({"term_ris": np.ones((7, 2))}, r"term_ris must have shape \[M=8, C\]"),
        ({"term_knot_hz": [3, 2, 1]}, "rising"),
        ({"term_delay_s": np.zeros(70000)}, r"term_envelope must have shape|past the limit"),
        ({"ris_gain": np.ones(9)}, r"ris_gain must have shape \[M=8\]"),
        ({"knot_hz": []}, "need all of states"),
        ({"carrier_hz": []}, "no carrier_hz"),
    ],
)
def test_a_part_of_the_channel_is_never_passed_off_as_all_of_it(tmp_path, change, cause):
    risce.save_estimate(tmp_path / "e.npz", whole_estimate())
    np.savez(tmp_path / "e.npz", **keys_of(tmp_path / "e.npz") | change)
    with pytest.raises(risce.InputError, match=cause):
        risce.load_estimate(tmp_path / "e.npz")


@suffixes
def test_a_calibration_is_read_from_its_own_file_or_an_estimates(tmp_path, suffix):
    estimate, path = whole_estimate(), tmp_path / f"c{suffix}"
    for calibration in (estimate.channel.calibration, risce.Calibration()):
        risce.save_calibration(path, calibration, (4, 2), estimate.geometry)
        np.testing.assert_equal(asdict(risce.load_calibration(path)), asdict(calibration))
    risce.save_estimate(path, estimate)
    loaded = risce.load_calibration(path)
    np.testing.assert_equal(asdict(loaded), asdict(estimate.channel.calibration))
    risce.save_capture(path, draw_link()[1])
    with pytest.raises(risce.InputError, match="holds no calibration"):
        risce.load_calibration(path)


def test_predict_writes_what_the_whole_channel_gives(command):
    estimate, capture = whole_estimate(), draw_link(seed=3)[1]
    plan, terms, hardware = capture.plan, estimate.channel.terms, estimate.channel.calibration
    estimate = replace(
        estimate,
        channel=replace(
            estimate.channel,
            calibration=replace(hardware, states=None, knot_hz=None, state_response=None),
        ),
    )
    risce.save_estimate("e.npz", estimate)
    risce.save_capture("c.npz", capture)
    for _ in range(2):
        status, _, warned = command("predict", "e.npz", "--plan", "c.npz", "--out", "p.npz")
        assert status == 0
    assert estimate.reason in warned[0]
    first = np.hstack([plan.ris * hardware.ris_gain @ terms.ris, np.ones((len(plan.ris), 2))])
    expected = np.einsum(
        "qr,tns,n,nr,mr,m,tm,pr,s->qtsp",
        first,
        plan.combiner.conj(),
        hardware.ue_gain,
        terms.ue,
        terms.bs.conj(),
        hardware.bs_gain,
        plan.precoder,
        terms.factors(plan.tone_hz).tone,
        hardware.chain_gain,
        optimize=True,
    )
    np.testing.assert_allclose(risce.load_capture("p.npz").y, expected)


def test_a_prediction_for_another_carrier_keeps_the_absolute_frequencies():
    estimate, plan = whole_estimate(), draw_link()[1].plan
    moved = replace(plan, tone_hz=plan.tone_hz - 5e6, geometry=risce.Geometry(28e9 + 5e6))
    np.testing.assert_allclose(
        risce.predict_capture(estimate, moved).y, risce.predict_capture(estimate, plan).y
    )


def test_predict_keeps_measurements_and_names_a_plan_that_does_not_fit(command):
    risce.save_estimate("e.npz", whole_estimate())
    risce.save_plan("plan.npz", draw_link()[1].plan)
    risce.save_capture("c.npz", draw_link(n_bs=5)[1])
    for plan, out, cause in (
        ("plan.npz", "c.npz", "holds a measurement"),
        ("plan.npz", "e.npz", "is an input"),
        ("c.npz", "p.npz", "c.npz: the plan has"),
    ):
        status, _, (line,) = command("predict", "e.npz", "--plan", plan, "--out", out)
        assert (status, cause in line) == (1, True)
    assert risce.load_capture("c.npz").plan.arrays.n_bs == 5
