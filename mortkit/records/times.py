"""Each record's birth, entry and exit: from dates, or from ages and times of follow-up.

    entry = birth + age at entry        exit = birth + age at exit = entry + time

Records that have no date at all are put on a clock that shows their age.
"""

import datetime as dt
import re

import numpy as np
import pandas as pd

from mortkit._utils.advice import advice, either
from mortkit._utils.common import Array, one_of
from mortkit.io.layout import numbers, qualifiers
from mortkit.io.people.dates import PER_YEAR, time_unit
from mortkit.io.people.header import dates_the_age
from mortkit.io.people.rows import People
from mortkit.records.clock import Ages, Clock, Days, DecimalYears

DATES = "born", "entry", "exit", "death_date"
DURATIONS = "entry_age", "exit_age", "age", "time"
OLDEST = 125
# A missing time is another one plus or minus a duration. The surer rules come first.
_RULES = (
    ("entry", "exit", -1, "time"),
    ("exit", "entry", 1, "time"),
    ("born", "age_date", -1, "entry_age"),
    ("born", "entry", -1, "entry_age"),
    ("born", "exit", -1, "exit_age"),
    ("entry", "born", 1, "entry_age"),
    ("exit", "born", 1, "exit_age"),
)
_FIRST_YEAR = 1500  # a smaller number is no calendar year
_YOUNGEST_ENTRY = 15  # if nobody enters before this, the times are ages and not years in a study


def read_times(people: People, unit: str | None, coded: bool) -> tuple[Clock, dict[str, Array]]:
    """The clock, and on it born, entry and either or both of exit and death_date.

    ``coded`` says that the user has explained the codes of the deaths, so they are no dates.
    """
    unit = None if unit is None else one_of("unit", unit, PER_YEAR)
    if "death_date" not in people and "died" in people and not coded and _holds_dates(people):
        people.rename("died", "death_date")
    durations = _Durations(people, unit)
    durations.from_entry_and_exit()
    is_plain_age = "age" in people and not qualifiers.says("present", people.names["age"])
    if is_plain_age and "time" in people and "entry_age" not in people:
        people.rename("age", "entry_age")  # as survival analysts mean it
    if "entry_age" in people and "entry" in people and "born" not in people:
        _find_the_date_of_the_age(people)
    clock, times = _dates(people)
    if not {"born", "entry"} <= times.keys() or not times.keys() & {"exit", "death_date"}:
        for target, base, sign, role in _RULES * 2:
            if target not in times and base in times and role in people:
                times[target] = clock.after(times[base], sign * durations.years(role))
                durations.used.add(role)
    _require(people, times)
    if durations.used:
        people.refuse_bad_rows()  # or a bad age would be blamed again, as a bad date
    for role in sorted(set(DURATIONS) & people.labels.keys() - durations.used):
        people.drop(role)
    if unit and not durations.took_the_unit:
        people.warn(advice("unit", unit) + " is not used: no column needs it.")
    return clock, times


def _find_the_date_of_the_age(people: People) -> None:
    """A policy may have been issued, or a disease diagnosed, long before the study began."""
    age = people.names["entry_age"]
    if not dates_the_age(people.names["entry"], age):
        for name in [name for name in people.unused if dates_the_age(name, age)][:1]:
            people.take(name, "age_date")
            people.flag_rows(people.empty("age_date"), "age_date", "")


def _holds_dates(people: People) -> bool:
    cells = map(str, people.distinct("died")[1][:50])
    return any(re.search(r"\d{4}|\d\d\W+\w+\W+\d|\d\W+\w+\W+\d\d|\w{3}\W\d\d", c) for c in cells)


def _dates(people: People) -> tuple[Clock, dict[str, Array]]:
    """The columns of dates. They are decimal years if all of them look so."""
    roles = [role for role in (*DATES, "age_date") if role in people]
    if not roles:
        return Ages(), {"born": np.zeros(len(people.body))}
    firsts = (str(cell).strip() for role in roles for cell in people.cells(role).head(50).dropna())
    decimal = r"(1[5-9]|2[01])\d\d([.,]\d+)?"
    if all(re.fullmatch(decimal, cell) or cell.lower() in numbers.MISSING for cell in firsts):
        return DecimalYears(), {r: people.numbers(r, _FIRST_YEAR, 2200, np.nan) for r in roles}
    soon = np.datetime64(dt.date.today()) + np.timedelta64(3650, "D")
    found, times = {role: people.dates(role) for role in roles}, {}
    for role, dates in found.items():
        latest = found[roles[1]].up_to(soon) if role == "born" and roles[1:] else soon
        days = dates.up_to(latest)
        times[role] = days.astype(float)
        if (absent := np.isnat(days)).any():
            times[role][absent] = np.nan
            people.flag_rows(absent & ~people.empty(role), role, "is not a date such as 1958-04-30")
    return Days(), times


class _Durations:
    """The columns of ages and of follow-up, in years."""

    def __init__(self, people: People, unit: str | None) -> None:
        self.people, self.unit, self.took_the_unit = people, unit, False
        self.known: dict[str, Array] = {}
        self.used: set[str] = set()

    def years(self, role: str) -> Array:
        """An age is in years unless it is too large for that. A time has to have a unit."""
        if role not in self.known:
            people, name = self.people, self.people.names[role]
            values = people.numbers(role, 0, 10**6)
            unit = time_unit((people.reading.columns or {}).get(role, "")) or time_unit(name)
            is_age = role.endswith("age")
            if not unit and is_age and not np.nanmedian(values) > OLDEST:
                unit = "years"
            self.known[role] = values / PER_YEAR[unit or self._stated_unit(name)]
            if is_age and qualifiers.says("last_birthday", name):
                self.known[role] += 0.5
                people.sheet.note(f"the ages under {name}", "raised by half a year, on average")
            elif is_age and qualifiers.says("next_birthday", name):
                self.known[role] -= 0.5
                people.sheet.note(f"the ages under {name}", "lowered by half a year, on average")
            elif is_age and not (values % 1).any() and unit == "years":
                people.sheet.note(f"the whole ages under {name}", "taken as exact ages")
        return self.known[role]

    def _stated_unit(self, name: str) -> str:
        if self.unit is None:
            choices = either([advice("unit", one) for one in PER_YEAR])
            problem = f"the column {name} does not say what its unit is; give "
            raise self.people.sheet.error(None, problem + choices)
        self.took_the_unit = True
        return self.unit

    def from_entry_and_exit(self) -> None:
        """Small numbers under entry and exit are ages, or times since the age that is given."""
        people = self.people
        ends = [role for role in ("entry", "exit") if role in people]
        if len(ends) < 2 or not all(map(self._is_small, ends)):
            return
        starts, stops = (people.numbers(role, 0, 10**6) for role in ends)
        age = next((role for role in ("entry_age", "age") if role in people), None)
        are_ages = np.nanmin(starts) >= _YOUNGEST_ENTRY and np.nanmax(stops) <= OLDEST
        if age and (np.nanmin(starts) == 0 or not (are_ages or self._agrees(age, starts))):
            ages = [self._at_time_zero(age) + self.years(role) for role in ends]
            self.known |= zip(("entry_age", "exit_age"), ages)
            people.rename(age, "first_age")
        elif not are_ages:
            entry, leave = (people.names[role] for role in ends)
            problem = f"{entry} and {leave} hold neither dates nor years. If they are ages, give "
            as_ages = advice("columns", {"entry_age": entry, "exit_age": leave})
            raise people.sheet.error(None, problem + as_ages + ". If not, an age is needed too")
        for role in ends:
            people.rename(role, f"{role}_age")

    def _agrees(self, age: str, starts: Array) -> bool:
        return bool(np.nanmedian(abs(self.years(age) - starts)) <= 1)

    def _at_time_zero(self, age: str) -> Array:
        """Where a person's age changes from row to row, it is the age at each row's start."""
        ages, people = self.years(age), self.people
        if "id" not in people or people.empty("id").any():
            return ages
        ids = people.distinct("id")[0]
        if (pd.Series(ages).groupby(ids).nunique() <= 1).all():
            return ages
        return pd.Series(ages - self.years("entry")).groupby(ids).transform("max").to_numpy()

    def _is_small(self, role: str) -> bool:
        cells = [str(cell).strip() for cell in self.people.cells(role).head(200).dropna()]
        plain = all(re.fullmatch(r"\d{1,5}([.,]\d+)?|", cell) for cell in cells)
        return plain and any(re.fullmatch(r"(1[0-4]\d\d|\d{1,3})([.,]\d+)?", c) for c in cells[:50])


def _require(people: People, times: dict[str, Array]) -> None:
    """Name what is missing, and each kind of column that could give it."""

    def choices(*roles: str, name: str = "NAME") -> str:
        return either([advice("columns", {role: name}) for role in roles])

    has_age = people.labels.keys() & {"born", "entry_age", "exit_age"}
    if not has_age and "age" in people:
        problem = f"the column {people.names['age']} may be the age at entry or at exit; give "
        problem += choices("entry_age", "exit_age", name=people.names["age"])
        raise people.sheet.error(
            None, problem + ". Name any time of follow-up with " + choices("time")
        )
    if not has_age:
        what, roles = "a date of birth or an age", ("born", "entry_age", "exit_age")
    elif "entry" not in times or "born" not in times:
        what, roles = "the start of observation", ("entry", "entry_age", "time")
    elif not times.keys() & {"exit", "death_date"}:
        what, roles = "the end of observation", ("exit", "exit_age", "time")
    else:
        return
    raise people.missing(what, choices(*roles))
