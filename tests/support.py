"""Scenarios and tolerances that many tests share."""

import json
from pathlib import Path
from typing import NamedTuple

from scipy.stats import norm
from typer.testing import CliRunner

import vlcsim
from vlcsim.cli import app

ROOT = Path(__file__).parents[1]
CORRIDOR = ROOT / "scenarios" / "corridor.toml"
REFERENCE_CASES = json.loads((ROOT / "tests" / "reference" / "exact.json").read_text())

FALSE_ALARM_RATE = 1e-6  # The chance that correct code fails one comparison under any seed.
Z = norm.isf(FALSE_ALARM_RATE / 2)


def corridor(plugins=None, **overrides):
    """Return the bundled corridor, 20 s long and binomial. Write a dotted key with `__`."""
    changes = {key.replace("__", "."): value for key, value in overrides.items()}
    quick = {"duration_s": 20, "link.transmission": "binomial"}
    return vlcsim.load_scenario(CORRIDOR, quick | changes, plugins)


def uniform(low, high):
    return {"distribution": "uniform", "low": low, "high": high}


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def cli(*arguments):
    """Run a command in this process."""
    result = CliRunner().invoke(
        app, [str(argument) for argument in arguments], catch_exceptions=False
    )
    return Outcome(result.exit_code, result.stdout, result.stderr)
