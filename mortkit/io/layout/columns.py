"""Decide which columns of a sheet hold labels, from their names and from their cells."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from mortkit._utils.advice import advice
from mortkit.data.labels import Period, sex_in
from mortkit.data.vocabulary import AGE_WORDS
from mortkit.io.layout import names, qualifiers, sexes
from mortkit.io.layout.find import is_numeric
from mortkit.io.layout.numbers import MISSING
from mortkit.io.layout.sheet import Options, Sheet

_SAMPLE = 300  # rows, by which a column is judged
_PARTS_OF_YEARS = {"W": "weekly", "M": "monthly", "Q": "quarterly"}


class Column(NamedTuple):
    """A column of values, and the labels that its header gives to all of them."""

    position: int
    quantity: str | None = None  # None where an indicator column or values= has to say
    population: str = ""
    period: Period | None = None
    age: tuple[int, float] | None = None
    word: str = ""  # by which the quantity was known
    labels: tuple[str, ...] = ()  # from the top down


def what_it_holds(labels: list[str]) -> str:
    """Advice on rates that have no known name. It lists the choices, and prefers none."""
    named = labels[0] if len(labels) == 1 else labels
    return (
        "For probabilities of death give "
        + advice("columns", {"qx": named})
        + ", and for central rates or hazards "
        + advice("columns", {"mx": named})
        + ". Rates of improvement are no table: they go with one, as "
        + advice("improvement")
    )


class Columns:
    """``roles`` are the columns of labels, ``values`` those of numbers, and ``unused`` the rest."""

    def __init__(self, sheet: Sheet, options: Options) -> None:
        self.sheet, self.options, self.header = sheet, options, sheet.header
        self.roles: dict[str, list[int]] = defaultdict(list)
        self.values: list[Column] = []  # `values.find_values` fills in these two
        self.left_out: dict[int, str] = {}  # with the reason
        self._named_labels()
        self._refuse_parts_of_years()
        for place in self.free:
            if role := self._by_its_cells(place):
                self.roles[role].append(place)

    @cached_property
    def samples(self) -> list[list[str]]:
        """Some distinct cells of each column, from rows that are more than a note."""
        body = self.sheet.body
        spread = np.linspace(0, len(body) - 1, min(len(body), _SAMPLE)).astype(int)
        rows = body.iloc[np.union1d(spread, np.arange(min(len(body), 30)))].to_numpy(object)
        texts = [["" if pd.isna(cell) else str(cell).strip() for cell in row] for row in rows]
        texts = [row for row in texts if any(map(is_numeric, row)) and sum(map(bool, row)) > 1]
        cells = zip(*texts) if texts else [()] * body.shape[1]
        return [[cell for cell in dict.fromkeys(column) if cell] for column in cells]

    def mostly(self, place: int, test: Callable[[str], object]) -> bool:
        """Whether most of a column's cells pass a test. Marks for missing numbers do not count."""
        cells = [cell for cell in self.samples[place][:40] if cell.lower() not in MISSING]
        return sum(bool(test(cell)) for cell in cells) > len(cells) / 2

    @property
    def labels(self) -> list[int]:
        """The columns that have a role."""
        return [place for places in self.roles.values() for place in places]

    @property
    def free(self) -> list[int]:
        """The columns that are no labels."""
        taken = set(self.labels)
        return [place for place in range(len(self.header)) if place not in taken]

    @property
    def unused(self) -> list[int]:
        """The columns that are neither labels nor values, and not empty."""
        used = {column.position for column in self.values}
        return [i for i in self.free if i not in used and (self.samples[i] or self.header[i])]

    @property
    def dates(self) -> list[int]:
        """The column of calendar years, or else of years of birth, if there is one."""
        return self.roles.get("year") or self.roles.get("cohort") or []

    def given(self, place: int) -> str | None:
        """The role that the user has given to a column."""
        wanted = self.options.columns
        keys = map(names.key, self.sheet.keys(place)) if wanted else ()
        return next((wanted[key] for key in keys if key in wanted), None)

    def _named_labels(self) -> None:
        for place in range(len(self.header)):
            role = self.given(place) or self._by_its_name(place)
            if role and role not in names.MEASURED:
                self.roles[role].append(place)
        for role, places in self.roles.items():
            if len(places) > 1 and role != "population":
                self.roles[role] = self._one_of(role, places)

    def _by_its_name(self, place: int) -> str | None:
        *above, name = [""] * 2 + [level[place] for level in self.sheet.levels if level[place]]
        role = names.role(name)
        if role in self.options.columns.values():
            return None  # the user has named another column for this
        if role == "year" and qualifiers.says("born", name):
            return "cohort"
        # Under a quantity's name, a word such as "years" is its unit.
        far_in = len(self.sheet.levels) > 1 and place > 1
        no_years = role == "year" and far_in and not self.mostly(place, names.is_year)
        return None if names.meaning(above[-1]) or no_years else role

    def _one_of(self, role: str, places: list[int]) -> list[int]:
        """Two columns may hold the same labels, as a code and in words."""
        codes = [pd.factorize(self.sheet.body[place])[0] for place in places]
        if role in ("heads", "indicator") or all(np.array_equal(codes[0], c) for c in codes):
            return places[:1]
        both = " and ".join(self.header[place] for place in places)
        first, second = (advice("columns", {role: self.sheet.handle(i)}) for i in places[:2])
        problem = f"the columns {both} both look like {role}; choose with "
        raise self.sheet.error(None, problem + first + " or " + second)

    def _refuse_parts_of_years(self) -> None:
        named = {kind: self.roles.pop(kind, []) for kind in _PARTS_OF_YEARS.values()}
        kinds = [
            kind for kind, places in named.items() if any(len(self.samples[i]) > 1 for i in places)
        ]
        dates = [*self.header, *(cells[0] for cells in self.samples if cells)]
        for found in filter(None, (re.fullmatch(r"\d{4}[- ]?([WMQ])\d\d?", d) for d in dates)):
            kinds.append(_PARTS_OF_YEARS[found[1]])
        if kinds:
            raise self.sheet.error(
                None,
                f"these are {kinds[0]} data, and mortkit needs years. Add up each year's "
                "deaths and exposures first",
            )

    def _by_its_cells(self, place: int) -> str | None:
        """The role of labels under a name that is not in the vocabulary, or under none."""
        known, in_words = names.meaning(self.header[place]), not self.mostly(place, is_numeric)
        named = known and known.sureness < (names.SPLIT if in_words else names.INSIDE)
        if not self.samples[place] or self.given(place) or named:
            return None
        if not self.roles["age"] and self.mostly(place, names.is_age):
            return "age" if in_words or self._may_be_ages(place) else None
        if not self.dates and self.mostly(place, names.is_year):
            return self._kind_of_years(place, in_words)
        new = self._has_sexes(place) and not any(map(self._has_sexes, self.roles["population"]))
        return "population" if new else None

    def _may_be_ages(self, place: int) -> bool:
        """The counts under "Deaths at age 60" are none, and nor is "Age to" the first age."""
        name = self.header[place]
        one_age = names.meaning(name) and re.search(r"\d", name)
        last_age = qualifiers.words_of(names.spaced(name)).rpartition(" ")[2] in AGE_WORDS["last"]
        return names.key(name) in ("", "y") or (
            names.mentions(name, "age") and not (one_age or last_age)
        )

    def _kind_of_years(self, place: int, in_words: bool) -> str | None:
        name = self.header[place]
        heading = names.is_year(name) or names.is_age(name) or names.sex(name)
        if heading or names.meaning(name) or not (in_words or place < len(self.header) - 1):
            return None
        return (
            "cohort" if qualifiers.says("born", name) or names.mentions(name, "cohort") else "year"
        )

    def _has_sexes(self, place: int) -> bool:
        """A lone f may be a flag, and a lone "Total" a remark."""
        cells = self.samples[place]
        codes = self.codes(place, cells)
        words = [codes.get(sexes.code(cell), cell) for cell in cells]
        if len(cells) == 1:
            return bool(names.sex(words[0]) and sex_in(words[0]) and len(words[0]) > 1)
        return all(map(names.sex, words))

    def codes(self, place: int, labels: Iterable[object]) -> sexes.Codes:
        """The sexes that a column's codes stand for. Under "Region", H and M are only names."""
        name = self.header[place] if place < len(self.header) else ""
        sure = sexes.is_sex_column(name)
        if not sure and names.role(name) and names.key(name) != "population":
            return {}
        return sexes.decode(labels, self.sheet, self.options.sexes, sure)
