"""The type, default and description of each key, for `help` and for the manual's tables."""

import inspect
import json
import re
import textwrap
import types
import typing
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo

_TYPE_NAMES = {
    "bool": "true or false",
    "int": "integer",
    "float": "number",
    "str": "text",
    "tuple": "list",
    "dict": "table",
    "Quantity": "distribution",
    "JointQuantity": "joint distribution",
    "Correlation": "table",
    "BeamFile": "path",
    "PlanFile": "path or table",
    "Recording": "path or table",
}
_ONE_ENTRY = {dict: ".NAME", tuple: "[k]"}
_HOW_TO_CHANGE = 'To change keys, make a copy: load_scenario(scenario, {"receiver.fov_deg": 35}).'


def alternatives(annotation: Any) -> list[Any]:
    """Return the types that an annotation allows, without None and without their constraints."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        return alternatives(arguments[0])
    if origin is typing.Literal:
        return [type(arguments[0])]
    if origin in (typing.Union, types.UnionType):
        return [kind for argument in arguments for kind in alternatives(argument)]
    return [] if annotation is type(None) else [origin or annotation]


def type_of(field: FieldInfo) -> str:
    """Return what a key takes, such as "number or distribution"."""
    return " or ".join(dict.fromkeys(map(_type_name, alternatives(field.annotation))))


def _type_name(kind: type) -> str:
    if kind.__name__ in _TYPE_NAMES:
        return _TYPE_NAMES[kind.__name__]
    if not issubclass(kind, BaseModel):
        raise TypeError(f"Add {kind.__name__} to _TYPE_NAMES in {__file__}.")
    # In a table of numbers, such as one for each face, a single number can stand for all.
    holds_numbers = all(type_of(field) == "number" for field in kind.model_fields.values())
    return "number or table" if holds_numbers else "table"


def default_of(field: FieldInfo) -> str:
    """Return a key's default between backticks, or "required", or nothing if it has no value."""
    if field.is_required():
        return "required"
    if field.default in (None, {}):
        return ""
    if isinstance(field.default, float):
        return "`" + re.sub(r"e\+0*", "e", f"{field.default:g}") + "`"
    return f"`{json.dumps(field.default)}`"


def _entries(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    """Yield a paragraph for each key of a table, and of the tables inside it."""
    for name, field in model.model_fields.items():
        if not field.description:
            continue
        facts = [type_of(field), re.sub("^`", "default `", default_of(field))]
        meaning = textwrap.indent(
            textwrap.fill(field.description, 84, break_on_hyphens=False), "    "
        )
        yield f"{prefix}{name} ({', '.join(filter(None, facts))})\n{meaning}"
        for path, table in _tables(field.annotation, prefix + name):
            yield from _entries(table, f"{path}.")


def _tables(annotation: Any, path: str) -> Iterator[tuple[str, type[BaseModel]]]:
    if inspect.isclass(annotation) and issubclass(annotation, BaseModel):
        yield path, annotation
    for argument in typing.get_args(annotation):
        yield from _tables(argument, path + _ONE_ENTRY.get(typing.get_origin(annotation), ""))


class _Docstring:
    """A table's docstring, followed by its keys. It is written only when it is asked for."""

    def __init__(self, summary: str | None) -> None:
        self._summary = inspect.cleandoc(summary or "A table of a scenario.")

    def __get__(self, table: object, model: type[BaseModel]) -> str:
        # Since an instance's docstring differs from its class's, `help` lists no method with it.
        advice = [] if table is None else [_HOW_TO_CHANGE]
        return "\n\n".join([self._summary, *advice, *_entries(model)])


class _ExplainsKeys(type(BaseModel)):  # type: ignore[misc]
    """The metaclass of a table whose docstring explains its keys.

    `help` does not call a descriptor in a class for the class's own docstring, so the metaclass
    has one too.
    """

    def __new__(cls, name: str, bases: Any, namespace: dict[str, Any], **keywords: Any) -> Any:
        namespace["__doc__"] = _Docstring(namespace.get("__doc__"))
        return super().__new__(cls, name, bases, namespace, **keywords)

    @property
    def __doc__(cls) -> str:  # type: ignore[override]
        return str(vars(cls)["__doc__"].__get__(None, cls))


if typing.TYPE_CHECKING:  # A type checker cannot follow a metaclass whose base is computed.
    ExplainedModel = BaseModel
else:

    class ExplainedModel(BaseModel, metaclass=_ExplainsKeys):
        """A model whose docstring explains its keys."""
