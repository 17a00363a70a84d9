"""The value of the key `plan`: a file, how to read it, and the floor that it gave."""

import base64
import hashlib
import json
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import PlainSerializer, PlainValidator, ValidationInfo

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError, suggest
from vlcsim.base.fields import absolute_path
from vlcsim.readers.recordings.source import length_unit
from vlcsim.readers.tables.text import METRES

_KEYS = ("path", "floor", "walls", "unit")
_MAX_BYTES = 2**23  # Of a stored geometry, once it is decompressed.


@dataclass(frozen=True)
class PlanFile:
    """A plan's keys and its floor. A stored scenario holds both, so it runs without the file.

    `packed` is base64 of zlib of JSON: the keys with which the file was read, and its polygons.
    """

    path: str
    floor: tuple[str, ...] = ()
    walls: tuple[str, ...] = ()
    unit: str | float | None = None
    packed: str = field(default="", repr=False)

    @cached_property
    def _unpacked(self) -> tuple[Any, list[list[Floats]]]:
        content = zlib.decompressobj().decompress(base64.b64decode(self.packed), _MAX_BYTES)
        keys, polygons = json.loads(content)
        return keys, [[np.array(ring, float) for ring in rings] for rings in polygons]

    @property
    def polygons(self) -> list[list[Floats]]:
        """Each part of the floor as closed rings of shape (n, 2), in metres: outline, holes."""
        return self._unpacked[1]

    @property
    def vertices(self) -> int:
        return sum(len(ring) - 1 for rings in self.polygons for ring in rings)

    @cached_property
    def outline(self) -> Any:
        """The floor as a Shapely Polygon or MultiPolygon, whose holes are walls."""
        import shapely

        parts = [shapely.Polygon(shell, holes) for shell, *holes in self.polygons]
        return parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)

    @property
    def digest(self) -> str:
        """The SHA-256 of the floor's vertices, whatever the file's path and its other content."""
        return hashlib.sha256(json.dumps(_as_lists(self.polygons)).encode()).hexdigest()

    @property
    def _keys(self) -> dict[str, Any]:
        values = (self.path, list(self.floor), list(self.walls), self.unit)
        return {name: value for name, value in zip(_KEYS, values, strict=True) if value}

    def stored(self) -> dict[str, Any]:
        return self._keys | {"geometry": self.packed}

    def with_polygons(self, polygons: Iterable[Iterable[Floats]]) -> "PlanFile":
        """Return a copy that has another floor, in the form of `polygons`."""
        content = json.dumps([self._keys, _as_lists(polygons)], separators=(",", ":")).encode()
        return replace(self, packed=base64.b64encode(zlib.compress(content)).decode())

    def read(self) -> "PlanFile":
        """Return a copy with the floor that the file has now."""
        from vlcsim.readers.plans.reading import read_plan

        unit_m = METRES[self.unit] if isinstance(self.unit, str) else self.unit
        parts = read_plan(self.path, floor=self.floor, walls=self.walls, unit_m=unit_m)
        return self.with_polygons(
            [np.array(ring.coords) for ring in (part.exterior, *part.interiors)] for part in parts
        )

    def is_up_to_date(self) -> bool:
        """Tell whether the stored floor was read with these keys, or raise if it is damaged.

        A user may have edited the keys of a stored scenario. The file must then be read again.
        """
        from vlcsim.readers.plans import shapes

        try:
            rings = [ring for polygon in self.polygons for ring in polygon]
            shapes.require_within_limits(np.concatenate(rings), closing_vertices=len(rings))
            is_intact = all(ring.shape[1] == 2 and len(ring) > 3 for ring in rings)
            is_intact = is_intact and self.outline.is_valid
        except Exception:  # Neither zlib, JSON, NumPy nor Shapely lists its errors.
            is_intact = False
        if not is_intact:
            raise ValueError("its geometry is damaged. Remove `geometry`, to read the file again")
        return bool(self._unpacked[0] == self._keys)


def _as_lists(polygons: Iterable[Iterable[Floats]]) -> list[Any]:
    return [[ring.tolist() for ring in rings] for rings in polygons]


def _layers(table: dict[str, Any], name: str) -> tuple[str, ...]:
    value = table.get(name, [])
    names = value if isinstance(value, list | tuple) else [value]
    # Layers may have names such as 0, which a command line gives as a number.
    if not all(type(layer) in (str, int) for layer in names):
        raise ValueError(
            f"{name} = {value!r:.40} does not fit. Give a layer's name between quotes, or a list"
        )
    return tuple(map(str, names))


def _plan_file(value: Any, info: ValidationInfo) -> PlanFile:
    if isinstance(value, PlanFile):
        return value
    table = value if isinstance(value, dict) else {"path": value}
    if (name := min(table.keys() - {*_KEYS, "geometry"}, default=None)) is not None:
        raise ValueError(f"{name!r:.40} is not a key of a plan. {suggest(name, _KEYS)}")
    path = table.get("path")
    if not isinstance(path, str) or not path:
        raise ValueError(f"{value!r:.40} does not fit. Give the path of a WKT or DXF file")
    try:
        unit = length_unit(table["unit"]) if "unit" in table else None
    except ValueError as error:
        raise ValueError(f"the unit {error}") from None
    packed = str(table.get("geometry", ""))
    plan = PlanFile(path, _layers(table, "floor"), _layers(table, "walls"), unit, packed)
    if packed and plan.is_up_to_date():  # The path may be one of another computer.
        return plan
    plan = replace(plan, path=absolute_path(path, info))
    try:
        return plan if packed and plan.is_up_to_date() else plan.read()
    except VlcsimError as error:
        raise ValueError(str(error)) from None


PlanKey = Annotated[PlanFile, PlainValidator(_plan_file), PlainSerializer(PlanFile.stored)]
