"""Numbers as people write them: decimal commas, thousands marks, flags and blanks."""

from __future__ import annotations

import re
import unicodedata

import numpy as np
import pandas as pd

from mortkit._common import Array, DataError
from mortkit.data.readers.sheet import Sheet

MISSING = {"", ".", "..", "...", ":", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPED = {  # a number that is well formed if this mark parts the thousands
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER = {".": ",", ",": "."}
_PADDING = str.maketrans({"−": "-", **dict.fromkeys(" \t\xa0\u202f\u2009\u200b'’")})


def parse(sheet: Sheet, cells: pd.DataFrame, decimal: str | None, flags: bool) -> Array:
    """The value columns of a sheet as floats. With ``flags``, letters may follow a value."""
    if decimal not in (None, ".", ","):
        raise DataError(f'decimal must be "." or ",", not {decimal!r}.')
    if all(kind.kind in "fiu" for kind in cells.dtypes):
        return cells.to_numpy(float, na_value=np.nan)
    raw = cells.to_numpy(object).ravel()
    codes, distinct = pd.factorize(raw)

    def refuse(cell: object, problem: str) -> DataError:
        row, column = divmod(int(np.argmax(codes == list(distinct).index(cell))), cells.shape[1])
        name = sheet.header[cells.columns[column]]
        return sheet.error(cells.index[row], f"{cell!r} in column {name} {problem}")

    texts = [cell for cell in distinct if isinstance(cell, str)]
    mark = decimal or _decimal_mark(texts)
    if mark is None:
        doubtful = next((text for text in texts if "." in text or "," in text), None)
        # A comma or a space between cells goes with a decimal point; other files may be either.
        if doubtful and doubtful not in MISSING and sheet.delimiter not in (",", " "):
            raise refuse(
                doubtful, 'may have a decimal or a thousands mark; give decimal="." or ","'
            )
    mark = mark or "."
    values = np.full(len(distinct) + 1, np.nan)  # the last stands for a cell that is already NaN
    for i, cell in enumerate(distinct):
        try:
            values[i] = _number(cell, mark, flags) if isinstance(cell, str) else float(cell)
        except (ValueError, TypeError, OverflowError):
            raise refuse(cell, f"is not a number with the decimal mark {mark!r}") from None
    return values[codes].reshape(cells.shape)


def _decimal_mark(texts: list[str]) -> str | None:
    """The mark of the first number that can be read in one way only."""
    for text in texts:
        if ("." in text or "," in text) and text.strip() not in MISSING:
            number = text.translate(_PADDING).rstrip("%‰abcdefnprsuz")
            last = number[max(number.rfind("."), number.rfind(","))]
            if number.count(last) > 1:
                return _OTHER[last]
            if not _GROUPED[last].fullmatch(number):
                return last
    return None


def _number(text: str, mark: str, flags: bool) -> float:
    if mark == "." and "_" not in text:
        try:
            return float(text)  # nearly every cell ends here
        except ValueError:
            pass
    text = unicodedata.normalize("NFKC", text)
    text = (re.sub(r"\s+[a-z@]+\s*$", "", text) if flags else text).translate(_PADDING)
    if text.lower() in MISSING:
        return np.nan
    scale = {"%": 100, "‰": 1000}.get(text[-1], 1)
    text = text.rstrip("%‰")
    if "_" in text or _OTHER[mark] in text and not _GROUPED[_OTHER[mark]].fullmatch(text):
        raise ValueError(text)
    return float(text.replace(_OTHER[mark], "").replace(mark, ".")) / scale
