"""Ages and years as people write them."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from mortkit._utils.common import Array, DataError, listed
from mortkit._utils.limits import TABLE_CELLS
from mortkit.data.vocabulary import (
    AGE_WORDS,
    CELL_WORDS,
    SEXES,
    any_of,
    name_key,
    plain,
    section,
    unmarked,
)

DIMS = ("age", "year", "population")
TOTALS = {"all", *(word for word, sex in SEXES.items() if sex == "total" and len(word) > 1)}
FORECAST_MARK = "mortkit_forecast"  # the column that marks a saved forecast
MAX_AGE = 150
YEARS = range(3000)
_LONGEST_SHORT_PERIOD = 30  # so 1990-19 is a period, and 2019-12 a month

_OPEN = re.compile(rf"\+|>|^y ?ge|(?<=\d) ?-$|{any_of(AGE_WORDS['open'])}")
_UNDER = re.compile(rf"<|^y ?lt|{any_of(AGE_WORDS['under'])}")
_UNDER_ONE = re.compile(rf"({_UNDER.pattern})[ '’]*{any_of(AGE_WORDS['one'])}")
_UP_TO = re.compile(any_of(AGE_WORDS["up_to"]) + r" (\d{1,3})\D*$")
_FILLER = re.compile(any_of(AGE_WORDS["filler"]))
_FROM = re.compile(rf"{any_of(AGE_WORDS['from'])} (?=\D*\d)")
_DURING = rf"(?:{any_of(AGE_WORDS['during'])}|\W)*"
_FIRST_YEAR = re.compile(_DURING + any_of(AGE_WORDS["first_year"]) + _DURING)
_FOOTNOTES = re.compile(rf"(\d\D*{any_of(AGE_WORDS['before_a_footnote'])})(?: \d\d?)+$")
_EVERYDAY = section("everyday")["sexes"]
_SEXES = {
    sex: re.compile(
        any_of(
            [
                w
                for w, meaning in SEXES.items()
                if meaning == sex and len(w) > 1 and w not in _EVERYDAY
            ]
        )
        + f"|^({sex[0]}{'|man' if sex == 'male' else ''})$"
    )
    for sex in ("female", "male")
}


@lru_cache(maxsize=1024)
def sex_in(name: str) -> str:
    """``"female"`` or ``"male"`` if a name speaks of that sex alone, and otherwise ``""``."""
    found = [sex for sex, words in _SEXES.items() if words.search(plain(name))]
    return found[0] if len(found) == 1 else ""


def without_sex(name: str) -> str:
    """What is left of a name such as "France female", by which the two sexes are paired."""
    sex = sex_in(name)
    return _SEXES[sex].sub("", plain(name)).strip(" ,") if sex else plain(name)


def sex_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The positions of the women and the men of each group that has both."""
    places = {(sex_in(name), without_sex(name)): i for i, name in enumerate(names) if sex_in(name)}
    women = [(i, group) for (sex, group), i in places.items() if sex == "female"]
    return [(i, places["male", group]) for i, group in women if ("male", group) in places]


def find_population(
    name: str, names: Sequence[str], sex: str = "", sexes: Iterable[str] | None = None
) -> int | None:
    """The position of the one population that a name stands for, if there is one.

    It has the same name in any spelling; or else the same ``sex``; or else that name and a sex.
    """
    if name in names:
        return names.index(name)
    rules = (
        (name_key(name) in (name_key(other), SEXES.get(plain(other))) for other in names),
        (sex == other != "" for other in sexes or map(sex_in, names)),
        (without_sex(other) == plain(name) != "" for other in names),
    )
    matches = (np.flatnonzero(list(rule)) for rule in rules)
    return next((int(found[0]) for found in matches if len(found) == 1), None)


def _in_digits(text: str) -> str:
    """An age's label with its numbers written simply, and without what stands around it."""
    text = text.lstrip("=").strip("'\"’‘”“´`′ ")  # these keep a spreadsheet from making a date
    if re.fullmatch(r"\d([.,]\d+)?e\+?0*\d", text):  # a spreadsheet's 6.0E+01
        return f"{float(text.replace(',', '.')):g}"
    text = re.sub(r"(?<=\d)[.,]0+\b", "", text)
    text = re.sub(r"^[a-z ]{12,}[,:] ", "", text)  # as in "Age at time of death, 1 to 4 years"
    text = _FOOTNOTES.sub(r"\1", text)
    if _FIRST_YEAR.fullmatch(text):
        return "<1"
    if found := _FROM.match(text):  # "from 90" is open, and "from 5 to 9" is not
        text = text[found.end() :] + "+" * (len(re.findall(r"\d+", text)) == 1)
    if found := _UP_TO.match(text):  # "up to 1" is the infants, and "up to 4" ends with the 4s
        return f"<{max(1, int(found[1]) + (found[1] != '1'))}"
    return text if re.search(r"\d", text) else _UNDER_ONE.sub(r"\1 1", text)


def parse_age(label: object) -> tuple[int, float]:
    """The first age and the width of a label. A bare number has width NaN: not yet known."""
    text = _in_digits(plain(unmarked(label))[:100])
    numbers = [int(number) for number in re.findall(r"\d{1,9}", text)]
    words = _FILLER.sub(" ", _UNDER.sub(" ", _OPEN.sub(" ", text)))
    readable = re.fullmatch(r"[\sx'=\[(]*\d+([\s,-]+\d+)?[\s\]).-]*", words) is not None
    if not readable or (re.search(r"\d[.,]\d", text) and text[0] != "[") or numbers[-1] > MAX_AGE:
        raise DataError(
            f"{str(label)!r} is not an age from 0 to {MAX_AGE}, such as 65, 1-4 or 110+"
            + ". If it is the mid-point of a group, write the group" * text.endswith((".5", ",5"))
        )
    if len(numbers) == 2:
        width = numbers[1] - numbers[0] + (0 if text.endswith(")") or _UNDER.search(text) else 1)
        if width < 1:
            raise DataError(f"the age group {str(label)!r} ends before it begins")
        return numbers[0], width
    if _UNDER.search(text):
        return 0, max(1, numbers[0] + 1 if "<=" in text else numbers[0])
    return numbers[0], np.inf if _OPEN.search(text) else np.nan


class Period(NamedTuple):
    """The first calendar year of a column of a table, and how many years the column pools."""

    first: int
    span: int = 1

    @classmethod
    def between(cls, first: str, last: str | None) -> Self:
        """From the digits of its two ends. The last may be missing, or lack its century."""
        span = int(last or first) - int(first) + 1
        if last and len(last) == 2:
            span = span % 100 if span % 100 <= _LONGEST_SHORT_PERIOD else 1
        return cls(int(first), max(span, 1))


def parse_year(label: object) -> int:
    """The year of a label, or the first year of a period."""
    return parse_period(label).first


def parse_period(label: object) -> Period:
    """A label such as 2020, 1990-1994 or 2022/24."""
    if re.fullmatch(r"\d\.\d+[eE]\+?0*3", str(label)):  # a spreadsheet's 2.021E+03
        label = f"{float(str(label)):g}"
    until = rf"(?<=\d{{4}})\s*(?:[-/:]|{any_of(CELL_WORDS['until'])})\s*(?P<last>(?:\d\d){{1,2}})"
    rest = rf"[.,]0+|\+|jj00|-01-01( 00:00:00)?|{until}"
    found = re.fullmatch(rf"[xy]?(\d{{1,9}})({rest}|(?<=\d{{4}}) ?[pr])?", plain(unmarked(label)))
    if not found or int(found[1]) not in YEARS:
        raise DataError(f"{str(label)!r} is not a year from 0 to {YEARS[-1]}")
    return Period.between(found[1], found["last"])


def age_widths(ages: Array, stated: Array) -> Array:
    """Complete the widths of sorted ages, and check that the groups do not overlap.

    A bare age reaches to the next one, unless it stands among single ages: then there is a gap.
    """
    gaps = np.diff(ages).astype(float)
    if not len(gaps):
        return np.where(np.isnan(stated), 1.0, stated)
    reach = np.append(gaps, gaps[-1])
    if (gaps == 1).mean() > 0.5:
        reach[:] = 1
    widths = np.where(np.isnan(stated), reach, stated)
    overlapping = ages[:-1][widths[:-1] > gaps]
    if len(overlapping):
        raise DataError(f"The age groups that begin at {listed(overlapping)} overlap the next.")
    return widths


def year_step(years: Iterable[int]) -> int:
    """The step of sorted years, which has to be even."""
    values = np.array(list(years))
    steps = np.diff(values)
    if not len(steps):
        return 1
    usual = int(np.bincount(steps).argmax())
    odd = [f"{values[i]} to {values[i + 1]}" for i in np.flatnonzero(steps != usual)]
    if odd:
        raise DataError(
            f"The years have uneven steps: most are {usual} apart, but not {listed(odd)}. "
            "Give a year without data as empty cells."
        )
    return usual


def check_size(*lengths: int) -> None:
    """Refuse a cube that is too large, before any memory is set aside for it."""
    if np.prod(lengths, dtype=float) > TABLE_CELLS:
        sizes = " x ".join(f"{length:,}" for length in lengths)
        raise DataError(
            f"The table would have {sizes} cells (ages x years x populations), and the limit "
            f"is {TABLE_CELLS:,}."
        )
