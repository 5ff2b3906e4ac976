"""Three ways to tell a record's time: in days, from dates; in decimal years; or by age alone.

A date is the start of its day. Age goes up on the birthday, which for 29 February is 1 March in
other years. A day is 1/365 or 1/366 of a year, as its calendar year has it.
"""

import datetime as dt
from calendar import isleap
from typing import Protocol

import numpy as np

from mortkit._utils.common import Array
from mortkit.io.people.dates import DAYS

TINY = 1e-9  # of a year: decimal times that differ by less are one instant
_ONE_YEAR = np.timedelta64(1, "Y")
_MARCH = 59  # days of a common year before it


class Clock(Protocol):
    """What splitting a life by age and year needs to know of time."""

    def at(self, day: dt.date) -> float:
        """The time at which a day begins."""

    def calendar(self, times: Array) -> tuple[Array, Array]:
        """Each time's year, and the part of it that has passed."""

    def birthdays(self, births: Array) -> tuple[Array, Array, Array]:
        """The year of birth, and the part of a common and of a leap year before the birthday."""

    def ages(self, births: Array, times: Array) -> Array:
        """Exact ages."""

    def after(self, times: Array, years: Array) -> Array:
        """So many years later."""


class DecimalYears(Clock):
    """Times such as 1860.25."""

    def at(self, day: dt.date) -> float:
        return day.year + (day.timetuple().tm_yday - 1) / (365 + isleap(day.year))

    def calendar(self, times: Array) -> tuple[Array, Array]:
        years = np.floor(times)
        return years.astype(int), times - years

    def birthdays(self, births: Array) -> tuple[Array, Array, Array]:
        years, part = self.calendar(births)
        return years, part, part

    def ages(self, births: Array, times: Array) -> Array:
        return (times - births).round(9)  # or ties would be lost to rounding

    def after(self, times: Array, years: Array) -> Array:
        return times + years


class Ages(DecimalYears):
    """For records without dates. Everybody is born at time 0, so a time is an age."""


class Days(Clock):
    """Days since 1 January 1970. A half stands for noon."""

    def at(self, day: dt.date) -> float:
        return float(np.datetime64(day).astype(int))

    def after(self, times: Array, years: Array) -> Array:
        known = np.isfinite(times + years)
        if (years[known] % 1).any():
            return (times + DAYS * years).round(6)
        days = np.where(known, times, 0).astype("M8[D]")  # whole years lead to an anniversary
        months = days.astype("M8[M]")
        later = months + np.where(known, 12 * years, 0).astype("m8[M]") + (days - months)
        return np.where(known, later.astype(float), np.nan)

    def _in_year(self, times: Array) -> tuple[Array, Array, Array]:
        """The year, the days of it that have passed, and its length."""
        first = int(np.floor(times.min()))
        # The calendar is worked out once for each day, and then looked up.
        years = np.arange(first, times.max() + 1, dtype=int).astype("M8[D]").astype("M8[Y]")
        begins, ends = (year.astype("M8[D]").astype(float) for year in (years, years + _ONE_YEAR))
        day = (times - first).astype(int)
        return (years.astype(int) + 1970)[day], times - begins[day], (ends - begins)[day]

    def calendar(self, times: Array) -> tuple[Array, Array]:
        years, days, length = self._in_year(times)
        return years, days / length

    def birthdays(self, births: Array) -> tuple[Array, Array, Array]:
        years, days, length = self._in_year(births)
        in_leap = days + ((length == 365) & (days >= _MARCH))
        return years, (in_leap - (in_leap > _MARCH)) / 365, in_leap / 366

    def ages(self, births: Array, times: Array) -> Array:
        born, common, leap = self.birthdays(births)

        def birthday(years: Array) -> Array:
            begins = (years - 1970).astype("M8[Y]").astype("M8[D]").astype(float)
            return begins + np.where(is_leap(years), 366 * leap, 365 * common).round()

        years = self.calendar(times)[0]
        years = np.where(times < birthday(years), years - 1, years)
        last, following = birthday(years), birthday(years + 1)
        return years - born + (times - last) / (following - last)


def is_leap(years: Array) -> Array:
    """Which years have 366 days."""
    every = np.arange(years.min(), years.max() + 1)
    return np.array(list(map(isleap, every.tolist())))[years - every[0]]
