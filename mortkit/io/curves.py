"""Read a curve of interest from a file, which may hold many, as EIOPA's workbook does."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mortkit._utils.common import Array, DataError, PathLike
from mortkit.data.vocabulary import any_of, plain, section
from mortkit.io.formats.files import Opener
from mortkit.io.layout import names, numbers
from mortkit.io.layout.choices import chosen
from mortkit.io.layout.sheet import Account, NoTable, Sheet
from mortkit.io.people.dates import PER_YEAR, time_unit

_HIGHEST_INTEREST = 0.25
_LONGEST_TERM = 150  # years
_ROLES = names.Roles("curves")
_WORDS = {kind: re.compile(any_of(words)) for kind, words in section("interest").items()}
_PART = r"(\d+(?:[.,]\d+)?)[ -]?([a-z]*)\.? ?"  # a number and its unit, of which 1Y6M has two


class _Curve(NamedTuple):
    sheet: Sheet  # from its first term on
    term: int
    rate: int
    group: str = ""  # its rows' label, where curves stand under one another

    @property
    def labels(self) -> list[str]:
        return [self.group, *(level[self.rate] for level in self.sheet.levels)]


def read_curve(path: PathLike, wanted: str | None = None) -> dict[float, float]:
    """Spot rates by term. ``wanted`` names a sheet, a column or both, where there are several."""
    if not Path(path).expanduser().is_file():
        raise DataError(
            f"interest must be a fraction such as 0.03, or a file; there is no file {path}."
        )
    opener = Opener(dict.fromkeys(_ROLES.by_key, "age"), None, Account())
    try:
        sheets = opener.open(Path(path).expanduser())
    except NoTable:
        sheets = []
    for sheet in (sheet for sheet in sheets if sum(map(_is_a_term, sheet.header)) > 2):
        raise sheet.error(None, "its terms run along a row. Put them in a column, beside the rates")
    curves = [curve for sheet in sheets for curve in _curves(sheet, wanted is None)]
    if not curves:
        raise DataError(f"{path} needs a header, over a column of terms and one of spot rates.")
    places = [(one.sheet.tab or one.sheet.stem) * (len(sheets) > 1) for one in curves]
    labels = [(place, *one.labels) for place, one in zip(places, curves)]
    curve = curves[chosen("curve", wanted, labels, str(path))]
    sheet, terms = curve.sheet, _terms(curve)
    said = " ".join([*curve.labels, sheet.tab, sheet.title])
    if _WORDS["not_spot"].search(plain(said)):
        raise sheet.error(None, "it has to hold a curve of spot rates")
    rates = _rates(curve, said)
    needed = "a term such as 10, 10Y, 6M, 2W or 90D and a rate such as 0.03 or 3% are needed"
    for row in sheet.body.index[np.isnan(terms + rates)]:
        raise sheet.error(row, needed)
    for level in (level for level in sheet.levels if _is_a_term(level[curve.term])):
        raise sheet.error(None, f"in the row of {level[curve.term]}, {needed}")
    for row in sheet.body.index[abs(rates) > _HIGHEST_INTEREST]:
        problem = f"the rate is over {_HIGHEST_INTEREST:.0%}. Write 3% as 0.03 or 3%"
        raise sheet.error(row, problem + ", or put % in the header")
    if len(set(terms)) < len(terms):
        raise sheet.error(None, "a term is given twice")
    return {term: rate for term, rate in zip(terms.tolist(), rates.tolist()) if term > 0}


def _curves(sheet: Sheet, by_name: bool) -> list[_Curve]:
    """Each column of rates or, ``by_name``, the one that is called the spot rates."""
    roles = {i: _ROLES.of(name) for i, name in enumerate(sheet.header)}
    filled = [i for i in roles if (sheet.body[i] != "").any()]
    term = next((i for i in filled if roles[i] == "term"), min(filled, default=0))
    body = sheet.body[(sheet.body != "").any(axis=1)]
    # Rows of parameters, such as the ultimate forward rate, may stand above the first term.
    is_term = [re.search(r"\d", text) or _is_overnight(text) for text in map(plain, body[term])]
    sheet.body = body[np.logical_or.accumulate(np.array(is_term, bool))]
    body, others = sheet.body, [i for i in filled if i != term and sheet.header[i]]
    # A column of currencies or dates tells apart curves that stand under one another.
    keys = [i for i in others if roles[i] != "interest" and 1 < body[i].nunique() <= len(body) / 2]
    keys = [i for i in keys if body.duplicated(term).any() and not body.duplicated([term, i]).any()]
    rates = [i for i in others if i not in keys[:1] and len(body)]
    rates = [i for i in rates if body[i].astype(str).str.contains(r"\d").any()] or rates
    named = [i for i in rates if roles[i] == "interest"]
    groups = body.groupby(keys[0], sort=False) if keys else [("", body)]
    return [
        _Curve(replace(sheet, body=rows), term, i, str(group))
        for group, rows in groups
        for i in (named if by_name and len(named) == 1 else rates)
    ]


def _is_a_term(cell: str) -> bool:
    found = re.fullmatch(_PART, plain(cell))
    return bool(found and time_unit(found[2], after_a_number=True))


def _is_overnight(text: str) -> bool:
    return bool(_WORDS["overnight"].fullmatch(text))


def _terms(curve: _Curve) -> Array:
    """In years, with NaN for a cell that is no term."""
    texts = [plain(cell) for cell in curve.sheet.body[curve.term]]
    name = curve.sheet.header[curve.term]
    letter = re.search(r"\w\W+([dwmy])\W*$", plain(name))  # as in "Term (M)"
    stated = time_unit(name) or (letter and time_unit(letter[1], after_a_number=True))
    written = {word for text in texts for _, word in re.findall(_PART, text)}
    units = {word: time_unit(word, after_a_number=True) for word in written} | {
        "": stated or "years"
    }
    if any(units[word] == "years" for word in written if word[:1] not in "j"):
        units["j"] = "days"  # beside ans, it is jours and not Jahre
    per_year = {word: PER_YEAR[unit] if unit else np.nan for word, unit in units.items()}

    def years(text: str) -> float:
        if not re.fullmatch(rf"{_PART}((?<=[a-z ]){_PART})?", text):
            return 1 / PER_YEAR["days"] if _is_overnight(text) else np.nan
        return sum(float(n.replace(",", ".")) / per_year[w] for n, w in re.findall(_PART, text))

    terms = np.array(list(map(years, texts)))
    if not stated and written == {""} and _look_like_months(terms):
        problem = f"the terms do not look like years. Give their unit, as in {name} (months)"
        raise curve.sheet.error(None, problem)
    return terms


def _look_like_months(terms: Array) -> bool:
    long = terms[terms > 18]
    return bool((long > _LONGEST_TERM).any() or (len(long) > 1 and (long % 12 == 0).all()))


def _rates(curve: _Curve, said: str) -> Array:
    sheet = curve.sheet
    rates = numbers.parse(sheet, sheet.body[[curve.rate]], None, False)[:, 0]
    above = " ".join(cell for level in sheet.levels[:-1] for cell in level)
    if _WORDS["basis_points"].search(plain(" ".join(curve.labels))):
        return rates / 10_000
    if names.per(f"{said} {above}") != 100 or "%" in "".join(map(str, sheet.body[curve.rate])):
        return rates
    if np.nanmax(abs(rates)) <= _HIGHEST_INTEREST:
        raise sheet.error(
            None,
            "the header says per cent, and the rates look like fractions. Write each as 3%, or "
            "take the % out",
        )
    return rates / 100
