"""The life table, and the sums over it that actuaries need."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from mortkit._common import Array, DataError, listed, tails, whole, with_limits
from mortkit.data import MortalityData
from mortkit.data.labels import MAX_AGE
from mortkit.data.rates import RADIX, by_age
from mortkit.data.table import long_frame
from mortkit.lifetable.schedule import Schedule, diagonals, single_ages

_LAST_ROW = 110


class _Source:
    """The rates behind data, a fit or a forecast, and their schedule from one age."""

    def __init__(
        self, source: Any, age: int | None, end: int | None, cohort: bool, close: str
    ) -> None:
        self.result = getattr(source, "extended", source)  # a graduation goes on by its own law
        self.data: MortalityData = getattr(self.result, "rates", self.result)
        if not isinstance(self.data, MortalityData):
            raise DataError(f"Give data, a fit or a forecast, not {type(source).__name__}.")
        first = int(self.data.ages[0])
        self.age = first if age is None else whole("age", age, 0)
        if not first <= self.age <= MAX_AGE:
            raise DataError(f"age = {age} is outside the table, which has {self.data.describe()}.")
        self.end, self.close = end, close
        self.diagonal = cohort and not self.data.cohort

    def schedule(self, q: Array | None = None) -> Schedule:
        paths = self.data.cubes["q"][..., None] if q is None else q
        schedule = single_ages(self.data, paths, self.age, self.end, self.close)
        return diagonals(schedule, self.data, self.end) if self.diagonal else schedule

    def closure(self, schedule: Schedule) -> str:
        """How the table was closed, in words."""
        if getattr(self.result, "closure", ""):
            return self.result.closure
        ages = schedule.ages[schedule.closed.any(axis=(1, 2, 3))]
        if not len(ages) or ages[0] >= (self.end or np.inf):
            return "none needed"
        rule = "Kannisto's curve" if self.close.lower() == "kannisto" else "a constant force"
        return f"closed by {rule} from age {ages[0]}"

    def measure(
        self,
        value: Callable[[Schedule], Array],
        name: str,
        level: float | None,
        paths: int,
        seed: Any,
        ages: list[int] | None = None,
    ) -> xr.DataArray:
        """A number for each year and population, with the limits of its simulated values."""
        schedule = self.schedule()
        estimate = value(schedule)[..., 0]
        labels: dict[str, Any] = {"age": ages} if ages else {}
        labels |= {
            "year": self.data.years[: estimate.shape[-2]],
            "population": list(self.data.populations),
        }
        result = xr.DataArray(
            estimate, labels, name=name, attrs={"closure": self.closure(schedule)}
        )
        if level is None:
            return result
        if not hasattr(self.result, "simulate"):
            raise DataError("An interval needs simulated paths: give a forecast or a Bayesian fit.")
        probabilities = tails(level)
        q = np.moveaxis(self.result.simulate(paths, seed).values, 0, -1)
        chunks = np.array_split(q, max(1, q.size // 10**6), axis=-1)  # to keep the memory small
        values = np.concatenate([value(self.schedule(c)) for c in chunks if c.size], axis=-1)
        return with_limits(result, np.quantile(values, probabilities, axis=-1))


def _alive(schedule: Schedule) -> Array:
    """The chance of reaching each age of the schedule from its first."""
    return np.cumprod(np.concatenate([np.ones_like(schedule.q[:1]), 1 - schedule.q[:-1]]), axis=0)


def _total(schedule: Schedule, amounts: Any, v: float, start: int, stop: int | None) -> Array:
    """The sum over start <= k < stop of v^k kpx times an amount, to the end of life if no stop."""
    k = np.arange(len(schedule.ages))
    terms = by_age(v**k, schedule.q) * _alive(schedule) * amounts
    if stop is None:  # the last age repeats for ever: a geometric series
        ratio = v * (1 - schedule.q[-1])
        if (ratio >= 1).any():
            raise DataError("The sum has no end: interest is too far below zero for this table.")
        terms[-1] *= ratio ** max(0, start - k[-1]) / (1 - ratio)
        start = min(start, k[-1])
    return terms[start:stop].sum(axis=0)


def expectancy(
    source: Any,
    age: int | Iterable[int] | None = None,
    *,
    curtate: bool = False,
    max_age: int | None = None,
    cohort: bool = False,
    close: str = "kannisto",
    level: float | None = None,
    paths: int = 1000,
    seed: Any = None,
) -> xr.DataArray:
    """Life expectancy by year and population. ``attrs["closure"]`` says how the table ends.

    Args:
        source: Data, a fit or a forecast.
        age: The starting age; by default the table's first. Several give an axis ``age``.
        curtate: Count whole years only.
        max_age: Count the years lived up to this age only.
        cohort: Follow those who reach ``age`` in each year through the years that follow, in
            place of one year's rates. It keeps the years that can be followed far enough.
        close: How to go on past the data: ``"kannisto"`` or ``"constant"``.
        level: Such as 0.95, for an interval. The result then has a first axis ``statistic``,
            with estimate, lower and upper.
        paths: The number of simulated paths behind the interval.
        seed: Their seed.
    """
    ages = [whole("age", x, 0) for x in age] if isinstance(age, Iterable) else None
    if ages is not None and (cohort or not ages or max(ages) > MAX_AGE):
        raise DataError(
            f"Several ages go with period tables only, up to {MAX_AGE}; got {listed(ages)}."
        )
    table = _Source(source, min(ages) if ages else cast(int | None, age), max_age, cohort, close)
    if max_age is not None:
        whole("max_age", max_age, max(ages or [table.age]) + 1)

    def value(schedule: Schedule) -> Array:
        totals = []
        for start in ages or [table.age]:
            rest = schedule.from_age(start)
            years = None if max_age is None else max_age - start
            totals.append(_total(rest, 1 - rest.q if curtate else rest.lived, 1.0, 0, years))
        return np.array(totals) if ages else totals[0]

    return table.measure(value, "expectancy", level, paths, seed, ages)


def annuity(
    source: Any,
    age: int | None = None,
    interest: float = 0.03,
    *,
    due: bool = True,
    term: int | None = None,
    deferment: int = 0,
    cohort: bool = False,
    close: str = "kannisto",
    level: float | None = None,
    paths: int = 1000,
    seed: Any = None,
) -> xr.DataArray:
    """The present value of 1 a year while a person lives, by year and population.

    The other arguments are those of `expectancy`.

    Args:
        interest: The yearly rate, such as 0.03.
        due: Pay at the start of each year. If false, pay at its end (an immediate annuity).
        term: The most payments that are made; by default there is no limit.
        deferment: The years to wait before the first year of payment.
    """
    if not isinstance(interest, int | float | np.number) or not -0.5 < interest < 1:
        raise DataError(f"interest must be a fraction such as 0.03, not {interest!r}.")
    table = _Source(source, age, None, cohort, close)
    start = whole("deferment", deferment, 0) + (not due)
    stop = None if term is None else start + whole("term", term)
    table.end = None if stop is None else table.age + max(1, stop - 1)

    def value(schedule: Schedule) -> Array:
        return _total(schedule, 1, 1 / (1 + interest), start, stop)

    return table.measure(value, "annuity", level, paths, seed)


def life_table(
    source: Any,
    age: int | None = None,
    *,
    cohort: bool = False,
    close: str = "kannisto",
    radix: float = RADIX,
) -> pd.DataFrame:
    """A life table for each year and population, one under the other.

    The columns are population, year, age, width, mx, qx, ax, lx, dx, Lx, Tx, ex, and ``closed``:
    whether the row rests on the closing rule. The arguments are those of `expectancy`.
    """
    table = _Source(source, age, None, cohort, close)
    data, schedule = table.data, table.schedule()
    starts = data.ages.tolist()
    if np.isfinite(data.widths[-1]):
        width = int(data.widths[-1])
        starts += range(starts[-1] + width, max(_LAST_ROW, starts[-1] + width) + 1, width)
    ages = np.array([table.age, *(x for x in starts if table.age < x <= schedule.ages[-1])])
    first, widths = ages - table.age, np.append(np.diff(ages), np.inf)
    lived = schedule.lived.copy()
    lived[-1] /= schedule.q[-1]
    # Each row is worked out for one person who starts it, so it is defined even where lx is 0.
    survive, years = np.ones_like(lived[first]), np.zeros_like(lived[first])
    for i, row in enumerate(np.searchsorted(ages, schedule.ages, "right") - 1):
        years[row] += survive[row] * lived[i]
        survive[row] *= 1 - schedule.q[i]
    survive[-1] = 0
    ex = years.copy()
    for row in reversed(range(len(ages) - 1)):
        ex[row] += survive[row] * ex[row + 1]
    q, n = 1 - survive, by_age(np.nan_to_num(widths, posinf=0), years)
    lx = radix * np.cumprod(np.concatenate([np.ones_like(q[:1]), survive[:-1]]), axis=0)
    ax = np.where(q > 0, (years - n * survive) / q.clip(min=1e-300), n / 2)
    columns = {
        "mx": q / years,
        "qx": q,
        "ax": ax,
        "lx": lx,
        "dx": lx * q,
        "Lx": lx * years,
        "Tx": lx * ex,
        "ex": ex,
    }
    columns["closed"] = np.logical_or.reduceat(schedule.closed, first)
    if hasattr(table.result, "closure"):  # a graduation closes itself, past its own data
        columns["closed"][ages > table.result.data.ages[-1]] = True
    labels = replace(data, ages=ages, widths=widths, years=data.years[: q.shape[1]], cubes={})
    frame = long_frame(labels, {name: cube[..., 0] for name, cube in columns.items()})
    frame.attrs["closure"] = table.closure(schedule)
    return frame
