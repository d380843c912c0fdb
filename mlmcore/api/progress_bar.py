"""The progress bar, with the present estimate and the time left."""

import collections
import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from html import escape

import attrs
import numpy as np

from mlmcore.interfaces.estimator import Answer
from mlmcore.runtime.durations import duration

REDRAW = 0.2  # Seconds between pictures,
LOG_EVERY = 10.0  # or between lines, where nothing can be redrawn.
OVERHEAD = 0.02  # The share of the time that may go into working out the present estimate.
RECENT = 100  # Pictures over which the pace is measured.

Draw = Callable[[float, str], None]
Answers = Mapping[str | None, Answer]  # One under its name, or none yet.


@attrs.define
class Meter:
    """Is called with the cost done and the cost expected. `answer` gives the one so far."""

    draw: Draw
    answer: Callable[[], Answers]
    _history: collections.deque[tuple[float, float]] = attrs.field(
        factory=lambda: collections.deque(maxlen=RECENT)
    )
    _estimate: str = ""
    _estimate_due: float = 0.0

    def __call__(self, done: float, expected: float) -> None:
        now = time.monotonic()
        if self._history and now < self._history[-1][0] + REDRAW:
            return
        self._history.append((now, done))
        if now >= self._estimate_due and self._note_estimate():
            self._estimate_due = now + (time.monotonic() - now) / OVERHEAD
        then, before = self._history[0]
        left = (expected - done) * (now - then) / (done - before) if done > before else None
        ahead = "time left not known" if left is None else f"{duration(math.ceil(left))} left"
        self.draw(done / expected, ", ".join(filter(None, [self._estimate, ahead])))

    def finish(self) -> None:
        self._note_estimate()
        self.draw(1.0, ", ".join(filter(None, [self._estimate, "done"])))

    def _note_estimate(self) -> bool:
        """Of a vector, the component with the largest error."""
        output, answer = next(iter(self.answer().items()), (None, None))
        if answer is None or not np.isfinite(answer.estimate).all():
            return False
        errors = np.hypot(answer.std_error, np.nan_to_num(answer.bias)).ravel()
        k = int(errors.argmax())
        value, error = float(np.ravel(answer.estimate)[k]), float(errors[k])
        digits = math.ceil(math.log10(abs(value) / error)) + 1 if value and error else 3
        name = (
            f"{output or ''} component {k}:".lstrip() if len(errors) > 1 else output or "estimate"
        )
        self._estimate = f"{name} {value:.{min(max(digits, 2), 12)}g} ± {error:.2g}"
        return True


@contextlib.contextmanager
def metering(answer: Callable[[], Answers]) -> Iterator[Meter]:
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    surface = _notebook if hasattr(shell, "kernel") else _terminal if sys.stderr.isatty() else _log
    with surface() as draw:
        yield (meter := Meter(draw, answer))
        meter.finish()


@contextlib.contextmanager
def _terminal() -> Iterator[Draw]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    columns = (BarColumn(20), TaskProgressColumn(), TextColumn("{task.description}", markup=False))
    with Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda share, text: bar.update(task, completed=share, total=1, description=text)


@contextlib.contextmanager
def _notebook() -> Iterator[Draw]:
    """Plain HTML, so that no widget extension is needed."""
    from IPython.display import display

    def content(share: float, text: str) -> dict[str, str]:
        words = f"{share:.0%} {text}"
        bar = f'<progress value="{share:.3f}" max="1"></progress>'
        return {"text/html": f"{bar} {escape(words)}", "text/plain": words}

    handle = display(content(0, "starting"), raw=True, display_id=True)
    yield lambda share, text: handle.update(content(share, text), raw=True)


@contextlib.contextmanager
def _log() -> Iterator[Draw]:
    due = 0.0

    def draw(share: float, text: str) -> None:
        nonlocal due
        if text.endswith("done") or time.monotonic() >= due:
            due = time.monotonic() + LOG_EVERY
            bar = "#" * round(20 * share)
            print(f"[{bar:<20}] {share:4.0%} {text.replace('±', '+/-')}", file=sys.stderr)

    yield draw
