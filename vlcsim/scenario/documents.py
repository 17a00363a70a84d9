"""Scenarios before validation: plain nested data, from TOML text, a mapping or overrides."""

import math
import os
import re
import tomllib
from collections.abc import Generator, Mapping
from typing import Any

import numpy as np

from vlcsim.base.errors import VlcsimError
from vlcsim.plugins.objects import PROCESS_KEYS, ObjectName, as_table, is_distribution

MAX_DEPTH = 8
_TOO_DEEP = f"nested past the limit of {MAX_DEPTH} levels. Flatten it."

# What people type by mistake, on the line where TOML gives up, and what to write instead.
_TYPING_ERRORS = (
    (r"[“”„‘’«»]", 'Replace the curly quotes with straight ones: ".'),
    (r"[−–—]\s*\d", "Replace the typographic dash with a plain minus sign: -."),
    (
        r"[^\S \t]|[\u200b-\u200f\u2060\ufeff]",
        "Replace the no-break or invisible space with a plain one.",
    ),
    (r'"[^"]*\\', "Write a path with forward slashes, or between 'single quotes'."),
    (r"=\s*[-+]?\d+,\d", "Write a decimal point, not a decimal comma, and 1_000 for a thousand."),
    (r"[=,\[]\s*[-+]?\.\d|\d\.(?!\d)", "Write a digit on both sides of a decimal point: 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true or false in small letters."),
    (r"=\s*[-+]?[\d.]+\s*[a-df-zA-DF-Z°%]", "Write the number alone: the key names its unit."),
    (r"=\s*(?!true|false|inf)[^\W\d]", 'Put text between quotes, as in model = "patrol".'),
    (r"^[\w.]+\s*:", "Write key = value, with an equals sign."),
    (r"^```", "Remove this line, which came along from a web page."),
    (r"^(//|;|%)", "Start a comment with #."),
    (r"=\s*\{[^}]*$", "Keep a table in {braces} on one line, and close it there."),
    (r"""=\s*("[^"]*|'[^']*)$""", "Close the quotes on the same line."),
    (r"=\s*[\d.]+\s*[ */]\s*\d", "Write one plain number, such as 100_000 or 1e5."),
)
# tomllib takes time and memory in the square of a dotted key's length.
_ENDLESS_KEY = re.compile(
    r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){50}"""
)
# In a setting, a path needs no quotes. It is known by its key, or by an ending such as ".zip".
_PATH_KEY = re.compile(r"(^|\.)(recording|plan|file|path)$")
_FILE_ENDING = re.compile(r"\.(?![eE]\d+$)[A-Za-z][A-Za-z\d]+$")


def parse_toml(text: str) -> dict[str, Any]:
    if _ENDLESS_KEY.search(text):
        raise VlcsimError(f"a key is {_TOO_DEEP}")
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise VlcsimError(f"the file is {_TOO_DEEP}") from None
    except ValueError as error:
        raise VlcsimError(_explain_syntax(text, str(error))) from None
    return dict(plain(document))


def _explain_syntax(text: str, complaint: str) -> str:
    cause = re.sub(r" \(at .*\)$", "", complaint)
    lines = text.rstrip().split("\n")
    if location := re.search(r"at line (\d+)", complaint):
        number = min(int(location[1]), len(lines))
    elif cause == 'Expected "\'"':  # tomllib looks for the closing quote to the end of the file.
        number = text.count("\n", 0, text.rfind("'")) + 1
    elif "integer string conversion" in cause:
        return "a number is too large. Give a smaller one."
    else:
        number = len(lines)
    line = lines[number - 1].strip(" \t")[:200]
    # Comments, and text that is properly quoted, are not at fault.
    code = re.sub(r"""(?<=[=,\[])(\s*)("[^"\\]*"|'[^']*')""", r'\1""', line).split("#")[0]
    remedy = next((remedy for typed, remedy in _TYPING_ERRORS if re.search(typed, code)), None)
    if re.search("twice|overwrite|Duplicate", cause):
        remedy = "It is given twice. Remove one, or merge the two."
    return (
        f"line {number} is not valid TOML ({cause}): {line}\n"
        f"{remedy or 'Compare it with the output of `vlcsim example corridor`.'}"
    )


def plain(value: Any, path: tuple[str, ...] = ()) -> Any:
    """Return a copy made of dicts, lists, text and finite numbers, within the nesting limit.

    A distribution becomes its table, and a model's or policy's function its name.
    """
    key = ".".join(part for part in path if part) or "the scenario"
    if isinstance(value, ObjectName):
        return value
    is_function = callable(value) and not isinstance(value, type)
    if is_function and (kind := PROCESS_KEYS.get(".".join(key.split(".")[-2:]))):
        return ObjectName.of_process(value, kind)
    if type(value) not in (float, int, str, list):  # A long list of numbers needs no closer look.
        value = _from_object(value, key)
    if isinstance(value, Mapping | list | tuple | range) and len(path) >= MAX_DEPTH:
        raise VlcsimError(f"{key}: {_TOO_DEEP}")
    if isinstance(value, Mapping):
        return {plain(str(k)): plain(v, (*path, str(k))) for k, v in value.items() if v is not None}
    if isinstance(value, list | tuple | range):
        return [plain(item, (*path, "")) for item in value]
    if isinstance(value, os.PathLike):
        value = os.fsdecode(value)
    if isinstance(value, str):
        return value.encode(errors="replace").decode()  # Undecodable bytes of a command line.
    # Infinity is allowed only as an open end of `truncate`.
    if isinstance(value, float) and math.isinf(value) and "truncate" in path:
        return value
    if isinstance(value, float) and not math.isfinite(value):
        raise VlcsimError(f"{key}: {value} is not a finite number. Give one.")
    if isinstance(value, int) and value.bit_length() > 1000:
        raise VlcsimError(f"{key}: the number is too large. Give a smaller one.")
    if not isinstance(value, int | float):
        raise VlcsimError(
            f"{key}: a {type(value).__name__} has no place in a scenario. {_remedy(value, key)}"
        )
    return value


def _from_object(value: Any, key: str) -> Any:
    """Return an array or a distribution as a file would hold it, and any other value unchanged."""
    if not _is_option(key):
        if is_distribution(value):
            try:
                return as_table(value)
            except VlcsimError as error:
                raise VlcsimError(f"{key}: {error}") from error.__cause__
        if isinstance(value, Mapping) and is_distribution(inner := value.get("distribution")):
            others = {name: item for name, item in value.items() if name != "distribution"}
            return _from_object(inner, key) | others  # Such as `truncate`.
    is_array = hasattr(value, "__array__") and not isinstance(value, Mapping | type)
    return np.asarray(value).tolist() if is_array else value


def _is_option(key: str) -> bool:
    return bool(re.search(r"\b(mobility|association)\.options\b", key))


def _remedy(value: object, key: str) -> str:
    if _is_option(key):
        return "Options are plain data. Bind any other value with functools.partial."
    if isinstance(value, type):
        return f"Give an instance of the class, as in {value.__name__}(...)."
    if isinstance(value, Generator):
        return "Give the function itself, without calling it. Bind options with functools.partial."
    return (
        "Give a number, text, a list or a table. A distribution may also be an object with cdf "
        "and ppf methods, such as scipy.stats.norm(-30, 5), and a joint distribution an object "
        "with dimensions and from_uniform(u). Only mobility.model and association.policy take a "
        "function."
    )


def parse_setting(setting: str) -> tuple[str, Any]:
    """Return the key and value of KEY=VALUE. A bare word or path needs no quotes, and None removes.

    >>> parse_setting("receiver.fov_deg=35"), parse_setting("mobility.model=drop")
    (('receiver.fov_deg', 35), ('mobility.model', 'drop'))
    """
    key, _, text = (part.strip() for part in setting.partition("="))
    if not key or not text:
        raise VlcsimError(f"'{setting}' is not KEY=VALUE. For example: receiver.fov_deg=35.")
    if text == "None":
        return key, None
    is_bare = text[0] not in "\"'“‘[{" and "\n" not in text
    if is_bare and (_PATH_KEY.search(key) or _FILE_ENDING.search(text)):
        return key, text
    try:
        document = parse_toml(f"value = {text}")
    except VlcsimError as error:
        word = re.fullmatch(r"(?!(nan|inf)$)([^\W\d]|[/\\~]|\.\.?[/\\])[^\"'“”\[\]{}\n]*", text)
        if word:
            return key, text
        remedy = str(error).split("\n")[-1].removeprefix("value: ")
        raise VlcsimError(f"{key}: cannot use the value {text[:80]}: {remedy}") from None
    if len(document) > 1:
        raise VlcsimError(f"{key}: the value runs over several lines. Give one setting at a time.")
    return key, document["value"]


def with_overrides(document: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy with each dotted key set to its value, or removed if that is None."""
    result: dict[str, Any] = plain(document)
    for key, value in overrides.items():
        *parents, last = path = tuple(plain(str(key)).split("."))
        if len(path) > MAX_DEPTH:
            raise VlcsimError(f"{key[:80]}: {_TOO_DEEP}")
        table = result
        for depth, name in enumerate(parents, start=1):
            if name in ("recording", "plan") and isinstance(table.get(name), str):
                table[name] = {"path": table[name]}
            table = table.setdefault(name, {})
            if not isinstance(table, dict):
                parent = ".".join(parents[:depth])
                raise VlcsimError(f"{key}: {parent} is not a table here. Set {parent} as a whole.")
        if value is None:
            table.pop(last, None)
        else:
            table[last] = plain(value, path)
    return result
