"""What a release has promised. Mend the code if one of these fails, and never the stored files."""

import dataclasses
import inspect
import tomllib
import typing
from pathlib import Path

import pydantic
import pytest
import typer
import xarray as xr
from support import cli, corridor

import vlcsim
from vlcsim.cli import app
from vlcsim.scenario.recording import Recording

HERE = Path(__file__).parent


def parameters(name, function):
    """Yield a line for each parameter, so that adding an optional one changes no other line."""
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    listed = [p for p in listed if p.kind is not p.VAR_KEYWORD]  # A caller never needs these.
    yield f"{name} needs ({', '.join(p.name for p in listed if p.default is p.empty)})"
    for place, p in enumerate(listed):
        where = "by name" if p.kind is p.KEYWORD_ONLY else f"at {place}"
        yield f"{name}({p.name}{'' if p.default is p.empty else f'={p.default!r}'}) {where}"


def members(name, value):
    """Yield the public attributes and methods of a result, and of the results within it."""
    names = [f.name for f in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    for member in names or [member for member in dir(value) if member[0] != "_"]:
        found = inspect.getattr_static(value, member)
        yield f"{name}.{member}"
        if inspect.isfunction(found):
            yield from parameters(f"{name}.{member}", found)
        elif isinstance(found, tuple) and found and dataclasses.is_dataclass(found[0]):
            yield from members(f"{name}.{member}[]", found[0])


def keys(prefix, section):
    for key, value in section:
        yield f"key {prefix}{key}"
        if isinstance(value, pydantic.BaseModel):
            yield from keys(f"{prefix}{key}.", value)


def surface():
    for module in (vlcsim, vlcsim.paper):
        for name in module.__all__:
            yield f"{module.__name__}.{name}"
            if inspect.isfunction(value := getattr(module, name)):
                yield from parameters(f"{module.__name__}.{name}", value)
    yield from parameters("vlcsim.paper.Setting", vlcsim.paper.Setting)
    scenario = vlcsim.load_scenario(HERE / "scenario.toml")
    simulation = vlcsim.Simulation(scenario)
    yield from keys("", scenario)
    yield from (f"key recording.{key}" for key in Recording.model_fields)
    yield from parameters("Scenario.to_toml", scenario.to_toml)
    yield from parameters("Simulation", vlcsim.Simulation)
    for result in typing.get_args(typing.get_type_hints(vlcsim.fit)["return"]):
        yield from (f"fit().{field.name}" for field in dataclasses.fields(result))
    calibration = typing.get_type_hints(vlcsim.calibrate)["return"]
    yield from (f"calibrate().{field.name}" for field in dataclasses.fields(calibration))
    yield from members("Simulation", simulation)
    yield from members("Simulation.users[]", simulation.users[0])
    yield from members("Simulation.users[].link", simulation.users[0].link)
    yield from members("exact()", vlcsim.exact(corridor()))
    yield from members("summarize()", vlcsim.summarize(HERE / "trace.nc"))
    yield from members("check()", vlcsim.check(HERE / "trace.nc"))
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name} {flag}" for p in command.params for flag in p.opts)


def test_public_surface_is_the_listed_one():
    found, listed = set(surface()), set((HERE / "public.txt").read_text().splitlines())
    assert not listed - found, "Programs that use these would break."
    assert not found - listed, "Add these to public.txt if they are to be kept for ever."


def test_scenario_of_format_1_keeps_every_value():
    written = tomllib.loads((HERE / "scenario.toml").read_text())
    loaded = tomllib.loads(vlcsim.load_scenario(HERE / "scenario.toml").to_toml())
    for key, value in written.items():
        assert loaded[key] == (loaded[key] | value if isinstance(value, dict) else value)


def test_trace_of_format_1_opens_whole():
    stored = xr.load_dataset(HERE / "trace.nc")
    with vlcsim.open_trace(HERE / "trace.nc") as trace:
        xr.testing.assert_equal(trace[list(stored)], stored)
        assert vlcsim.summarize(trace).ber == stored.bit_errors.sum() / stored.bits.sum()
    assert cli("check", HERE / "trace.nc").code == 3  # It is short, but nothing mismatches.


def test_stored_scenario_still_gives_the_stored_walks():
    stored = xr.load_dataset(HERE / "trace.nc")
    again = vlcsim.simulate(tomllib.loads(stored.attrs["scenario"]))
    for name in ("x", "y", "tilt", "azimuth", "roll", "gain", "serving_led", "snr", "bits"):
        assert again[name].to_numpy() == pytest.approx(stored[name].to_numpy(), rel=1e-6, abs=0)
