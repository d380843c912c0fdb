"""Results as HTML: a fragment for notebooks, and a page that needs no other file."""

import base64
import json
from html import escape
from typing import Any

from mlmcore.interfaces.result import Forecast, Record, Result, Sweep
from mlmcore.reports import content, exports
from mlmcore.reports.command import command_of
from mlmcore.reports.parts import flat, parts_of
from mlmcore.reports.summary import content_of

MOST_DRAWN = 24  # Outputs with pictures. Each takes a second to draw.
STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c2430; background: #fff;
  max-width: 68rem; margin: 2rem auto; padding: 0 1rem; }
h1 { font-size: 1.6rem; overflow-wrap: anywhere; }
h2 { font-size: 1.15rem; margin: 2rem 0 0.5rem; }
h3 { font-size: 1rem; margin: 1rem 0 0.5rem; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.15rem 0.8rem; text-align: right; vertical-align: top; }
thead th { border-bottom: 1px solid; }
tfoot td { border-top: 1px solid; }
tbody tr:nth-child(even) { background: #f3f5f8; }
.warning { background: #fff4dc; border-left: 4px solid #c77d00; padding: 0.6rem 1rem; }
.wide { overflow-x: auto; }
.wide td { white-space: nowrap; }
img { max-width: 100%; }
pre { background: #f3f5f8; padding: 1rem; overflow-x: auto; }
details td { overflow-wrap: anywhere; }
"""


def fragment(shown: Any, *, rank: int = 4, whole: bool = False) -> str:
    """`rank` is that of its title. A long vector is always drawn, and in a `whole` page all is."""
    said = content_of(shown)
    if not said.sections:
        return _section(
            said, flat(shown) if isinstance(shown, Record) else shown, rank, whole=whole
        )
    parts = [_section(said, None, rank, whole=False)]
    for i, (section, part) in enumerate(zip(said.sections, parts_of(shown).values(), strict=True)):
        parts.append(_section(section, part if i < MOST_DRAWN else None, rank + 1, whole=whole))
    return "\n".join(parts)


def _section(said: content.Content, shown: Any, rank: int, *, whole: bool) -> str:
    parts = [f"<h{rank}>{escape(said.title)}</h{rank}>"]
    parts += [f'<p class="warning"><b>Warning.</b> {escape(text)}</p>' for text in said.warnings]
    led = isinstance(shown, Result) and content.is_vector(shown)
    if led and (whole or said.drawn):
        parts.append(_image(shown, said.title, levels=False, titled=False))
    parts.append(_facts(said.facts))
    for table in said.tables:
        rows = "".join(_row("td", row) for row in table.rows)
        footer = f"<tfoot>{_row('td', table.footer)}</tfoot>" if table.footer else ""
        parts.append(
            f'<h{rank + 1}>{escape(table.caption)}</h{rank + 1}><div class="wide"><table>'
            f"<thead>{_row('th', table.header)}</thead><tbody>{rows}</tbody>{footer}</table></div>"
        )
    if whole and isinstance(shown, Record | Sweep) and (not led or len(shown.levels) > 1):  # type: ignore[union-attr]
        parts.append(_image(shown, "Plots of the figures above", estimate=not led))
    return "\n".join(parts)


def document(shown: Any) -> str:
    parts = [fragment(shown, rank=1, whole=True)]
    if not isinstance(shown, Forecast):
        parts.append(f"<h2>To repeat this run</h2><pre>{escape(command_of(shown))}</pre>")
    if isinstance(shown, Record) and shown.parameters:
        values = {
            name: value if isinstance(value, str) else json.dumps(value)
            for name, value in shown.parameters.items()
            if value is not None
        }
        parts += [f"<details><summary>All parameters</summary>{_facts(values)}</details>"]
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(content_of(shown).title)}</title><style>{STYLE}</style></head>\n"
        "<body>\n" + "\n".join(parts) + "\n</body></html>\n"
    )


def _image(shown: Any, description: str, **choices: bool) -> str:
    from mlmcore.reports.figures import draw

    data = base64.b64encode(exports.image(draw(shown, **choices), "png")).decode()
    return f'<p><img alt="{escape(description)}" src="data:image/png;base64,{data}"></p>'


def _row(tag: str, cells: list[str]) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"


def _facts(facts: dict[str, str]) -> str:
    left = 'style="text-align: left"'
    rows = (
        f"<tr><th {left}>{escape(k)}</th><td {left}>{escape(v)}</td></tr>" for k, v in facts.items()
    )
    return f"<table>{''.join(rows)}</table>"
