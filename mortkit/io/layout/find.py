"""Find the table among a sheet's titles and notes: its header, its first row and its last."""

import re
from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from mortkit.data.labels import parse_age
from mortkit.io.layout import names
from mortkit.io.layout.numbers import MISSING

Row = Sequence[str]
HEAD_ROWS = 100  # how far down to look for the table
_TAIL_ROWS = 2000  # and how far up for its end
_LEVELS = 8  # of a header
_NUMERIC = re.compile(r"[£$€¥+−(-]? ?[.,]?\d[\d\s.,/'’:+%‰eE)€£$*−-]*( ?[a-z]{1,2})?")

_DATE = re.compile(r"\d\d?[ ./-]*[^\W\d]{3,9}[ ./-]*\d\d(\d\d)?|[\d./-]{6,10}[ T][\d:.+]+ ?[APMZ]*")


class Found(NamedTuple):
    """Rows are counted from 0. ``evidence`` is how many of the header's cells have a meaning."""

    header: list[int]
    first: int
    evidence: int


def is_numeric(cell: str) -> bool:
    """A number, a date, or a mark for a missing number."""
    found = _NUMERIC.fullmatch(cell) or _DATE.fullmatch(cell) or cell.lower() in MISSING
    return bool(cell and found)


def find_table(rows: Sequence[Row], wanted: Mapping[str, str]) -> Found | None:
    """The first row of numbers under a header that says something; or else under any header."""
    doubtful = None
    for first, row in enumerate(rows):
        # Under the header of a list of people, years of birth and entry are data and no labels.
        in_a_list = first and sum(names.key(cell) in wanted for cell in rows[first - 1]) >= 3
        is_data = _is_data(row) or (in_a_list and sum(map(is_numeric, row)) >= 2)
        if not is_data or not (header := _header(rows, first, wanted)):
            continue
        found = Found(header, first, sum(_evidence(rows[i], wanted) for i in header))
        if found.evidence >= 2:
            return found
        doubtful = doubtful or found
    for i, row in enumerate(rows if doubtful is None else []):
        if len(row) > 1 and "age" in map(names.role, row) and _evidence(row, wanted) >= 2:
            return Found([i], i + 1, 1)  # a header with no number under it
    return doubtful


def _is_data(row: Row) -> bool:
    filled = [cell for cell in row if cell]
    numeric = [cell for cell in filled if is_numeric(cell) and names.role(cell) != "age"]
    if len(filled) < 2 or not numeric or _has_a_side_note(row):
        return False
    return not _are_labels(row, [cell for cell in numeric if cell.lower() not in MISSING])


def _has_a_side_note(row: Row) -> bool:
    """A header whose only numbers stand apart from it, as in "Age, qx, , Radix, 100000"."""
    leading = row[: row.index("", 2)] if "" in row[2:] else []
    named = [cell for cell in leading if cell]
    return (
        "age" in map(names.role, leading[:3])
        and not any(map(is_numeric, named[1:]))
        and (any(names.meaning(cell) or names.sex(cell) for cell in named))
    )


def _are_labels(row: Row, numeric: Row) -> bool:
    """Whether a row's numbers are the years or the ages of a header."""
    filled = [cell for cell in row if cell]
    if sum(map(names.is_year, numeric)) >= max(1, len(numeric) - (len(numeric) > 3)):
        few_missing = len(numeric) >= sum(map(is_numeric, filled)) - 1
        return few_missing and not any(map(names.is_age, filled[:8]))
    if len(numeric) >= 2 and all(map(names.is_age, numeric)):
        ages = [parse_age(cell)[0] for cell in numeric[:5]]
        dated = any(names.role(cell) in ("year", "cohort") for cell in filled[:4])
        rising = all(a < b for a, b in pairwise(ages))
        return rising and (dated or (not row[0] and len(ages) > 2))
    return False


def _evidence(row: Row, wanted: Mapping[str, str]) -> int:
    empty_corner = len(row) > 1 and not row[0] and names.is_year(row[-1])
    return empty_corner + sum(
        bool(
            {names.key(cell), names.key(names.bare(cell))} & wanted.keys()
            or names.role(cell)
            or names.meaning(cell)
        )
        or bool(names.sex(cell) or names.is_year(cell) or names.is_age(cell))
        or names.mentions(cell, "age")
        for cell in row[:40]
        if cell
    )


def _header(rows: Sequence[Row], first: int, wanted: Mapping[str, str]) -> list[int]:
    """Upwards from the numbers, as long as the rows label columns."""
    header: list[int] = []
    gap, width = False, max(i for i, cell in enumerate(rows[first]) if cell) + 1
    for i in range(first - 1, max(first - 2 * _LEVELS, -1), -1):
        row = rows[i]
        across = [cell for cell in row[1:] if cell]
        names_labels = bool(row) and (names.role(row[0]) or names.key(row[0]) in wanted)
        if _is_data(row) or len(header) == _LEVELS:
            break
        if across and all(cell in ("", below) for cell, below in zip(row, rows[first])):
            continue  # the first row's labels, as a heading
        if not across and not (names_labels and names.role(row[0]) not in names.MEASURED):
            if header and any(row):
                break  # a title
            gap = bool(header)
            continue
        if header:
            short = row[0] and not names_labels and len(row) < width  # a title with commas in it
            apart = gap and not all(names.sex(cell) or names.is_year(cell) for cell in across)
            if short or (apart and sum(_evidence(rows[j], wanted) for j in header) >= 2):
                break
        header.insert(0, i)
    return header if any(any(rows[i][1:]) for i in header) else []


def find_end(first: Row, count: int, row: Callable[[int], Row]) -> int:
    """How many of the rows belong to the table. Footnotes may begin with a number too."""
    places = [i for i, cell in enumerate(first) if i and is_numeric(cell)]

    def has_values(cells: Row) -> bool:
        filled = [cells[i] for i in places if i < len(cells) and cells[i]]
        return (
            bool(filled) and all(len(cell) < 40 for cell in filled) and any(map(is_numeric, filled))
        )

    tail = range(count - 1, max(count - _TAIL_ROWS, 0) - 1, -1)
    end = next((i + 1 for i in tail if has_values(row(i))), count)
    # A row that follows without a break is the table's, and its faults must be named.
    while end < count and sum(map(bool, row(end))) > 1:
        end += 1
    return end
