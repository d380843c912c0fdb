"""Results in pandas and xarray, and in their file formats. Each of these libraries is an extra."""

import io
import json
import re
from typing import TYPE_CHECKING, Any

import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.result import Record, Result
from mlmcore.interfaces.rows import OF_A_LEVEL
from mlmcore.interfaces.storage import extra, plain
from mlmcore.reports.content import is_vector, quantity_of
from mlmcore.reports.exports import estimates_of, table_of
from mlmcore.reports.groups import member_columns
from mlmcore.reports.parts import parts_of

if TYPE_CHECKING:
    import pandas
    import xarray


def frame(shown: Any, *, levels: bool) -> "pandas.DataFrame":
    header, rows = table_of(shown, levels=levels)
    return extra("pandas", "pandas", "to_pandas").DataFrame(rows, columns=header)


def parquet_bytes(header: list[str], rows: list[list[Any]]) -> bytes:
    parquet, output = extra("pyarrow.parquet", "parquet", "Parquet"), io.BytesIO()
    import pyarrow

    def column(cells: tuple[Any, ...]) -> Any:
        if any(isinstance(cell, str) for cell in cells):  # Outputs may differ in an axis's type.
            cells = tuple(None if cell is None else str(cell) for cell in cells)
        return pyarrow.array(cells, from_pandas=True)

    parquet.write_table(
        pyarrow.table([*map(column, zip(*rows, strict=True))], names=header), output
    )
    return output.getvalue()


def dataset(shown: Any) -> "xarray.Dataset":
    """The output `q` has the variables `q`, `q_rmse`, … and `q_level_mean`, ….

    Outputs share an axis where its name and its coordinates agree.
    """
    if not isinstance(shown, Record):
        raise InputError("Only a result or a diagnosis has arrays. Use CSV, JSON or to_pandas.")
    xarray, parts = extra("xarray", "xarray", "xarray and NetCDF"), parts_of(shown)
    coordinates: dict[str, list[Any]] = {"level": [row.index for row in shown.levels]}
    variables: dict[str, Any] = {}

    def free(name: str) -> str:
        while name in coordinates or name in variables or name in parts:
            name += "_"
        return name

    for name in ("fine", "samples", "cost_per_sample"):
        variables[free(f"level_{name}")] = "level", [float(getattr(r, name)) for r in shown.levels]
    for output, part in parts.items():
        lead, names = f"{output}_" * bool(output), []
        numbered = {"component": [*range(np.size(part.levels[0].mean))]} if is_vector(part) else {}
        for axis, places in (part.axes or numbered).items():
            if axis == "level" or axis in names or coordinates.get(axis) != places:
                axis = free(axis if free(axis) == axis else lead + axis)
            coordinates[axis] = places
            names.append(axis)
        shape = [len(coordinates[axis]) for axis in names]
        for key, values in estimates_of(part).items() if isinstance(part, Result) else ():
            main = key == "estimate"
            name = output if main and output not in ("", "level") else free(lead + key)
            labels = {"long_name": quantity_of(part) if main else f"{key} of {quantity_of(part)}"}
            variables[name] = names, np.reshape(values, shape).copy(), labels
        for key in OF_A_LEVEL:
            values = np.reshape([getattr(row, key) for row in part.levels], (-1, *shape))
            variables[free(f"{lead}level_{key}")] = ["level", *names], values
        for key, first in (members := member_columns(part))[0].items():
            values = np.array([row[key] for row in members])
            if isinstance(first, str):
                variables[f"level_{key}"] = "level", values
            else:
                variables[free(f"{lead}level_{key}")] = (
                    ["level", *names],
                    values.reshape(-1, *shape),
                )
    about = {"model": shown.model, "seed": str(shown.seed), "cost": shown.cost}
    about |= {"converged": int(shown.converged)} if isinstance(shown, Result) else {}
    about |= {
        k: json.dumps(plain(getattr(shown, k))) for k in ("parameters", "options", "warnings")
    }
    return xarray.Dataset(variables, coordinates, about)


def netcdf_bytes(shown: Any) -> bytes:
    """The classic format, which SciPy writes. Its names are plain ASCII."""
    data, names = dataset(shown), dict[str, str]()
    for name in data.variables:
        plain_name = re.sub(r"[^A-Za-z0-9_.+-]|^[.+-]", "_", name)
        while plain_name != name and (plain_name in data.variables or plain_name in names.values()):
            plain_name += "_"
        names[name] = plain_name
    return bytes(data.rename({k: v for k, v in names.items() if k != v}).to_netcdf(engine="scipy"))
