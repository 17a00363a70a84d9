"""Scenario keys whose value is a constant or a distribution, which a plugin may supply."""

import copy
from dataclasses import dataclass, field
from typing import Annotated, Any, cast

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, TypeAdapter, ValidationInfo

from vlcsim.base.arrays import Floats
from vlcsim.base.errors import VlcsimError
from vlcsim.base.fields import Coordinate
from vlcsim.distributions.joint import Dependent
from vlcsim.distributions.univariate import Distribution, Table
from vlcsim.plugins.joints import CheckedJoint
from vlcsim.plugins.loading import Kind

_NOT_LOADED = "a stored scenario was read without its distributions"


@dataclass(frozen=True)
class RandomKey:
    """The value of a key that may name a distribution, as the scenario writes it and as loaded.

    A scenario that is read from a trace without its plugins has only the written form.
    """

    kind: Kind
    _written: float | dict[str, Any] = field(hash=False)

    @property
    def written(self) -> float | dict[str, Any]:
        """The number or the table in the scenario."""
        return copy.deepcopy(self._written)

    def fingerprint(self, probabilities: Floats) -> Floats:
        """Return values of the loaded distribution, which show whether its plugin has changed."""
        raise NotImplementedError


@dataclass(frozen=True)
class Quantity(RandomKey):
    """A constant or a random variable."""

    _distribution: Distribution | None = field(compare=False, repr=False)

    def fingerprint(self, probabilities: Floats) -> Floats:
        return self.distribution.ppf(probabilities)

    @property
    def distribution(self) -> Distribution:
        assert self._distribution is not None, _NOT_LOADED
        return self._distribution

    @property
    def is_built(self) -> bool:
        """Whether `distribution` can be asked for."""
        return self._distribution is not None

    law = distribution  # Its name in release 1.1.0, which programs may use.

    @property
    def varies(self) -> bool:
        """Whether the quantity is random."""
        if self._distribution is None:
            return isinstance(self._written, dict)
        return self._distribution.constant is None


@dataclass(frozen=True)
class JointQuantity(RandomKey):
    """Several random variables that may depend on each other. Each dimension gives one."""

    _distribution: Dependent | None = field(compare=False, repr=False)

    @property
    def distribution(self) -> Dependent:
        assert self._distribution is not None, _NOT_LOADED
        return self._distribution

    def fingerprint(self, probabilities: Floats) -> Floats:
        joint = self.distribution
        u = np.random.default_rng(0).random((joint.dimensions, 4096))
        u[:, : probabilities.size] = probabilities
        return np.array(joint.from_uniform(u))


def _built(table: dict[str, Any], kind: Kind, info: ValidationInfo) -> Any:
    """Return the distribution of a table, or None if a stored scenario is read without plugins."""
    registry = (info.context or {}).get("registry")
    try:
        return registry and registry.build(table, kind)
    except VlcsimError as error:
        raise ValueError(str(error)) from error.__cause__


def _quantity(kind: Kind) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> Quantity:
        if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) <= 1e9:
            return Quantity(kind, float(value), Table.of_samples(value))
        if not isinstance(value, dict):
            raise ValueError(
                f"expected a number within ±1e9 or a distribution, but got {value!r:.40}. Write a "
                'distribution as { distribution = "uniform", low = 0, high = 5 }'
            )
        if isinstance(built := _built(value, kind, info), CheckedJoint):
            raise ValueError(
                f"{built.label} gives {built.dimensions} variables at once, but this key takes "
                "one. Give it to mobility.xy_m or orientation.angles_deg"
            )
        return Quantity(kind, value, built)

    return PlainValidator(validate)


def _joint_quantity(kind: Kind, variables: tuple[str, ...], example: str) -> PlainValidator:
    def validate(value: Any, info: ValidationInfo) -> JointQuantity:
        wanted = f"a joint distribution of ({', '.join(variables)}), such as {example}"
        if not isinstance(value, dict):
            raise ValueError(f"expected {wanted}, but got {value!r:.40}")
        if (built := _built(value, kind, info)) is None:
            return JointQuantity(kind, value, None)
        if not isinstance(built, CheckedJoint) or built.dimensions != len(variables):
            label = info.context["registry"].offer_for(value, kind).label  # type: ignore[index]
            count = "one variable"
            if isinstance(built, CheckedJoint):
                count = f"{built.dimensions} variables"
            raise ValueError(f"{label} gives {count}. This key takes {wanted}")
        return JointQuantity(kind, value, built.variables())

    return PlainValidator(validate)


_as_written = PlainSerializer(lambda quantity: quantity.written)
Angle = Annotated[Quantity, _quantity("orientation"), _as_written]
Location = Annotated[Quantity, _quantity("location"), _as_written]
_RING = '{ distribution = "ring", centre = [3, 3], outer = 2 }'
_TRIPLES = '{ distribution = "empirical", samples = [[-30, 0, 5], [-40, 0, -5]] }'
JointLocation = Annotated[
    JointQuantity, _joint_quantity("location", ("x", "y"), _RING), _as_written
]
JointAngles = Annotated[
    JointQuantity,
    _joint_quantity("orientation", ("tilt", "azimuth", "roll"), _TRIPLES),
    _as_written,
]

_PLAIN_HEIGHT: TypeAdapter[float] = TypeAdapter(Annotated[Coordinate, Field(ge=0)])


def _height(value: Any, info: ValidationInfo) -> float | Quantity:
    if isinstance(value, dict):
        return cast(Quantity, _quantity("location").func(value, info))  # type: ignore[call-arg]
    return _PLAIN_HEIGHT.validate_python(value)


# A height that is given as a number stays a plain number, because programs read it.
Height = Annotated[
    float | Quantity,
    PlainValidator(_height),
    PlainSerializer(lambda height: height.written if isinstance(height, Quantity) else height),
]
