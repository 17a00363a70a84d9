"""The figure of a recording and of the model that was fitted to it."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from vlcsim.base import files
from vlcsim.fitting import OrientationFit, TrajectoryFit
from vlcsim.fitting.autocorrelation import Autocorrelation, resample_evenly, variogram
from vlcsim.fitting.orientation import STANDARD_DISTRIBUTIONS, centred_angles_deg
from vlcsim.presentation.plots import style
from vlcsim.readers.recordings import Crowd, Phone

_MAX_POINTS = 20_000


def save_figure(
    path: files.PathLike, recording: Phone | Crowd, result: OrientationFit | TrajectoryFit
) -> None:
    figure = style.new_figure(style.PAGE_IN)
    if isinstance(recording, Phone) and isinstance(result, OrientationFit):
        _draw_phone(figure, recording, result)
    elif isinstance(recording, Crowd) and isinstance(result, TrajectoryFit):
        _draw_crowd(figure, recording, result)
    style.save(figure, path)


def _draw_phone(figure: Figure, phone: Phone, result: OrientationFit) -> None:
    """Draw a row for each angle: its time series, its histogram and its autocorrelation."""
    angles_deg = centred_angles_deg(phone)
    if not phone.has_azimuth:
        del angles_deg["azimuth"]
    figure.set_figheight(1.6 * len(angles_deg))
    rows = figure.subplots(len(angles_deg), 3, width_ratios=[2, 1, 1])
    shown = slice(None, None, 1 + phone.time_s.size // _MAX_POINTS)
    for (series, distribution, correlation), (name, angle_deg) in zip(
        rows, angles_deg.items(), strict=True
    ):
        fit, label = getattr(result, f"{name}_deg"), f"{name.capitalize()} (°)"
        series.plot(phone.time_s[shown], angle_deg[shown], color=style.BLUE, linewidth=0.5)
        style.label_axes(series, "Time (s)", label)
        if fit.law == "constant":
            distribution.set_axis_off()
            correlation.set_axis_off()
            continue
        distribution.hist(angle_deg, bins=40, density=True, color=style.SKY)
        z = np.linspace(-4, 4, 401)
        distribution.plot(
            fit.mean + fit.std * z,
            STANDARD_DISTRIBUTIONS[fit.law].pdf(z) / fit.std,
            color=style.RED,
        )
        style.label_axes(distribution, label, "Density (1/°)")
        style.caption(distribution, f"{fit.law}, KS distance {fit.ks_distance:.3f}")
        lag_s, measured = variogram(*resample_evenly(phone.time_s, angle_deg))
        model = Autocorrelation(fit.coherence_time_s, fit.drift_share, fit.drift_time_s)
        correlation.semilogx(
            lag_s, 1 - measured, ".", color=style.BLUE, markersize=3, label="recorded"
        )
        correlation.semilogx(lag_s, 1 - model.variogram(lag_s), color=style.RED, label="fitted")
        style.label_axes(correlation, "Lag (s)", "Autocorrelation")
        style.legend(correlation)


def _draw_crowd(figure: Figure, crowd: Crowd, result: TrajectoryFit) -> None:
    """Draw the trajectories, and the histogram of the walking speed."""
    floor, speeds = figure.subplots(1, 2, width_ratios=[2, 1])
    paths = [np.column_stack([t.position_m.real, t.position_m.imag]) for t in crowd.tracks]
    floor.add_collection(LineCollection(paths, colors=style.BLUE, linewidths=0.4, alpha=0.7))
    starts_m = np.transpose([path[0] for path in paths])
    floor.plot(*starts_m, ".", color=style.RED, markersize=3, label="start")
    style.label_axes(floor, "x (m)", "y (m)")
    style.caption(floor, f"People: {result.people}")
    floor.set_aspect("equal", adjustable="datalim")
    style.legend(floor)
    speed_m_s, leg_s = crowd.speeds()
    top_m_s = max(result.speed_m_s.mean + 5 * result.speed_m_s.std, 2)
    walked_s = np.where(speed_m_s > 0, leg_s, 0)
    speeds.hist(speed_m_s, bins=40, range=(0, top_m_s), weights=walked_s, color=style.SKY)
    speeds.axvline(result.speed_m_s.mean, color=style.RED, label="mean")
    style.label_axes(speeds, "Speed (m/s)", "Time walked (s)")
    style.legend(speeds)
