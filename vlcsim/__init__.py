"""Visible-light links to people who walk with a wobbling phone.

Only the names in `__all__` are public. They are imported on first use, because SciPy and xarray
take seconds to load and `vlcsim --help` needs neither.
"""

import importlib
from typing import TYPE_CHECKING, Any

from vlcsim.errors import VlcsimError, VlcsimWarning
from vlcsim.version import __version__

if TYPE_CHECKING:
    from vlcsim.distributions.contract import verify_distribution
    from vlcsim.distributions.hooks import hookimpl
    from vlcsim.scenario import Scenario, load_scenario
    from vlcsim.simulation import Simulation, simulate
    from vlcsim.traces.reading import open_trace

_HOMES = {
    "Scenario": "scenario",
    "Simulation": "simulation",
    "hookimpl": "distributions.hooks",
    "load_scenario": "scenario",
    "open_trace": "traces.reading",
    "simulate": "simulation",
    "verify_distribution": "distributions.contract",
}

__all__ = [
    "Scenario",
    "Simulation",
    "VlcsimError",
    "VlcsimWarning",
    "__version__",
    "hookimpl",
    "load_scenario",
    "open_trace",
    "simulate",
    "verify_distribution",
]


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # So that type checkers still report a misspelt name.

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'vlcsim' has no attribute '{name}'")
        return getattr(importlib.import_module(f"vlcsim.{_HOMES[name]}"), name)
