"""The keys that a design varies, and the scenario at each point of their ranges."""

import copy
import functools
import math
import operator
import re
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import optimize, spatial

from vlcsim.base.arrays import Bools, Floats
from vlcsim.base.errors import VlcsimError, quietly, warn
from vlcsim.maps.area import PlanFloor, map_area
from vlcsim.scenario import Scenario, origins
from vlcsim.studies.varied_keys import require_key
from vlcsim.system import building, load_scenario

Point: TypeAlias = tuple[float, ...]  # A value for each variable.

MAX_KEYS, MAX_PLACED_LEDS = 6, 32
POSITIONS = "leds.positions_m"
_WALL_MARGIN_M = 0.05  # A placed LED stays this far from a plan's walls. It is a choice.
_WIDE = 50  # Ends in a higher ratio are searched on a logarithmic scale.


class DesignVariable(NamedTuple):
    """One number of a scenario that a design varies. A search sees its range as 0 to 1."""

    key: str
    low: float
    high: float
    is_whole: bool = False

    @property
    def is_logarithmic(self) -> bool:
        return self.low > 0 and self.high > _WIDE * self.low

    def at(self, fraction: float) -> float:
        """Return the value at a fraction of the range. It is rounded, so that it prints exactly."""
        if not 0 < fraction < 1:
            return self.high if fraction >= 1 else self.low
        value = self.unrounded_at(fraction)
        size = value if self.is_logarithmic else self.high - self.low
        value = round(value, None if self.is_whole else 4 - math.floor(math.log10(size)))
        return min(max(value, self.low), self.high)

    def unrounded_at(self, fraction: float) -> float:
        if not 0 < fraction < 1:
            return self.high if fraction >= 1 else self.low
        if self.is_logarithmic:
            return self.low * (self.high / self.low) ** float(fraction)
        return self.low + (self.high - self.low) * float(fraction)

    def fraction(self, value: float) -> float:
        """Return the fraction of the range at which a value lies."""
        if self.is_logarithmic:
            return math.log(value / self.low) / math.log(self.high / self.low)
        return (value - self.low) / (self.high - self.low)


class Space:
    """The design space: all candidates within the ranges.

    Attributes:
        varied: The variables of the varied keys.
        variables: Those, and then the coordinates of LEDs that are placed.
    """

    def __init__(self, start: Scenario, vary: Mapping[str, Any], *, place_leds: bool) -> None:
        if not isinstance(vary, Mapping) or not (vary or place_leds):
            raise VlcsimError(
                "Say what to vary and between which ends, as in --vary receiver.fov_deg=20:85, or "
                'in Python vary={"receiver.fov_deg": (20, 85)}.'
            )
        if len(vary) > MAX_KEYS:
            raise VlcsimError(f"{len(vary)} keys are past the limit of {MAX_KEYS}. Vary fewer.")
        self.start, self._filled = start, tomllib.loads(start.to_toml())
        self._fixed: dict[str, Any] = {}
        self.varied = [self._variable(key, ends) for key, ends in vary.items()]
        self.variables, self.places_leds = [*self.varied], bool(place_leds)
        self._alike_m: Floats | None = None  # The LEDs' first positions, if they are all alike.
        # In a floor plan: the free area at each height of LEDs, and which LEDs are at that height.
        self._ceilings: list[tuple[PlanFloor, Bools]] = []
        if place_leds:
            self._add_led_positions()

    def _variable(self, key: object, ends: Any) -> DesignVariable:
        key = require_key(key, entries=True)
        if key in ("seed", "duration_s"):
            raise VlcsimError(f"{key}: it changes the runs and not the link. Vary another key.")
        pair = ends.tolist() if isinstance(ends, np.ndarray) else ends
        if not isinstance(pair, list | tuple) or len(pair) != 2 or not all(map(is_number, pair)):
            raise VlcsimError(f"{key}: give two finite numbers, low and high, not {ends!r:.60}.")
        low, high = map(float, pair)
        if not low < high:
            raise VlcsimError(f"{key}: {low:g} to {high:g} is empty. Give the lower end first.")
        if "[" in key and not is_number(self.start_value(key)):
            name = key.partition("[")[0]
            is_unset = self.start_value(name) is None
            remedy = f"Give {name} its starting values." if is_unset else "Entries count from 0."
            raise VlcsimError(f"{key}: the scenario has no such number. {remedy}")
        if isinstance(written := self.start_value(key), list | dict) and written:
            part = f"{key}[0]" if isinstance(written, list) else f"{key}.{[*written][-1]}"
            warn(f"{key}: one number takes the place of {written!r:.60}. For a part, vary {part}.")
        if not self._is_whole(key, math.floor(low / 2 + high / 2)):
            return DesignVariable(key, low, high)
        if math.ceil(low) >= math.floor(high):
            raise VlcsimError(
                f"{key}: it takes whole numbers, and {low:g} to {high:g} leaves no choice of them. "
                "Widen the range."
            )
        return DesignVariable(key, math.ceil(low), math.floor(high), is_whole=True)

    def _is_whole(self, key: str, middle: int) -> bool:
        """Tell whether a key takes only whole numbers.

        It loads a few values to find out, since a plugin's parameter has no declared type.
        """
        below, between, above = (self._refusal({key: middle + part}) for part in (0, 0.5, 1))
        return "whole number" in between or bool(between and not below and not above)

    def _refusal(self, values: Mapping[str, float]) -> str:
        """Return the error that loading these values gives, or "" if there is none."""
        try:
            with quietly():
                self._load(values)
        except VlcsimError as error:
            return str(error)
        return ""

    def _add_led_positions(self) -> None:
        """Make the x and y of each LED design variables, and fix what would follow them."""
        start, positions_m = self.start, self.start.leds.positions()
        if len(positions_m) > MAX_PLACED_LEDS:
            raise VlcsimError(
                f"{len(positions_m):,} LEDs are past the limit of {MAX_PLACED_LEDS} that can be "
                "placed. Vary leds.spacing_m, or model a part of the floor."
            )
        layout = dict.fromkeys(("leds.count", "leds.spacing_m", "leds.height_m"))
        if keys := [v.key for v in self.variables if _path(v.key)[0] in (*layout, POSITIONS)]:
            raise VlcsimError(f"{keys[0]}: placed LEDs have no row or grid. Do one or the other.")
        # By default the users' range follows the LEDs. Here it must stay where it is.
        self._fixed |= layout | {"mobility.x_m": self._filled["mobility"].get("x_m")}
        if start.link.interference:
            self._fixed["link.channels"] = building.led_channels(start).tolist()
        self._fixed[POSITIONS] = self._filled["leds"]["positions_m"] = positions_m.tolist()
        ranges_m = np.round(map_area(start).ranges_m, 9) + 0.0
        for z_m in np.unique(positions_m[:, 2]):
            if isinstance(ceiling := map_area(start, float(z_m)), PlanFloor):
                self._ceilings.append((ceiling, positions_m[:, 2] == z_m))
        if all(low == high for low, high in ranges_m):
            raise VlcsimError(
                "LEDs are placed within the room or the users' range, and here all users stand on "
                "one spot. Add a [room], or give mobility.x_m a distribution."
            )
        self.variables += [
            DesignVariable(f"{POSITIONS}[{led}][{axis}]", float(low), float(high))
            for axis, (low, high) in enumerate(ranges_m)
            if low < high
            for led in range(len(positions_m))
        ]
        leds = start.leds
        are_distinct = (
            leds.levels or isinstance(leds.turn_deg, tuple) or len(leds.normals or ()) > 1
        )
        if not (are_distinct or start.link.interference):
            self._alike_m = positions_m[:, :2][:, np.ptp(ranges_m, axis=1) > 0]

    def start_value(self, key: str) -> Any:
        """Return what the starting scenario has, as written or by default; None if nothing."""
        head, *entries = _path(key)
        for document in (origins.origin(self.start).document, self._filled):
            try:
                return functools.reduce(operator.getitem, (*head.split("."), *entries), document)
            except (LookupError, TypeError):
                continue
        return None

    def near_start(self) -> Floats:
        """Return the start as fractions, clipped to the ranges. A missing value counts as 0.5."""
        fractions = np.full(len(self.variables), 0.5)
        for k, variable in enumerate(self.variables):
            if is_number(value := self.start_value(variable.key)):
                fractions[k] = variable.fraction(min(max(value, variable.low), variable.high))
        return fractions

    def point(self, fractions: Iterable[float]) -> Point:
        """Return the point at these fractions of the ranges."""
        values = [v.at(fraction) for v, fraction in zip(self.variables, fractions, strict=True)]
        if self._alike_m is not None:  # Swapped LEDs give the same layout, so sort them.
            positions_m = np.reshape(values[len(self.varied) :], (-1, len(self._alike_m))).T
            moves_m2 = spatial.distance.cdist(self._alike_m, positions_m, "sqeuclidean")
            order = optimize.linear_sum_assignment(moves_m2)[1]
            values[len(self.varied) :] = positions_m[order].T.ravel().tolist()
        if self._ceilings:  # Few layouts in a plan's bounds are valid, so LEDs are moved inside.
            placed_m = np.reshape(values[len(self.varied) :], (2, -1))
            for ceiling, leds in self._ceilings:
                placed_m[:, leds] = ceiling.nearest_m(placed_m[:, leds], _WALL_MARGIN_M).round(4)
            values[len(self.varied) :] = placed_m.ravel().tolist()
        return tuple(values)

    def fractions(self, point: Point) -> Floats:
        """Return the fraction of its range at which each value of a point lies."""
        return np.array([v.fraction(value) for v, value in zip(self.variables, point, strict=True)])

    def scenario(self, point: Point) -> Scenario:
        return self._load(
            {variable.key: value for variable, value in zip(self.variables, point, strict=True)}
        )

    def candidate(self, point: Point) -> Scenario:
        """Return the scenario at a point, without warnings, which matter only for the answer."""
        with quietly():
            return self.scenario(point)

    def _load(self, values: Mapping[str, float]) -> Scenario:
        overrides = copy.deepcopy(self._fixed)
        for key, value in values.items():
            head, *entries = _path(key)
            if not entries:
                overrides[head] = value
                continue
            if head not in overrides:
                filled = functools.reduce(operator.getitem, head.split("."), self._filled)
                overrides[head] = copy.deepcopy(filled)
            functools.reduce(operator.getitem, entries[:-1], overrides[head])[entries[-1]] = value
        return load_scenario(self.start, overrides)

    def first_valid(self, points: Iterable[Point]) -> Scenario:
        """Return the first valid scenario at these points, or say why none is valid."""
        refusals = []
        for point in points:
            try:
                return self.candidate(point)
            except VlcsimError as error:
                refusals.append(error)
        raise VlcsimError(
            f"{refusals[0]}\nNo candidate in the ranges was a valid scenario."
        ) from refusals[0].__cause__


def is_number(value: Any) -> bool:
    """Tell whether a value is a finite real number, and not a boolean."""
    with suppress(OverflowError):
        return isinstance(value, Real) and not isinstance(value, bool) and abs(float(value)) < 1e300
    return False


def _path(key: str) -> list[Any]:
    """Return the dotted key up to its first list, and then the indices and keys within that.

    >>> _path("receiver.photodiodes[1].tilt_deg")
    ['receiver.photodiodes', 1, 'tilt_deg']
    """
    head, _, rest = key.partition("[")
    return [head, *(int(part) if part.isdigit() else part for part in re.findall(r"\w+", rest))]
