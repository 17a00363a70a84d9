"""Read the photometric files that makers of luminaires publish: IES LM-63 and EULUMDAT.

Both give the luminous intensity in type C photometry. The angle gamma is measured from straight
down, and the angle C names a half-plane about the vertical.
"""

import math
import os
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError, warn
from vlcsim.base.files import decode, read_bytes

# These limits are choices, well above what catalogues need.
_LIMIT_MB = 8
_MAX_INTENSITIES = 300_000
_MAX_LAMP_SETS = 100
_MAX_NAME_CHARACTERS = 120

_ANGLE_DECIMALS = 6  # Angles are rounded, so that a plane and its mirror image meet exactly.
_EDGE_DEG = 1e-4  # Beyond a file's last gamma angle, the intensity falls to 0 within this angle.

_NUMBER = re.compile(r"[+-]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][+-]?[0-9]++)?")
_WITH_THOUSANDS = re.compile(r"[1-9][0-9]{0,2},[0-9]{3}")
_LINE = re.compile(r"^.*$", re.MULTILINE)
_NUMBER_LINE = r"[ \t]*+[\d.,]++[ \t]*+\n"
_TILT_LINE = re.compile(r"^[ \t]*+TILT[ \t]*+=(.*)", re.MULTILINE | re.IGNORECASE)
_USUAL_REMEDY = "Get the file again from its maker, or correct it."

# The C angles of the planes of symmetry. IES tells them by its first and last horizontal angles,
# and EULUMDAT by its symmetry indicator, Isym.
_IES_MIRRORS_DEG = {(0, 90): (90, 0), (0, 180): (0,), (90, 270): (90,)}
_EULUMDAT_MIRRORS_DEG = {0: (), 1: (), 2: (0,), 3: (90,), 4: (90, 0)}


class Luminaire(NamedTuple):
    """Luminous intensity over the sphere, to be interpolated bilinearly.

    Attributes:
        name: One line of printable text.
        gamma_deg: Angles from straight down, strictly increasing from 0 to 180.
        c_deg: Half-planes, counter-clockwise seen from above, strictly increasing from 0 to 360.
        candela: Shape (c, gamma), in cd. The last plane equals the first.
    """

    name: str
    gamma_deg: Floats
    c_deg: Floats
    candela: Floats


def read_luminaire(path: str) -> Luminaire:
    """Return the intensity in every direction that an IES or EULUMDAT file gives."""
    if os.path.isfile(path) and zipfile.is_zipfile(path):  # noqa: PTH113 (It never raises.)
        raise VlcsimError(
            f"{path}: this is a zip archive, as a GLDF file is. Unpack it, and name the .ies or "
            ".ldt file in it. GLDF keeps those in the folder ldc."
        )
    content = read_bytes(path, what="luminaire", limit_mb=_LIMIT_MB)
    text = decode(content, source=path, expect_8_bit=True).replace("\xa0", " ")
    text = text.rstrip("\x1a \t\n")
    # Free text in one format may look like the other format, so the surest signs are tried first.
    if _TILT_LINE.match(text):
        read = _read_ies
    elif re.match(rf".*\n(?:{_NUMBER_LINE}){{6}}", text):
        read = _read_eulumdat
    elif _TILT_LINE.search(text) or re.match(r"IES(NA|:)", text):
        read = _read_ies
    elif re.match(rf".*\n{_NUMBER_LINE}", text):
        read = _read_eulumdat
    else:
        raise VlcsimError(
            f"{path}: this is neither an IES file, which has a line that starts with TILT=, nor a "
            "EULUMDAT file, which has numbers on lines 2 to 7. Name an .ies or .ldt file."
        )
    luminaire = read(text, path)
    return luminaire._replace(name=_one_line(luminaire.name) or _one_line(Path(path).stem))


def _one_line(name: str) -> str:
    """Return a name as one short line of printable text."""
    visible = "".join(
        c if c.isprintable() else " " for c in name.strip()[: 10 * _MAX_NAME_CHARACTERS]
    )
    return " ".join(visible.split())[:_MAX_NAME_CHARACTERS].rstrip()


class _Scanner:
    """Reads a file's values in order, and keeps its position so that an error can name the line.

    The pattern `word` matches one value. A comma inside a value is a decimal mark. In each method,
    `what` names the value for messages, `whole_line` reads a line in place of a word, and `blank`
    is the value of an empty line.
    """

    def __init__(self, text: str, source: str, *, word: str, start: int = 0) -> None:
        self._text, self._source, self._word = text, source, re.compile(word)
        self._last = self._next = start
        # A date or a name may contain points too, so only a number alone on its line counts.
        self._has_decimal_points = bool(
            re.search(r"^[ \t]*+[0-9]*+\.[0-9]++[ \t]*+$", text[-10_000:], re.M)
        )

    def error(self, cause: str, remedy: str = _USUAL_REMEDY) -> VlcsimError:
        """Return an error that names the line of the value that was read last."""
        line = self._text.count("\n", 0, self._last) + 1
        return VlcsimError(f"{self._source}, line {line}: {cause}. {remedy}")

    def line(self, what: str) -> str:
        return self._take(_LINE, what).strip()

    def number(self, what: str, *, whole_line: bool = False, blank: float | None = None) -> float:
        word = self.line(what) if whole_line else self._take(self._word, what)
        if not word and blank is not None:
            return blank
        plain = word.replace(",", ".")
        if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain)):
            raise self.error(f"{what} must be a finite number, not {word[:30]!r}")
        if "," in word and self._has_decimal_points and _WITH_THOUSANDS.fullmatch(word):
            raise self.error(
                f"{what} is {word}, and other numbers have decimal points",
                f"Write {word.replace(',', '')} or {plain}.",
            )
        self._has_decimal_points |= "." in word
        return value

    def positive(self, what: str, *, whole_line: bool = False, blank: float | None = None) -> float:
        value = self.number(what, whole_line=whole_line, blank=blank)
        if value <= 0:
            raise self.error(f"{what} is {value:g}, which leaves no light")
        return value

    def integer(
        self, what: str, low: int, high: float = math.inf, *, whole_line: bool = False
    ) -> int:
        value = self.number(what, whole_line=whole_line)
        if not (value.is_integer() and low <= value <= high):
            span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
            raise self.error(f"{what} must be a whole number {span}, not {value:g}")
        return int(value)

    def angles_deg(self, what: str, count: int, highest: float) -> Floats:
        """Read `count` increasing angles from 0 to `highest`."""
        angles: list[float] = []
        for index in range(count):
            name = f"{what} {index + 1} of {count}"
            angle = round(self.number(name), _ANGLE_DECIMALS)
            if not 0 <= angle <= highest:
                raise self.error(
                    f"{name} is {angle:g}°, outside 0° to {highest}°", _angles_remedy(count)
                )
            if angles and angle <= angles[-1]:
                raise self.error(
                    f"{name} is out of order: {angle:g}° follows {angles[-1]:g}°",
                    _angles_remedy(count),
                )
            angles.append(angle)
        return np.abs(angles)  # This turns −0 into 0.

    def candela(self, planes: int, angles: int, factor: float) -> Floats:
        """Read the intensities that end the file, times `factor`. Shape (planes, angles), in cd."""
        count = planes * angles
        values = np.empty(count)
        for index in range(count):
            name = f"intensity {index + 1} of {count}"
            value = self.number(name)
            if value < 0:
                raise self.error(f"{name} is negative: {value:g}")
            if not value * factor <= 1e12:
                raise self.error(f"{name} is, with the file's factors, past the limit of 1e12 cd")
            values[index] = value * factor
        if values.max() < 1e-9:
            raise self.error("the table that ends here has no light: nothing reaches 1e-9 cd")
        if extra := self._word.search(self._text, self._next):
            self._last, self._next = extra.span()
            if extra[0].upper() != "END" or self._word.search(self._text, self._next):
                raise self.error(
                    f"the counts do not match: {extra[0][:30]!r} follows the {planes} planes of "
                    f"{angles} intensities that the header announces"
                )
        return values.reshape(planes, angles)

    def _take(self, pattern: re.Pattern[str], what: str) -> str:
        found = pattern.search(self._text, self._next) if self._next <= len(self._text) else None
        if found is None:
            raise self.error(f"the file ends before {what}: it is cut short, or a count is wrong")
        self._last, self._next = found.start(), found.end() + 1
        return found[0]


def _angles_remedy(count: int) -> str:
    return f"Check the angles, and that there are {count} of them as the header says."


def _read_ies(text: str, source: str) -> Luminaire:
    """Read IES LM-63, in the editions of 1986 to 2019. `source` names the file in messages."""
    tilt = _TILT_LINE.search(text)
    scanner = _Scanner(text, source, word=r"[^\s,]+", start=tilt.end() if tilt else len(text))
    if tilt is None:
        raise scanner.error("the file ends before its TILT= line: it is cut short")
    labels = text[: tilt.start()]
    if tilt[1].strip().upper() == "INCLUDE":
        scanner.number("the lamp's geometry")
        for _ in range(2 * scanner.integer("the number of tilt angles", 0, _MAX_INTENSITIES)):
            scanner.number("a tilt angle or factor")

    scanner.number("the number of lamps")
    scanner.number("the lumens of a lamp")
    factor = scanner.positive("the candela multiplier")
    angles = scanner.integer("the number of vertical angles", 2)
    planes = scanner.integer("the number of horizontal angles", 1)
    _require_size(scanner, planes, angles)
    kind = {1: "C", 2: "B", 3: "A"}[scanner.integer("the photometric type", 1, 3)]
    if kind != "C":
        raise scanner.error(
            f"this is type {kind} photometry, and only type C is read",
            "Ask the maker for a type C or EULUMDAT file.",
        )
    scanner.integer("the unit of length", 1, 2)
    for size in ("width", "length", "height"):
        scanner.number(f"the luminaire's {size}")
    factor *= scanner.positive("the ballast factor")
    # The next number is a factor only in the editions before 1995.
    if re.search(r"^[ \t]*+IES(NA)?[: \t]*+(95|LM-63-(1995|20))", labels, re.M | re.I):
        scanner.number("the number after the ballast factor")
    else:
        factor *= scanner.positive("the ballast-lamp factor")
    scanner.number("the input watts")

    gamma_deg = scanner.angles_deg("vertical angle", angles, 180)
    c_deg = scanner.angles_deg("horizontal angle", planes, 360)
    mirrors_deg = _IES_MIRRORS_DEG.get((c_deg[0], c_deg[-1]), ())
    if not mirrors_deg and not _covers_full_circle(c_deg):
        raise scanner.error(
            f"the horizontal angles run from {c_deg[0]:g}° to {c_deg[-1]:g}°, which is no symmetry",
            "Give one angle, or 0 to 90, 0 to 180, 90 to 270 or 0 to 360.",
        )
    return _read_intensities(
        scanner,
        name=_ies_name(labels),
        gamma_deg=gamma_deg,
        c_deg=c_deg,
        mirrors_deg=mirrors_deg,
        factor=factor,
    )


def _ies_name(labels: str) -> str:
    # Files of 1986 have free text in place of keywords.
    for start in (r"\[LUMINAIRE\]", r"\[LUMCAT\]", r"(?!\[|IES)"):
        if found := re.search(rf"^[ \t]*+{start}[ \t]*+(\S.*)", labels, re.M | re.I):
            return found[1]
    return ""


def _read_eulumdat(text: str, source: str) -> Luminaire:
    """Read EULUMDAT (.ldt). Its header is read by line, because any text in it may be blank."""
    scanner = _Scanner(text, source, word=r"\S+")

    def skip(lines: int) -> None:
        for _ in range(lines):
            scanner.line("the end of the header")

    skip(2)
    symmetry = scanner.integer("the symmetry (Isym)", 0, 4, whole_line=True)
    planes = scanner.integer("the number of C planes", 1, whole_line=True)
    skip(1)
    angles = scanner.integer("the number of gamma angles", 2, whole_line=True)
    _require_size(scanner, planes, 1 if symmetry == 1 else angles)
    _require_size(scanner, 1, angles)
    skip(2)
    name = scanner.line("the luminaire's name")
    skip(14)
    conversion = scanner.positive("the conversion factor", whole_line=True, blank=1)
    skip(1)
    lamp_sets = scanner.integer("the number of lamp sets", 1, _MAX_LAMP_SETS, whole_line=True)
    # The lamp sets are alternatives, so the first is used. Its flux is that of all its lamps.
    scanner.number("the number of lamps", whole_line=True, blank=1)
    skip(1)
    flux_lm = scanner.positive("the lamps' flux", whole_line=True)
    skip(3 + 6 * (lamp_sets - 1))
    for _ in range(10):
        scanner.number("a direct ratio", whole_line=True, blank=0)

    c_deg = _stored_planes(scanner, scanner.angles_deg("C angle", planes, 360), symmetry)
    luminaire = _read_intensities(
        scanner,
        name=name,
        gamma_deg=scanner.angles_deg("gamma angle", angles, 180),
        c_deg=c_deg,
        mirrors_deg=_EULUMDAT_MIRRORS_DEG[symmetry],
        factor=conversion * flux_lm / 1000,  # The file gives candela per 1000 lm.
    )
    if conversion != 1:
        warn(
            f"{source}, line 24: the intensities were multiplied by the conversion factor "
            f"{conversion:g}, which some programs ignore. Check the flux, or give leds.flux_lm."
        )
    return luminaire


def _stored_planes(scanner: _Scanner, c_deg: Floats, symmetry: int) -> Floats:
    """Return the C angles for which a EULUMDAT file has intensities, in the file's order.

    The file lists the angles of the whole circle, but leaves out the intensities that its symmetry
    repeats. Symmetry 1 is rotational.
    """
    if symmetry == 1:
        return np.zeros(1)
    stored, expected = {
        0: (c_deg, len(c_deg)),
        2: (c_deg[c_deg <= 180], len(c_deg) // 2 + 1),
        3: (np.r_[c_deg[(c_deg >= 270) & (c_deg < 360)], c_deg[c_deg <= 90]], len(c_deg) // 2 + 1),
        4: (c_deg[c_deg <= 90], len(c_deg) // 4 + 1),
    }[symmetry]
    if len(stored) != expected or not _covers_full_circle(c_deg):
        raise scanner.error(
            f"the {len(c_deg)} C angles from {c_deg[0]:g}° to {c_deg[-1]:g}° do not match the "
            f"symmetry (Isym {symmetry})",
            "List the planes of the whole circle, with that symmetry.",
        )
    return stored


def _require_size(scanner: _Scanner, planes: int, angles: int) -> None:
    if planes * angles > _MAX_INTENSITIES:
        raise scanner.error(
            f"{planes:g} planes of {angles:g} angles are past the limit of {_MAX_INTENSITIES:,} "
            "intensities, with the symmetry unfolded",
            "Export the file with coarser angles.",
        )


def _read_intensities(
    scanner: _Scanner,
    *,
    name: str,
    gamma_deg: Floats,
    c_deg: Floats,
    mirrors_deg: Sequence[float],
    factor: float,
) -> Luminaire:
    """Read a row of intensities for each of `c_deg`, and extend them to the whole sphere.

    A plane of symmetry at the angle M in `mirrors_deg` gives I(2M − C) = I(C). Outside the range
    of `gamma_deg` there is no light. Each intensity is multiplied by `factor`.
    """
    stored = len(c_deg)
    rows = np.arange(stored)
    for mirror_deg in mirrors_deg:
        c_deg, rows = np.r_[c_deg, 2 * mirror_deg - c_deg], np.r_[rows, rows]
    c_deg, first = np.unique((c_deg % 360).round(_ANGLE_DECIMALS), return_index=True)
    rows = rows[first]

    edges_deg = np.unique(
        np.clip([0, gamma_deg[0] - _EDGE_DEG, gamma_deg[-1] + _EDGE_DEG, 180], 0, 180)
    )
    below, above = edges_deg[edges_deg < gamma_deg[0]], edges_deg[edges_deg > gamma_deg[-1]]
    full_gamma_deg = np.r_[below, gamma_deg, above]
    full_c_deg = np.union1d(c_deg, [0, 360])
    _require_size(scanner, len(full_c_deg), len(full_gamma_deg))

    candela = scanner.candela(stored, len(gamma_deg), factor)[rows]
    if not candela.any():
        raise scanner.error("the table has no light but at C360, which must repeat C0")
    at_c0 = candela[0]
    if c_deg[0] > 0:  # Interpolate the plane C = 0 between the last plane and the first.
        share = c_deg[0] / (c_deg[0] + 360 - c_deg[-1])
        at_c0 = (1 - share) * candela[0] + share * candela[-1]
        candela = np.vstack([at_c0, candela])
    candela = np.pad(np.vstack([candela, at_c0]), ((0, 0), (len(below), len(above))))
    return Luminaire(name, full_gamma_deg, full_c_deg, candela)


def _covers_full_circle(c_deg: Floats) -> bool:
    """Tell whether the gap from the last plane to the first is no wider than the other gaps."""
    return len(c_deg) == 1 or bool(c_deg[0] + 360 - c_deg[-1] <= np.diff(c_deg).max() + 0.1)
