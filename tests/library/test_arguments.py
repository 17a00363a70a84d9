"""Names, paths and values as people give them."""

import tomllib
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from packaging.requirements import Requirement
from support import CORRIDOR, ROOT, cli, corridor, uniform

import vlcsim
from vlcsim.presentation.plots.style import caption_text

SHORT = ("--set", "duration_s=1")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_bundled_scenario_goes_by_its_name_unless_a_file_has_it():
    Path("corridor").mkdir()  # As `vlcsim map corridor -o corridor` leaves one.
    assert vlcsim.load_scenario("corridor") == vlcsim.load_scenario(CORRIDOR)
    assert vlcsim.load_scenario("paper/four-leds").leds.number == 4
    Path("office").write_text(CORRIDOR.read_text())
    assert vlcsim.load_scenario("office").name == "corridor"


def test_a_path_given_with_a_bundled_scenario_starts_in_the_working_folder():
    scenario = vlcsim.load_scenario("corridor", {"orientation": {"recording": "phone.csv"}})
    assert scenario.orientation.recording.path == str(Path("phone.csv").resolve())


def test_commands_take_a_bundled_scenarios_name():
    assert cli("run", "corridor", "-o", "t.nc", *SHORT).code == 0
    assert cli("plugins", "corridor").code == 0


@pytest.mark.parametrize("name", ["coridor", "corridor.toml"])
def test_a_name_near_a_bundled_one_points_to_it(name):
    with pytest.raises(vlcsim.VlcsimError, match=r"no such scenario.*`vlcsim example corridor`"):
        vlcsim.load_scenario(name)


def test_a_missing_output_is_refused_by_every_typer_that_is_allowed():
    assert cli("run", "corridor").code == 2
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (typer,) = (Requirement(need) for need in needs if need.startswith("typer"))
    assert not list(typer.specifier.filter(["0.16.0", "0.17.4"]))  # Seen to run without it.


@pytest.mark.parametrize("given", ["p.py", Path("p.py"), {"p.py": 0}.keys()])
def test_one_plugin_needs_no_list(given, monkeypatch):
    Path("p.py").write_text(
        "import vlcsim\n@vlcsim.hookimpl\n"
        "def vlcsim_orientation_distributions():\n"
        "    from scipy.stats import uniform\n"
        "    return {'flat': lambda: uniform(-40, 10)}\n"
    )
    keys = {"orientation__tilt_deg": {"distribution": "flat"}, "mobility": {"x_m": 1}}
    trace = vlcsim.simulate(corridor(given, duration_s=1, **keys))
    trace.encoding.clear()
    assert "No exact" not in caption_text(
        vlcsim.plot_cdf(trace, ax=Figure().subplots(), plugins=given)
    )
    # The figures take long, and have been seen to.
    monkeypatch.setattr("vlcsim.presentation.reporting._page", lambda t, *_: repr(t.encoding))
    assert '"flat"' in vlcsim.report(trace, "r.html", plugins=given).read_text()


@pytest.mark.parametrize(("key", "value"), [("y_m", 1e8), ("x_m", uniform(-1e8, 0))])
def test_users_keep_to_the_limit_of_coordinates(key, value):
    with pytest.raises(vlcsim.VlcsimError, match=rf"mobility.{key}: .* past the limit"):
        corridor(mobility={key: value})


@pytest.mark.parametrize("line", ['name ={}"a"', "seed ={}1", "seed{}= 1", "a = [1,{}'b']"])
@pytest.mark.parametrize("space", "\u00a0\u2009\u3000\u200b")
def test_an_odd_space_is_named(line, space):
    Path("s.toml").write_text(line.format(space), encoding="utf-8")
    with pytest.raises(vlcsim.VlcsimError, match="no-break or invisible space"):
        vlcsim.load_scenario("s.toml")
