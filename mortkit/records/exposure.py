"""Split lives exactly by age and calendar year.

    exposure(x, t) = the years that all lives spend at age x last birthday, in the year t

On a Lexis diagram a life crosses two triangles each year: before its birthday, and after. See
Macdonald, Richards and Currie (2018), and the chapter "From records to exposure".
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mortkit._utils.common import Array, PathLike
from mortkit.data import MortalityData
from mortkit.data.labels import check_size
from mortkit.records.clock import TINY, is_leap
from mortkit.records.spells import Spells, When, read_spells

_AT_ONCE = 100_000  # spells; so few keep the memory small, and stay in the processor's cache


def exposure(
    records: pd.DataFrame | PathLike,
    start: When = None,
    end: When = None,
    weight: str | None = None,
    **options: Any,
) -> MortalityData:
    """Deaths and central exposures by age, year and sex, from people's records.

    The day of entry counts, the day of leaving alive does not, and a death is at noon. A death
    at the moment of entry counts, with half a day of exposure.

    Args:
        records: A DataFrame or a file with a row for each spell: ``birth``, ``entry``, ``exit``
            and ``died``, and perhaps ``sex``, ``id`` and ``amount``. Times are all dates, or all
            decimal years. A ``date of death`` can stand for ``died``. An empty exit means ``end``.
            An ``entry_age``, an ``exit_age`` or a ``time`` of follow-up can stand for a date.
            Without any date, the table has the one year 0.
        start: The study's first day. A year stands for the whole of it.
        end: Its last day. One who dies later is a survivor.
        weight: ``"amount"``, or another column's name, to count money in place of lives.
        options: ``columns``, ``dayfirst``, ``sexes``, ``decimal`` and ``encoding``, as in `value`.
            ``status`` says what codes mean, as in ``{1: "alive", 2: "dead"}``; the key ``"else"``
            stands for all that are not understood. ``unit`` is ``"days"``, ``"weeks"``,
            ``"months"`` or ``"years"``, for a time whose column does not name one.

    Raises:
        DataError: If a record cannot be true. It names the rows.

    Returns:
        A table of deaths and person-years by (age, year, population). Its ``account`` names the
        rows that lie outside the study.

    >>> import pandas as pd
    >>> life = {"birth": [1950.75], "entry": [2020.0], "exit": [2021.0], "died": [True]}
    >>> mk.exposure(pd.DataFrame(life)).exposure.to_series().to_dict()
    {(69, 2020, 'total'): 0.75, (70, 2020, 'total'): 0.25}
    """
    return tabulate(read_spells(records, start, end, weight, **options))


def tabulate(spells: Spells) -> MortalityData:
    """The table of some spells, without the ages and years at its edges in which nobody lived."""
    lexis = _Lexis(spells)
    for first in range(0, len(spells.birth), _AT_ONCE):
        lexis.add(slice(first, first + _AT_ONCE))
    lived, deaths = lexis.by_age(lexis.lived()), lexis.by_age(lexis.deaths)
    years = lexis.years
    if not spells.dated:  # such a table has the one year 0, as a file without years does
        lived, deaths = (cubes.sum(axis=2, keepdims=True) for cubes in (lived, deaths))
        years = np.array([0])
    # What is left of taking one large sum from another is no exposure.
    seen = (lived[0] > TINY) | (deaths[0] > 0)
    x, t = (slice(at.min(), at.max() + 1) for at in np.nonzero(seen)[:2])
    lived, deaths = (np.where(seen, cubes.clip(min=0), 0)[:, x, t] for cubes in (lived, deaths))
    counts = {"deaths": deaths[0], "exposure": lived[0]}
    if spells.amount is not None:
        paid = lived[1] > TINY * spells.amount.mean()
        counts = {"deaths": deaths[1], "exposure": lived[1] * paid, "squares": lived[2] * paid}
    labels: dict[str, Any] = {"ages": range(x.start, x.stop), "years": years[t]}
    data = MortalityData.from_arrays(
        **counts, **labels, populations=spells.populations, name=spells.name
    )
    return replace(data, account=spells.account)


def tabulate_groups(spells: Spells) -> list[MortalityData]:
    """A table for each of the spells' groups. All have the same ages, years and populations."""
    if spells.group is None:
        return [tabulate(spells)]
    count = len(spells.populations)
    numbers = tuple(f"p{i}" for i in range(count * len(spells.groups)))
    places = count * spells.group + spells.population
    data = tabulate(replace(spells, populations=numbers, population=places))
    parts = (data.take(p=slice(i, i + count)) for i in range(0, len(numbers), count))
    return [replace(part, populations=spells.populations) for part in parts]


class _Lexis:
    """Sums by (weight, triangle, year of birth, year, population).

    The weights are 1 and, if there are amounts, the amount and its square. A spell's exposure is
    all that a life has up to its exit, less all that it has up to its entry. Each of those is some
    whole years and a part of one, so the work does not grow with the length of the study.
    """

    def __init__(self, spells: Spells) -> None:
        self.spells = spells
        ends = spells.birth.min(), spells.birth.max(), spells.entry.min(), spells.exit.max()
        oldest, youngest, first, last = spells.clock.calendar(np.array(ends))[0]
        # A death at the very start of a year belongs to the year that it ends.
        self.cohorts, self.years = np.arange(oldest, youngest + 1), np.arange(first - 1, last + 1)
        self.shape = len(self.cohorts), len(self.years), len(spells.populations)
        check_size(*self.shape)
        count = 1 if spells.amount is None else 3
        self.parts, self.deaths = np.zeros((2, count, 2, *self.shape))
        # For the whole years: the lives, and their time before the birthday in each kind of year.
        self.whole = np.zeros((count, 3, *self.shape))

    def add(self, rows: slice) -> None:
        """Take in some spells."""
        spells, size = self.spells, int(np.prod(self.shape))
        born, common, leap = spells.clock.birthdays(spells.birth[rows])
        weights = (
            [None]
            if spells.amount is None
            else [None, spells.amount[rows], spells.amount[rows] ** 2]
        )

        def sums(years: Array, values: list[Array]) -> Array:
            cell = (born - self.cohorts[0]) * self.shape[1] + years - self.years[0]
            cell = cell * self.shape[2] + spells.population[rows]
            found = [
                np.bincount(cell, v if w is None else w * v, size) for w in weights for v in values
            ]
            return np.reshape(found, (len(weights), len(values), *self.shape))

        for times, sign in ((spells.entry[rows], -1), (spells.exit[rows], 1)):
            years, part = spells.clock.calendar(times)
            birthday = np.where(is_leap(years), leap, common)
            before = np.minimum(part, birthday)
            self.parts += sign * sums(years, [before, part - before])
            self.whole += sign * sums(years, [np.ones(len(part)), common, leap])
        # A death on a boundary stays in the cell that it ends.
        on_the_edge, died = part < TINY, spells.died[rows]
        early = np.where(on_the_edge, 1, part) < birthday + TINY
        self.deaths += sums(years - on_the_edge, [died & early, died & ~early])

    def lived(self) -> Array:
        """The exposure in each triangle."""
        later = np.flip(np.flip(self.whole, 3).cumsum(axis=3), 3) - self.whole
        lives, common, leap = later.swapaxes(0, 1)
        before = np.where(is_leap(self.years)[:, None], leap, common)
        return self.parts + np.stack([before, lives - before], axis=1)

    def by_age(self, triangles: Array) -> Array:
        """From the triangles to (weight, age, year, population)."""
        reached = self.years - self.cohorts[:, None]
        cubes = np.zeros((len(triangles), reached.max() + 1, *self.shape[1:]))
        for triangle, ages in enumerate([reached - 1, reached]):
            c, t = np.nonzero(ages >= 0)
            cubes[:, ages[c, t], t] += triangles[:, triangle, c, t]
        return cubes
