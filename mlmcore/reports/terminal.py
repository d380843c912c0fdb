"""Results as plain text for 80 columns."""

import io
import textwrap
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from mlmcore.reports import content

WIDTH = 80


def render(shown: Any, *, warnings: bool = True) -> str:
    said = content.content_of(shown)
    indent = max(map(len, said.facts)) + 4
    lines = [said.title]
    for name, fact in said.facts.items():
        start = f"  {name}".ljust(indent)
        lines += textwrap.wrap(fact, WIDTH, initial_indent=start, subsequent_indent=" " * indent)
    for table in said.tables:
        lines += ["", table.caption, *_table(table)]
    for warning in said.warnings if warnings else ():
        lines += ["", *textwrap.wrap(f"Warning: {warning}", WIDTH)]
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def _table(table: content.Table) -> list[str]:
    footers = table.footer or [""] * len(table.header)
    columns = [
        Column(Text(name), Text(footer), justify="right", no_wrap=True)
        for name, footer in zip(table.header, footers, strict=True)
    ]
    for padding in (1, 0):  # Numbers are never cut; at worst the table is too wide.
        grid = Table(
            *(column.copy() for column in columns),
            box=box.SIMPLE,
            show_edge=False,
            pad_edge=False,
            padding=(0, 0, 0, padding),
            show_footer=bool(table.footer),
        )
        for row in table.rows:
            grid.add_row(*map(Text, row))
        output = io.StringIO()
        Console(file=output, width=1000, color_system=None, force_jupyter=False).print(grid)
        lines = [line.rstrip() for line in output.getvalue().splitlines()]
        if max(map(len, lines)) <= WIDTH:
            break
    return lines
