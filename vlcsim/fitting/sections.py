"""Write a fit as a section of a scenario, in TOML."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from vlcsim.base.arrays import Floats
from vlcsim.fitting.results import AngleFit, Correlations, Spread
from vlcsim.readers.recordings.source import Recording


def orientation_section(
    fits: dict[str, AngleFit], correlation: Correlations | None, source: Recording
) -> str:
    keys: dict[str, Any] = {"frame": "heading"}
    keys |= {f"{name}_deg": _angle_value(fit) for name, fit in fits.items()}
    if correlation is not None:
        keys["correlation"] = {pair: r for pair, r in asdict(correlation).items() if r}
    varying = {name: fit for name, fit in fits.items() if fit.std}
    drifting = {name: fit for name, fit in fits.items() if fit.drift_share}
    angles_by_key = {"coherence_time_s": varying, "drift_share": drifting, "drift_time_s": drifting}
    for key, chosen in angles_by_key.items():
        if chosen:
            keys[key] = {name: getattr(fit, key) for name, fit in chosen.items()}
    lines = [f"{key} = {_inline_toml(value)}" for key, value in keys.items()]
    replay = ["# Or replay it, in place of these distributions:", f"# {_recording_line(source)}"]
    return "\n".join(["[orientation]", *lines, *replay, ""])


def _angle_value(fit: AngleFit) -> float | dict[str, Any]:
    if fit.law == "constant":
        return fit.mean
    if fit.law == "uniform":
        half_width = 3**0.5 * fit.std
        return {
            "distribution": fit.law,
            "low": fit.mean - half_width,
            "high": fit.mean + half_width,
        }
    return {"distribution": fit.law, "mean": fit.mean, "std": fit.std}


def patrol_lines(speed: Spread | None) -> list[str]:
    """Return the keys of a patrol at this speed, or those of static users if nobody walks."""
    if speed is None:
        return ['model = "static"']
    half_width = min(3 * speed.std, 0.8 * speed.mean)  # This keeps the speed away from 0.
    ends = [speed.mean - half_width, speed.mean + half_width]
    normal = {"distribution": "normal", "mean": speed.mean, "std": speed.std, "truncate": ends}
    value = normal if speed.std > 0.01 * speed.mean else speed.mean
    return ['model = "patrol"', f"speed_m_s = {_inline_toml(value)}"]


def heat_map_lines(ranges_m: Floats, shares: Floats) -> list[str]:
    """Return the keys of random drops from a heat map. A walk would not follow that map."""
    x_m, y_m = (_inline_toml(ends_m, digits=12) for ends_m in ranges_m.tolist())
    return [
        'model = "drop"',
        f'xy_m = {{ distribution = "heat_map", x = {x_m}, y = {y_m}, weights = [',
        *(f"  {_inline_toml(row, digits=3)}," for row in (100 * shares).tolist()),
        "] }",
    ]


def mobility_section(lines: list[str], people: int, source: Recording) -> str:
    replay = [
        f"# Or replay it, with users up to {people}:",
        '# model = "replay"',
        f"# {_recording_line(source)}",
    ]
    return "\n".join(["[mobility]", *lines, *replay, ""])


def _recording_line(source: Recording) -> str:
    """Return the key that replays a recording, read as it was for the fit."""
    keys = source.model_dump(exclude_defaults=True) | {"path": Path(source.path).as_posix()}
    return f"recording = {_inline_toml(keys if len(keys) > 1 else keys['path'], digits=15)}"


def _inline_toml(value: Any, digits: int = 4) -> str:
    """Return a value as TOML on one line, which tomli-w does not offer for tables.

    >>> _inline_toml({"distribution": "normal", "mean": -29.6712, "truncate": [0.0, 3.0]})
    '{ distribution = "normal", mean = -29.67, truncate = [0, 3] }'
    """
    if isinstance(value, Mapping):
        pairs = [f"{key} = {_inline_toml(item, digits)}" for key, item in value.items()]
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list):
        return f"[{', '.join(_inline_toml(item, digits) for item in value)}]"
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False)
    return f"{value:.{digits}g}"
