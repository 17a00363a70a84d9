"""A command that works long prints its answer first, and a function returns it in any case."""

import errno
import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, cli

import vlcsim
from vlcsim.base import files
from vlcsim.studies.workers import pool

FOV = "receiver.fov_deg"
STANDING = """
duration_s = 1
leds = { positions_m = [[0, 0, 3]] }
receiver = { height_m = 1, fov_deg = 60 }
link = { es_n0_db = 120, transmission = "binomial" }
mobility = { model = "static", x_m = 1 }
"""
DESIGN = f"design s.toml --vary {FOV}=5:85 --at-most outage_probability=0.1 --minimize {FOV}"
# Each command, and words of its answer.
COMMANDS = {
    f"{DESIGN} --workers 1 -o out.toml": FOV,
    "calibrate s.toml light.csv -o out.toml": "dB",
    "fit phone.csv --figure out.svg": "Polar angle",
    "map corridor --cell-m 7 --format svg -o out": "Outage",
    f"sweep s.toml --vary {FOV}=20,40 --exact-only --workers 1 -o out": FOV,
    "rates s.toml -o out.svg": "Without Wi-Fi",
    "probe s.toml --at 1,0 --figure out.svg": "SNR",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("s.toml").write_text(STANDING)
    rows = [f"{k / 10},{k % 3},{(4 + (k / 10) ** 2 + (k % 3) ** 2) ** -2}" for k in range(30)]
    Path("light.csv").write_text("\n".join(["x,y,led_0", *rows]))
    Path("phone.csv").write_bytes((ROOT / "tests/recordings/small/euroc.csv").read_bytes())


@pytest.fixture
def full_disk(monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    # A thread does the worker's jobs, because a process takes seconds to start.
    monkeypatch.setattr(pool, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr(Path, "write_text", fail)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    monkeypatch.setattr("xarray.Dataset.to_netcdf", fail)


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[0])
def test_a_full_disk_does_not_cost_the_answer(command, full_disk):
    code, out, err = cli(*command.split())
    assert (code, COMMANDS[command] in out) == (2, True), out + err
    assert "No space left on device" in err
    assert not any(claim in out for claim in ("Scenario: ", "Figure: ", "Results: "))
    assert {path.name for path in Path().rglob("*.*")} <= {
        *("s.toml", "light.csv", "phone.csv", "runs.sqlite")
    }


def test_a_full_disk_does_not_cost_a_functions_result(full_disk):
    def unsaved(function, *arguments, **options):
        with pytest.warns(vlcsim.VlcsimWarning, match="No space left on device.* not saved"):
            return function(*arguments, **options)

    # The LED is 1 m aside and 2 m up, which is atan(1 / 2) = 26.57° from the normal.
    goal = {"at_most": {"outage_probability": 0.1}, "minimize": FOV, "workers": 1}
    best = unsaved(vlcsim.design, "s.toml", {FOV: (5, 85)}, output="out.toml", **goal)
    assert best.values[FOV] == pytest.approx(26.57, abs=0.1)
    swept = unsaved(vlcsim.sweep, "s.toml", {FOV: [20, 40]}, "out", exact_only=True, workers=1)
    assert swept["exact_outage_probability"].values == pytest.approx([1, 0])
    fit = unsaved(vlcsim.calibrate, "s.toml", "light.csv", output="out.toml", overrides={FOV: 85})
    assert len(fit.residuals) == 30
    assert unsaved(vlcsim.fit, "phone.csv", figure="out.svg").kind == "orientation"
    assert {path.name for path in Path().rglob("*.*")} == {
        *("s.toml", "light.csv", "phone.csv", "runs.sqlite")
    }


def test_a_disk_that_fills_during_a_sweep_keeps_the_finished_runs(monkeypatch):
    class Filling(sqlite3.Connection):
        def execute(self, statement, *parameters):
            if statement.startswith("REPLACE") and parameters[0][0] == 1:
                # SQLite reports a full disk if the file cannot grow.
                super().execute("PRAGMA max_page_count = 1")
                parameters = [(1, "x" * 100_000)]
            return super().execute(statement, *parameters)

    def sweep(shares):
        options = {"exact_only": True, "workers": 1, "progress": shares.append}
        return vlcsim.sweep("s.toml", {FOV: [20, 40]}, "out", **options)

    monkeypatch.setattr(pool, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", partial(sqlite3.connect, factory=Filling))
        with pytest.raises(vlcsim.VlcsimError, match=r"disk is full.*keeps the finished runs"):
            sweep([])
    assert sweep(shares := [])["exact_outage_probability"].values == pytest.approx([1, 0])
    assert shares == [0.5, 1]


def test_arguments_of_the_wrong_type_are_refused_before_the_work():
    for call, message in [
        (partial(vlcsim.sweep, "s.toml", {FOV: [20]}, 3), "output is 3"),
        (partial(vlcsim.sweep, "s.toml", {FOV: [20]}, overrides=[1]), "overrides by key"),
        (partial(vlcsim.design, "s.toml", {FOV: (5, 85)}, minimize="ber", output=3), "output is 3"),
        (partial(vlcsim.calibrate, "s.toml", "light.csv", np.array([1, 2])), "what to vary"),
        (partial(vlcsim.fit, "phone.csv", figure=True), "figure is True"),
    ]:
        with pytest.raises(vlcsim.VlcsimError, match=message):
            call()


def test_a_closed_pipe_does_not_cost_the_files():
    def print_into_a_closed_pipe():
        with files.answer_first():
            files.save_answer(lambda: files.write_text("out.toml", "answer"))
            assert not Path("out.toml").exists()
            raise BrokenPipeError

    with pytest.raises(BrokenPipeError):
        print_into_a_closed_pipe()
    assert Path("out.toml").read_text() == "answer"


def test_the_default_cell_of_a_map_follows_the_size_of_a_hall(monkeypatch):
    monkeypatch.setattr("vlcsim.presentation.plots.style.render", lambda *_: None)
    hall = "room={x_m=[0, 60], y_m=[0, 40], height_m=3, bounces=0}"
    settings = [f"--set={s}" for s in (hall, "leds.positions_m=[[30, 20, 3]]")]
    code, out, err = cli("map", "s.toml", "-o", "out", "--json", *settings)
    assert code == 0, err
    # The one LED is seen within 2 m · tan 60° of it, which is a disc of 12π m².
    outage = json.loads(out)["outage_probability"]["mean"]
    assert outage == pytest.approx(100 * (1 - 12 * 3.1416 / 2400), abs=0.1)
