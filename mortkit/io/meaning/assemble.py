"""Put the records of one or more sheets into a cube."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np
import pandas as pd

from mortkit._utils.advice import Message, advice, parts_of
from mortkit._utils.common import Array, DataError, listed, runs
from mortkit.data import labels
from mortkit.data.build import from_cubes
from mortkit.data.grid import Grid
from mortkit.data.vocabulary import plain
from mortkit.io.layout.sheet import Account
from mortkit.io.meaning import guesses, joining
from mortkit.io.meaning.anomalies import warn_of_anomalies
from mortkit.io.meaning.long_format import Records


def assemble(
    pieces: Sequence[Records], years: Iterable[int] | None, cohort: bool | None, account: Account
) -> Grid:
    """Join the sheets, test the reading against the numbers, and build the table."""
    countries = {piece.title.country or piece.sheet.called for piece in pieces} - {""}
    name = (
        listed(sorted(countries or {piece.sheet.stem for piece in pieces}), 3) or "Mortality data"
    )
    with named_errors(pieces), np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        remedy = advice("cohort", False) + " or " + advice("cohort", True)
        if cohort is None and any(piece.cohort is None for piece in pieces):
            raise DataError(
                "The title speaks of years of birth, but the years look like calendar years. "
                "Give " + remedy + "."
            )
        if cohort is None and len({piece.cohort for piece in pieces}) > 1:
            raise DataError(
                "Some tables are by period and some by cohort. If all are alike, give "
                + remedy
                + "."
            )
        cells = Cells(pieces, years, account)
        draft = cells.draft()
        for test in guesses.TESTS:
            test(draft)
        by_birth = bool(pieces[0].cohort) if cohort is None else cohort
        axes = draft.ages, draft.widths, draft.years, draft.populations
        data = from_cubes(draft.cubes, *axes, by_birth, name, cells.locate)
        warn_of_anomalies(data, draft)
    account.expectancy = draft.expectancy
    return data.with_periods(cells.periods)


@contextmanager
def named_errors(pieces: Sequence[Records]) -> Iterator[None]:
    """Put the files' names on an error that has none."""
    try:
        yield
    except DataError as error:
        said = any(piece.sheet.source in str(error) for piece in pieces)
        raise DataError(
            Message("" if said else f"{_sources(pieces)}: ", *parts_of(error))
        ) from None


def _sources(pieces: Sequence[Records]) -> str:
    return listed(dict.fromkeys(piece.sheet.source for piece in pieces), 3)


class Cells:
    """The records of all sheets, each with its place in the cube."""

    def __init__(
        self, pieces: Sequence[Records], years: Iterable[int] | None, account: Account
    ) -> None:
        self.pieces, self.note = pieces, partial(account.add, _sources(pieces))
        rows, self.periods = joining.joined(pieces, self.note)
        if years is not None:
            rows = rows[rows["year"].isin(list(years))]
        if any(period.span > 1 for period in self.periods):
            rows = joining.without_short_first_period(rows, self.note)
        self.rows = rows = joining.settled_ages(rows, self.note)
        if rows.empty:
            raise DataError("No row is left with a definite age and one of the years.")
        self.ages, x = np.unique(rows["age"].to_numpy(int), return_inverse=True)
        self.years, t = np.unique(rows["year"].to_numpy(int), return_inverse=True)
        self.populations, p = _populations(rows)
        self.shape = len(self.ages), len(self.years), len(self.populations)
        labels.check_size(*self.shape)
        self.places = np.ravel_multi_index((x, t, p), self.shape)
        self.kinds, self.quantities = pd.factorize(rows["quantity"])
        self._refuse_duplicates()
        self._check_years(t)

    def draft(self) -> guesses.Draft:
        """A cube for each quantity."""
        cubes = {quantity: np.full(self.shape, np.nan) for quantity in self.quantities}
        for kind, cube in enumerate(cubes.values()):
            cube.flat[self.places[self.kinds == kind]] = self.rows["value"].to_numpy()[
                self.kinds == kind
            ]
        axes = self.ages, self._stated_widths(), self.years, self.populations
        return guesses.Draft(cubes, *axes, self.pieces, self.note)

    def where(self, position: int) -> str:
        """The file and the row of a record."""
        row = self.rows.iloc[position]
        return f"{self.pieces[row['piece']].sheet.source}, row {row['row']}"

    def locate(self, quantity: str, place: tuple[int, ...]) -> str:
        """The sheet and the row that a cell of the cube came from."""
        here = self.places == np.ravel_multi_index(place, self.shape)
        exact = here & (self.rows["quantity"] == quantity).to_numpy()
        return self.where(int(np.argmax(exact if exact.any() else here)))

    def _refuse_duplicates(self) -> None:
        places = self.places * len(self.quantities) + self.kinds
        if np.bincount(places).max() == 1:
            return
        twice = pd.Series(places).duplicated().to_numpy()
        again = int(twice.argmax())
        first, row = int(np.argmax(places == places[again])), self.rows.iloc[again]
        raise DataError(
            f"Duplicate cells: {row['quantity']} for age {row['age']:.0f}, year {row['year']:.0f}, "
            f"{row['population']} is given in {self.where(first)} and again in "
            f"{self.where(again)}. "
            + self._distinguishing_column(self.rows.iloc[first], row, twice)
        )

    def _distinguishing_column(self, first: pd.Series, second: pd.Series, twice: Array) -> str:
        """Advice on a column that tells such pairs of rows apart, if there is one."""
        columns = self.pieces[first["piece"]].columns
        sheet, body = columns.sheet, columns.sheet.body
        if first["piece"] == second["piece"] and twice.sum() > 1:
            both = body.loc[[first["row"], second["row"]]]
            differ = [place for place in columns.unused if both[place].nunique() > 1]
            differ = [place for place in differ if body[place].nunique() <= len(body) / 2]
            for place in sorted(differ, key=lambda place: body[place].nunique())[:1]:
                others = [i for i in columns.roles.get("population", []) if i < len(columns.header)]
                named = [sheet.handle(i) for i in (place, *others)]
                remedy = advice("columns", {"population": named if others else named[0]})
                return f"If {sheet.name(place)} tells populations apart, give " + remedy + "."
        return "Take one of them out."

    def _check_years(self, t: Array) -> None:
        """Name the row of a stray year."""
        periods = self.years
        try:
            labels.year_step(periods)
        except DataError as error:
            counts, steps = np.bincount(t), np.diff(periods)
            rarest = counts.argmin() if np.ptp(counts) else steps.argmax() + 1
            usual = np.bincount(steps).argmax()
            run = max(np.split(periods, np.flatnonzero(steps != usual) + 1), key=len).tolist()
            remedy = advice("years", range(run[0], run[-1] + 1) if usual == 1 else run)
            raise DataError(
                f"{self.where(int(np.argmax(t == rarest)))} (year {periods[rarest]}): {error} Or "
                f"leave out {runs(np.setdiff1d(periods, run))}, with " + remedy + "."
            ) from None

    def _stated_widths(self) -> Array:
        stated = self.rows[["age", "width"]].reset_index(drop=True).dropna().drop_duplicates()
        for clash in stated.index[stated["age"].duplicated() | (stated["width"] < 1)]:
            age = stated["age"][clash]
            raise DataError(
                f"{self.where(clash)}: the age group from {age:g} has no one clear width."
            )
        return stated.set_index("age")["width"].reindex(self.ages).to_numpy(float, copy=True)


def _populations(rows: pd.DataFrame) -> tuple[tuple[str, ...], Array]:
    """The total first, then the file's order. Rows in no order at all give the alphabet's."""
    codes, found = pd.factorize(rows["population"])
    order = list(range(len(found)))
    first = rows[(codes == 0) & (rows["quantity"] == rows["quantity"].iloc[0])]
    ages = first.loc[first["year"] == first["year"].iloc[0], "age"]
    if not ages.is_monotonic_increasing:
        order = order[::-1] if ages.is_monotonic_decreasing else list(np.argsort(list(found)))
    order.sort(key=lambda i: plain(found[i]) not in labels.TOTALS)
    return tuple(str(found[i]) for i in order), np.argsort(order)[codes]
