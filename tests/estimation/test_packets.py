"""Goodput, packet loss and latency: their values, confidence intervals and notes."""

import json

import numpy as np
import pytest
from packet_cases import (
    LINK_BPS,
    NAMES,
    PACKET_BYTES,
    SERVICE_S,
    covers,
    rare_outages,
    simulated_values,
    steady,
    steady_values,
)
from support import Z, assert_95_percent_coverage, cli, corridor

import vlcsim
from vlcsim.presentation.plots.latency import draw_latency
from vlcsim.presentation.plots.style import caption_text, new_figure
from vlcsim.presentation.reporting import headline
from vlcsim.traces import reading

PERIODIC = {"arrivals": "periodic", "rate_bps": LINK_BPS / 2, "packet_bytes": PACKET_BYTES}


def summary_of(scenario):
    return vlcsim.summarize(vlcsim.simulate(scenario))


def test_the_95_percent_quantile_of_an_mm1_queue_meets_its_closed_form():
    # The latency is exponential, with the mean 2 services at half load. Independent users give
    # the sampling error.
    users, expected_s = 40, 2 * SERVICE_S * np.log(20)
    summary = summary_of(steady(0.5, users=users, duration_s=200))
    error_s = np.std([user.high_latency_s for user in summary.per_user], ddof=1) / users**0.5
    assert Z * error_s < 0.05 * expected_s
    assert summary.high_latency_s == pytest.approx(expected_s, abs=Z * error_s)


def test_the_estimates_of_a_slice_are_its_own_sums(monkeypatch):
    trace = vlcsim.simulate(steady(0.9, buffer_packets=20, users=3, duration_s=60))
    part = trace.isel(user=[0, 2], time=slice(100, 500))
    summary, total = vlcsim.summarize(part), part.sum()
    left = total.packets_dropped + total.packets_delivered
    latencies_s = part.latency_sample.values.repeat(part.packets_delivered.values.ravel())
    assert summary.goodput_bps == pytest.approx(8 * float(total.bytes_delivered) / 2 / 40)
    assert 0 < summary.packet_loss == pytest.approx(float(total.packets_dropped / left))
    assert summary.mean_latency_s == pytest.approx(total.latency_sum / total.packets_delivered)
    high_s = np.quantile(latencies_s, 0.95, method="inverted_cdf")
    assert summary.high_latency_s == pytest.approx(high_s, rel=1e-3)
    monkeypatch.setattr(reading, "_BLOCK_VALUES", 150)
    assert vlcsim.summarize(part).mean_latency_s_ci == pytest.approx(
        summary.mean_latency_s_ci, rel=0.05
    )


def test_intervals_cover_near_a_full_load():
    scenario, truth = steady(0.95, duration_s=200), steady_values(0.95)
    assert_95_percent_coverage(lambda seed: covers(scenario, truth, seed))


def test_intervals_cover_where_one_outage_makes_most_of_the_latency():
    scenario = rare_outages(duration_s=600)
    truth = simulated_values(scenario, 100_000)
    assert truth[2] > 5 * SERVICE_S
    assert_95_percent_coverage(lambda seed: covers(scenario, truth, seed))


def test_a_periodic_source_that_is_never_seen_idle_has_a_narrow_interval():
    summary = summary_of(steady(0, traffic=PERIODIC, users=8, duration_s=100))
    for user in summary.per_user:
        assert user.mean_latency_s_ci == pytest.approx((SERVICE_S, SERVICE_S), rel=0.01)
    assert not summary.notes


def test_a_run_without_any_packet_gets_a_note():
    summary = summary_of(steady(1e-9, duration_s=5))
    assert summary.packet_loss is None
    assert "No packet arrived" in " ".join(summary.notes)


def test_a_load_above_the_link_gets_a_note():
    summary = summary_of(steady(0, traffic=PERIODIC | {"rate_bps": 2e5, "buffer_packets": 50}))
    assert "measures the buffer, and not the link" in " ".join(summary.notes)
    assert summary.high_latency_s == pytest.approx(50 * SERVICE_S, abs=SERVICE_S)
    assert "measures the buffer" not in " ".join(summary_of(steady(0.8)).notes)


def test_a_link_that_delivers_nothing_has_no_latency():
    trace = vlcsim.simulate(steady(0.5, buffer_packets=5, mobility={"x_m": 1.5}))
    summary = vlcsim.summarize(trace)
    assert [getattr(summary, name) for name in NAMES] == [0, 1, None, None]
    assert summary.mean_latency_s_ci is summary.high_latency_s_ci is None
    assert headline(summary)[-1] == ("Packet loss", "100%", "no packet was delivered")
    assert "(100%)" in caption_text(draw_latency(trace, ax=new_figure().subplots()))


def test_a_trace_without_packets_has_no_values():
    for scenario in (corridor(), corridor(traffic={})):
        summary = summary_of(scenario)
        assert not any(getattr(summary, name) for name in NAMES)


def test_the_figure_ends_at_one_less_the_loss():
    trace = vlcsim.simulate(steady(0.9, buffer_packets=5))
    curve = draw_latency(trace, ax=new_figure().subplots()).lines[0]
    assert curve.get_ydata()[-1] == pytest.approx(1 - vlcsim.summarize(trace).packet_loss)


def test_the_json_and_a_sweep_have_the_metrics_and_the_exact_statistics_say_why_not(tmp_path):
    scenario = steady(0.9, buffer_packets=5, duration_s=200)
    with vlcsim.simulate(scenario, tmp_path / "run.nc") as trace:
        summary = vlcsim.summarize(trace)
    document = json.loads(cli("summary", tmp_path / "run.nc", "--json").out)
    results = vlcsim.sweep(scenario, {"traffic.buffer_packets": [5]}, workers=1)
    for name in NAMES:
        assert document[name] == results[name].item() == getattr(summary, name)
        assert document[f"{name}_ci"] == list(getattr(summary, f"{name}_ci"))
    assert f"No {', '.join(NAMES)}: a queue" in " ".join(vlcsim.exact(scenario).notes)


def test_a_design_finds_the_highest_load_within_a_mean_latency():
    # M/M/1 has a mean latency of 2 services at half load. The answer stays on the safe side.
    best = vlcsim.design(
        steady(0.5, duration_s=200),
        vary={"traffic.rate_bps": (0.1 * LINK_BPS, 0.9 * LINK_BPS)},
        at_most={"mean_latency_s": 2 * SERVICE_S},
        maximize="traffic.rate_bps",
        workers=1,
    )
    assert best.feasible
    assert 0.4 < best.values["traffic.rate_bps"] / LINK_BPS < 0.52
