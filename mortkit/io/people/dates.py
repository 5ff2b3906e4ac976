"""Dates as people write them."""

import datetime as dt
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortkit._utils.advice import Message, advice, parts_of
from mortkit._utils.common import Array, DataError
from mortkit.data.vocabulary import any_of, plain, section
from mortkit.io.layout.names import spaced

DAYS = 365.25  # in a year
NO_DAY = np.datetime64("NaT", "D")
_TIME = re.compile(r"(?<=\d)[ t,:]+\d\d?[:h]\d\d[\d:.+ -]*(z|utc|[ap]m)?$")
_FILLER = set(section("answers")["in_a_date"])
PER_YEAR = {"days": DAYS, "weeks": DAYS / 7, "months": 12, "years": 1}
_UNITS = section("time_units")
_UNIT_OF_LETTER = {word: unit for unit, words in _UNITS.items() for word in words if len(word) == 1}
_UNIT_WORDS = {
    u: re.compile(any_of([w for w in words if len(w) > 1])) for u, words in _UNITS.items()
}
_MONTHS = {word: int(month) for month, words in section("months").items() for word in words}
_FIRST_SERIAL = dt.date(1899, 12, 30)  # a spreadsheet counts its days from here


class Dates(NamedTuple):
    """Days, with NaT for a cell that is no date.

    A year of two digits is taken to be 20xx in ``days``, and 19xx in ``earlier``. Where the year is
    whole, ``earlier`` is NaT.
    """

    days: Array
    earlier: Array

    def up_to(self, latest: Array | np.datetime64) -> Array:
        """The days, in whichever century keeps them from being later than ``latest``."""
        return np.where((self.days > latest) & ~np.isnat(self.earlier), self.earlier, self.days)


def years_between(first: Any, second: Any) -> Array:
    """From some days to others, with NaN for NaT."""
    return (second - first) / np.timedelta64(1, "D") / DAYS


def time_unit(text: str, after_a_number: bool = False) -> str | None:
    """The one key of `PER_YEAR` that a text names, as in "time (days)" or the M of "6M"."""
    words = plain(spaced(text))
    found = [unit for unit, pattern in _UNIT_WORDS.items() if pattern.search(words)]
    return found[0] if len(found) == 1 else _UNIT_OF_LETTER.get(words) if after_a_number else None


def without_units(words: str) -> str:
    """Plain words without those for days, weeks, months and years."""
    for pattern in _UNIT_WORDS.values():
        words = pattern.sub("", words)
    return words


def one_date(name: str, date: object, dayfirst: bool | None, last: bool = False) -> dt.date:
    """An argument's date. A year stands for its first day, or for its ``last``."""
    if re.fullmatch(r"\d{1,4}", str(date)):
        return dt.date(max(1, int(str(date))), *((12, 31) if last else (1, 1)))
    try:
        day = parse_dates(pd.Series([str(date)]), dayfirst).up_to(np.datetime64("2069-12-31"))[0]
    except DataError as error:
        raise DataError(Message(f"{name}: ", *parts_of(error), ".")) from None
    if np.isnat(day):
        raise DataError(f"{name} must be a year, or a date such as 2026-12-31, not {date!r}.")
    return dt.date.fromisoformat(str(day))


def parse_dates(cells: pd.Series, dayfirst: bool | None) -> Dates:
    """A column of dates. A year alone stands for its middle, and so does a month."""
    if cells.dtype.kind == "M":
        days = cells.dt.tz_localize(None).to_numpy("datetime64[D]")
        return Dates(days, np.broadcast_to(NO_DAY, days.shape))
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = [str(cell) for cell in distinct.tolist()]
    if set(map(len, texts)) == {10}:
        with suppress(ValueError):  # most files have 1958-04-30 throughout, which numpy reads
            if all(text[4] == text[7] == "-" for text in texts):
                return Dates(
                    np.array(texts, "datetime64[D]")[codes], np.broadcast_to(NO_DAY, codes.shape)
                )
    parts = [_parts(text) for text in texts]
    alone = [one for one in parts if len(one) == 1 and one[0].isdigit()]
    if sum(len(one[0]) == 5 for one in alone) > len(alone) / 2:
        # Among a spreadsheet's counts of days, a shorter number is a day before 1927, and no year.
        for one in (one for one in alone if len(one[0]) > 2 and not 1800 < int(one[0]) < 2100):
            one[0] = one[0].zfill(5)
    order = _order(parts, texts, dayfirst)
    found = np.array([_days(date_parts, order) for date_parts in parts], "datetime64[D]").reshape(
        -1, 2
    )
    return Dates(*found[codes].T)


def day_comes_first(cells: pd.Series) -> bool | None:
    """What some dates show of their order, if anything."""
    texts = [str(cell) for cell in cells.unique()]
    try:
        return {"dmy": True, "mdy": False}.get(_order([_parts(t) for t in texts], texts, None, ""))
    except DataError:
        return None


def _parts(text: str) -> list[str]:
    """A date's numbers and words, without its time of day."""
    text = _TIME.sub("", plain(text)[:60].removesuffix(".0"))
    return [part for part in re.findall(r"[0-9]+|[a-z]+", text) if part not in _FILLER]


def _order(
    parts: Sequence[list[str]], texts: Sequence[str], dayfirst: bool | None, usual: str = "dmy"
) -> str:
    """In 03/04/1958 the day or the month may be first. A number above 12 in another row tells."""
    found = [
        (list(map(int, date_parts)), text)
        for date_parts, text in zip(parts, texts)
        if len(date_parts) == 3 and "".join(date_parts).isdigit() and len(date_parts[0]) <= 2
    ]
    if sum(first > 31 >= last for (first, _, last), _ in found) > len(found) / 3:
        return "ymd"
    if dayfirst is not None:
        return "dmy" if dayfirst else "mdy"
    days, months = (sum(numbers[i] > 12 for numbers, _ in found) for i in (0, 1))
    if days != months:
        return "dmy" if days > months else "mdy"
    # Nobody who writes 03.04.1958 puts the month first.
    for text in (
        text for (first, second, _), text in found if "." not in text[:6] and first != second
    ):
        both = advice("dayfirst", True) + " or " + advice("dayfirst", False)
        raise DataError(f"in {text} the day or the month may be first; give " + both)
    return usual


def _days(parts: list[str], order: str) -> tuple[dt.date | None, dt.date | None]:
    """One date, and the same in the 1900s if its year has two digits."""
    try:
        if len(parts) == 1 and re.fullmatch(r"[0-7]\d{4}", parts[0]):
            return _FIRST_SERIAL + dt.timedelta(int(parts[0])), None
        year, month, day = _year_month_day(parts, order)
        if len(year) == 2:
            return dt.date(2000 + int(year), month, day), _or_none(1900 + int(year), month, day)
        return dt.date(int(year), month, day) if len(year) == 4 else None, None
    except (ValueError, OverflowError):
        return None, None


def _or_none(year: int, month: int, day: int) -> dt.date | None:
    return None if (year, month, day) == (1900, 2, 29) else dt.date(year, month, day)


def _year_month_day(parts: list[str], order: str) -> tuple[str, int, int]:
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    numbers = [part for part in parts if part.isdigit()]
    if len(parts) == len(numbers) == 1 and len(parts[0]) == 4:
        return parts[0], 7, 2
    if len(numbers) < len(parts):
        # The beginning of a month's name will do, if no other month begins so.
        (word,) = (part for part in parts if not part.isdigit())
        (month,) = {n for name, n in _MONTHS.items() if len(word) > 2 and name.startswith(word)}
        numbers.insert(1, str(month))
        order = "dmy"
    if len(numbers) == 2 and 4 in map(len, numbers):
        year, of_year = sorted(numbers, key=len, reverse=True)
        return year, int(of_year), 15
    first, _, _ = numbers
    place = dict(zip("ymd" if len(first) == 4 else order, numbers))
    return place["y"], int(place["m"]), int(place["d"])
