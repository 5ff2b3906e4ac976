"""Turn a sheet, long or wide, into records: one row for each number, with all of its labels."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mortkit._utils.advice import advice
from mortkit._utils.common import Array
from mortkit._utils.limits import TABLE_CELLS
from mortkit.data.labels import FORECAST_MARK, MAX_AGE, Period, parse_age, parse_period
from mortkit.data.vocabulary import plain
from mortkit.io.layout import names, numbers, qualifiers
from mortkit.io.layout.columns import Columns
from mortkit.io.layout.rows import data_rows, each
from mortkit.io.layout.sheet import NoTable, Options, Sheet
from mortkit.io.layout.titles import ONLY_A_SCALE, Title, lines_of, read_title
from mortkit.io.layout.values import find_values
from mortkit.io.meaning import cohorts, populations, units
from mortkit.io.meaning.accounting import account_for

OPEN_AGE = MAX_AGE + 1  # Eurostat's Y_OPEN, which begins after the last closed age
_SLOWEST_RISE = 0.04  # of log mortality with each year of age, from 40 on


@dataclass(frozen=True)
class Records:
    """The numbers of one sheet, with age, width, year, population, quantity and row.

    Attributes:
        cohort: Whether the years are years of birth; None if the title and the columns disagree.
        doubt: How far the numbers are known to be what ``quantity`` says. See `units.doubt`.
    """

    rows: pd.DataFrame
    columns: Columns
    title: Title
    cohort: bool | None
    periods: frozenset[Period]
    doubt: str

    @property
    def sheet(self) -> Sheet:
        """Where they came from."""
        return self.columns.sheet


def records(sheet: Sheet, options: Options) -> Records:
    """Read every number of a sheet with its labels."""
    packed = bool(sheet.header) and "\\" in sheet.header[0] and "," in sheet.header[0]
    sheet = _unpack(sheet) if packed else sheet
    title, columns = read_title(sheet), Columns(sheet, options)
    find_values(columns, title)
    body, carried = data_rows(columns, title)
    if len(body) * len(columns.values) > TABLE_CELLS:
        raise sheet.error(None, f"it has more than the limit of {TABLE_CELLS:,} values")
    populations.add_population_columns(columns, body)
    held = units.quantities(columns, body, title)
    years, periods = _years(columns, held.body, title)
    shared = {"row": held.body.index.to_numpy(), "year": years, **_ages(columns, held.body)}
    population, sex = populations.of_rows(columns, held.body, title, packed, carried)
    places = [column.position for column in columns.values]
    cells = numbers.parse(sheet, held.body[places], options.decimal, packed)

    parts = []
    for column, values in zip(columns.values, cells.T):
        full = [f"{name} {column.population or sex}".strip() for name in population.categories]
        labels = {"population": population.rename_categories(full)}
        labels["quantity"], labels["value"] = units.converted(columns, column, values, held, title)
        if column.period is not None:
            labels["year"] = column.period.first
        if column.age is not None:
            labels["age"], labels["width"] = column.age
        parts.append(pd.DataFrame({**shared, **labels}))
    rows, doubt = pd.concat(parts, ignore_index=True), units.doubt(columns, title)
    _refuse_a_scale(columns, title, rows, doubt)
    sheet.account.is_forecast |= _is_a_saved_forecast(columns.header)
    account_for(columns, held.quantity, title, sex)
    return Records(rows, columns, title, cohorts.by_birth(columns, title, rows), periods, doubt)


def _is_a_saved_forecast(header: list[str]) -> bool:
    """By its mark. Releases up to 0.3.0 wrote none, and are known by exactly their columns."""
    rest = ",".join(name for name in header if name not in ("", "model", "width", "mx"))
    unmarked = r"population,year,age,qx(,lower80,upper80,lower95,upper95|,forecast)+"
    return FORECAST_MARK in header or bool(re.fullmatch(unmarked, rest))


def _refuse_a_scale(columns: Columns, title: Title, rows: pd.DataFrame, doubt: str) -> None:
    """A title that speaks of improvement is believed, unless the numbers rise as death rates do."""
    named = {column.quantity for column in columns.values} - {None, "mx"}
    if not title.scale or named or columns.left_out or columns.options.values == names.SCALE:
        return
    if (columns.values[0].quantity and not doubt) or "indicator" in columns.roles:
        return
    adults = rows[(rows["age"] >= 40) & (rows["value"] > 0)]
    of_deaths = title.holds is not None and names.key(title.word) != "rates"
    several = adults["age"].nunique() > 1
    rise = np.polyfit(adults["age"], np.log(adults["value"]), 1)[0] if several else 0
    told = of_deaths or (columns.options.values and rise > 1.5 * _SLOWEST_RISE)
    if rise < _SLOWEST_RISE:
        raise columns.sheet.error(None, ONLY_A_SCALE, NoTable)
    if not told:
        both = advice("values", "qx") + " or " + advice("values", "mx")
        remedy = "" if columns.options.values else ". If they are, give " + both
        raise columns.sheet.error(None, "by its title, " + ONLY_A_SCALE + remedy, NoTable)


def _ages(columns: Columns, body: pd.DataFrame) -> dict[str, Array]:
    """Each row's age and width, as far as its columns give them."""
    sheet, roles, found = columns.sheet, columns.roles, {}
    if reached := qualifiers.says("reached", *_about_ages(columns)):
        sheet.note(
            f"the ages ({reached})",
            "these are reached by the end of the year, so each rate is that of people half a "
            "year younger than its age. A life table from them is up to half a year too long",
            warn=True,
        )
    for place in roles.get("age", []):
        if qualifiers.says("other_age", columns.header[place]) and not columns.given(place):
            raise sheet.error(
                None,
                f"the column {sheet.name(place)} is not the age in years at which the rates apply. "
                "If it is, give " + advice("columns", {"age": sheet.handle(place)}),
            )
        found["age"], found["width"] = each(columns, body[place], _age).T
    if "width" in roles:
        found["width"] = numbers.parse(sheet, body[roles["width"]], columns.options.decimal, False)[
            :, 0
        ]
    return found


def _about_ages(columns: Columns) -> list[str]:
    """The labels of the column of ages, and what any other text says of age."""
    sheet = columns.sheet
    texts = [*lines_of(sheet), *(cell for level in sheet.levels for cell in level[:10])]
    age_labels = [level[place] for level in sheet.levels for place in columns.roles.get("age", [])]
    return [*age_labels, *(words for text in texts for words in names.around(text, "age"))]


def _age(label: Any) -> tuple[int, float]:
    return (OPEN_AGE, np.inf) if plain(label) == "y open" else parse_age(label)


def _years(
    columns: Columns, body: pd.DataFrame, title: Title
) -> tuple[Array | int, frozenset[Period]]:
    """The first year of each row, and all the periods that the sheet has."""
    roles, options = columns.roles, columns.options
    if not (dates := columns.dates):
        whole = title.period or Period(0)
        return whole.first, frozenset(column.period or whole for column in columns.values)
    years, spans = each(columns, body[dates[0]], parse_period).T
    if "span" in roles:
        spans = numbers.parse(columns.sheet, body[roles["span"]], options.decimal, False)[:, 0]
        if (bad := ~((spans >= 1) & (spans <= MAX_AGE) & (spans == spans.round()))).any():
            problem = f"years_pooled must be a whole number from 1 to {MAX_AGE}"
            raise columns.sheet.error(body.index[bad.argmax()], problem)
    distinct = pd.DataFrame({"first": years, "span": spans.astype(int)}).drop_duplicates()
    return years, frozenset(Period(*pair) for pair in distinct.to_numpy().tolist())


def _unpack(sheet: Sheet) -> Sheet:
    """Split Eurostat's first column, "freq,unit,sex,age,geo\\TIME_PERIOD", into its parts."""
    keys = sheet.header[0].split("\\")[0].split(",")
    parts = sheet.body[0].astype(str).str.split(",", expand=True).reindex(columns=range(len(keys)))
    header = [*keys, *sheet.header[1:]]
    body = pd.concat([parts, sheet.body.iloc[:, 1:]], axis=1).set_axis(range(len(header)), axis=1)
    return replace(sheet, levels=[header], body=body)
