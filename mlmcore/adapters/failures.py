"""What counts as a failed solve, and what is kept of one."""

import subprocess
from collections.abc import Mapping

import numpy as np

from mlmcore.interfaces.errors import InputError, MLMCError, SamplerError, match_name
from mlmcore.interfaces.layout import Outputs, by_name
from mlmcore.interfaces.storage import plain
from mlmcore.runtime.faults import fault_of
from mlmcore.runtime.signals import heed_interruption

MOST_FAILURES = 100  # In a row, after which a solver is taken to be broken.
LONGEST_MESSAGE = 2000


class Unreachable(SamplerError):
    """The solver was not reached, which says nothing of the input. It always ends the run."""


class Failed(Exception):
    """`case` says which solve failed and how, as JSON data."""

    def __init__(self, error: BaseException, mesh: object, where: Mapping[str, object]) -> None:
        heed_interruption()  # A program that Ctrl-C has ended did not fail.
        name = mesh if isinstance(mesh, int | float | str) else str(mesh)
        self.case = {"resolution": name, **plain(where), "message": _message(error)}


def read_failures(given: object) -> str:
    return match_name("choice for failures", given, ["stop", "skip"])


def is_failure(error: BaseException) -> bool:
    return not isinstance(error, InputError | Unreachable)


def require_finite(value: Outputs) -> None:
    for name, each in by_name(value).items():
        if not np.isfinite(each).all():
            raise SamplerError(f"the solver returned NaN or infinity{f' as {name!r}' * bool(name)}")


def _message(error: BaseException) -> str:
    """Words that can follow "the solver", with the end of what a program wrote."""
    if isinstance(error, MLMCError):
        return str(error).removeprefix("the solver ")[:LONGEST_MESSAGE]
    said = fault_of(error).partition(", and so gave no value")[0][:LONGEST_MESSAGE]
    if isinstance(error, subprocess.CalledProcessError | subprocess.TimeoutExpired):
        output = error.stderr or error.output or ""
        text = output.decode(errors="replace") if isinstance(output, bytes) else output
        said += f" It wrote: {text.strip()[-LONGEST_MESSAGE:]}" * bool(text.strip())
    return said
