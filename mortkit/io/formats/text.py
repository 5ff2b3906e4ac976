"""Text files: their delimiter, and the table in them."""

import csv
import io
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mortkit._utils.advice import advice
from mortkit.data.vocabulary import CELL_WORDS, any_of
from mortkit.io.layout.find import HEAD_ROWS, Found, find_end, find_table, is_numeric
from mortkit.io.layout.names import bare, is_year
from mortkit.io.layout.sheet import Account, NoTable, Sheet

MAX_COLUMNS = 5_000
NO_HEADER = (
    "no row names the columns. A long table needs age, year, and qx, mx, or deaths and exposure "
    "(give other names with " + advice("columns") + "); a wide one needs a row of years"
)
NO_LABELS = (
    "there are numbers, but no labels for their ages and years. Put the years in a first row "
    "and the ages in a first column"
)
_SPARE = 2, 16  # columns past the header: enough to name a row that is too long, and for remarks
# A quoted cell begins and ends at a delimiter. It is of limited length, as a quote may be stray.
_QUOTED = re.compile(r'(?<![^,;\t|\n]) *"(?:[^"]|""){0,2000}+" *(?![^,;\t|\n])')
_PAGE, _OF = (any_of(CELL_WORDS[kind]) for kind in ("page", "of_pages"))
_PAGE_FORMS = (
    r"[ \f]*[-–—~=*\[(]+ *\d{1,4} *[-–—~=*\])]+",  # -- 15 --
    rf"[- \f]*{_PAGE}\.? *\d{{1,4}}(?: *(?:/|{_OF}) *\d+)?[- ]*",  # Page 2 of 9
    r"(?<=\n\n)[ \f]*\d{1,3}(?: */ *\d+)?(?= *\n?\Z| *\n *[\n\f]| *\n[^\W\d])",  # 15, alone
)
_PAGE_NUMBER = re.compile(f"^(?:{'|'.join(_PAGE_FORMS)}) *$", re.I | re.M)
_LONGEST_PRINT = 2_000_000  # characters
_TAIL = 300_000  # characters, in which the notes under a table are looked for


def text_sheet(text: str, source: str, wanted: Mapping[str, str], account: Account) -> Sheet:
    """The table of a CSV, TSV or space-separated file."""
    text = _without_page_numbers(_cells_on_one_line(text), source, account)
    lines = text.split("\n", HEAD_ROWS)
    delimiter, rows, found = _layout(lines[:HEAD_ROWS], source, wanted)
    levels = [rows[i] for i in found.header]
    first = rows[found.first] if found.first < len(rows) else []
    one_short = len(levels) == 1 and len(first) == len(levels[0]) + 1 and first[-1]
    if one_short and all(map(is_year, levels[0])):
        levels[0].insert(0, "")  # R writes no name above the row names
    width = max(map(len, levels))
    if len(levels) > 1:
        width = max(width, len(first))
    levels = [level + [""] * (width - len(level)) for level in levels]
    title, below = "\n".join(lines[: found.header[0]]), found.header[-1] + 1
    sheet = Sheet(source, levels, pd.DataFrame(), account, title, delimiter=delimiter)
    if width > MAX_COLUMNS:
        raise sheet.error(below, f"{width:,} columns are more than the limit of {MAX_COLUMNS:,}")
    body = _without_notes("\n".join(lines[below:]), first, below, sheet)
    sheet.body = _body(body, below + 1, sheet)
    return sheet


def _cells_on_one_line(text: str) -> str:
    """A line break inside a quoted cell becomes a space, so that a line is a row."""
    if '"' not in text:
        return text
    letters = np.frombuffer(text.encode(errors="replace"), np.uint8)
    quotes, breaks = (np.flatnonzero(letters == ord(mark)) for mark in '"\n')
    if not (np.searchsorted(quotes, breaks) % 2).any():  # as in most files
        return text
    return _QUOTED.sub(lambda cell: cell[0].replace("\n", " "), text)


def _without_page_numbers(text: str, source: str, account: Account) -> str:
    """A printed table has them on lines of their own. They become empty lines."""
    if len(text) > _LONGEST_PRINT:
        return text
    text, count = _PAGE_NUMBER.subn("", text)
    if count:
        account.add(source, "the page numbers", "left out")
    return text


def _layout(
    lines: list[str], source: str, wanted: Mapping[str, str]
) -> tuple[str, list[list[str]], Found]:
    """The first delimiter under which there is a table with a header that says something."""
    tried: list[tuple[str, list[list[str]], Found]] = []
    unlabelled = False
    for delimiter in "\t;,| ":
        rows = [cells(line, delimiter) for line in lines]
        unlabelled |= len(rows[0]) > 1 and all(map(is_numeric, rows[0]))
        found = find_table(rows, wanted)
        if found and delimiter == " ":  # only one row of a header can be told from a title
            found = found._replace(header=found.header[-1:])
        if found and found.evidence >= 2:
            return delimiter, rows, found
        if found and (delimiter != " " or not tried):
            tried.append((delimiter, rows, found))
    if tried:
        return max(tried, key=lambda one: one[2].evidence)
    problem = NO_LABELS if unlabelled else NO_HEADER
    raise NoTable(
        f"{source}: " + (problem if "".join(lines).strip() else "the file is empty") + "."
    )


def cells(line: str, delimiter: str) -> list[str]:
    """One line's cells, without the spaces around them."""
    if len(line) > 100_000:
        return []
    line = " ".join(line.split()) if delimiter == " " else line
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in row]


def _without_notes(text: str, first: list[str], above: int, sheet: Sheet) -> str:
    start = text.rfind("\n", 0, max(0, len(text) - _TAIL)) + 1
    tail = text[start:].split("\n")
    end = find_end(first, len(tail), lambda i: cells(tail[i], sheet.delimiter))
    if any(line.strip(f' "{sheet.delimiter}') for line in tail[end:]):
        row = above + text.count("\n", 0, start) + end + 1
        sheet.note(f"rows from {row}", "left out, as notes under the table")
    return text[:start] + "\n".join(tail[:end])


def _body(text: str, first_row: int, sheet: Sheet) -> pd.DataFrame:
    width = len(sheet.levels[0])
    sheet.check_size(text.count("\n") + 1)
    body = _parsed(text, first_row, sheet)
    beyond = pd.Series(body.iloc[:, width:].to_numpy().astype(bool).any(axis=1), body.index)
    # Between spaces, a missing cell would shift its neighbours into the wrong columns.
    short = (body[width - 1] == "") & (body[0] != "") if sheet.delimiter == " " else False
    # A row may stop where a block of the table ends, or go on with a remark.
    blocks = [i for i, name in enumerate(sheet.header) if bare(name) == bare(sheet.header[0])]
    for row, row_cells in zip(body.index[beyond | short], body[beyond | short].to_numpy()):
        shifted = is_numeric(next(filter(None, row_cells[width:]), ""))
        wrong = shifted if beyond[row] else sum(map(bool, row_cells)) not in blocks
        if wrong and sum(cell[:1].isdigit() for cell in row_cells) > 1:  # a note may be ragged
            raise sheet.error(row, f"the row does not have the {width} cells of the header")
    sheet.note_rows(body.index[beyond], "the remarks past the last column are left out")
    return body.iloc[:, :width]


def _parsed(text: str, first_row: int, sheet: Sheet) -> pd.DataFrame:
    """The cells, with some spare columns past the header's."""
    for spare in _SPARE:
        # A full first row fixes the number of columns, however ragged the rest is.
        ruler = sheet.delimiter.join("-" * (len(sheet.levels[0]) + spare)) + "\n"
        try:
            body = pd.read_csv(
                io.StringIO(ruler + text),
                sep=r"\s+" if sheet.delimiter == " " else sheet.delimiter,
                header=None,
                dtype=object,
                na_filter=False,
                skip_blank_lines=False,
                skipinitialspace=True,
            ).iloc[1:]
            return body.set_axis(range(first_row, first_row + len(body)))
        except pd.errors.ParserError as error:
            reason = str(error)
    line = re.search(r"(line|row) (\d+)", reason)
    row = int(line[2]) + first_row - (2 if line[1] == "line" else 1) if line else None
    raise sheet.error(
        row, "a quotation mark is never closed" if "EOF" in reason else "too many cells"
    )
