"""Read a curve of interest from a file, which may hold many, as EIOPA's workbook does."""

import re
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
_ROLES = names.Roles("curves")
_WORDS = {kind: re.compile(any_of(words)) for kind, words in section("interest").items()}
_PART = r"(\d+(?:[.,]\d+)?)[ -]?([a-z]*)\.? ?"  # a number and its unit, of which 1Y6M has two


class _Curve(NamedTuple):
    sheet: Sheet  # from its first term on
    term: int
    rate: int

    @property
    def labels(self) -> list[str]:
        return [level[self.rate] for level in self.sheet.levels if level[self.rate]]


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
    for row in sheet.body.index[np.isnan(terms + rates) | (abs(rates) > _HIGHEST_INTEREST)]:
        problem = "a term such as 10, 10Y, 6M, 2W or 90D and a rate such as 0.03 or 3% are needed"
        raise sheet.error(row, problem)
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
    rates = [i for i in filled if i != term and sheet.header[i] and len(sheet.body)]
    named = [i for i in rates if roles[i] == "interest"]
    return [_Curve(sheet, term, i) for i in (named if by_name and len(named) == 1 else rates)]


def _is_overnight(text: str) -> bool:
    return bool(_WORDS["overnight"].fullmatch(text))


def _terms(curve: _Curve) -> Array:
    """In years, with NaN for a cell that is no term."""
    texts = [plain(cell) for cell in curve.sheet.body[curve.term]]
    usual = time_unit(curve.sheet.header[curve.term]) or "years"
    written = {word for text in texts for _, word in re.findall(_PART, text)}
    units = {word: time_unit(word, after_a_number=True) for word in written} | {"": usual}
    if any(units[word] == "years" for word in written if word[:1] not in "j"):
        units["j"] = "days"  # beside ans, it is jours and not Jahre
    per_year = {word: PER_YEAR[unit] if unit else np.nan for word, unit in units.items()}

    def years(text: str) -> float:
        if not re.fullmatch(rf"{_PART}((?<=[a-z ]){_PART})?", text):
            return 1 / PER_YEAR["days"] if _is_overnight(text) else np.nan
        return sum(float(n.replace(",", ".")) / per_year[w] for n, w in re.findall(_PART, text))

    return np.array(list(map(years, texts)))


def _rates(curve: _Curve, said: str) -> Array:
    sheet = curve.sheet
    rates = numbers.parse(sheet, sheet.body[[curve.rate]], None, False)[:, 0]
    above = " ".join(cell for level in sheet.levels[:-1] for cell in level)
    if names.per(f"{said} {above}") != 100 or "%" in "".join(map(str, sheet.body[curve.rate])):
        return rates
    if np.nanmax(abs(rates)) <= _HIGHEST_INTEREST:
        raise sheet.error(
            None,
            "the header says per cent, and the rates look like fractions. Write each as 3%, or "
            "take the % out",
        )
    return rates / 100
