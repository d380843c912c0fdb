"""From the rows of a table of samples to the tallies of its levels, with every row checked."""

from collections.abc import Iterable

import attrs
import numpy as np

from mlmcore.interfaces.errors import InputError
from mlmcore.interfaces.levels import Level
from mlmcore.interfaces.sampler import Floats
from mlmcore.interfaces.tally import KEPT_FAILURES, Failures, Source, Tally
from mlmcore.sampling.batch import tally_of
from mlmcore.sampling.returned import BadOutput, Drawn
from mlmcore.sampling.sample_tables import Piece
from mlmcore.statistics.moments import pool
from mlmcore.statistics.study import Study


@attrs.define
class Stratum:
    """The rows with one number in the column `level`. `tallies` are by scrambling, or under None.

    A row costs 1 if the table has no costs. `first` is the place of the first row.
    """

    first: str
    is_coupled: bool | None = None
    resolution: float | None = None
    tallies: dict[int | None, Tally] = attrs.field(factory=dict)
    failures: Failures = attrs.field(factory=Failures)
    names: list[Floats] = attrs.field(factory=list)


@attrs.define
class Intake:
    """With `skips`, rows that lack a value count as failures."""

    study: Study
    skips: bool
    levels: dict[int, Stratum] = attrs.field(factory=dict)
    has_costs: bool = False

    def read(self, pieces: Iterable[Piece]) -> "Intake":
        for piece in pieces:
            self.has_costs = "cost" in piece.header.plain
            numbers = _whole(piece, "level", np.arange(len(piece.cells)), 0)
            for number in np.unique(numbers).tolist():
                rows = np.flatnonzero(numbers == number)
                self._add(
                    self.levels.setdefault(number, Stratum(piece.place(rows[0]))),
                    number,
                    piece,
                    rows,
                )
        self.levels = dict(sorted(self.levels.items()))
        self._require_chain()
        return self

    def _add(self, level: Stratum, number: int, piece: Piece, rows: np.ndarray) -> None:
        fine, coarse = (side[rows] for side in piece.sides)
        if number == 0:  # Many codes write zeros there.
            coarse = np.where((coarse == 0).all(axis=1, keepdims=True), np.nan, coarse)
        if number > min(self.levels) and not piece.header.coarse:
            raise InputError("The table has several levels, and lacks the column 'coarse'. Add it.")
        coupled = ~np.isnan(coarse).all(axis=1)
        if number == 0 and coupled.any():
            raise InputError(
                f"{piece.place(rows[coupled.argmax()])} has a coarse value on level 0, which has "
                "no level below it. Leave it empty."
            )
        if level.is_coupled is None:
            level.is_coupled = bool(coupled.any()) or any(other < number for other in self.levels)
        whole = np.isfinite(fine).all(axis=1)
        whole &= np.isfinite(coarse).all(axis=1) if level.is_coupled else ~coupled
        if not whole.all():
            self._fail(
                level,
                [piece.place(row) for row in rows[~whole][:KEPT_FAILURES]],
                int((~whole).sum()),
            )
        rows, fine, coarse = rows[whole], fine[whole], coarse[whole]
        if (names := piece.column("sample")) is not None:
            level.names.append(_spans(names[rows]))
        if "resolution" in piece.header.plain and rows.size:
            resolutions = np.asarray(piece.column("resolution"))[rows]
            _require(
                piece, rows, (resolutions > 0) & (resolutions < 2**52), "needs a resolution above 0"
            )
            level.resolution = level.resolution or float(resolutions[0])
            _require(
                piece,
                rows,
                resolutions == level.resolution,
                "has another resolution than the rest of its level",
            )
        costs = piece.column("cost")
        costs = np.ones(len(rows)) if costs is None else costs[rows]
        _require(
            piece,
            rows,
            (costs > 0) & (costs < np.inf),
            "needs a cost above 0. Give each row one, or leave the column out",
        )
        sobol = "scrambling" in piece.header.plain
        labels = _whole(piece, "scrambling", rows, 0) if sobol else np.zeros(len(rows), int)
        for label in np.unique(labels).tolist():
            own, key = labels == label, label if sobol else None
            tally = self._tally(
                piece, fine[own], coarse[own] if level.is_coupled else None, costs[own]
            )
            level.tallies[key] = pool(filter(None, [level.tallies.get(key), tally]))

    def _tally(self, piece: Piece, fine: Floats, coarse: Floats | None, costs: Floats) -> Tally:
        layout = piece.header.layout
        sides, level = (
            ([fine], Level(0, 1, None)) if coarse is None else ([fine, coarse], Level(1, 2, 1))
        )
        if not layout.names and len(shape := layout.shapes[None]) < 2:
            drawn = Drawn([side.reshape(-1, *shape) for side in sides])
        else:
            drawn = Drawn(sides, layout)
        try:
            with np.errstate(all="ignore"):
                return tally_of(drawn, Source(level), self.study, float(costs.sum()))
        except BadOutput:
            raise InputError(
                "The values are so large that their moments overflow. Rescale them."
            ) from None

    def _fail(self, level: Stratum, places: list[str], count: int) -> None:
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
    """The first and the last of each stretch that counts up by one, which take little memory."""
    starts = np.flatnonzero(np.diff(numbers, prepend=np.nan) != 1)
    return np.column_stack([numbers[starts], numbers[np.append(starts, len(numbers))[1:] - 1]])


def _whole(piece: Piece, name: str, rows: np.ndarray, least: int) -> np.ndarray:
    values = np.asarray(piece.column(name))[rows]
    sound = (values >= least) & (values <= 2**52) & (values == np.floor(values))
    _require(piece, rows, sound, f"needs a whole number from {least} up as its {name}")
    return np.asarray(values, int)


def _require(piece: Piece, rows: np.ndarray, sound: np.ndarray, fault: str) -> None:
    if not sound.all():
        raise InputError(f"{piece.place(rows[sound.argmin()])} {fault}.")
