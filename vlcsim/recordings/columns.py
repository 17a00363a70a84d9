"""What the columns of a table mean, judged by their names."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

QUATERNION = ("qx", "qy", "qz", "qw")
GRAVITY = ("gx", "gy", "gz")
ACCELERATION = ("ax", "ay", "az")
EULER = ("yaw", "pitch", "roll")
POSITION = ("x", "y")
LABELS = ("t", "frame", "id")

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}

EXAMPLES = "such as t,qx,qy,qz,qw or t,qw,qx,qy,qz or t,ax,ay,az or id,frame,x,y"

# Each pattern matches a whole name, in small letters, without its unit and its punctuation.
_ROLES = {
    r"t|ts|(elapsed|unix|logging|sample|date)?time(stamp|elapsed)?|elapsed|epoch|date": "t",
    r"seconds(elapsed)?|motiontimestamp.*|zeit|temps|tiempo|tempo": "t",
    r"fr|frame(id|number|no)?": "frame",
    r"id|(pers|person|ped|pedestrian|user|agent|track|node)(id)?": "id",
    r"(?:motion|attitude|ori|orientation)?(?:q|quat|quaternion)([wxyz])": r"q\1",
    r"(?:attitude|orientation|rotationvector|rotvec)([wxyz])": r"q\1",
    r"(?:motion)?(?:g|grav|gravity)([xyz])": r"g\1",
    r"(?:accelerometer|total|raw)?(?:a|acc|accel|acceleration|accelerometer)([xyz])": r"a\1",
    r"([xyz])(?:acc|accel|acceleration)": r"a\1",
    r"(?:motion|attitude)?(yaw|pitch|roll)": r"\1",
    r"(?:pos|position)?([wxyz])(?:pos|position)?": r"\1",
}
_UNIT = re.compile(r"[(\[](.*)[)\]]$|[/_ ]([mun]?s|sec|seconds|[cm]?m|g|m[/_]?s\^?2|rad)$")
_SPELLINGS = {"sec": "s", "seconds": "s", "μs": "us"}


class Column(NamedTuple):
    place: int
    name: str
    unit: str  # Empty if the name gives none.
    sign: int  # 1 or −1 if the name starts with + or -, and otherwise 0.


def identify(names: Sequence[str], *, prefer_paths: bool) -> dict[str, Column]:
    """Return the columns that are worth reading, by role; none if they make no recording.

    >>> list(identify(["Time (s)", "w", "x", "y", "z", "Yaw (°)"], prefer_paths=False))
    ['t', 'qx', 'qy', 'qz', 'qw']
    """
    found: dict[str, Column] = {}
    described = [_describe(place, name) for place, name in enumerate(names)]
    # Of several clocks, one that states its unit is the best, and a bare date the worst.
    for role, column in sorted(described, key=lambda d: (not d[1].unit, d[1].name == "date")):
        found.setdefault(role, column)
    if found.keys() >= set("wxyz"):
        found |= {f"q{axis}": found.pop(axis) for axis in "wxyz"}

    def complete(*groups: tuple[str, ...]) -> list[str]:
        return [role for group in groups if found.keys() >= set(group) for role in group]

    vectors = complete(GRAVITY, ACCELERATION)
    rotations = complete(QUATERNION) or (vectors and vectors + complete(EULER))
    positions = complete(POSITION) and complete(POSITION, ("z",), ("id",))
    values = (positions or rotations) if prefer_paths else (rotations or positions)
    clock = complete(("t",)) or complete(("frame",))
    return {role: found[role] for role in clock + values} if values else {}


def _describe(place: int, written: str) -> tuple[str, Column]:
    name = unicodedata.normalize("NFKC", written[:100]).strip(" \t\"'").lower()
    sign = {"+": 1, "-": -1}.get(name[:1], 0)
    unit = ""
    if match := _UNIT.search(name):
        name, unit = name[: match.start()], (match[1] or match[2] or "").strip()
    name = re.sub(r"[\W_]", "", name)
    unit = "s" if name.startswith("seconds") else _SPELLINGS.get(unit, unit)
    roles = (m.expand(role) for key, role in _ROLES.items() if (m := re.fullmatch(key, name)))
    return next(roles, ""), Column(place, name, unit, sign)
