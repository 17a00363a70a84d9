"""Exact statistics, by integration. Nothing here runs or imports the simulator."""

from vlcsim.analytic.regions import tilt_regions
from vlcsim.analytic.statistics import ExactStatistics, exact

__all__ = ["ExactStatistics", "exact", "tilt_regions"]
