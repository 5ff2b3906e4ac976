"""A file or a frame with a row for each person. Its columns are taken one by one, and checked."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortkit._utils import limits
from mortkit._utils.advice import advice, either
from mortkit._utils.common import Array, DataError, PathLike, listed, warn
from mortkit.data.labels import sex_in
from mortkit.data.vocabulary import plain
from mortkit.io.formats.files import Opener
from mortkit.io.layout import names, numbers, qualifiers, sexes
from mortkit.io.layout.sheet import Account, NoTable, Sheet
from mortkit.io.people import header
from mortkit.io.people.dates import Dates, day_comes_first, parse_dates
from mortkit.io.people.header import ANSWERS

_BLANK = numbers.MISSING - {"x"}  # which is a tick
_NO_DATE = re.compile(r"0+[./-]0+[./-]0+\b")
_AGES = "age", "born", "entry_age", "exit_age"
_NAMED = 10  # bad rows in one message


class Reading(NamedTuple):
    """The user's answers to what a list of people leaves open. `mortkit.value` describes them."""

    columns: Mapping[str, str] | None = None
    decimal: str | None = None
    encoding: str | None = None
    dayfirst: bool | None = None
    sexes: Mapping[Any, str] | None = None


class Layout(NamedTuple):
    """The keys of ``vocabulary.toml`` that a kind of list uses, and groups that each need one."""

    roles: Collection[str]
    needed: Sequence[Sequence[str]]


def is_blank(cell: Any) -> bool:
    """Whether a cell is empty, or marks a missing value."""
    return pd.isna(cell) or plain(cell) in _BLANK or bool(_NO_DATE.match(str(cell)))


def speaks_of_death(cell: Any) -> bool:
    """Whether a status is a death, and not a pension that somebody else's has left."""
    words = ANSWERS["ceased"].sub("", plain(cell)).strip(" (-:,")
    others = re.sub(ANSWERS["negation"].pattern + r" \w+", "", words)
    return bool(ANSWERS["dead"].match(words) and not ANSWERS["survivor"].search(others))


def open_list(source: object, what: str, layouts: Sequence[Layout], reading: Reading) -> Sheet:
    """The one sheet that has the last of a layout's ``needed`` roles."""
    if isinstance(source, pd.DataFrame):
        limits.at_most(f"The number of {what}", len(source), limits.RECORDS, 0)
        frame = source.reset_index(drop=source.index.name is None, allow_duplicates=True)
        body = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(source.index)
        return Sheet(f"The {what}", [[str(name) for name in frame]], body, Account())
    if not isinstance(source, str | Path):
        raise DataError(f"{what} is a DataFrame or a file, not {type(source).__name__}.")
    given = [text for name in (reading.columns or {}).values() for text in (name, names.bare(name))]
    known = dict.fromkeys([*map(names.key, given), *header.ROLES.by_key], "age")
    try:
        sheets = Opener(known, reading.encoding, Account()).open(Path(source).expanduser())
    except NoTable:
        roles = "; ".join(map(" or ".join, layouts[0].needed))
        raise DataError(
            f"{source} has no {what}: it needs a header with {roles}, and rows under it."
        ) from None

    def is_a_list(sheet: Sheet, layout: Layout) -> bool:
        named = set(map(names.key, sheet.header)) & set(map(names.key, given))
        return bool(named or header.find_columns(sheet, layout.needed[-1], {}))

    lists = next(filter(None, ([s for s in sheets if is_a_list(s, one)] for one in layouts)), [])
    if len(lists) > 1:
        where = listed(sheet.tab or sheet.stem for sheet in lists)
        raise DataError(f"{source} has {what} in {where}. Keep one, or put them all in one sheet.")
    return (lists or sheets)[0]


class People:
    """The rows of a list, and what is wrong with each.

    Args:
        what: What the rows are called, such as ``"members"``.
        layouts: The first that the columns satisfy is used, or else the last.
    """

    def __init__(
        self,
        source: pd.DataFrame | PathLike,
        what: str,
        layouts: Sequence[Layout],
        reading: Reading,
    ) -> None:
        roles = layouts[-1].roles
        if unknown := (reading.columns or {}).keys() - set(roles):
            raise DataError(f"The keys of columns are {', '.join(roles)}, not {listed(unknown)}.")
        self.sheet, self.reading = open_list(source, what, layouts, reading), reading
        self.notes = [f"{part.capitalize()}: {use}." for _, part, use in self.sheet.account.entries]
        self.faults: list[tuple[int, str]] = []
        self.n_faults = 0
        self._distinct: dict[tuple[str, int], tuple[Array, Any]] = {}
        self.labels = self._labels(layouts)
        self.body = self._rows(what)

    def _labels(self, layouts: Sequence[Layout]) -> dict[str, header.Label]:
        sheet, wanted = self.sheet, self.reading.columns or {}
        for roles, needed in (one for one in layouts if wanted.keys() <= set(one.roles)):
            found = header.find_columns(sheet, roles, wanted)
            sure = {role for role, labels in found.items() if not labels[0].unknown}
            if all(sure.intersection(group) for group in needed):
                break
        chosen = header.one_each(sheet, found, [role for group in needed for role in group])
        for group in (group for group in needed if not chosen.keys() & group):
            if doubtful := [found[role][0] for role in group if role in found]:
                raise header.not_understood(sheet, doubtful[0])
            choices = either([advice("columns", {role: "NAME"}) for role in group[:4]])
            raise self.missing(" or ".join(group), choices)
        self.names = {role: sheet.header[label.place] for role, label in chosen.items()}
        used = {one.place for one in (*chosen.values(), *found.get("id", ()))}
        self.unused = [
            name for place, name in enumerate(sheet.header) if name and place not in used
        ]
        return chosen

    def missing(self, what: str, remedy: str) -> DataError:
        """The refusal of a list that lacks a column."""
        problem = f"none of the columns {listed(filter(None, self.sheet.header), 16)} is {what}"
        return self.sheet.error(None, f"{problem}; name it with " + remedy)

    def rename(self, role: str, new: str) -> None:
        """Give a column another role, when its cells have shown what it holds."""
        self.labels[new], self.names[new] = self.labels.pop(role), self.names.pop(role)
        self._distinct.clear()

    def drop(self, role: str) -> None:
        """Count a column as unused after all."""
        place, name = self.labels.pop(role).place, self.names.pop(role)
        self.unused += [name] * all(label.place != place for label in self.labels.values())

    def take(self, name: str, role: str) -> None:
        """Give a role to a column that has none. It then counts as used."""
        self.labels[role] = header.as_given(self.sheet, "group", name)
        self.names[role] = self.sheet.header[self.labels[role].place]
        self.unused = [other for other in self.unused if other != self.names[role]]

    def column(self, name: str, numeric: bool) -> pd.Series:
        """Any column, by its role or its header."""
        if name not in self:
            self.take(name, name)
        if numeric:
            return pd.Series(self.numbers(name, -1e15, 1e15), self.body.index)
        self.flag_rows(self.empty(name), name, "")
        return self.cells(name)

    def _rows(self, what: str) -> pd.DataFrame:
        """Without blank rows, and without a last row that says it is the total."""
        body = self.sheet.body
        blank = np.arange(len(body))
        for place in body:  # each column looks only at the rows that are blank so far
            cells = body[place].iloc[blank] if len(blank) < len(body) else body[place]
            blank = blank[
                (cells.isna() | (cells == "" if cells.dtype.kind == "O" else False)).to_numpy(bool)
            ]
        body = body.iloc[np.delete(np.arange(len(body)), blank)] if len(blank) else body
        if len(body) and any(ANSWERS["total"].fullmatch(plain(cell)) for cell in body.iloc[-1]):
            ages = [label.place for role, label in self.labels.items() if role in _AGES]
            if not any(re.search(r"\d", str(cell)) for cell in body.iloc[-1][ages]):
                self.notes.append(f"Row {body.index[-1]} is a total, and no member.")
                body = body.iloc[:-1]
        if body.empty:
            raise self.sheet.error(None, f"there are no {what}")
        return body

    def __contains__(self, role: str) -> bool:
        return role in self.labels

    def cells(self, role: str) -> pd.Series:
        """A column as it stands."""
        return self.body[self.labels[role].place]

    def each(self, role: str, parse: Callable[[Any], Any]) -> Array:
        """Parse each distinct cell once, which keeps long lists fast."""
        codes, distinct = self.distinct(role)
        return np.array([parse(cell) for cell in distinct])[codes]

    def distinct(self, role: str) -> tuple[Array, list[Any]]:
        """A number for each row, and the cell that each number stands for."""
        key = role, len(self.body)  # rows may have been left out since
        if key not in self._distinct:
            codes, cells = pd.factorize(self.cells(role), use_na_sentinel=False)
            self._distinct[key] = codes, cells.tolist()
        return self._distinct[key]

    def says(self, role: str, answer: str) -> Array:
        """Which cells are one of the vocabulary's ``answers`` of a kind."""
        if role not in self:
            return np.zeros(len(self.body), bool)
        key = sexes.key_in(self.names[role])  # as in "Deceased (1=yes, 2=no)"
        return self.each(
            role,
            lambda cell: bool(ANSWERS[answer].fullmatch(key.get(code := sexes.code(cell), code))),
        )

    def dead_by_status(self) -> Array:
        """Whose status speaks of a death, and not of a pension that somebody else's has left."""
        if "status" not in self:
            return np.zeros(len(self.body), bool)
        return self.each("status", speaks_of_death)

    def empty(self, role: str) -> Array:
        """Which cells are blank. All are, in a column that is not there."""
        if role not in self:
            return np.ones(len(self.body), bool)
        if self.cells(role).dtype.kind in "fiubM":
            return self.cells(role).isna().to_numpy()
        return self.each(role, is_blank)

    def numbers(self, role: str, low: float, high: float, default: float | None = None) -> Array:
        """A column of numbers in a range. Empty cells take the default: one in range, or NaN."""
        values = self._in_units(role, high) if role in self else np.full(len(self.body), np.nan)
        if np.isnan(values).any() and default is not None:
            values = np.where(self.empty(role), default, values)
            if role in ("escalation", "spouse_share", "guarantee"):
                values = np.where(self.says(role, "nothing"), 0, values)
        wanted = {
            "amount": "an amount of 0 or more",
            "percent": f"a percentage from {low:.0%} to {high:.0%}",
        }.get(role, f"a number from {low} to {high}")
        wrong = ~((values >= low) & (values <= high))
        if default is not None and np.isnan(default):
            wrong &= ~self.empty(role)
        self.flag_rows(wrong, role, f"is not {wanted}")
        return values

    def _in_units(self, role: str, high: float) -> Array:
        label = self.labels[role]
        values = numbers.lenient(self.sheet, self.body[[label.place]], self.reading.decimal)
        if label.percent or role == "percent":  # 0.95 is 95%, unless the column has a larger 95
            marked = self.each(role, lambda cell: "%" in str(cell))
            values = values / np.where(marked | (np.nanmax(values, initial=0) <= high), 1, 100)
        if role == "amount" and label.times is None:
            self._refuse_a_unit_in_the_title()
        if label.times not in (None, 1):
            self.notes.append(f"{self.names[role]} is multiplied by {label.times:,.6g}.")
        return values * (label.times or 1)

    def _refuse_a_unit_in_the_title(self) -> None:
        """A title's "monthly pensions" may be the amounts' unit, or only how they are paid."""
        name = self.sheet.handle(self.labels["amount"].place)
        upper = [" ".join(level) for level in self.sheet.levels[:-1]]
        for line in [*self.sheet.title.splitlines(), *upper]:
            of_amounts = ANSWERS["amounts"].search(plain(line))
            for kind in ("times_a_year", "multiples") if of_amounts else ():
                size, rest = qualifiers.factor(kind, line)
                if size not in (None, 1):
                    unit = " ".join(
                        w for w in qualifiers.words_of(line).split() if w not in rest.split()
                    )
                    first, second = (
                        advice("columns", {"amount": f"{name} ({option})"})
                        for option in (unit, "yearly")
                    )
                    problem = f"the title says {unit!r}, and the column {name} does not. Give "
                    raise self.sheet.error(None, problem + first + " or " + second)

    def dates(self, role: str) -> Dates:
        """A column of dates. Where it leaves the order of day and month open, another may tell."""
        stated = (self.reading.dayfirst, self.labels[role].dayfirst)
        dayfirst = next((order for order in stated if order is not None), None)
        with self.sheet.located():
            try:
                found = parse_dates(self.cells(role), dayfirst)
            except DataError:
                others = pd.concat([self.cells(column).astype(str) for column in self.labels])
                found = parse_dates(self.cells(role), day_comes_first(others))
        return found

    def sexes(self, role: str) -> Callable[[Any], str]:
        """What gives the sex of a cell of this column, or ``""``."""
        sheet = self.sheet
        given = sexes.check_sexes(self.reading.sexes)
        # The spouses' codes are the members', so the two columns are read together.
        columns = [column for column in ("population", "spouse_population") if column in self]
        both = [
            cell for column in columns for cell in self.distinct(column)[1] if not pd.isna(cell)
        ]
        sure = sexes.is_sex_column(self.names[role]) or bool(given)
        codes = sexes.decode(both, sheet, given, sure) if len(both) < 40 else {}
        if (guessed := sheet.account.guessed_sexes) and role == "population":
            taken = listed(f"{code.upper()} is {sex}" for code, sex in guessed.items())
            self.warn(
                f"It is assumed that {taken}. To be sure, give "
                + sexes.both_readings(guessed)
                + "."
            )
        return lambda cell: codes.get(sexes.code(cell)) or names.sex(cell) or sex_in(str(cell))

    def require_a_key(self, role: str, unknown: Array) -> None:
        """Refuse two numbers for the sexes, where nothing says which is which."""
        codes = sorted(
            {sexes.code(cell) for cell in self.cells(role)[unknown].dropna().unique()} - {""}
        )
        if len(codes) == 2 and all(map(str.isdigit, codes)):
            both = sexes.both_readings(dict(zip(codes, ["male", "female"])))
            raise self.sheet.error(
                None, f"nothing says which sex is {' and which '.join(codes)}; give " + both
            )

    def warn(self, text: str) -> None:
        """Tell the user now, and keep the remark for the result."""
        self.notes.append(text)
        warn(f"{self.sheet.source}: " + text, UserWarning)

    def rows_of(self, chosen: Array) -> str:
        """Some rows in words, by their ids if they have them."""
        labels = self.cells("id")[chosen] if "id" in self else self.body.index[chosen]
        return ("" if "id" in self else "row ") + listed(labels)

    def flag_rows(self, wrong: Array, role: str, problem: str) -> None:
        """Note a fault in some cells of a column."""
        rows = np.flatnonzero(wrong)
        self.n_faults += len(rows)
        for row in rows[:_NAMED].tolist():
            cell = self.cells(role).iloc[row] if role in self else ""
            shown = "is empty" if pd.isna(cell) or cell == "" else f"{str(cell)!r} " + problem
            self.faults.append((row, f"{self.names.get(role, role)} " + shown))

    def refuse_bad_rows(self, remedy: str = "") -> None:
        """Name them all at once, so that the file is mended in one go."""
        if not self.faults:
            return
        message = f"{self.sheet.source}, "
        for i, (row, text) in enumerate(sorted(self.faults)[:_NAMED]):
            message = message + f"{'; ' * bool(i)}row {self.body.index[row]}: " + text
        rest = f"; and {self.n_faults - _NAMED:,} more" if self.n_faults > _NAMED else ""
        raise DataError(message + rest + "." + remedy)
