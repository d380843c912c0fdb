"""Results as plain text for 80 columns."""

import io
import re
import textwrap
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from mlmcore.reports import content, numbers
from mlmcore.reports.spelling import encodable
from mlmcore.reports.summary import content_of
from mlmcore.reports.text_plots import sketch
from mlmcore.reports.views import views_of

WIDTH = 80
RULED = box.Box("    \n    \n -- \n    \n    \n -- \n    \n    \n", ascii=True)
GLUE = "\0"  # Keeps a name and its value on one line.


def render(shown: Any, *, warnings: bool = True) -> str:
    said = content_of(shown)
    lines = _lines(said)
    for section in said.sections:
        lines += ["", *_lines(section)]
    for warning in said.warnings if warnings else ():
        lines += ["", *_wrapped(f"Warning: {warning}")]
    return "\n".join(lines)


def _lines(said: content.Content) -> list[str]:
    facts = {_clean(name): fact for name, fact in said.facts.items()}
    indent = min(max(map(len, facts)) + 4, WIDTH // 2)
    lines = _wrapped(said.title)
    if said.drawn:
        views = views_of(said.drawn)
        in_time = views[0].fixed.get("time") != views[-1].fixed.get("time")
        view = views[-1] if in_time else max(views, key=lambda v: v.estimate.max())
        lines += _wrapped(f"  at {numbers.pairs(view.fixed)}") if view.fixed else []
        lines += ["", *(_clean(line).rstrip() for line in sketch(view)), ""]
    for name, fact in facts.items():
        lines += _wrapped(fact, f"  {name} ".ljust(indent), " " * indent)
    for table in said.tables:
        lines += ["", *_wrapped(table.caption), *_table(table)]
    return lines


def _wrapped(text: str, first: str = "", later: str = "") -> list[str]:
    glued = re.sub(r" = (\([^()]{,30}\))?", lambda pair: pair[0].replace(" ", GLUE), _clean(text))
    lines = textwrap.wrap(
        glued, WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False
    )
    return [line.replace(GLUE, " ") for line in lines]


def _clean(text: str) -> str:
    return encodable("".join(c if c.isprintable() else " " for c in text))


def _table(table: content.TextTable) -> list[str]:
    footers = table.footer or [""] * len(table.header)
    columns = [
        Column(
            Text("\n".join(map(_clean, name.split("\n")))),
            Text(footer),
            justify="right",
            no_wrap=True,
        )
        for name, footer in zip(table.header, footers, strict=True)
    ]
    for padding in (1, 0):  # Numbers are never cut; at worst the table is too wide.
        grid = Table(
            *(column.copy() for column in columns),
            box=RULED,
            show_edge=False,
            pad_edge=False,
            padding=(0, 0, 0, padding),
            show_footer=bool(table.footer),
        )
        for row in table.rows:
            grid.add_row(*(Text(_clean(entry)) for entry in row))
        output = io.StringIO()
        Console(file=output, width=1000, color_system=None, force_jupyter=False).print(grid)
        lines = [line.rstrip() for line in output.getvalue().splitlines()]
        if max(map(len, lines)) <= WIDTH:
            break
    return lines
