import html
import json
import re

import numpy as np
import pytest
from support import cli, corridor, uniform

import vlcsim
from vlcsim.estimation import expected
from vlcsim.presentation import reporting
from vlcsim.presentation.plots.style import caption_text
from vlcsim.presentation.reporting.replay import replay_data

PLUGIN = """
import vlcsim
from scipy import stats

@vlcsim.hookimpl
def vlcsim_orientation_distributions():
    return {"lopsided": lambda: stats.triang(0.2, -50, 40)}
"""


def seated(plugins=None, **overrides):
    return corridor(plugins, mobility={"x_m": 4}, **overrides)


def text_of(page, element_id):
    markup = re.search(rf'<(\w+) id="{element_id}".*?</\1>', page, re.DOTALL)[0]
    return " ".join(html.unescape(re.sub("<.*?>", " ", markup)).split())


@pytest.fixture
def captions(monkeypatch):
    """Collect the remark on each figure, in place of the slow rendering."""
    found = []

    def remember(figures):
        found.extend(" ".join(caption_text(figure.axes[0]).split()) for figure in figures)
        return [b""] * len(figures)

    monkeypatch.setattr(reporting.style, "as_pngs", remember)
    return found


def test_the_page_gives_the_numbers_of_its_time_range(tmp_path, captions):
    trace = vlcsim.simulate(seated(users=2), tmp_path / "trace.nc")
    options = ["--from-s", 5, "--to-s", 15, "--snr-threshold-db", 20]
    outcome = cli("report", tmp_path / "trace.nc", "-o", tmp_path / "page.html", *options)
    assert (outcome.code, outcome.out) == (0, f"Report: {tmp_path / 'page.html'}\n")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    outage = float((trace.snr.sel(time=slice(4.999, 15.001)) < 100).mean())
    assert f"Outage (share of time) {outage:.4g} " in text_of(page, "summary")
    assert "Each user" in text_of(page, "summary")
    assert "Check: pass" in text_of(page, "verdict")
    assert "fov_deg = 30" in text_of(page, "scenario")


def test_the_check_and_all_figures_share_one_exact_result(tmp_path, captions, monkeypatch):
    made, make = [], expected.LongRun
    monkeypatch.setattr(expected, "LongRun", lambda *a, **k: made.append(1) or make(*a, **k))
    scenario = seated(duration_s=1, orientation__tilt_deg=uniform(-41, -9))
    vlcsim.simulate(scenario, tmp_path / "trace.nc").close()
    vlcsim.report(tmp_path / "trace.nc", tmp_path / "page.html")
    assert len(made) == 1


def test_a_wrong_trace_is_reported_as_a_mismatch(tmp_path, captions):
    trace = vlcsim.simulate(seated(duration_s=5))
    trace["h_best"] *= 2
    page = vlcsim.report(trace, tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Check: mismatch" in text_of(page, "verdict")


def test_a_missing_plugin_is_named_and_a_given_one_is_used(tmp_path, captions):
    plugin, path, output = tmp_path / "lopsided.py", tmp_path / "trace.nc", tmp_path / "page.html"
    plugin.write_text(PLUGIN)
    distribution = {"distribution": "lopsided"}
    vlcsim.simulate(
        seated([plugin], orientation__tilt_deg=distribution, duration_s=5), path
    ).close()

    assert cli("report", path, "-o", output).code == 0
    verdict = text_of(output.read_text(encoding="utf-8"), "verdict")
    assert re.match("Not checked.*'lopsided'.*--plugin", verdict)
    assert sum("needs the plugin" in caption for caption in captions) == 3

    captions.clear()
    assert cli("report", path, "-o", output, "--plugin", plugin).code == 0
    assert "Check: pass" in text_of(output.read_text(encoding="utf-8"), "verdict")
    assert not any("No exact" in caption for caption in captions)


def test_a_replay_is_reported_without_its_recording(tmp_path, captions):
    recording = tmp_path / "people.csv"
    rows = [
        f"{who},{t},{t},0" for who, first in ((1, 0), (2, 4)) for t in first + np.arange(31) / 10
    ]
    recording.write_text("\n".join(["id,t,x,y", *rows]))
    mobility = {"model": "replay", "recording": recording}
    vlcsim.simulate(corridor(mobility=mobility, users=2, duration_s=8), tmp_path / "t.nc").close()
    recording.unlink()
    page = vlcsim.report(tmp_path / "t.nc", tmp_path / "p.html", user=1).read_text(encoding="utf-8")
    assert sum("replayed recording" in caption for caption in captions) == 3
    replay = json.loads(text_of(page, "frames"))
    assert replay["first_s"] == 4
    assert [person["user"] for person in replay["people"]] == [1]
    assert replay["people"][0]["x_m"][100] == pytest.approx(5)


def test_the_replay_does_not_grow_with_the_trace():
    trace = vlcsim.simulate(corridor(users=12, duration_s=70, trace__per_led=False))
    shorter = trace.isel(user=slice(9), time=slice(3500))
    assert replay_data(trace, None) == replay_data(shorter, None)
    assert len(json.dumps(replay_data(trace, None))) < 2e6


def test_a_huge_scenario_is_cut(tmp_path, captions):
    trace = vlcsim.simulate(seated(duration_s=1))
    trace.attrs["scenario"] += "# A long comment.\n" * 20_000
    page = vlcsim.report(trace, tmp_path / "page.html").read_text(encoding="utf-8")
    assert "This is abridged" in text_of(page, "scenario")
    assert len(page) < len(trace.attrs["scenario"]) / 3


def test_a_failure_leaves_the_trace_and_an_old_page_alone(tmp_path):
    path, page = tmp_path / "trace.nc", tmp_path / "page.html"
    vlcsim.simulate(corridor(duration_s=1, mobility__x_m=uniform(0, 6)), path).close()
    page.write_text("old")
    before = path.read_bytes()
    for options, message in (
        (["-o", path], "also an input"),
        (["-o", tmp_path / "missing" / "page.html"], "does not exist"),
        (["-o", page, "--user", 5], "no user 5"),
    ):
        outcome = cli("report", path, *options)
        assert outcome.code == 2
        assert message in outcome.err
    with pytest.raises(vlcsim.VlcsimError, match="also an input"):
        vlcsim.report(path, path)
    assert (path.read_bytes(), page.read_text()) == (before, "old")
    assert sorted(tmp_path.iterdir()) == [page, path]
