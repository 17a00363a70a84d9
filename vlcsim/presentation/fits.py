"""The public function `fit`, which can also draw its result, and the text of a fit."""

from vlcsim.base import files
from vlcsim.fitting import OrientationFit, TrajectoryFit, fit_recording, source_of
from vlcsim.motion.orientation import ANGLES
from vlcsim.presentation.blocks import Block, Table, paragraphs

_ANGLE_HEADER = (
    "Angle",
    "Distribution",
    "Mean",
    "Std",
    "KS distance",
    "Coherence time",
    "Drift share",
    "Drift time",
)


def fit(
    recording: files.PathLike,
    *,
    columns: str | None = None,
    rate_hz: float | None = None,
    unit: str | float | None = None,
    trim_s: float = 0,
    figure: files.PathLike | None = None,
    heat_map_m: float | None = None,
) -> OrientationFit | TrajectoryFit:
    """Fit a model to a recording of a phone's orientation or of people's trajectories.

    The content of the file decides which of the two is fitted.

    Args:
        recording: The path of the file.
        columns: The names of its columns in order, such as "t,qx,qy,qz,qw". They replace a header.
        rate_hz: The rows or frames per second, for a file without times.
        unit: The unit of the positions: "m", "cm", "mm", or its length in metres.
        trim_s: Leave out so many seconds at each end.
        figure: A PNG, SVG or PDF file in which to draw the recording and the fit.
        heat_map_m: For trajectories, the largest side of a cell. The section then has random drops
            from a heat map of the time that people spent in each cell.

    Returns:
        A frozen result whose attributes are the keys of `vlcsim fit --json`. Its `toml` is a
        section to paste into a scenario.

    Raises:
        VlcsimError: If the file cannot be read as a recording.
    """
    source = source_of(recording, columns=columns, rate_hz=rate_hz, unit=unit, trim_s=trim_s)
    if figure is not None:
        from vlcsim.presentation.plots import style

        style.require_savable(figure, [recording])
    read, result = fit_recording(source, heat_map_m)
    if figure is not None:
        from vlcsim.presentation.plots.fits import save_figure

        files.save_answer(lambda: save_figure(figure, read, result))
    return result


def fit_blocks(name: str, result: OrientationFit | TrajectoryFit) -> list[Block]:
    """Return what `vlcsim fit` prints for the recording of this name."""
    blocks: list[Block]
    if isinstance(result, OrientationFit):
        blocks = [f"{name}: {_orientation_text(result)}\n", _angles_table(result)]
    else:
        blocks = [f"{name}: {_trajectories_text(result)}"]
    texts = [f"Read as: {result.read_as}.", *result.notes, result.toml.rstrip()]
    return [*blocks, *paragraphs(texts)]


def _orientation_text(result: OrientationFit) -> str:
    polar = result.polar_angle_deg
    return (
        f"{result.sensor}, {result.samples:,} samples in {result.duration_s:,.1f} s\n"
        f"Polar angle: mean {polar.mean:.2f}°, std {polar.std:.2f}°, "
        f"coherence time {result.coherence_time_s:.3g} s"
    )


def _angles_table(result: OrientationFit) -> Table:
    rows = []
    for name in ANGLES:
        angle = getattr(result, f"{name}_deg")
        row = [name, angle.law, f"{angle.mean:.2f}°"]
        if angle.std:
            row += [f"{angle.std:.2f}°", f"{angle.ks_distance:.3f}"]
            row += [f"{angle.coherence_time_s:.3g} s"]
        if angle.drift_share:
            row += [f"{angle.drift_share:.2f}", f"{angle.drift_time_s:.3g} s"]
        rows.append(row + [""] * (len(_ANGLE_HEADER) - len(row)))
    return _ANGLE_HEADER, rows


def _trajectories_text(result: TrajectoryFit) -> str:
    speed, people = result.speed_m_s, "person" if result.people == 1 else "people"
    ranges_m = {"x": result.x_range_m, "y": result.y_range_m}
    return (
        f"{result.people:,} {people} in {result.duration_s:,.1f} s\n"
        f"Speed while walking: mean {speed.mean:.3g} m/s, std {speed.std:.2g} m/s\n"
        f"Paused: {result.paused_share:.1%} of the time"
    ) + "".join(f"\n{axis}: from {a:.2f} m to {b:.2f} m" for axis, (a, b) in ranges_m.items())
