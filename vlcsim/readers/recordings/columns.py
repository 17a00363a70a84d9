"""Find the role of each column of a recording, such as "t" or "qx", from its name and unit."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from vlcsim.base.errors import VlcsimError
from vlcsim.readers.tables import text
from vlcsim.readers.tables.limits import MAX_LINE_CHARACTERS
from vlcsim.readers.tables.text import SECONDS, UNIT_SPELLINGS, Column, Header

QUATERNION = ("qx", "qy", "qz", "qw")
ROTATION_VECTOR = QUATERNION[:3]  # Android may leave out qw, which is then not negative.
GRAVITY = ("gx", "gy", "gz")
ACCELERATION = ("ax", "ay", "az")
EULER = ("yaw", "pitch", "roll")  # As iOS defines them.
COMPASS = ("azimuth", "pitch", "roll")  # As Android defines them.
INCLINATION = ("updown", "leftright")  # As phyphox defines them.
POSITION = ("x", "y")
STEP_END = ("end_t", "end_x", "end_y")  # Vadere gives the start and the end of each footstep.
LABELS = ("t", "frame", "id", "end_t", "floor")  # These need not be plain numbers.

_EXAMPLES = "such as t,qx,qy,qz,qw or t,qw,qx,qy,qz or t,ax,ay,az or id,frame,x,y"

_TIME = r"(?:elapsed|unix|logging|sample|date|sim|system|sensor|epoch|relative|rel)?time"
_TIME = rf"t|ts|{_TIME}(?:stamp|elapsed|since[a-z]*?)?|elapsed|epoch|date"
_TIME += "|zeit|temps|tiempo|tempo|tijd|czas|čas|aika|zaman|время|时间|時間|시간"
# Each pattern gives the role of a whole name, in small letters, without its unit and punctuation.
# Where two columns have one role, the earlier pattern wins.
_NAMES = {
    rf"{_TIME}|seconds(?:elapsed)?|motiontimestamp.*|yyyy.*": "t",
    r"fr|frame(id|number|no)?": "frame",
    r"id|(pers|person|ped|pedestrian|user|agent|track|node)(id)?": "id",
    r"(?:tag|object|subject|participant)id": "id",
    r"timestep": "frame",
    r"(?:floor|storey)(?:id|number|no|level)?": "floor",
    r"(?:motion|attitude|ori|orientation)?(?:q|quat|quaternion)([wxyz])": r"q\1",
    r"([wxyz])element": r"q\1",
    r"(?:attitude|orientation|rotationvector|rotvec)([wxyz])": r"q\1",
    **{f"quatq{k}": f"q{axis}" for k, axis in enumerate("wxyz")},  # Xsens.
    r"(?:motion)?(?:g|grav|gravity)([xyz])": r"g\1",
    r"g(?:f|force)([xyz])": r"a\1",  # Physics Toolbox, whose ax has no gravity.
    r"(?:accelerometer|total|raw)?(?:a|acc|accel|acceleration|accelerometer)([xyz])": r"a\1",
    r"([xyz])(?:acc|accel|acceleration)": r"a\1",
    r"(?:motion|attitude|orientation[xyz]?)?(yaw|azimuth|pitch|roll)": r"\1",
    r"(?:tilt)?(updown|leftright)": r"\1",
    r"(?:pos|position)?([wxyz])(?:pos|position|axis)?": r"\1",
    r"(?:t|start)([xyz])": r"\1",
    r"end(t|x|y)(?:ime)?": r"end_\1",
}
# These are tried next. They match the words of a name and its unit, as in "mpl gravity x|m/s2". The
# axis must be a word of its own, so the rest may be a chip's name or be in any language.
_WORDS = {
    r"(?=q |.*quat).*\b([wxyz])\b.*\|.*": r"q\1",
    r"(?!.*acc)(?=.*(?:\bgravi|schwerkraft|graved|重力)).*\b([xyz])\b.*\|.*": r"g\1",
    r"(?!.*(?:lin[eé]|user|free|bias))(?=.*(?:\bacc|\|m/s2)).*\b([xyz])\b.*\|.*": r"a\1",
    r"p .*\b([xyz])\|[cm]?m": r"\1",
}
# A unit of time without a separator, as in "timeMillis". The lookaheads keep "times" from being
# read as a time in seconds, and "thr" as one in hours.
_TIME_UNIT = "|".join(UNIT_SPELLINGS[unit] for unit in SECONDS)
_JOINED_UNIT = re.compile(
    rf"(?=.{{6}})(?:{_TIME})(?=..)({_TIME_UNIT})|((?:milli|micro|nano)?seconds)(?:elapsed)?"
)

_INSTEAD = "Export the orientation, the gravity, or the acceleration with gravity."
_UNUSABLE_SENSORS = {
    r"gyr|(rad|deg|°)/s|angvel|rotation.?rate": f"a gyroscope gives no tilt. {_INSTEAD}",
    r"magnet|magfield|\b[µμu]T\b": f"a magnetometer gives no tilt. {_INSTEAD}",
    r"(linear|user|free).?acc": f"acceleration without gravity gives no tilt. {_INSTEAD}",
    r"latitude|longitude": "latitude and longitude are not read. Export x and y in metres.",
}


def find_header(lines: list[str], *, prefer_paths: bool) -> Header:
    """Return the line that names the most columns of a recording, and the roles of those."""
    best = Header({})
    for line in text.header_candidates(lines, containing="x|pitch|down"):
        columns = identify(line.names, prefer_paths=prefer_paths)
        is_prose = line.is_comment and not columns.keys() & {"t", "frame"}
        if len(columns) > len(best.columns) and not is_prose:
            best = Header(columns, line.line_number, None if line.is_comment else len(line.names))
    if best.columns:
        return best
    start = next((line for line in lines if line.strip() and not text.is_comment(line)), "")
    has_one_sensor = len(re.findall("[,;\t]", start[:MAX_LINE_CHARACTERS])) < 6
    if has_one_sensor:
        refuse_unusable_sensor(start[:MAX_LINE_CHARACTERS])
    raise VlcsimError(
        "no header names a quaternion, angles, gravity, acceleration, or x and y, and "
        f"the order of columns is never guessed. The table starts: {start.strip()[:80]!r}. "
        f"Name its columns in order with --columns, {_EXAMPLES}."
    )


def listed_header(listed: str, *, prefer_paths: bool) -> Header:
    """Return the roles of the columns that the user has listed, as in "t,qx,qy,qz,qw"."""
    one_line = listed.replace("\n", " ").replace("\r", " ")
    names = text.split_cells(one_line, "," if "," in listed else " ")
    columns = identify(names, prefer_paths=prefer_paths, is_listed=True)
    if not columns or any(names.count(names[c.position]) > 1 for c in columns.values()):
        raise VlcsimError(
            f"{listed[:80]!r} is not a whole quaternion, gravity, acceleration, attitude or "
            f"position with each part named once. Give --columns {_EXAMPLES}, with _ for a column "
            "to skip."
        )
    return Header(columns)


def refuse_unusable_sensor(names: str) -> None:
    """Raise if the names of a file or its columns show a sensor that gives no tilt or position."""
    for pattern, message in _UNUSABLE_SENSORS.items():
        if re.search(pattern, names, re.IGNORECASE):
            raise VlcsimError(message)


class _Match(NamedTuple):
    rank: int  # Of the pattern that matched. The lowest is the best.
    role: str  # Empty if the column has none.
    column: Column


def identify(
    names: Sequence[str], *, prefer_paths: bool, is_listed: bool = False
) -> dict[str, Column]:
    """Return the columns to read, by role. There are none if the names make no recording.

    If there are both positions and rotations, `prefer_paths` chooses the positions. Three parts of
    a quaternion count only if the user listed them, since a header may name angles in that way.

    >>> list(identify(["Time (s)", "w", "x", "y", "z", "Yaw (°)"], prefer_paths=False))
    ['t', 'qx', 'qy', 'qz', 'qw']
    """
    found: dict[str, Column] = {}
    matches = [_match(position, name) for position, name in enumerate(names)]
    # Of several clocks, one that states its unit is the best, and a bare date is the worst.
    for _, role, column in sorted(
        matches, key=lambda m: (m.rank, not m.column.unit, m.column.name.lower() == "date")
    ):
        found.setdefault(role, column)
    if found.keys() >= set("wxyz"):
        found |= {f"q{axis}": found.pop(axis) for axis in "wxyz"}
    if not found.keys() & {"t", "frame"} and matches and matches[0].column.unit in ("s", "ms"):
        found["t"] = matches[0].column  # Its name is in a language that is not listed.

    def complete(*groups: tuple[str, ...]) -> list[str]:
        """Return the roles of those groups of which no column is missing."""
        return [role for group in groups if found.keys() >= set(group) for role in group]

    vectors, angles = complete(GRAVITY, ACCELERATION), complete(EULER) or complete(COMPASS)
    rotations = complete(QUATERNION) or (vectors + angles if vectors else [])
    positions = (
        complete(POSITION, ("z",), ("id",), ("floor",), STEP_END) if complete(POSITION) else []
    )
    values = (positions or rotations) if prefer_paths else (rotations or positions)
    values = values or angles or complete(INCLINATION)
    if is_listed and not values:
        values = complete(ROTATION_VECTOR)
    clock = complete(("t",)) or complete(("frame",))
    return {role: found[role] for role in clock + values} if values else {}


def _match(position: int, written: str) -> _Match:
    """Return the role and the unit that a column's name gives it."""
    written = written[:100].strip(" \t\"'")
    name = re.sub(r"(?i)-pid\d+$", "", unicodedata.normalize("NFKC", written))  # Vadere adds this.
    # In "ORIENTATION (Pitch) (°)", the first brackets hold part of the name and not the unit.
    name = re.sub(r"(?i)\((azimuth|pitch|roll) ?(°?)\)", r"\1(\2)", name).replace("()(", "(")
    words, unit = text.split_unit(name)
    name = words.replace(" ", "")
    if not unit and (match := _JOINED_UNIT.fullmatch(name)):
        name, unit = "t", match[1] or match[2]
    unit = text.unit_symbol(unit)
    if not unit and name == "simtime":  # Vadere's clock.
        unit = "s"
    column = Column(position, written, unit, {"+": 1, "-": -1}.get(written[:1], 0))
    for rank, (pattern, role) in enumerate((_NAMES | _WORDS).items()):
        if match := re.fullmatch(pattern, name if pattern in _NAMES else f"{words}|{unit}"):
            is_minimum = unit == "min" and role != "t"  # "x_min" is not x in minutes.
            return _Match(rank, "" if is_minimum else match.expand(role), column)
    return _Match(0, "", column)
