"""Simulate visible-light links to people who walk with a handheld receiver.

Only the names in `__all__` are public. They are imported on first use, because SciPy and xarray
take seconds to load and `vlcsim --help` needs neither.
"""

import importlib
from typing import TYPE_CHECKING, Any

from vlcsim.base.errors import VlcsimError as VlcsimError
from vlcsim.base.errors import VlcsimWarning as VlcsimWarning
from vlcsim.base.version import __version__ as __version__

# A public name stands in both branches, and a test compares them. Type checkers read the first, in
# which `as` marks a name as public.
if TYPE_CHECKING:
    from vlcsim import paper as paper
    from vlcsim.analytic.statistics import ExactStatistics as ExactStatistics
    from vlcsim.analytic.statistics import exact as exact
    from vlcsim.checking import check as check
    from vlcsim.distributions.contract import verify_distribution as verify_distribution
    from vlcsim.estimation.differences import paired_difference as paired_difference
    from vlcsim.estimation.links import events as events
    from vlcsim.estimation.positions import by_position as by_position
    from vlcsim.estimation.summary import summarize as summarize
    from vlcsim.maps.coverage_maps import coverage as coverage
    from vlcsim.maps.impulse_responses import impulse_response as impulse_response
    from vlcsim.maps.probing import probe as probe
    from vlcsim.maps.regions import tilt_regions as tilt_regions
    from vlcsim.plugins.hooks import hookimpl as hookimpl
    from vlcsim.presentation.fits import fit as fit
    from vlcsim.presentation.plots.distributions import plot_ber as plot_ber
    from vlcsim.presentation.plots.distributions import plot_cdf as plot_cdf
    from vlcsim.presentation.plots.distributions import plot_pdf as plot_pdf
    from vlcsim.presentation.plots.distributions import plot_rate as plot_rate
    from vlcsim.presentation.plots.distributions import plot_snr as plot_snr
    from vlcsim.presentation.plots.maps import plot_map as plot_map
    from vlcsim.presentation.plots.outages import plot_outage as plot_outage
    from vlcsim.presentation.plots.outages import plot_outage_durations as plot_outage_durations
    from vlcsim.presentation.plots.scene import plot_corridor as plot_corridor
    from vlcsim.presentation.plots.sweeps import plot_sweep as plot_sweep
    from vlcsim.presentation.plots.timeline import plot_timeline as plot_timeline
    from vlcsim.presentation.reporting import report as report
    from vlcsim.scenario import Scenario as Scenario
    from vlcsim.simulation import Simulation as Simulation
    from vlcsim.simulation import simulate as simulate
    from vlcsim.studies.calibration import calibrate as calibrate
    from vlcsim.studies.designs import design as design
    from vlcsim.studies.sweeps import sweep as sweep
    from vlcsim.system import load_scenario as load_scenario
    from vlcsim.traces.reading import open_trace as open_trace
else:
    _NAMES = {
        "analytic.statistics": ["ExactStatistics", "exact"],
        "checking": ["check"],
        "distributions.contract": ["verify_distribution"],
        "estimation.differences": ["paired_difference"],
        "estimation.links": ["events"],
        "estimation.positions": ["by_position"],
        "estimation.summary": ["summarize"],
        "maps.coverage_maps": ["coverage"],
        "maps.impulse_responses": ["impulse_response"],
        "maps.probing": ["probe"],
        "maps.regions": ["tilt_regions"],
        "plugins.hooks": ["hookimpl"],
        "presentation.fits": ["fit"],
        "presentation.plots.distributions": [
            "plot_ber",
            "plot_cdf",
            "plot_pdf",
            "plot_rate",
            "plot_snr",
        ],
        "presentation.plots.maps": ["plot_map"],
        "presentation.plots.outages": ["plot_outage", "plot_outage_durations"],
        "presentation.plots.scene": ["plot_corridor"],
        "presentation.plots.sweeps": ["plot_sweep"],
        "presentation.plots.timeline": ["plot_timeline"],
        "presentation.reporting": ["report"],
        "scenario": ["Scenario"],
        "simulation": ["Simulation", "simulate"],
        "studies.calibration": ["calibrate"],
        "studies.designs": ["design"],
        "studies.sweeps": ["sweep"],
        "system": ["load_scenario"],
        "traces.reading": ["open_trace"],
    }
    _MODULES = {name: module for module, names in _NAMES.items() for name in names}
    __all__ = sorted(["VlcsimError", "VlcsimWarning", "__version__", "paper", *_MODULES])

    def __dir__() -> list[str]:
        return __all__

    def __getattr__(name: str) -> Any:
        if name == "paper":
            return importlib.import_module("vlcsim.paper")
        if name not in _MODULES:
            raise AttributeError(f"module 'vlcsim' has no attribute '{name}'")
        return getattr(importlib.import_module(f"vlcsim.{_MODULES[name]}"), name)
