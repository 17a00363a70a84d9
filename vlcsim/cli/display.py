"""Tables and JSON. Text is never read as markup or as control codes."""

import errno
import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from vlcsim.base import files
from vlcsim.base.errors import printable

if TYPE_CHECKING:
    from vlcsim.presentation.blocks import Block


def print_blocks(*blocks: "Block") -> None:
    """Print lines and tables. A table is a header and its rows."""
    for block in blocks:
        if isinstance(block, str):
            print(printable(block))
        else:
            _print_table(*block)


def print_when_saved(*lines: str) -> None:
    """Print the lines that name a command's files, once those have been written."""
    files.save_answer(lambda: print_blocks(*lines))


def _print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [Column(Text(printable(name)), overflow="fold") for name in header]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    # A pipe has no width to fit into.
    console = Console(width=None if sys.stdout.isatty() else 200)
    console.on_broken_pipe = _raise_broken_pipe  # type: ignore[method-assign]
    console.print(table)


def _raise_broken_pipe() -> None:
    """Replace Rich's own handler, which exits with 1. That code means a mismatch here."""
    raise BrokenPipeError(errno.EPIPE, "Broken pipe")


def print_json(document: Any) -> None:
    """Print strict JSON, in which an infinite value is null."""

    def strict(value: Any) -> Any:
        if hasattr(value, "tolist"):
            value = value.tolist()
        if isinstance(value, dict):
            return {key: strict(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [strict(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    print(json.dumps(strict(document), indent=2))
