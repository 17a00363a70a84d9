"""The scenario as a whole: its top-level keys, and the file that it writes."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import tomli_w
from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from vlcsim.base.encodings import encodable
from vlcsim.base.fields import Flag, Positive, Section, Whole
from vlcsim.base.formatting import Shown
from vlcsim.base.keys import key, never
from vlcsim.distributions.univariate import Table
from vlcsim.motion.mobility import Mobility, follows_a_line
from vlcsim.motion.orientation import Orientation
from vlcsim.motion.postures import PosturesByName
from vlcsim.plugins.processes import Process
from vlcsim.plugins.quantities import Quantity, RandomKey
from vlcsim.plugins.registry import Registry
from vlcsim.scenario.leds import Leds
from vlcsim.scenario.link import Association, Link, Noise, Wifi
from vlcsim.scenario.receiver import Body, Receiver
from vlcsim.scenario.room import Room
from vlcsim.scenario.traffic import Traffic

MAX_USERS = 10_000


@dataclass
class Origin:
    """Where a scenario came from. Two scenarios are equal whatever their origins."""

    document: Mapping[str, Any] = field(default_factory=dict, compare=False)
    folder: Path | None = field(default=None, compare=False)
    files: tuple[Path, ...] = field(default=(), compare=False)  # The scenario and its plugins.
    # For each distribution or process that is named, the plugin that supplied it and its version.
    suppliers: Mapping[str, Mapping[str, str]] = field(default_factory=dict, compare=False)
    registry: Registry | None = field(default=None, compare=False)
    # The plugins' processes by section. None if the scenario was loaded only to analyse a trace.
    processes: Mapping[str, Process] | None = field(default=None, compare=False)
    # The top-level values as loaded, which reveal a scenario that pydantic made or changed later.
    loaded: Mapping[str, Any] = field(default_factory=dict, compare=False)
    packed_plugins: tuple[bytes, ...] = field(default=(), compare=False)  # In place of a registry.

    def __deepcopy__(self, memo: Any) -> "Origin":
        return self  # Nothing changes it.

    def __getstate__(self) -> dict[str, Any]:
        # The distributions are tables by now, and processes carry their own code.
        packed = self.packed_plugins if self.registry is None else self.registry.packed
        return vars(self) | {"registry": None, "packed_plugins": packed}


class Trace(Section):
    per_led: Flag = key(
        "Whether the trace holds the gain of every LED. With many LEDs, these gains are most of "
        "its size.",
        default=True,
        when=never,
    )


class Scenario(Section, Shown):
    """Everything that decides a run. `load_scenario` makes one; its attributes are the keys."""

    name: Annotated[str, Field(strict=True, max_length=1000)] = key(
        "The title of tables, figures and the report.", default="scenario", when=never
    )
    seed: Annotated[Whole, Field(ge=0, lt=2**256)] = key(
        "The seed of all random numbers, a whole number from 0 up. The same seed gives the same "
        "trace.",
        default=0,
    )
    duration_s: Positive = key(
        "The length of the run.",
        default=60,
        when=never,  # A longer or shorter trace of the same scenario is not wrong.
    )
    step_s: Annotated[Positive, Field(ge=1e-9)] = key(
        "The time between samples. Sample k is at k × `step_s`, and the number of samples is "
        "`duration_s` / `step_s`, rounded.",
        default=0.01,
    )
    users: Annotated[Whole, Field(ge=1, le=MAX_USERS)] = key(
        "The number of people, each with one receiver.", default=1
    )
    room: Room | None = key(
        "A box or a floor plan, whose faces block and reflect light. Without this section there "
        "is only the line of sight.",
        default=None,
    )
    leds: Leds = key(
        "The LEDs, which are numbered from 0. Give either a row or grid (`count`, `spacing_m`, "
        "`height_m`) or `positions_m`."
    )
    receiver: Receiver = key("The receiver that each user holds.")
    mobility: Mobility = key(
        "Where users are and how they move. A model ignores the keys that it does not use, but "
        "only replay accepts `recording`, only patrol accepts `route_m`, and only static accepts "
        "`places_m` among the built-in models.",
        default={},
        unused=lambda scenario: scenario.mobility.unused_keys,
    )
    orientation: Orientation = key(
        "The angles of the receiver, and how they change with time. With all angles at 0 it "
        "faces up.",
        default={},
    )
    postures: PosturesByName | None = key(
        "Other ways to hold the receiver, each in a section `[postures.NAME]`. Each pause, drop "
        "and static user draws one. Walkers have the posture `default`, which is that of "
        "`[receiver]`, `[orientation]` and `[body]`.",
        default=None,
    )
    association: Association = key(
        "The rule for handovers. With the margin and both times at 0, the strongest LED always "
        "serves.",
        default={},
    )
    body: Body | None = key(
        "Each user's body, as an upright cylinder that blocks light. Without this section there "
        "is no blockage. An empty section gives the defaults.",
        default=None,
    )
    link: Link = key(
        "The SNR, the modulation and the use of the channel. Give either `es_n0_db`, or "
        "`bandwidth_hz` with the LEDs' power, flux or file."
    )
    noise: Noise | None = key(
        "The constants of the link budget. The defaults are those reported for Komine and "
        "Nakagawa (2004).",
        default=None,
    )
    wifi: Wifi | None = key(
        "A Wi-Fi access point that serves users whose light link is too weak. The defaults are "
        "those reported in public research code.",
        default=None,
    )
    traffic: Traffic | None = key(
        "The packets that are offered to each user, who has one queue. Without this section "
        "there are no packets, and the link always has data.",
        default=None,
    )
    trace: Trace = key("What the trace records.", default={})
    _origin: Origin = PrivateAttr(default_factory=Origin)

    @model_validator(mode="before")
    @classmethod
    def _one_user_at_each_position(cls, document: Any) -> Any:
        match document:
            case {"mobility": {"places_m": [_, *_] as places_m}}:
                return {"users": len(places_m)} | dict(document)
        return document

    @field_validator("leds")
    @classmethod
    def _in_the_room(cls, leds: Leds, info: ValidationInfo) -> Leds:
        return leds.placed(info.data.get("room"))

    @field_validator("mobility", mode="before")
    @classmethod
    def _on_the_floor(cls, mobility: Any, info: ValidationInfo) -> Any:
        room = info.data.get("room")
        if room is None or not isinstance(mobility, dict) or mobility.get("xy_m") is not None:
            return mobility
        if room.scene.has_plan and not follows_a_line(mobility.get("model")):
            # Conditioned on the walkable floor, this is uniform over it.
            everywhere = {
                name: {"distribution": "uniform", "low": low_m, "high": high_m}
                for name, (low_m, high_m) in zip(("x_m", "y_m"), room.bounds_m, strict=True)
            }
            return everywhere | mobility
        return {"y_m": sum(room.bounds_m[1]) / 2} | mobility

    def __repr__(self) -> str:
        return encodable(self.to_toml())

    __str__ = __repr__

    def to_toml(self) -> str:
        """Return the scenario with every default filled in, as a file that runs again."""
        document = self.model_dump(exclude_none=True)
        document["mobility"] = {
            "model": self.mobility.model,
            "x_m": users_x_m(self).written,
        } | document["mobility"]
        if self.mobility.xy_m is not None:
            del document["mobility"]["x_m"], document["mobility"]["y_m"]
        if self.receiver.refractive_index is None:
            document["receiver"]["gain"] = self.receiver.concentrator_gain
        if self.link.symbol_rate_hz is not None:
            del document["link"]["bit_rate_bps"]
        if self.leds.file is not None:
            del document["leds"]["half_power_angle_deg"]
        if self.link.es_n0_db is None:
            document["noise"] = (self.noise or Noise()).model_dump(exclude_none=True)
        return tomli_w.dumps({name: document[name] for name, _ in self if name in document})


def users_x_m(scenario: Scenario) -> Quantity:
    """Return `mobility.x_m`, which by default runs from the first LED to the last."""
    if scenario.mobility.x_m is not None:
        return scenario.mobility.x_m
    led_x_m = scenario.leds.positions()[:, 0]
    first_m, last_m = float(led_x_m.min()), float(led_x_m.max())
    everywhere = {"distribution": "uniform", "low": first_m, "high": last_m}
    return Quantity(
        "location", everywhere if first_m < last_m else first_m, Table.uniform(first_m, last_m)
    )


def quantities(scenario: Scenario) -> dict[str, RandomKey]:
    """Return everything that may be given as a distribution, by its dotted key."""
    tables = {name: getattr(scenario, name) for name in ("receiver", "mobility", "orientation")}
    tables |= {f"postures.{name}": keys for name, keys in (scenario.postures or {}).items()}
    tables["traffic"] = scenario.traffic or ()
    return {
        f"{section}.{name}": value
        for section, keys in tables.items()
        for name, value in keys
        if isinstance(value, RandomKey)
    }
