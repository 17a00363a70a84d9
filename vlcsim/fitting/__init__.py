"""Fit a scenario's orientation or mobility model to a recording, and write its section as TOML."""

import numbers
import os

import numpy as np
from pydantic import ValidationError

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError
from vlcsim.fitting.orientation import fit_orientation
from vlcsim.fitting.results import OrientationFit, TrajectoryFit
from vlcsim.fitting.trajectories import fit_trajectories
from vlcsim.readers.recordings import Crowd, Phone, read_recording
from vlcsim.readers.recordings.source import Recording
from vlcsim.scenario.reading import explain

__all__ = ["OrientationFit", "TrajectoryFit", "fit_recording", "source_of"]


def source_of(recording: files.PathLike, **keys: object) -> Recording:
    """Validate a recording's path and the keys that say how to read it."""
    if not isinstance(recording, str | os.PathLike):
        raise VlcsimError(f"A recording is a path, not a {type(recording).__name__}.")
    try:
        return Recording.model_validate({"path": os.fspath(recording), **keys})
    except ValidationError as failure:
        raise VlcsimError(str(explain(failure))) from None


def fit_recording(
    source: Recording, heat_map_m: float | None = None
) -> tuple[Phone | Crowd, OrientationFit | TrajectoryFit]:
    """Read a recording, and return it with its fit. `heat_map_m` is the side of a cell."""
    is_number = isinstance(heat_map_m, numbers.Real) and not isinstance(heat_map_m, bool)
    if heat_map_m is not None and not (is_number and 0 < heat_map_m < np.inf):
        raise VlcsimError(
            f"heat_map_m is {heat_map_m!r:.40}. Give the side of a cell in metres, such as 0.5."
        )
    recording = read_recording(source)
    if isinstance(recording, Phone):
        if heat_map_m is not None:
            raise VlcsimError(
                f"{source.path} has a phone's orientation and no positions, so it has no heat map. "
                "Leave out heat_map_m (--heat-map-m)."
            )
        return recording, fit_orientation(recording, source)
    return recording, fit_trajectories(recording, source, heat_map_m)
