"""The files that a design or a calibration writes: a scenario and a figure."""

from collections.abc import Iterable
from pathlib import Path

from vlcsim.base import files
from vlcsim.base.errors import VlcsimError, printable
from vlcsim.plugins.registry import BUILT_IN
from vlcsim.scenario import Scenario, origins


def require_writable(
    start: Scenario,
    output: files.PathLike | None,
    figure: files.PathLike | None,
    other_inputs: Iterable[files.PathLike] = (),
) -> None:
    """Refuse now what would otherwise fail after the search."""
    files.require_path(output, "output")
    inputs = [*origins.input_files(start), *other_inputs]
    if figure is not None:
        from vlcsim.presentation.plots import style

        style.require_savable(figure, inputs)
    if output is None:
        return
    if Path(output).suffix.lower() != ".toml":
        raise VlcsimError(f"{output}: the answer is a scenario. Give a name that ends in .toml.")
    files.refuse_overwriting(output, inputs)
    files.require_writable(output)


def scenario_text(scenario: Scenario, title: str) -> str:
    """Return the text of a scenario file, with a comment that names the plugins that it needs."""
    suppliers = origins.origin(scenario).suppliers.values()
    plugins = sorted({supplier["plugin"] for supplier in suppliers} - {BUILT_IN})
    lines = [title]
    lines += [f"It needs the plugin {name}: installed, or given with --plugin." for name in plugins]
    comment = "".join(f"# {printable(' '.join(line.split()))}\n" for line in lines)
    return f"{comment}\n{scenario.to_toml()}"
