"""Describe a recording, and turn it into a section of a scenario."""

import os

from pydantic import ValidationError

from vlcsim import files
from vlcsim.analysis.fitting.orientation import OrientationFit, fit_orientation
from vlcsim.analysis.fitting.trajectories import TrajectoryFit, fit_trajectories
from vlcsim.errors import VlcsimError
from vlcsim.recordings import Phone, read_recording
from vlcsim.scenario.messages import explain
from vlcsim.scenario.recording import Recording


def fit(
    recording: files.PathLike,
    *,
    columns: str | None = None,
    rate_hz: float | None = None,
    unit: str | None = None,
    trim_s: float = 0,
    figure: files.PathLike | None = None,
) -> OrientationFit | TrajectoryFit:
    """Describe a phone's orientation or people's trajectories, whichever a file holds.

    Args:
        recording: The path of the file.
        columns: Its columns in order, such as "t,qx,qy,qz,qw", in place of a header.
        rate_hz: Rows or frames a second, for a file without times.
        unit: Of lengths: "m", "cm" or "mm".
        trim_s: Leave out this much of each end.
        figure: A PNG, SVG or PDF file to draw the fit in.

    Returns:
        A frozen result whose attributes are the keys of `vlcsim fit --json`. Its `toml` is a
        section to paste into a scenario.
    """
    if not isinstance(recording, str | os.PathLike):
        raise VlcsimError(f"A recording is a path, not a {type(recording).__name__}.")
    keys = {"columns": columns, "rate_hz": rate_hz, "unit": unit, "trim_s": trim_s}
    try:
        source = Recording.model_validate({"path": os.fspath(recording), **keys})
    except ValidationError as failure:
        raise VlcsimError(str(explain(failure))) from None
    if figure is not None:
        files.refuse_overwriting(figure, [recording])
    read = read_recording(source)
    result = (
        fit_orientation(read, source) if isinstance(read, Phone) else fit_trajectories(read, source)
    )
    if figure is not None:
        from vlcsim.analysis.fitting.figures import save_figure  # Matplotlib is slow to import.

        save_figure(figure, read, result)
    return result
