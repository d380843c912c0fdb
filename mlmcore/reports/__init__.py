"""Results as text, HTML, figures and files. Each loads its library when it is first used."""

import os
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mlmcore.interfaces.errors import InputError, MLMCError
from mlmcore.interfaces.storage import PARQUET, PathLike, extra, require_writable, write_atomically

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure

IMAGES = (".png", ".pdf", ".svg")
PAGES = (".html", ".htm")
NETCDF = (".nc", ".nc4", ".cdf", ".netcdf")
FOREIGN = """
    7z arrow avro bib bmp bson bz2 cbor cgns db doc docx dta eps feather fits gif grib gz h5 hdf
    hdf5 he5 ini ipynb jld jld2 joblib jpeg jpg jsonl m mat md msgpack mtx ndjson npy ods odt orc p
    pgf pickle pkl ppt pptx ps pt py rda rdata rds root rst rtf sav sql sqlite svgz tab tar tex tgz
    tif tiff toml tsv vti vtk vtu webp xdmf xhtml xls xlsb xlsm xlsx xml xz yaml yml zarr zip zst
"""


def text(shown: Any) -> str:
    from mlmcore.reports.terminal import render

    return render(shown)


def html(shown: Any) -> str:
    from mlmcore.reports.page import fragment

    return fragment(shown)


def figure(shown: Any) -> "Figure":
    from mlmcore.reports.figures import draw

    return draw(shown)


def frame(shown: Any, *, levels: bool) -> "pandas.DataFrame":
    from mlmcore.reports import frames

    return frames.frame(shown, levels=levels)


def dataset(shown: Any) -> "xarray.Dataset":
    from mlmcore.reports import frames

    return frames.dataset(shown)


def require_report(path: PathLike) -> None:
    """Fail unless `path` names a kind of report, and can be written."""
    if Path(path).suffix.lower() not in (*IMAGES, *PAGES, ".csv", ".npz", *PARQUET, *NETCDF):
        raise InputError(
            f"Cannot tell the kind of report from {os.fspath(path)!r}. End its name in .html, "
            ".png, .pdf, .svg, .csv, .parquet, .npz or .nc."
        )
    require_savable(path)


def require_savable(path: PathLike) -> None:
    """Fail now, and not after the computing. Released programs rely on JSON under any name."""
    require_writable(path)
    if (suffix := Path(path).suffix.lower()) in PARQUET:
        extra("pyarrow.parquet", "parquet", "Parquet")
    elif suffix in NETCDF:
        extra("xarray", "xarray", "NetCDF")
    elif suffix[1:] in FOREIGN.split():
        warnings.warn(
            f"mlmcore cannot write {suffix} files, so {Path(path).name!r} gets JSON. End the name "
            "in .json, .csv, .parquet, .npz, .nc, .html, .png, .pdf or .svg.",
            stacklevel=4,
        )


def save(shown: Any, path: PathLike) -> None:
    from mlmcore.reports import exports, frames, page

    require_savable(path)
    suffix = Path(path).suffix.lower()
    content: str | bytes
    if suffix in IMAGES:
        content = exports.image(figure(shown), suffix[1:])
    elif suffix in PAGES:
        content = page.document(shown)
    elif suffix == ".csv":
        content = exports.csv_text(*exports.file_table(shown, path))
    elif suffix in PARQUET:
        content = frames.parquet_bytes(*exports.file_table(shown, path))
    elif suffix in NETCDF:
        content = frames.netcdf_bytes(shown)
    else:
        content = exports.npz_bytes(shown) if suffix == ".npz" else shown.to_json() + "\n"
    try:
        write_atomically(path, content)
    except OSError as error:
        raise MLMCError(
            f"Cannot write {os.fspath(path)!r}: {error.strerror}. Free space, or save elsewhere."
        ) from error
