"""How the components of a vector are laid out in a picture, for the terminal and the figures."""

from collections.abc import Mapping

import attrs
import numpy as np

from mlmcore.interfaces.result import Result
from mlmcore.interfaces.sampler import Floats
from mlmcore.reports.content import terms_of

MOST_CURVES, MOST_MAPS = 8, 4
NUMBERED = ("component", "group")  # Axes whose numbers are only labels.


@attrs.frozen(eq=False)
class View:
    """A curve along one axis or a map over two, at the `fixed` places on all the others.

    `reach` is half of the 95% interval. It and `error` leave out a bias that is not known.
    The estimate is the sum of any `terms`.
    """

    axes: Mapping[str, list[object]]
    fixed: Mapping[str, object]
    estimate: Floats
    error: Floats
    reach: Floats
    terms: Mapping[str, Floats]

    @property
    def is_map(self) -> bool:
        return len(self.axes) == 2


def views_of(result: Result) -> list[View]:
    """A curve for each value of a short first axis; or a map, one for each of some times.

    An axis of labels, such as faces or components, gets a curve or a map for each of some labels.
    """
    axes = dict(result.axes) or {"component": list(range(np.size(result.estimate)))}
    shape = [len(values) for values in axes.values()]
    low, high = result.interval
    reach = np.fmax(np.fmax(high - result.estimate, result.estimate - low), 2 * result.std_error)
    parts = (result.estimate, np.fmax(result.rmse, result.std_error), reach)
    arrays = [np.reshape(part, shape) for part in parts]
    largest = np.unravel_index(np.argmax(np.nan_to_num(arrays[0])), shape)
    place = dict(zip(axes, map(int, largest), strict=True))  # For the axes that are not drawn.

    def view(drawn: list[str], **at: int) -> View:
        where = place | at
        index = tuple(slice(None) if name in drawn else where[name] for name in axes)
        fixed = {name: axes[name][where[name]] for name in axes if name not in drawn}
        terms = {name: np.reshape(mean, shape)[index] for name, mean in terms_of(result).items()}
        estimate, error, reach = (array[index] for array in arrays)
        return View({name: axes[name] for name in drawn}, fixed, estimate, error, reach, terms)

    first, *rest = names = [name for name in axes if len(axes[name]) > 1] or [*axes][-1:]
    labels = [name for name in names if name in NUMBERED or isinstance(axes[name][0], str)]
    if labels and (places := [name for name in names if name not in labels]):
        drawn = [name for name in places if name != "time"][-2:] or places
        shown = _some(len(axes[labels[-1]]), MOST_CURVES if len(drawn) == 1 else MOST_MAPS)
        return [view(drawn, **{labels[-1]: i}) for i in shown]
    count, in_space = len(axes[first]), any(first in region["box"] for region in result.regions)
    if len(rest) == 1 and count <= MOST_CURVES and not in_space:
        return [view(rest, **{first: i}) for i in range(count)]
    if len(rest) > 1 and first == "time":
        return [view(rest[-2:], time=i) for i in _some(count, MOST_MAPS)]
    return [view(names[-2:])]


def _some(count: int, most: int) -> list[int]:
    return [round(place) for place in np.linspace(0, count - 1, min(count, most))]


def decades_of(values: Floats, most: int = 6) -> tuple[float, float] | None:
    """The ends of a logarithmic scale, for values that are not negative and span two decades."""
    seen = values[values > 0]
    if not seen.size or values.min() < 0 or seen.max() < 100 * seen.min():
        return None
    return max(seen.min(), seen.max() / 10**most), seen.max()
