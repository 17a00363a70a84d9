"""Users who stand: at one draw of x_m and y_m, or each at a given position."""

from collections.abc import Iterator
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.base.keys import key
from vlcsim.base.streams import Streams
from vlcsim.motion.mobility.keys import Position, PositionKeys, Setting
from vlcsim.motion.mobility.legs import Legs
from vlcsim.motion.mobility.model import Model, MovementPattern
from vlcsim.motion.mobility.positions import Extent, draw


class StaticKeys(PositionKeys):
    places_m: Annotated[tuple[Position, ...], Field(min_length=1)] | None = key(
        "The position of each static user, as `[[x, y], ...]`. The number of positions is the "
        "default of `users`.",
        default=None,
    )


class Static(Model[StaticKeys]):
    reads: ClassVar[tuple[str, ...]] = (*Model.reads, "xy_m", "heading_deg", "places_m")

    def __init__(self, keys: StaticKeys, setting: Setting) -> None:
        super().__init__(keys, setting)
        self.draws_positions = not keys.places_m

    @property
    def pattern(self) -> MovementPattern:
        return self._standing_pattern(kept="" if self.keys.places_m else "xy")

    def enforce(self) -> None:
        super().enforce()
        if self.keys.places_m and len(self.keys.places_m) != self.setting.users:
            raise VlcsimError(
                f"users: mobility.places_m puts one user at each of {len(self.keys.places_m)} "
                f"positions, but users is {self.setting.users}. Make them equal, or remove users."
            )

    def extents(self) -> Iterator[Extent]:
        if (given_m := self.given_positions_m) is None:
            yield from super().extents()
            return
        for axis, along_m in zip("xy", given_m, strict=True):
            yield Extent(axis, along_m, "mobility.places_m: a user stands at", "Move that user")

    def plan(self, user: int, streams: Streams) -> Iterator[Legs]:
        if self.keys.places_m:
            heading_deg = draw(self.heading, streams, "heading", 1)
            return iter([Legs.standing(0, *self.keys.places_m[user], heading_deg)])
        return super().plan(user, streams)

    def ranges_m(self) -> list[tuple[float, float]]:
        given_m = self.given_positions_m
        return super().ranges_m() if given_m is None else [(min(a), max(a)) for a in given_m]

    @property
    def drawn_once(self) -> list[str]:
        varies = {"position": self.position_varies, "heading": self.heading_varies}
        return [name for name in varies if varies[name]]

    @property
    def given_positions_m(self) -> Floats | None:
        return np.transpose(self.keys.places_m) if self.keys.places_m else None
