"""A picture of a recording and of what was fitted to it."""

from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from vlcsim import files
from vlcsim.analysis.fitting.coherence import Memory, evenly, variogram
from vlcsim.analysis.fitting.orientation import STANDARD_LAWS, OrientationFit, centred_angles_deg
from vlcsim.analysis.fitting.trajectories import TrajectoryFit, speeds
from vlcsim.errors import VlcsimError
from vlcsim.recordings import Crowd, Phone

_FORMATS = ("png", "svg", "pdf")
_MAX_POINTS = 20_000


def save_figure(
    path: files.PathLike, recording: Phone | Crowd, result: OrientationFit | TrajectoryFit
) -> None:
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise VlcsimError(f"{path}: a figure's name ends in .png, .svg or .pdf. Choose one.")
    figure = Figure(layout="constrained")
    if isinstance(recording, Phone) and isinstance(result, OrientationFit):
        _draw_phone(figure, recording, result)
    elif isinstance(recording, Crowd) and isinstance(result, TrajectoryFit):
        _draw_crowd(figure, recording, result)
    with files.replacing(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=130)


def _draw_phone(figure: Figure, phone: Phone, result: OrientationFit) -> None:
    angles_deg = centred_angles_deg(phone)
    if not phone.has_azimuth:
        del angles_deg["azimuth"]
    figure.set_size_inches(12, 2.6 * len(angles_deg))
    rows = figure.subplots(len(angles_deg), 3, width_ratios=[2, 1, 1])
    shown = slice(None, None, 1 + phone.time_s.size // _MAX_POINTS)
    for (series, law, memory), (name, angle_deg) in zip(rows, angles_deg.items(), strict=True):
        fit, label = getattr(result, f"{name}_deg"), f"{name.capitalize()} (°)"
        series.plot(phone.time_s[shown], angle_deg[shown], linewidth=0.7)
        series.set(xlabel="Time (s)", ylabel=label)
        if fit.law == "constant":
            law.set_axis_off()
            memory.set_axis_off()
            continue
        law.hist(angle_deg, bins=40, density=True, alpha=0.6)
        z = np.linspace(-4, 4, 401)
        law.plot(fit.mean + fit.std * z, STANDARD_LAWS[fit.law].pdf(z) / fit.std)
        law.set(xlabel=label, ylabel="Density (1/°)")
        law.set_title(f"{fit.law}, KS distance {fit.ks_distance:.3f}", fontsize="medium")
        lag_s, measured = variogram(*evenly(phone.time_s, angle_deg))
        model = Memory(fit.coherence_time_s, fit.drift_share, fit.drift_time_s)
        memory.semilogx(lag_s, 1 - measured, ".", label="recorded")
        memory.semilogx(lag_s, 1 - model.variogram(lag_s), label="fitted")
        memory.set(xlabel="Lag (s)", ylabel="Autocorrelation")
        memory.legend(frameon=False)


def _draw_crowd(figure: Figure, crowd: Crowd, result: TrajectoryFit) -> None:
    figure.set_size_inches(12, 4.2)
    floor, pace = figure.subplots(1, 2, width_ratios=[2, 1])
    paths = [np.column_stack([t.place_m.real, t.place_m.imag]) for t in crowd.tracks]
    floor.add_collection(LineCollection(paths, linewidths=0.7, alpha=0.7))
    floor.plot(*np.transpose([path[0] for path in paths]), ".", color="C1", label="first seen")
    floor.set(xlabel="x (m)", ylabel="y (m)", title=f"People: {result.people}")
    floor.set_aspect("equal", adjustable="datalim")
    floor.legend(frameon=False)
    speed_m_s, leg_s = speeds(crowd)
    top_m_s = max(result.speed_m_s.mean + 5 * result.speed_m_s.std, 2)
    pace.hist(speed_m_s, bins=40, range=(0, top_m_s), weights=leg_s * (speed_m_s > 0), alpha=0.6)
    pace.axvline(result.speed_m_s.mean, color="C1", label="mean")
    pace.set(xlabel="Speed (m/s)", ylabel="Time walked (s)")
    pace.legend(frameon=False)
