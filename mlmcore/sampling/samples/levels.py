"""From the rows of a table of samples to the tallies of its levels, with every row checked."""

from collections.abc import Iterable

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.moments import KEPT_FAILURES, Accumulator, Failures
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.source import Source
from mlmcore.sampling.batches import accumulate
from mlmcore.sampling.outputs import BadOutput, BatchValues
from mlmcore.sampling.samples.reading import Chunk
from mlmcore.statistics.moments import pool
from mlmcore.statistics.study import Study


@attrs.define
class LevelRows:
    """The rows with one number in the column `level`. `tallies` are by scrambling, or under None.

    A row costs 1 if the table has no costs. `first` is the place of the first row.
    """

    first: str
    is_coupled: bool | None = None
    resolution: float | None = None
    tallies: dict[int | None, Accumulator] = attrs.field(factory=dict)
    failures: Failures = attrs.field(factory=Failures)
    names: list[Floats] = attrs.field(factory=list)


@attrs.define
class LevelReader:
    """With `skips`, rows that lack a value count as failures."""

    study: Study
    skips: bool
    levels: dict[int, LevelRows] = attrs.field(factory=dict)
    has_costs: bool = False

    def read(self, chunks: Iterable[Chunk]) -> "LevelReader":
        for chunk in chunks:
            self.has_costs = "cost" in chunk.header.plain
            numbers = _whole(chunk, "level", np.arange(len(chunk.cells)), 0)
            for number in np.unique(numbers).tolist():
                rows = np.flatnonzero(numbers == number)
                self._add(
                    self.levels.setdefault(number, LevelRows(chunk.place(rows[0]))),
                    number,
                    chunk,
                    rows,
                )
        self.levels = dict(sorted(self.levels.items()))
        self._require_chain()
        return self

    def _add(self, level: LevelRows, number: int, chunk: Chunk, rows: np.ndarray) -> None:
        fine, coarse = (side[rows] for side in chunk.sides)
        if number == 0:  # Many codes write zeros there.
            coarse = np.where((coarse == 0).all(axis=1, keepdims=True), np.nan, coarse)
        if number > min(self.levels) and not chunk.header.coarse:
            raise InputError("The table has several levels, and lacks the column 'coarse'. Add it.")
        coupled = ~np.isnan(coarse).all(axis=1)
        if number == 0 and coupled.any():
            raise InputError(
                f"{chunk.place(rows[coupled.argmax()])} has a coarse value on level 0, which has "
                "no level below it. Leave it empty."
            )
        if level.is_coupled is None:
            level.is_coupled = bool(coupled.any()) or any(other < number for other in self.levels)
        whole = np.isfinite(fine).all(axis=1)
        whole &= np.isfinite(coarse).all(axis=1) if level.is_coupled else ~coupled
        if not whole.all():
            self._fail(
                level,
                [chunk.place(row) for row in rows[~whole][:KEPT_FAILURES]],
                int((~whole).sum()),
            )
        rows, fine, coarse = rows[whole], fine[whole], coarse[whole]
        if (names := chunk.column("sample")) is not None:
            level.names.append(_spans(names[rows]))
        if "resolution" in chunk.header.plain and rows.size:
            resolutions = np.asarray(chunk.column("resolution"))[rows]
            _require(
                chunk, rows, (resolutions > 0) & (resolutions < 2**52), "needs a resolution above 0"
            )
            level.resolution = level.resolution or float(resolutions[0])
            _require(
                chunk,
                rows,
                resolutions == level.resolution,
                "has another resolution than the rest of its level",
            )
        costs = chunk.column("cost")
        costs = np.ones(len(rows)) if costs is None else costs[rows]
        _require(
            chunk,
            rows,
            (costs > 0) & (costs < np.inf),
            "needs a cost above 0. Give each row one, or leave the column out",
        )
        sobol = "scrambling" in chunk.header.plain
        labels = _whole(chunk, "scrambling", rows, 0) if sobol else np.zeros(len(rows), int)
        for label in np.unique(labels).tolist():
            own, key = labels == label, label if sobol else None
            tally = self._tally(
                chunk, fine[own], coarse[own] if level.is_coupled else None, costs[own]
            )
            level.tallies[key] = pool(filter(None, [level.tallies.get(key), tally]))

    def _tally(
        self, chunk: Chunk, fine: Floats, coarse: Floats | None, costs: Floats
    ) -> Accumulator:
        layout = chunk.header.layout
        sides, level = (
            ([fine], Level(0, 1, None)) if coarse is None else ([fine, coarse], Level(1, 2, 1))
        )
        if not layout.names and len(shape := layout.shapes[None]) < 2:
            drawn = BatchValues([side.reshape(-1, *shape) for side in sides])
        else:
            drawn = BatchValues(sides, layout)
        try:
            with np.errstate(all="ignore"):
                return accumulate(drawn, Source(level), self.study, float(costs.sum()))
        except BadOutput:
            raise InputError(
                "The values are so large that their moments overflow. Rescale them."
            ) from None

    def _fail(self, level: LevelRows, places: list[str], count: int) -> None:
        if not self.skips:
            raise InputError(
                f"{places[0]} lacks a finite fine or coarse value, or has a coarse one unlike the "
                'rest of its level. Mend it, or skip such rows with failures="skip".'
            )
        cases = tuple({"message": f"{place} lacks a value"} for place in places)
        level.failures = level.failures.merged(Failures(count, cases))

    def _require_chain(self) -> None:
        if not (numbers := [*self.levels]):
            raise InputError("The table has no rows. Give it one for each sample.")
        if numbers != [*range(numbers[0], numbers[0] + len(numbers))]:
            raise InputError(
                f"The table has the levels {', '.join(map(str, numbers[:12]))}, and the sum needs "
                "them all, with no gap. Number them 0, 1, 2, …, and put mesh sizes in the column "
                "`resolution`."
            )
        for number, level in self.levels.items():
            if number == numbers[0] and level.is_coupled:
                raise InputError(
                    f"Level {number} is the coarsest in the table, and yet it has coarse values. "
                    "Add the levels below it, or leave those cells empty."
                )
            if not level.tallies or (number > numbers[0] and not level.is_coupled):
                raise InputError(
                    f"Level {number} has no row with all its values. {level.first} is its first. "
                    "Only the coarsest level goes without coarse values."
                )
            spans = np.vstack([*level.names, np.empty((0, 2))])
            first, last = spans[spans[:, 0].argsort()].T
            if (twice := first[1:][first[1:] <= np.maximum.accumulate(last)[:-1]]).size:
                which = f"sample {twice[0]:.0f}" if abs(twice[0]) < 2**40 else "a sample"
                raise InputError(
                    f"Level {number} has {which} twice, and a repeated row would make the error "
                    "too small. Remove it. If the rows are independent, number them apart."
                )


def _spans(numbers: Floats) -> Floats:
    """The ends of each run of numbers that count up by one, which take little memory."""
    starts = np.flatnonzero(np.diff(numbers, prepend=np.nan) != 1)
    return np.column_stack([numbers[starts], numbers[np.append(starts, len(numbers))[1:] - 1]])


def _whole(chunk: Chunk, name: str, rows: np.ndarray, least: int) -> np.ndarray:
    values = np.asarray(chunk.column(name))[rows]
    sound = (values >= least) & (values <= 2**52) & (values == np.floor(values))
    _require(chunk, rows, sound, f"needs a whole number from {least} up as its {name}")
    return np.asarray(values, int)


def _require(chunk: Chunk, rows: np.ndarray, sound: np.ndarray, fault: str) -> None:
    if not sound.all():
        raise InputError(f"{chunk.place(rows[sound.argmin()])} {fault}.")
