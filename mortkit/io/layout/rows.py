"""Decide which rows of a sheet are data, and give each the labels that stand above it."""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from mortkit._utils.common import Array, DataError, listed
from mortkit.data.labels import TOTALS
from mortkit.data.vocabulary import AGE_WORDS, CELL_WORDS, any_of, plain, unmarked
from mortkit.io.layout import names
from mortkit.io.layout.columns import Columns
from mortkit.io.layout.find import is_numeric
from mortkit.io.layout.sheet import NoTable
from mortkit.io.layout.titles import Title, lines_of

_NO_AGES = set(AGE_WORDS["none"])
# What a heading can give, and the kind of column that it then becomes.
_HEADINGS = {"year": "year", "quantity": "indicator", "sex": "population", "place": "population"}
_NO_ROWS = "there are no rows of data under the header"
_TOTAL = re.compile(any_of([*_NO_AGES, *TOTALS, *CELL_WORDS["total"]]))
_MANY = 10_000  # rows


def where(column: pd.Series, test: Callable[[str], object]) -> Array:
    """Test each distinct cell once, which keeps big files fast."""
    if isinstance(column.dtype, pd.CategoricalDtype) and len(column) > _MANY:
        codes, distinct = column.cat.codes.to_numpy(), [*column.cat.categories, None]
    else:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return np.array([bool(test(_text(cell))) for cell in distinct], bool)[codes]


def each(columns: Columns, column: pd.Series, parse: Callable[[Any], Any]) -> Array:
    """Parse a column of labels. Each distinct label is read once, which keeps big files fast."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    parsed = []
    for code, label in enumerate(distinct):
        try:
            if pd.isna(label) or not str(label).strip():
                name = (columns.header[column.name :] or ["the headings"])[0]
                raise DataError(f"the cell under {name or 'age'} is empty")
            parsed.append(parse(label))
        except DataError as error:
            raise columns.sheet.error(column.index[np.argmax(codes == code)], str(error)) from None
    return np.array(parsed, dtype=object if isinstance(parsed[0], str) else None)[codes]


def _text(cell: Any) -> str:
    return "" if pd.isna(cell) else str(cell).strip()


def _is_no_age(text: str) -> bool:
    return plain(unmarked(text)).rsplit(", ", 1)[-1].rstrip(" 0123456789") in _NO_AGES


def data_rows(columns: Columns, title: Title) -> tuple[pd.DataFrame, bool]:
    """The rows with values, and whether any label had to be carried down to them.

    A row with one label and no number is a heading: it holds for the rows under it, and becomes a
    further column of labels. Notes, repeated headers and totals of all ages are left out.
    """
    sheet, body = columns.sheet, columns.sheet.body
    for place in columns.labels:
        codes, distinct = pd.factorize(body[place])  # once, and then each test is quick
        body[place] = pd.Categorical.from_codes(codes, pd.Index(distinct, dtype=object))
    label = (columns.roles.get("age") or columns.dates)[0]
    has_values = _has_values(columns, label)
    if not has_values.any():
        raise sheet.error(None, _NO_ROWS, NoTable)
    body, headed = _with_headings(columns, title, has_values)
    totals = _totals(columns, body, label) & has_values
    sheet.note_rows(body.index[totals], "left out, as totals")
    rows, carried = _carried_down(body[has_values & ~totals], columns.labels)
    if (no_age := where(rows[label], _is_no_age)).any():
        labels = listed(map(repr, rows[label][no_age].unique()), 3)
        sheet.note_rows(rows.index[no_age], f"left out: {labels} is no age group")
        rows = rows[~no_age]
    rows = _after_changes_of_territory(columns, rows)
    if rows.empty:
        raise sheet.error(None, _NO_ROWS, NoTable)
    return rows, headed or carried


def _has_values(columns: Columns, label: int) -> Array:
    """Only a row without a good label can be a note; it is one if it has no number either."""
    body, header = columns.sheet.body, {plain(level[label]) for level in columns.sheet.levels}
    is_good = names.is_age if "age" in columns.roles else names.is_year
    has_values = where(body[label], lambda text: is_good(text) or plain(text) == "y open")
    doubtful = np.flatnonzero(~has_values)
    for column in columns.values:
        has_values[doubtful] |= where(body[column.position].iloc[doubtful], _is_number)
    repeated = where(body[label], lambda text: text and plain(text) in header)
    titles = {" ".join(line.split()) for line in columns.sheet.title.splitlines()} - {""}
    for row in doubtful[has_values[doubtful]][:_MANY] if titles else ():  # on each printed page
        has_values[row] = " ".join(filter(None, map(_text, body.iloc[row]))) not in titles
    return has_values & ~(repeated | _repeats_the_header(columns, doubtful))


def _carried_down(rows: pd.DataFrame, labels: list[int]) -> tuple[pd.DataFrame, bool]:
    """Fill the columns in which each label is given once, and say whether there were any."""
    filled = {}
    for place in labels:
        empty = where(rows[place], lambda text: not text)
        if len(rows) and not empty[0] and empty.mean() >= 0.5:
            filled[place] = rows[place].to_numpy()[
                np.maximum.accumulate(~empty * np.arange(len(rows)))
            ]
    if filled:
        rows = rows.copy()
        rows[list(filled)] = np.column_stack(list(filled.values()))
    return rows, bool(filled)


def _is_number(text: str) -> bool:
    return is_numeric(text) and any(c.isdigit() for c in text)


def _repeats_the_header(columns: Columns, doubtful: Array) -> Array:
    """A second table's header may have an empty corner, and years that look like values."""
    body = columns.sheet.body
    repeats = np.zeros(len(body), bool)
    if len(columns.values) > 1:
        repeats[doubtful] = True
        for column in columns.values:
            labels = {level[column.position] for level in columns.sheet.levels}
            labels |= {f"{label}.0" for label in labels}
            repeats[doubtful] &= where(body[column.position].iloc[doubtful], labels.__contains__)
    return repeats


def _headings(columns: Columns, has_values: Array) -> tuple[dict[str, dict[int, str]], list[int]]:
    """The headings of each kind, by the position of their rows; and the rows that are notes."""
    found: dict[str, dict[int, str]] = {kind: {} for kind in _HEADINGS}
    notes, last = [], np.flatnonzero(has_values).max(initial=0)
    others, body = np.flatnonzero(~has_values).tolist(), columns.sheet.body

    @cache
    def is_usual(place: int, text: str) -> bool:
        """Whether a column of labels has such a cell in its rows of data too."""
        like = names.is_year if place in columns.dates and names.is_year(text) else text.__eq__
        return place in columns.labels and bool(where(body[place][has_values], like).any())

    for position, row in zip(others, body.iloc[others].to_numpy(object)):
        cells = [text for text in map(_text, row) if text]
        is_header = any(names.role(cell) in ("age", "year") for cell in cells)
        # A row of labels that has lost its age and its numbers says nothing of the rows under it.
        is_header = is_header or all(
            is_usual(i, _text(cell)) for i, cell in enumerate(row) if _text(cell)
        )
        if len(cells) in (1, 2) and position < last and len(cells[0]) < 60 and not is_header:
            for cell in cells:
                found[_kind(cell, columns)][position] = names.uncontinued(cell)
        elif cells:
            notes.append(position)
    return found, notes


def _with_headings(columns: Columns, title: Title, has_values: Array) -> tuple[pd.DataFrame, bool]:
    sheet, body = columns.sheet, columns.sheet.body
    found, notes = _headings(columns, has_values)
    start, count = int(has_values.argmax()), body.shape[1]
    # A place is needed only where rows repeat, and a year only where there is none.
    needless = {
        "place": not (found["place"] and body.loc[has_values, columns.labels].duplicated().any()),
        "year": bool(columns.dates or columns.values[0].period),
    }
    first_year, span = title.period or (0, 0)
    period = f"{first_year}-{first_year + span - 1}" if span > 1 else first_year
    above = {"year": period, "sex": title.sex, "place": (lines_of(sheet) or [""])[-1]}
    for kind, headings in found.items():
        if not headings or needless.get(kind):
            notes += headings
            continue
        sheet.note_rows(body.index[list(headings)], f"headings, which give the {kind}")
        first = {} if min(headings) < start else {0: str(above.get(kind) or "")}
        column = pd.Series({**first, **headings}).reindex(range(len(body)), method="ffill")
        columns.roles.setdefault(_HEADINGS[kind], []).append(body.shape[1])
        body = pd.concat([body, column.set_axis(body.index).rename(body.shape[1])], axis=1)
    sheet.note_rows(body.index[sorted(set(notes))], "left out, as notes or repeated headers")
    return body, body.shape[1] > count


def _kind(heading: str, columns: Columns) -> str:
    if names.is_year(heading):
        return "year"
    if names.sex(heading):
        return "sex"
    unnamed = columns.values[0].quantity is None and "indicator" not in columns.roles
    return "quantity" if unnamed and names.meaning(heading) else "place"


def _totals(columns: Columns, body: pd.DataFrame, label: int) -> Array:
    """Rows that say "Total" in place of their year, in a column of notes, or beside no age."""
    totals = np.zeros(len(body), bool)
    if "age" in columns.roles and "year" in columns.roles:
        totals |= where(body[columns.roles["year"][0]], _is_no_age)
    for place in columns.unused:
        cells = columns.samples[place]
        if len(cells) == 1 and _is_no_age(cells[0]):
            marked = where(body[place], _is_no_age)
            totals |= marked & (marked.sum() < where(body[label], bool).sum())
    unlabelled = np.flatnonzero(~where(body[label], bool))
    if len(unlabelled) < len(body) / 2:  # or else each label is given once
        for place in [*columns.labels, *columns.unused]:
            totals[unlabelled] |= where(
                body[place].iloc[unlabelled], lambda t: _TOTAL.search(plain(t))
            )
    return totals


def _after_changes_of_territory(columns: Columns, rows: pd.DataFrame) -> pd.DataFrame:
    """HMD gives a year twice when the borders changed: 1921- is before, and 1921+ after."""
    if "year" not in columns.roles:
        return rows
    before = where(rows[columns.roles["year"][0]], re.compile(r"\d{4}-").fullmatch)
    columns.sheet.note_rows(rows.index[before], "left out: the year before a change of territory")
    return rows[~before] if before.any() else rows
