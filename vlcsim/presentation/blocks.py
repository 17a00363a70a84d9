"""The description of an output as lines and tables, and its forms: text, HTML and a DataFrame."""

import html
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

from vlcsim.base.encodings import encodable, without_symbols
from vlcsim.base.errors import printable

if TYPE_CHECKING:
    import pandas as pd

Table: TypeAlias = tuple[Sequence[str], Sequence[Sequence[str]]]  # A header, and rows.
Block: TypeAlias = str | Table  # The output of a command is a list of lines and tables.

_MAX_HTML_ROWS = 500  # A notebook stores its outputs, and a scenario may have 10,000 LEDs.


class Row(list[str]):
    """The cells of a row as text, and its unrounded `records`, each with a `name`."""

    def __init__(self, cells: Iterable[str], *records: dict[str, Any]) -> None:
        super().__init__(cells)
        self.records = records


@dataclass(frozen=True)
class Details:
    """A table that is shown only on request: with --all, or after a click in a notebook."""

    title: str
    table: Table


Output: TypeAlias = Sequence[Block | Details]


def with_interval(value: float | None, interval: Iterable[float] | None) -> dict[str, Any]:
    """Return the columns of a record for a value and the two ends of its interval."""
    low, high = (None, None) if interval is None else interval
    return {"value": value, "low": low, "high": high}


def paragraphs(texts: Iterable[str]) -> list[str]:
    """Put an empty line before each text."""
    return [f"\n{text}" for text in texts]


def shortened(table: Table, where: str, most: int = 32) -> Table:
    """Return the first rows of a long table, and a last one that says where the others are."""
    header, rows = table
    if len(rows) <= most:
        return table
    rest = f"{len(rows) - most:,} more in {where}"
    return header, [*rows[:most], [rest, *[""] * (len(header) - 1)]]


def for_command(output: Output, *, show_all: bool) -> Iterator[Block]:
    """Yield what a command prints: the details too, or a line that says how to get them."""
    for block in output:
        if not isinstance(block, Details):
            yield block
        elif show_all:
            yield from (f"\n{block.title}", block.table)
        else:
            yield f"\nAdd --all to see {block.title[0].lower()}{block.title[1:]}."


def as_text(output: Output) -> str:
    """Join lines and tables into one text, with aligned columns and without the details."""
    lines = []
    for block in output:
        if isinstance(block, str):
            lines.append(_plain(block))
        elif not isinstance(block, Details):
            rows = [list(map(_plain, row)) for row in (block[0], *block[1])]
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines += ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    return "\n".join(lines)


def _plain(text: str) -> str:
    return encodable(without_symbols(printable(text)))


def as_html(output: Output) -> str:
    """Return HTML for a notebook, with the first line in bold. The notebook sets all colours."""
    parts: list[str] = []
    for block in output:
        if isinstance(block, Details):
            title = f'<summary style="cursor: pointer">{_escaped(block.title)}</summary>'
            parts.append(f"<details>{title}{_html_table(block.table)}</details>")
        elif not isinstance(block, str):
            parts.append(_html_table(block))
        elif text := _escaped(block.strip("\n")):
            parts.append(f"<p>{text}</p>" if parts else f"<p><strong>{text}</strong></p>")
    # These classes keep MathJax 2 and 3 from setting a name with dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_table(table: Table) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        start = f'<{tag} style="text-align: left; white-space: pre-wrap; padding: 0.25em 0.6em">'
        return f"<tr>{''.join(f'{start}{_escaped(cell)}</{tag}>' for cell in cells)}</tr>"

    header, rows = shortened(table, "to_dataframe()", _MAX_HTML_ROWS)
    head, body = line("th", header), "".join(line("td", row) for row in rows)
    return f'<table style="margin: 0.5em 0"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _escaped(text: str) -> str:
    return html.escape(printable(text)).replace("\n", "<br>")


def as_dataframe(rows: Iterable[Row]) -> "pd.DataFrame":
    """Return the rows' records by name. A missing number is NaN."""
    import pandas as pd

    frame = pd.DataFrame([record for row in rows for record in row.records]).set_index("name")
    return frame.astype(dict.fromkeys(frame.columns.drop("verdict", errors="ignore"), float))
