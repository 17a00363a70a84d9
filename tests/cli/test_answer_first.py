"""A command that works long prints its answer before it writes its files."""

import errno
import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from support import ROOT, cli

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


@pytest.mark.parametrize("command", COMMANDS, ids=lambda command: command.split()[0])
def test_a_full_disk_does_not_cost_the_answer(command, monkeypatch):
    def fail(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    # A thread does the worker's jobs, because a process takes seconds to start.
    monkeypatch.setattr(pool, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor(1))
    monkeypatch.setattr(Path, "write_text", fail)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", fail)
    monkeypatch.setattr("xarray.Dataset.to_netcdf", fail)
    code, out, err = cli(*command.split())
    assert (code, COMMANDS[command] in out) == (2, True), out + err
    assert "No space left on device" in err
    assert not any(claim in out for claim in ("Scenario: ", "Figure: ", "Results: "))
    assert {path.name for path in Path().rglob("*.*")} <= {
        *("s.toml", "light.csv", "phone.csv", "runs.sqlite")
    }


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
