"""Read a scenario from a file, a bundled example or a trace, and validate each of its keys."""

import difflib
import functools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError, sentence, suggest
from vlcsim.scenario.documents import parse_toml
from vlcsim.scenario.keys import generic, known_keys
from vlcsim.scenario.receiver import Photodiode
from vlcsim.scenario.room import Obstacle
from vlcsim.scenario.schema import Origin, Scenario

_EXPECTED = {
    "float_type": "a number",
    "int_type": "a whole number",
    "bool_type": "true or false",
    "string_type": "text between quotes",
    "tuple_type": "a list in [brackets]",
    "model_type": "a table of keys",
    "dict_type": "a table of keys",
}
_BOUNDS = {
    "greater_than": "above",
    "greater_than_equal": "at least",
    "less_than": "below",
    "less_than_equal": "at most the limit of",
}


@functools.lru_cache(maxsize=4)  # Each pass over a trace asks for it.
def read_stored(text: str) -> Scenario:
    """Return the scenario in a trace. Its distributions are not built, so it needs no plugin."""
    return validate(parse_toml(text), {})


def read_file(path: Path) -> Origin:
    """Return the keys in a file or a bundled scenario, not yet validated, with their folder."""
    if path.suffix == ".nc":
        raise VlcsimError(f"{path}: this is a trace. Give a scenario, which is a TOML file.")
    example = bundled(path)
    folder, path = (Path.cwd(), example) if example else (path.absolute().parent, path)
    content = files.read_bytes(path, what="scenario", limit_mb=8)
    text = files.decode(content, source=path)
    # A trace's scenario carries a luminaire's beam and a plan, which may exceed all the rest.
    if len(re.sub(r'\n(?:beam|geometry) = "[\w+/=]*+"', "", text, count=2).encode()) > 2**20:
        raise VlcsimError(f"{path}: past the limit of 1 MB for a scenario's keys. Shorten it.")
    try:
        document = parse_toml(text)
    except VlcsimError as error:
        raise VlcsimError(f"{path}: {error}") from None
    return Origin(document, folder, (path.absolute(),))


def validate(document: Mapping[str, Any], context: dict[str, Any]) -> Scenario:
    try:
        return Scenario.model_validate(document, context=context)
    except ValidationError as failure:
        error = explain(failure)
    raise error


def explain(failure: ValidationError) -> VlcsimError:
    """Return pydantic's first complaint in the words of a scenario file, with a remedy.

    An unknown key comes first, because a misspelt key also makes the intended key missing.
    """
    fault = min(failure.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    path = [f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]]
    key, kind, value = "".join(path)[1:], fault["type"], fault["input"]
    context: dict[str, Any] = fault.get("ctx", {})
    if kind == "extra_forbidden":
        text = f"unknown key. {_nearest_key(key, str(fault['loc'][-1]))}"
    elif path[-1] == ".obstacles" and kind == "tuple_type":
        text = f"{value!r:.60} does not fit. Give a list of tables, as in [{{ x_m = [0, 1], ... }}]"
    elif path[-1].startswith("[") and kind in ("missing", "too_long"):
        text = "a point needs exactly three numbers. Write [x, y, z]"
    elif path[-1].startswith("[") and kind == "tuple_type":
        text = f"{value!r:.60} is not a point. Give a list of points, as in [[x, y, z]]"
    elif kind == "missing":
        text = "this is missing. Add it; `vlcsim example corridor` shows how"
    elif kind == "value_error":
        text = str(context["error"])
    elif kind == "literal_error":
        choices = context["expected"].replace("'", "").replace(" or ", ", ").split(", ")
        text = f"{value!r:.60} is not known. {suggest(str(value), choices)}"
    elif kind in _BOUNDS:
        (bound,) = context.values()
        text = f"{value!r:.30} is out of range. Make it {_BOUNDS[kind]} {bound:,.12g}"
    elif kind.endswith("too_long"):
        limit = context["max_length"]
        text = f"a length of {len(value):,} is past the limit of {limit:,}. Shorten it"
    elif kind.endswith("too_short"):
        text = "this is empty. Fill it in, or remove the key"
    elif kind in _EXPECTED:
        text = f"{value!r:.60} does not fit. Give {_EXPECTED[kind]}"
    else:
        text = fault["msg"]
    error = VlcsimError(sentence(f"{key}: {text}"))
    error.__cause__ = getattr(context.get("error"), "__cause__", None)
    return error


def _nearest_key(key: str, name: str) -> str:
    section = key.removesuffix(name)
    if section.startswith("postures."):
        section = generic(section)
    if section.endswith("]."):  # A list of tables.
        return suggest(name, (Obstacle if "obstacles" in section else Photodiode).model_fields)
    keys = known_keys()
    elsewhere = [known for known in keys if known.split(".")[-1] == name]
    elsewhere = [known for known in elsewhere if not known.startswith("postures.")] or elsewhere
    siblings = {k.removeprefix(section).split(".")[0] for k in keys if k.startswith(section)}
    if elsewhere:
        return f"It belongs elsewhere: did you mean {' or '.join(map(repr, elsewhere))}?"
    return suggest(name, siblings)


def examples() -> dict[str, Path]:
    """Return the file of each bundled scenario, by name."""
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package; a checkout keeps them beside it.
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "scenarios"
    )
    found = {p.relative_to(folder).with_suffix("").as_posix(): p for p in folder.rglob("*.toml")}
    return dict(sorted(found.items(), key=lambda item: ("/" in item[0], item[0])))


def bundled(path: Path) -> Path | None:
    """Return the bundled scenario that `path` names, unless it is a file's own name.

    A folder does not count: it may hold the results of an earlier command.
    """
    if os.path.lexists(path) and not os.path.isdir(path):  # noqa: PTH112
        return None
    known, name = examples(), path.as_posix()
    near = difflib.get_close_matches(name.removesuffix(".toml")[:80], known, n=1, cutoff=0.8)
    if near and name not in known and not os.path.lexists(path):
        raise VlcsimError(
            f"{path}: there is no such scenario file. Check the path, or write {near[0]} for the "
            f"bundled scenario, which `vlcsim example {near[0]}` prints."
        )
    return known.get(name)


def example(name: str) -> str:
    """Return the text of a bundled scenario."""
    known = examples()
    if name not in known:
        raise VlcsimError(f"There is no example '{name}'. {suggest(name, known)}")
    return known[name].read_text(encoding="utf-8")
