"""How a result prints, plots and saves itself."""

import importlib
import json
from typing import TYPE_CHECKING, Any, Protocol, cast

from mlmcore.interfaces.storage import PathLike, plain

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.figure import Figure


class Presenter(Protocol):
    """Draws results. The package root plugs in `mlmcore.reports`, so no import points up."""

    def text(self, shown: Any) -> str: ...
    def html(self, shown: Any) -> str: ...
    def figure(self, shown: Any) -> "Figure": ...
    def save(self, shown: Any, path: PathLike) -> None: ...
    def frame(self, shown: Any, *, levels: bool) -> "pandas.DataFrame": ...
    def dataset(self, shown: Any) -> "xarray.Dataset": ...


class Printable:
    """Prints as a table, in a terminal and in a notebook."""

    __slots__ = ()

    @property
    def presenter(self) -> Presenter:
        """The one layer above that a result knows, and only by its name."""
        return cast(Presenter, importlib.import_module("mlmcore.reports"))

    def to_dict(self) -> dict[str, Any]:
        """As JSON data, with None for what is not known."""
        data: dict[str, Any] = plain(self)
        return dict(sorted(data.items(), key=lambda item: item[0] == "levels"))

    def to_json(self) -> str:
        """As strict JSON."""
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def save(self, path: PathLike) -> None:
        """Write JSON; or by extension csv, parquet, npz, nc, html, png, pdf or svg."""
        self.presenter.save(self, path)

    def to_pandas(self, *, levels: bool = False) -> "pandas.DataFrame":
        """A row for each estimate; with `levels`, and where there are none, the level table."""
        return self.presenter.frame(self, levels=levels)

    def plot(self) -> "Figure":
        """The estimate and its levels, as a matplotlib figure that needs no display."""
        return self.presenter.figure(self)

    def __repr__(self) -> str:
        return self.presenter.text(self)

    def _repr_html_(self) -> str:
        return self.presenter.html(self)
