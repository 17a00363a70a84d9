"""Writes the manual's tables of keys, commands and metrics from the code: `make reference`.

Each of those pages is written by hand down to the line MARKER. The rest is replaced.
"""

from pathlib import Path

import typer
from pydantic import BaseModel

from vlcsim import Scenario
from vlcsim.base.key_help import alternatives, default_of, type_of
from vlcsim.cli import app
from vlcsim.metrics import LIGHTING_METRICS, METRICS
from vlcsim.motion.postures import PostureKeys
from vlcsim.scenario.recording import Recording

FOLDER = Path(__file__).parent / "reference"
MARKER = "<!-- `make reference` writes the rest of this page from the code. -->\n"
SHARED_FLAGS = {"--plugin", "--traceback"}
TABLE_LINKS = {"PlanFile": "formats.md#floor-plans", "Recording": "#recording"}


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |\n" for line in lines
    )


def linked_type(field):
    link = TABLE_LINKS.get(alternatives(field.annotation)[0].__name__)
    return type_of(field).replace("table", f"[table]({link})") if link else type_of(field)


def key_table(fields):
    rows = [
        [f"`{name}`", linked_type(field), default_of(field), field.description]
        for name, field in fields.items()
    ]
    return table(["Key", "Type", "Default", "Meaning"], rows)


def keys():
    top_level, sections = {}, []
    for name, field in Scenario.model_fields.items():
        kind = alternatives(field.annotation)[0]
        if issubclass(kind, BaseModel):
            text = field.description + (" This section is required." if field.is_required() else "")
            sections.append(f"## `[{name}]`\n\n{text}\n\n{key_table(kind.model_fields)}")
        elif name == "postures":
            keys_of_one = key_table(PostureKeys.model_fields)
            sections.append(f"## `[postures.NAME]`\n\n{field.description}\n\n{keys_of_one}")
        else:
            top_level[name] = field
    recording = "These are the keys of a `recording` that is given as a table."
    return [
        f"## Top level\n\n{key_table(top_level)}",
        *sections,
        f"## Recording\n\n{recording}\n\n{key_table(Recording.model_fields)}",
    ]


def parameter_row(parameter):
    """Describe an argument or a flag. The format of --help would depend on Typer's version."""
    flags = ", ".join(flag for flag in parameter.opts if flag.startswith("-"))
    is_switch = isinstance(parameter.default, bool)
    value = "" if is_switch else parameter.metavar or ("VALUE" if flags else parameter.name.upper())
    meaning = parameter.help or ""
    if parameter.required and flags:
        meaning += " It is required."
    elif not is_switch and isinstance(parameter.default, int | float | str):
        meaning += f" The default is `{parameter.default}`."
    return ["`" + f"{flags} {value}".strip() + "`", meaning.strip()]


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        rows = [parameter_row(p) for p in command.params if SHARED_FLAGS.isdisjoint(p.opts)]
        yield f"## `{name}`\n\n{command.help}\n\n" + table(["Argument", "Meaning"], rows)


def metrics():
    def meaning(metric):
        needs = f" It needs `{metric.requires.keys}`." if metric.requires else ""
        return metric.definition + needs

    estimated = [
        [f"`{m.name}`", m.unit, "yes" if m.has_exact else "no", meaning(m)]
        for m in METRICS.values()
    ]
    lighting = [[f"`{m.name}`", m.unit, meaning(m)] for m in LIGHTING_METRICS.values()]
    return [
        "## Link metrics\n\n" + table(["Metric", "Unit", "Exact value", "Meaning"], estimated),
        "## Lighting metrics\n\nA design can also use these. They need no trace.\n\n"
        + table(["Metric", "Unit", "Meaning"], lighting),
    ]


def pages():
    """Return the text that each page should have, by its path."""
    texts = {}
    for sections in (keys, commands, metrics):
        path = FOLDER / f"{sections.__name__}.md"
        by_hand = path.read_text(encoding="utf-8").split(MARKER)[0]
        texts[path] = "\n".join([by_hand + MARKER, *sections()])
    return texts


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, encoding="utf-8", newline="\n")
