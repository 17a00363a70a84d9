"""A sweep's variants: named sets of keys that change together."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError
from vlcsim.scenario.documents import parse_toml

Variants: TypeAlias = Mapping[str, Mapping[str, Any]]


def require_variants(variants: Variants, varied: Collection[str]) -> None:
    """Refuse variants of the wrong form, and those that set a key which is `varied` too."""
    if not isinstance(variants, Mapping) or not variants:
        raise VlcsimError(
            'Give at least one variant by name, as in {"narrow": {"receiver.fov_deg": 30}}.'
        )
    for name, settings in variants.items():
        if not isinstance(name, str) or not name.strip():
            raise VlcsimError(f"{name!r:.60} cannot name a variant. Give some text.")
        if not isinstance(settings, Mapping):
            raise VlcsimError(
                f"The variant '{name}' is {settings!r:.60}. Give its values by key, as in "
                '{"narrow": {"receiver.fov_deg": 30}}.'
            )
        for key in settings:
            if key in varied:
                raise VlcsimError(
                    f"{key}: it is varied, and the variant '{name}' sets it too. Keep one of them."
                )
            if key == "seed":
                raise VlcsimError(
                    f"The variant '{name}' sets the seed, but all variants share their seeds. "
                    "Remove it, and use replications for more seeds."
                )


def read_variants(path: Path) -> Variants:
    """Return the variants of a TOML file that has one table for each."""
    text = files.decode(files.read_bytes(path, what="file of variants", limit_mb=1), source=path)
    try:
        document = parse_toml(text)
    except VlcsimError as error:
        raise VlcsimError(f"{path}: {error}") from None
    loose = [key for key, value in document.items() if not isinstance(value, dict)]
    if loose or not document:
        cause = f"{loose[0]} belongs to no variant" if loose else "it holds no variant"
        raise VlcsimError(
            f"{path}: {cause}. Start each variant with its name, such as [narrow], and write its "
            "keys below that, such as receiver.fov_deg = 30."
        )
    variants: dict[str, dict[str, Any]] = {name: {} for name in document}
    for name, table in document.items():
        for key, value in _settings(table):
            if key in variants[name]:
                raise VlcsimError(f"{path}: the variant '{name}' sets {key} twice. Remove one.")
            variants[name][key] = value
    return variants


def _settings(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield a table's values by dotted key, so that the scenario keeps its other keys.

    A distribution is one value. So is an empty table, and a table under a quoted dotted key.
    """
    for key, value in table.items():
        if isinstance(value, dict) and value and "distribution" not in value and "." not in key:
            yield from _settings(value, f"{prefix}{key}.")
        else:
            yield prefix + key, None if value == "None" else value
