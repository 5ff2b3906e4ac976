"""A fit's forecast with its paths kept, so that a fan or a price can be redrawn at once."""

from functools import cached_property

import numpy as np

import mortkit as mk
from mortkit._utils.common import Array, tails
from mortkit.lifetable.expectancies import total
from mortkit.lifetable.payments import Contract, Curve, Instalments, Terms
from mortkit.lifetable.schedule import Schedule
from mortkit.lifetable.source import Source
from mortkit_widgets.drawing.views import Chart, Series, colour, lines, series

PATHS, SEED = 400, 1
LONGEST = 50  # years that a fan can be drawn for
YOUNGEST_PRICED = 50
PAST = 6  # a colour


def periods_needed(table: mk.MortalityData, yearly: bool = False) -> int:
    """Enough for the longest fan, and to see the youngest annuitant out."""
    last = table.ages[table.closed_ages][-1] + table.widths[table.closed_ages][-1]
    years = max(LONGEST, int(last) - max(YOUNGEST_PRICED, table.ages[0]))
    return int(-(-years // (1 if yearly else table.step)))


class Fan:
    """One population of a forecast. Its numbers are the library's with `PATHS` and `SEED`."""

    def __init__(self, forecast: mk.Forecast, population: str) -> None:
        self.forecast, self.past = forecast, forecast.history
        self.name, self.column = population, forecast.history.populations.index(population)

    @cached_property
    def _bands(self) -> list[Array]:
        levels = (0.95, 0.8) if self.forecast.spread else ()
        return [np.array(self.forecast.interval(level))[..., self.column] for level in levels]

    @cached_property
    def _lives(self) -> Schedule:
        """The central schedule, and after it that of each path."""
        source = Source(self.forecast)
        source.keep(slice(None), [self.column])
        batches = source.batches(PATHS, SEED) if self.forecast.spread else ()
        parts = [source.schedule(), *(source.schedule(b[:, :, [self.column]]) for b in batches)]
        cubes = (np.concatenate([vars(s)[k] for s in parts], -1) for k in ("q", "lived", "closed"))
        return Schedule(parts[0].ages, *cubes)

    def rate_chart(self, age: int, count: int) -> Chart:
        """q at an age: the past, and the fan of so many periods."""
        x, years = self.past.ages.tolist().index(age), self.forecast.years[:count]
        seen = 1000 * self.past.cubes["q"][x, :, self.column]
        centre = 1000 * self.forecast.q[x, :count, self.column]
        bands = [1000 * band[:, x, :count] for band in self._bands]
        earlier = self.past.mid_years if self.forecast.yearly else self.past.years
        drawn = [
            series("observed", earlier, seen, PAST, dots=True),
            *fan(self.forecast.model, years, centre, bands),
        ]
        width = self.past.widths[x]
        span = f" within {width:g} years" * bool(1 < width < np.inf)
        return lines(f"Deaths{span} per 1,000 aged {age}, {self.name}", self._years, drawn)

    @property
    def _years(self) -> str:
        return "year of birth" if self.past.cohort else "year"

    def expectancy(self, age: int, count: int) -> Array:
        """Of the central rates and of each path, as (year, path)."""
        part = self._from(age)
        first = Schedule(part.ages, part.q[:, :count], part.lived[:, :count], part.closed)
        return total(first, first.lived)[:, 0]

    def expectancy_chart(self, age: int, count: int, past: list[Series]) -> Chart:
        """Life expectancy at an age, after the series of the past."""
        values = self.expectancy(age, count)
        levels = (0.95, 0.8) if values.shape[1] > 1 else ()
        bands = [np.quantile(values[:, 1:], tails(level), axis=1) for level in levels]
        drawn = [*past, *fan(self.forecast.model, self.forecast.years[:count], values[:, 0], bands)]
        return lines(f"Life expectancy at {age}, {self.name}", self._years, drawn)

    def _from(self, age: int) -> Schedule:
        if age < self._lives.ages[0]:
            raise mk.DataError(f"The forecast for {self.name} begins at age {self._lives.ages[0]}.")
        return self._lives.from_age(age)

    def cohort(self, age: int) -> Array:
        """The q of someone who has this age in the first year, as (year, path)."""
        source = Source(self.forecast, age, cohort=True)
        return source.followed(self._from(age)).q[:, 0, 0]


def prices(q: Array, interest: float, escalation: float = 0, frequency: int = 1) -> Array:
    """Of an annuity in advance, for each column of q."""
    instalments = Instalments.of_annuity(frequency, True)
    return Contract(instalments, Curve.of(interest), Terms(escalation=escalation)).value([q])


def fan(model: str, years: Array, centre: Array, bands: list[Array]) -> list[Series]:
    """A forecast with its 95% and 80% intervals, if it has them."""
    name = "forecast, 80% and 95%" if bands else "forecast"
    shade = colour(model)
    drawn = [series(name, years, centre, shade, lower=low, upper=high) for low, high in bands]
    return drawn or [series(name, years, centre, shade)]
