"""Results as text, HTML, figures and files. Each loads its library when it is first used."""

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlmcore.interfaces.errors import InputError, MLMCError
from mlmcore.interfaces.storage import PathLike, require_writable, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

IMAGES = (".png", ".pdf", ".svg")
PAGES = (".html", ".htm")


def text(shown: Any) -> str:
    from mlmcore.reports.terminal import render

    return render(shown)


def html(shown: Any) -> str:
    from mlmcore.reports.page import fragment

    return fragment(shown)


def figure(shown: Any) -> "Figure":
    from mlmcore.reports.figures import draw

    return draw(shown)


def require_report(path: PathLike) -> None:
    """Fail unless `path` names a kind of report, and can be written."""
    if Path(path).suffix.lower() not in (*IMAGES, *PAGES, ".csv", ".npz"):
        raise InputError(
            f"Cannot tell the kind of report from {os.fspath(path)!r}. End its name in .html, "
            ".png, .pdf, .svg, .csv or .npz."
        )
    require_writable(path)


def save(shown: Any, path: PathLike) -> None:
    from mlmcore.reports import exports, page

    require_writable(path)
    suffix = Path(path).suffix.lower()
    content: str | bytes
    if suffix in IMAGES:
        content = exports.image(figure(shown), suffix[1:])
    elif suffix in PAGES:
        content = page.document(shown)
    elif suffix == ".csv":
        content = exports.csv_text(shown, levels=Path(path).name.lower().endswith("levels.csv"))
    else:
        content = exports.npz_bytes(shown) if suffix == ".npz" else shown.to_json() + "\n"
    try:
        write_atomically(path, content)
    except OSError as error:
        raise MLMCError(
            f"Cannot write {os.fspath(path)!r}: {error.strerror}. Free space, or save elsewhere."
        ) from error
