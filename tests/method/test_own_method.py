"""A user's own method, in the library."""

import functools
import threading

import numpy as np
import own_methods
import pytest
from gnuradio import risce

ARRAYS = risce.Arrays(8, 4, (4, 8))
PLAN = risce.design_training(ARRAYS, n_slots=12, n_frames=6)
TRUTH = risce.draw_paper_scene(np.random.default_rng(0), ARRAYS, 2, 2).channel()
CAPTURE = risce.simulate_capture(TRUTH, PLAN, 20, np.random.default_rng(1))


def estimated(method, capture=CAPTURE, **options):
    return risce.estimate_channel(capture, risce.EstimatorOptions(method, **options))


@pytest.mark.parametrize(
    "method",
    [
        "mine.py:as_array",
        "mine.py:as_channel",
        "mine.py:FailsOnce",
        own_methods.as_array,
        own_methods.FailsOnce,
        functools.partial(own_methods.as_channel),
    ],
)
def test_a_result_without_a_status_is_unknown_and_gets_the_plan_s_facts(method):
    estimate, built_in = estimated(method), estimated("ml")
    assert estimate.status == "unknown"
    assert risce.nmse(estimate.channel, built_in.channel, PLAN.tone_hz) < 1e-10
    assert estimate.noise_var == pytest.approx(PLAN.noise_var_for(TRUTH, 20), rel=0.1)
    np.testing.assert_array_equal(estimate.tone_hz, PLAN.tone_hz)
    np.testing.assert_array_equal(estimate.best_pattern, built_in.best_pattern)


def test_an_estimate_keeps_what_its_method_said():
    estimate = estimated(lambda capture: risce.Estimate(TRUTH, "imprecise", 7.0, reason="mine"))
    assert (estimate.status, estimate.noise_var, estimate.reason) == ("imprecise", 7, "mine")


@pytest.mark.parametrize(
    ("option", "expected"), [("powers", (False, True)), ("incoherent", (True, False))]
)
def test_a_function_learns_from_the_capture_that_phase_is_lacking(option, expected):
    seen = []
    estimate = estimated(lambda capture: seen.append(capture) or TRUTH, **{option: True})
    assert (seen[0].has_phase, seen[0].is_coherent) == expected
    assert seen[0].y.imag.any() == seen[0].has_phase
    assert not estimate.has_phase


def test_one_object_serves_all_rounds_also_those_with_lost_slots():
    built, shapes = [], []

    class Watching(risce.Method):
        def __init__(self, plan, options):
            super().__init__(plan, options)
            built.append(self)

        def estimate(self, capture):
            shapes.append((capture.y.shape[0], capture.plan is self.plan, self.options.track))
            return TRUTH

    estimator = risce.Estimator(PLAN, risce.EstimatorOptions(Watching, track=True))
    lost = np.zeros(PLAN.shape[:2], bool)
    lost[3] = True
    for mask in (None, lost, lost & False):
        estimator.estimate(CAPTURE.y, lost=mask)
    assert (len(built), shapes) == (1, [(12, True, True), (11, False, True), (12, True, True)])
    estimator.reset()
    assert len(built) == 2


class Patient(risce.Method):
    def estimate(self, capture):
        self.report_progress(0.25)
        while not self.should_stop():
            threading.Event().wait(1e-3)
        self.report_progress(2)
        return TRUTH


@pytest.mark.parametrize("budget_s", [None, 0.01])
def test_a_method_sees_the_time_budget_and_a_cancellation_and_reports_progress(budget_s):
    estimator, shares = (
        risce.Estimator(PLAN, risce.EstimatorOptions(Patient, time_budget_s=budget_s)),
        [],
    )

    def progress(share):
        shares.append(share)
        if budget_s is None:
            estimator.cancel()

    estimator.estimate(CAPTURE.y, progress=progress)
    assert shares == [0.25, 1]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("wrong_shape", r"returned the shape \[12, 6, 2, 16\], but .* is \[16, 4, 8, 32\]"),
        ("wrong_type", "returned None, not an Estimate"),
        ("wrong_arrays", r"returned a channel of Arrays\(n_bs=3"),
        ("not_finite", "the array holds NaN"),
        ("raises", r"failed at line \d+: RuntimeError: out of luck$"),
        ("exits", r"failed at line \d+: SystemExit: 2"),
        ("Unwritten", "failed: .*must have estimate"),
        ("Refuses", r"failed to start at line \d+: it needs more patterns"),
        ("Stranger", "must be a function or a subclass of risce.Method"),
        ("number", "must be a function .* not int"),
        ("omp", "the file has no omp, only as_array, as_channel"),
    ],
)
def test_a_faulty_method_gets_one_line(name, cause):
    with pytest.raises(risce.InputError, match=f"^mine.py:{name}: {cause}") as caught:
        estimated(f"mine.py:{name}")
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"\nimport no_such_package", "does not import at line 2: ModuleNotFoundError"),
        (b"\n\ndef omp(:", "does not import: SyntaxError: .*line 3"),
        (b"\xff\x00", "does not import"),
        (None, "cannot read .*other.py: No such file"),
    ],
)
def test_a_faulty_file_gets_one_line(tmp_path, text, cause):
    if text:
        (tmp_path / "other.py").write_bytes(text)
    with pytest.raises(risce.InputError, match=f"^other.py:omp: {cause}"):
        estimated("other.py:omp")


@pytest.mark.parametrize("method", ["omp", "mine.py", "mine:omp", "mine.py:", None, 3])
def test_a_name_of_another_form_is_refused(method):
    with pytest.raises(risce.InputError, match=r"one of ml, als, vandermonde, somp, FILE\.py:NAME"):
        risce.EstimatorOptions(method)


def test_the_original_error_is_the_cause():
    with pytest.raises(risce.InputError) as caught:
        estimated(own_methods.raises)
    assert isinstance(caught.value.__cause__, RuntimeError)


def test_a_file_imports_its_neighbours_and_an_edit_counts_at_once(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "a_neighbour.py").write_text("from own_methods import as_channel")
    for noise_var in (1, 2):
        (tmp_path / "sub" / "m.py").write_text(
            "from a_neighbour import as_channel\nfrom gnuradio import risce\n"
            f"def f(capture): return risce.Estimate(as_channel(capture), 'ok', {noise_var})"
        )
        assert estimated("sub/m.py:f").noise_var == noise_var
