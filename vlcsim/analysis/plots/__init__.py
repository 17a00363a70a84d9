"""Figures of a trace. Each function takes and returns one matplotlib Axes."""

from vlcsim.analysis.plots.ber import plot_ber
from vlcsim.analysis.plots.gains import plot_cdf, plot_pdf

__all__ = ["plot_ber", "plot_cdf", "plot_pdf"]
