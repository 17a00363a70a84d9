"""The check saves work without changing its verdicts, and says what it is doing."""

from contextlib import contextmanager

import pytest
from support import ROOT

import vlcsim
from vlcsim.analytic.long_run import LongRun
from vlcsim.base import parallel, progress
from vlcsim.distributions.replicates import Bounded
from vlcsim.presentation.plots.overlay import exact_or_reason, with_quick_curves


@pytest.fixture(scope="module")
def hybrid():
    return vlcsim.load_scenario(ROOT / "scenarios" / "hybrid.toml", {"users": 2, "step_s": 0.1})


@pytest.fixture(scope="module")
def trace(hybrid):
    return vlcsim.simulate(hybrid)


@pytest.mark.parametrize(
    ("rough", "fine_shift", "verdict"),
    [
        ((0, 1e-3), None, "pass"),  # The fine value must not be asked for.
        ((0, 0.5), 0.4, "mismatch"),  # Widening by the rough error would hide this one.
        ((0.4, 1e-3), 0, "pass"),
    ],
)
def test_a_rough_value_decides_only_a_clear_pass(trace, monkeypatch, rough, fine_shift, verdict):
    observed = vlcsim.summarize(trace).wifi_share

    def outage(self, threshold):
        shift, error = rough if self.integrator.rough else (fine_shift, 1e-3)
        return Bounded(observed + shift, error)

    monkeypatch.setattr(LongRun, "quick_outage", outage)
    monkeypatch.setattr("vlcsim.checking.long_run.why_no_crowd", lambda *_: "it is slow")
    (test,) = (test for test in vlcsim.check(trace).tests if test.name == "share of time on Wi-Fi")
    assert test.verdict == verdict


def test_an_adaptive_order_bounds_the_error_of_a_rough_ber(hybrid):
    rough, finer = LongRun(hybrid, rough=True), LongRun(hybrid, tolerance=0.01)
    ber, better = rough.ber.quick(rough.budget), finer.ber.quick(finer.budget)
    assert abs(ber.value - better.value) <= ber.error < 0.1 * ber.value


def test_the_check_is_the_same_on_any_number_of_cores_and_reports_its_stages(trace, monkeypatch):
    shares = {}

    @contextmanager
    def display(label):
        yield shares.setdefault(label, []).append

    monkeypatch.setattr(parallel, "_cores", lambda: 3)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    alone = vlcsim.check(trace)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    with progress.shown_by(display):
        assert vlcsim.check(trace) == alone
    for stage in ("the poses", "the gains and the link"):
        assert shares[f"Testing {stage}"][-1] == 1
    assert shares["Comparing with the reference model"] == [0.5, 1]


def test_a_report_takes_rough_curves_only_if_the_trace_is_rougher(trace, hybrid):
    def is_rough(own):
        return exact_or_reason(with_quick_curves(own))[0].integrator.rough

    assert is_rough(trace)
    assert not exact_or_reason(trace)[0].integrator.rough
    # 120,000 independent poses have a narrower band than the rough cubature's 30,000.
    drops = {"mobility": {"model": "drop", "dwell_s": 0.1}, "orientation.coherence_time_s": 0}
    changes = drops | {"users": 1, "duration_s": 12_000, "trace.per_led": False}
    assert not is_rough(vlcsim.simulate(vlcsim.load_scenario(hybrid, changes)))
