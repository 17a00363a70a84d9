"""The sections [receiver] and [body]."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    Field,
    model_validator,
)

from vlcsim.base.fields import (
    Coordinate,
    Flag,
    Length,
    Number,
    Section,
)
from vlcsim.base.keys import Stage, key, plus_and_minus
from vlcsim.plugins.quantities import Height, Quantity
from vlcsim.scenario.leds import PERTURBATION_DEG

MAX_PHOTODIODES = 64


class Photodiode(Section):
    """The normal of one photodiode in the phone's frame. By default it is the screen's normal."""

    tilt_deg: Annotated[Number, Field(ge=-180, le=180)] = key(
        "The angle between the photodiode's normal and the normal of the phone's screen.", default=0
    )
    azimuth_deg: Annotated[Number, Field(ge=-360, le=360)] = key(
        "The direction of that tilt in the phone's frame, from +x toward +y.", default=0
    )


def _narrower_and_wider(fov_deg: float, scenario: Any) -> list[float]:
    return [other for other in (0.9 * fov_deg, 1.1 * fov_deg) if other <= 90]


def _each_tilted(photodiodes: tuple[Photodiode, ...], scenario: Any) -> Iterator[Any]:
    for k, own in enumerate(photodiodes):
        tilted = own.model_copy(update={"tilt_deg": own.tilt_deg + PERTURBATION_DEG})
        yield (*photodiodes[:k], tilted, *photodiodes[k + 1 :])


class Receiver(Section):
    height_m: Height = key(
        "The height above the floor, or its distribution, from which each user draws once, and "
        "again at each drop. It must be below every LED that faces straight down.",
        stage=Stage.GAIN_SCALE,
    )
    fov_deg: Annotated[Number, Field(ge=0.1, le=90)] = key(
        "The field of view (FOV), as a half-angle from 0.1° to 90°.",
        stage=Stage.VISIBILITY,
        perturb=_narrower_and_wider,
    )
    area_cm2: Annotated[Number, Field(ge=1e-9, le=1e6)] = key(
        "The area of each photodiode.", default=1, stage=Stage.GAIN_SCALE
    )
    photodiodes: (
        Annotated[tuple[Photodiode, ...], Field(min_length=1, max_length=MAX_PHOTODIODES)] | None
    ) = key(
        "Up to 64 tables of `tilt_deg` and `azimuth_deg`. Each gives the normal of one "
        "photodiode in the phone's frame. By default there is one photodiode, which faces the "
        "same way as the screen.",
        default=None,
        stage=Stage.COMBINING,
        perturb=_each_tilted,
    )
    combining: Literal["select", "mrc"] = key(
        'How the photodiodes are combined. With "select", an LED\'s gain is that of its best '
        'photodiode. With "mrc" (maximal-ratio combining), it is the root of the sum of the '
        "squared gains.",
        default="select",
        stage=Stage.COMBINING,
        when=lambda scenario: len(scenario.receiver.photodiodes or ()) > 1,
    )
    gain: Annotated[Number, Field(ge=1e-9, le=1e9)] | None = key(
        "The gain of the optical concentrator and filter. It is 1 unless this key or "
        "`refractive_index` is given.",
        default=None,
        stage=Stage.GAIN_SCALE,
    )
    refractive_index: Annotated[Number, Field(ge=1, le=10)] | None = key(
        "The concentrator's refractive index n, in place of `gain`. The gain is then n² / "
        "sin²(`fov_deg`).",
        default=None,
        stage=Stage.GAIN_SCALE,
    )

    @model_validator(mode="after")
    def _one_concentrator(self) -> Self:
        if self.gain is not None and self.refractive_index is not None:
            raise ValueError("gain and refractive_index both set the concentrator. Remove one")
        return self

    @property
    def nominal_height_m(self) -> float:
        """The height, or its median. It is for what needs one height, such as a plane to map."""
        if not isinstance(self.height_m, Quantity):
            return self.height_m
        if self.height_m.is_built:
            return self.height_m.distribution.span(0.5)[0]
        # The scenario is stored in a trace, which has every true height. This only serves figures.
        written: Any = self.height_m.written
        given = [written.get(name) for name in ("mean", "low", "high")]
        return float(np.median([v for v in given if isinstance(v, int | float)] or 1.0))

    @property
    def concentrator_gain(self) -> float:
        if self.refractive_index is None:
            return self.gain or 1.0
        return float((self.refractive_index / np.sin(np.radians(self.fov_deg))) ** 2)


class Body(Section):
    radius_m: Length = key("The radius of the cylinder.", default=0.15, stage=Stage.VISIBILITY)
    height_m: Length = key("The height of the cylinder.", default=1.75, stage=Stage.VISIBILITY)
    distance_m: Length = key(
        "The distance from the receiver back to the cylinder's axis. It must be more than "
        "`radius_m`.",
        default=0.3,
        stage=Stage.VISIBILITY,
    )
    blocks_others: Flag = key(
        "Whether a body also blocks the links of other users.",
        default=True,
        stage=Stage.VISIBILITY,
        when=lambda scenario: scenario.users > 1,
    )
    reflectance: Annotated[Number, Field(ge=0, le=1)] = key(
        "The share of the light on a body that it returns, as a Lambertian face. It has an effect "
        "only in a room that reflects.",
        default=0,
        perturb=plus_and_minus(0.3, low=0, high=1),
        when=lambda scenario: scenario.room is not None and scenario.room.scene.reflects,
    )
    min_distance_m: Annotated[Coordinate, Field(ge=0)] = key(
        "Another user's body is left out while its axis is nearer than this to the receiver. Users "
        "walk through each other, and this keeps a receiver from being inside a body.",
        default=0,
        stage=Stage.VISIBILITY,
        perturb=lambda distance_m, _: [distance_m / 2, distance_m * 2] if distance_m else [0.5],
        when=lambda scenario: scenario.users > 1 and scenario.body and scenario.body.blocks_others,
    )

    @model_validator(mode="after")
    def _receiver_outside(self) -> Self:
        if self.distance_m <= self.radius_m:
            raise ValueError("the receiver is inside the body. Make distance_m above radius_m")
        return self
