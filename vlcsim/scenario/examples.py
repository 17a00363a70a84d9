"""The bundled scenarios."""

from pathlib import Path

from vlcsim.errors import VlcsimError, suggest


def examples() -> dict[str, Path]:
    """Return the file of each bundled scenario, by name."""
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package; a checkout keeps them beside it.
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "scenarios"
    )
    found = {p.relative_to(folder).with_suffix("").as_posix(): p for p in folder.rglob("*.toml")}
    return dict(sorted(found.items(), key=lambda item: ("/" in item[0], item[0])))


def example(name: str) -> str:
    """Return the text of a bundled scenario."""
    known = examples()
    if name not in known:
        raise VlcsimError(f"There is no example '{name}'. {suggest(name, known)}")
    return known[name].read_text(encoding="utf-8")
