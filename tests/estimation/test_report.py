from dataclasses import replace

import numpy as np
import pytest
from gnuradio.risce import (
    Arrays,
    Estimator,
    EstimatorOptions,
    InputError,
    Numerology,
    PlanWarning,
    design_training,
    report_plan,
)


def test_the_papers_plan():
    report = report_plan(design_training(), ris_settling_s=1e-3)
    assert report.identifiable
    assert report.meets_kruskal
    assert (report.n_measurements, report.n_unknowns, report.n_symbols) == (16384, 31, 256)
    assert report.air_time_s == pytest.approx(256 * Numerology().symbol_s + 16e-3)
    # Each real unknown takes up half a complex sample's noise.
    assert report.bound_nmse == pytest.approx(31 / 16384 / 10, rel=0.3)
    assert "identifies 9 paths: yes" in str(report)


def test_two_frames_give_the_links_a_k_rank_of_two():
    report = report_plan(design_training(n_frames=2, n_pilot_tones=8))
    assert report.kruskal_ranks == (9, 2, 8)
    assert not report.meets_kruskal


@pytest.mark.parametrize(
    ("plan", "cure"),
    [
        (design_training(n_frames=1), "precoders"),
        (design_training(n_slots=1), "patterns"),
        (design_training(tones=range(-64, 64, 8)), "unevenly"),
        (
            design_training(Arrays(1, 1), n_slots=4, n_frames=1, n_streams=1, tones=[1, 2]),
            "too few",
        ),
    ],
)
def test_a_plan_that_cannot_identify_says_what_to_change(plan, cure):
    report = report_plan(plan)
    assert not report.identifiable
    assert cure in str(report)


def test_a_plan_too_small_for_the_paths_is_refused_at_construction():
    plan = design_training(Arrays(1, 1), n_slots=3, n_frames=1, n_streams=1, n_pilot_tones=2)
    with pytest.raises(InputError, match=r"too small for 9 paths.*add slots"):
        Estimator(plan, EstimatorOptions(n_paths=9))


def test_a_plan_that_breaks_kruskals_condition_warns():
    with pytest.warns(PlanWarning, match=r"4 \+ 4 \+ 9 are under 20"):
        Estimator(design_training(n_slots=4, n_frames=2), EstimatorOptions(n_paths=9))


def test_a_direct_path_needs_patterns_that_differ():
    plan = replace(design_training(), ris=np.ones((16, 256)))
    with pytest.raises(InputError, match="two different RIS patterns"):
        Estimator(plan, EstimatorOptions(direct_path=True))


@pytest.mark.parametrize(
    "given",
    [{"method": "music"}, {"n_paths": 0}, {"time_budget_s": 0}, {"method": "als", "cfo": True}],
)
def test_options_that_cannot_work_are_refused(given):
    with pytest.raises(InputError, match=list(given)[-1]):
        EstimatorOptions(**given)
