"""Whether a sheet's years are calendar years or years of birth."""

import datetime as dt

import pandas as pd

from mortkit._utils.common import listed
from mortkit.io.layout import names, qualifiers
from mortkit.io.layout.columns import Column, Columns
from mortkit.io.layout.titles import Title, lines_of, period_in


def by_birth(columns: Columns, title: Title, rows: pd.DataFrame) -> bool | None:
    """The columns' own words come first. None if only the title says so, and they do not agree."""
    name = "".join(columns.header[columns.dates[0] :][:1]) if columns.dates else ""
    if columns.dates and "year" not in columns.roles:
        return True
    born = any(qualifiers.by_birth(label) for one in columns.values for label in one.labels)
    if title.cohort or born:
        _refuse_a_mixture(columns)
    if not title.cohort or qualifiers.says("by_period", name):
        return False
    if not title.cohort_in_title_only or not (columns.dates or columns.values[0].period):
        return True
    text = " ".join(lines_of(columns.sheet))
    # As years of birth, most of the cells would lie in the future. Only a projection has those.
    unborn = (rows["year"] + rows["age"]).median() > dt.date.today().year
    doubtful = unborn and not qualifiers.says("of_the_unborn", text)
    return (
        None
        if doubtful or qualifiers.says("and_year", qualifiers.without("by_cohort", text))
        else True
    )


def _refuse_a_mixture(columns: Columns) -> None:
    """A base table may stand beside one cohort's rates. Their years are then labelled otherwise."""
    kinds: dict[object, list[str]] = {}
    for column in columns.values if not columns.dates else ():
        kinds.setdefault(_how_it_is_dated(column), []).append(columns.sheet.name(column.position))
    if len(kinds) > 1:
        first, second, *_ = (listed(found, 3) for found in kinds.values())
        raise columns.sheet.error(
            None,
            "some columns are by cohort, and others seem to be by calendar year: the years of "
            f"{first} are labelled in one way, and those of {second} in another. Keep one kind",
        )


def _how_it_is_dated(column: Column) -> object:
    """How far up the header its year is, and whether that label speaks of birth."""
    for depth, label in enumerate(column.labels[::-1]):
        if names.is_year(label) or period_in(label):
            return depth > 0, qualifiers.by_birth(label) or names.mentions(label, "cohort")
    return None
