"""The kinds of value that a scenario's keys take."""

import copy
import os
from typing import Annotated, Any

from pydantic import (
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
)

from vlcsim.base.errors import VlcsimError
from vlcsim.base.key_help import ExplainedModel

FARTHEST_M = 1e7  # The northing of a map in UTM coordinates reaches this.


class _Frozen(VlcsimError, AttributeError):
    """The error for an assignment to a scenario's key, which is read-only."""


class Section(ExplainedModel):
    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True
    )

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise _Frozen(
                f"A scenario is frozen, so {name} cannot be set. Make a changed copy, as in "
                'load_scenario(scenario, {"receiver.fov_deg": 35}).'
            )
        super().__setattr__(name, value)


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


# Strict, so that `true` and "3" are not taken for numbers.
Number = Annotated[float, Field(strict=True)]
Positive = Annotated[Number, Field(ge=1e-12, le=1e15)]
NonNegative = Annotated[Number, Field(ge=0, le=1e15)]
Coordinate = Annotated[Number, Field(ge=-FARTHEST_M, le=FARTHEST_M)]
Length = Annotated[Number, Field(gt=0, le=FARTHEST_M)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole)]
Name = Annotated[str, Field(strict=True, min_length=1, max_length=200)]
Flag = Annotated[bool, Field(strict=True)]


def one_or_list(kind: Any, *, length: int | None = None) -> PlainValidator:
    """Take one value of a kind or a list of them, with a plainer error than a union gives."""
    one, many = TypeAdapter(kind), TypeAdapter(tuple[kind, ...])

    def validate(value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return one.validate_python(value)
        if length is not None and len(value) != length:
            raise ValueError(
                f"{value!r:.40} does not fit. Give one number, or {length} in [brackets]"
            )
        return many.validate_python(value)

    return PlainValidator(validate)


def absolute_path(path: str, info: ValidationInfo) -> str:
    """Make a path absolute, so that the scenario stored in a trace runs from any folder."""
    if any(character < " " for character in path):  # As "C:\temp" is, which is valid TOML.
        raise ValueError(
            f"{path!r} holds a control character, which a backslash between double quotes "
            "makes. Write a path with forward slashes, or between 'single quotes'"
        )
    folder = (info.context or {}).get("folder")
    # Unlike pathlib, os.path does not raise for an unknown ~user or a loop of links.
    home = os.path.expanduser(path)  # noqa: PTH111
    return path if folder is None else os.path.realpath(folder / home)


class _Options(dict[str, Any]):
    """The keywords of a plugin's process. A scenario is hashable, so they are too."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(sorted(self)))


def _options(value: Any) -> _Options:
    if not isinstance(value, dict):
        raise ValueError(f"{value!r:.40} does not fit. Give a table, as in {{ every_s = 0.5 }}")
    return _Options(copy.deepcopy(value))


Options = Annotated[dict[str, Any], PlainValidator(_options), PlainSerializer(dict)]
