"""The formats of a checkpoint, and the steps from each older one to the present."""

from collections.abc import Callable
from typing import Any

FORMAT = 5

Body = dict[str, Any]


def migrated(body: Body, format: int) -> Body:
    """Each step fills in what its format lacks, and leaves alone what is there."""
    for step in _STEPS[format - 1 :]:
        body = step(body)
    return body


def _to_2(body: Body) -> Body:
    """Format 2 has witnesses, and evidence of what the sampler reads."""
    return body | {"evidence": None, "trail": []}


def _to_3(body: Body) -> Body:
    """Format 3 has long arrays apart from the body. Lists still stand for short ones."""
    return {"aliased": False, **body}


def _to_4(body: Body) -> Body:
    """Format 4 has named outputs and variants, and may have a spool of samples beside it."""
    return {"outputs": None, "spooled": None, **_with_sources(body, variant=[])}


def _to_5(body: Body) -> Body:
    """Format 5 has groups, and sources with cross-moments."""
    return _with_sources(body, cross_moments=False)


def _with_sources(body: Body, **defaults: object) -> Body:
    for entry in (*body["sources"], *body["trail"]):
        entry["source"] = defaults | entry["source"]
    return body


_STEPS: tuple[Callable[[Body], Body], ...] = (_to_2, _to_3, _to_4, _to_5)
