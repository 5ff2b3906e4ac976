"""Tables for a paper, in LaTeX and Markdown. Numbers are rounded, and a name stays text."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

_DIGITS, _MOST_DECIMALS = 3, 6
_PAGE_WIDTH = 70  # characters. A wider table gets smaller type, and headings of two lines
_LATEX = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: f"{{{character}}}" for character in "[*"},  # these can be an argument of \\
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
}


def _latex_text(text: str) -> str:
    escaped = text.translate(str.maketrans(_LATEX))
    return re.sub(r"-(?=-)|[!?`](?=`)|'(?=')", r"\g<0>{}", escaped)  # TeX joins these pairs


def _markdown_text(text: str) -> str:
    # An underscore inside a word is no emphasis, so MAE_e65 can stay as it is.
    return re.sub(r"[\\`*\[\]<>|&$~{@]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)


def _rounded(name: str, values: pd.Series) -> list[str]:
    """The same decimals in a column: three digits of its typical number."""
    sizes = abs(values[np.isfinite(values) & (values != 0)].astype(float))
    most = _DIGITS - 1 - int(np.floor(np.log10(sizes.median()))) if len(sizes) else 0
    # Whole numbers, and numbers that have been rounded already, get no more zeros.
    decimals = next((n for n in range(most) if (sizes.round(n) == sizes).all()), most)
    form = f".{max(decimals, 0)}f" if decimals <= _MOST_DECIMALS else f".{_DIGITS - 1}e"
    if name == "p-value":
        places = 2 if values.round(2).equals(values) else 3
        return [
            f"<{0.1**places:g}" if p < 0.1**places - 1e-12 else f"{p:.{places}f}" for p in values
        ]
    # A number that would round to zero keeps its digits.
    return [
        f"{value:.1e}" if 0 < abs(value) < 0.5 * 10.0**-decimals else format(value, form)
        for value in values
    ]


def _columns(
    frame: pd.DataFrame, text: Callable[[str], str], number: Callable[[str], str]
) -> tuple[list[list[str]], list[bool]]:
    """Each column as its heading and its cells, and whether it holds numbers."""
    columns, numeric = [], []
    for name, values in frame.items():
        heading = " ".join(map(str, name)) if isinstance(name, tuple) else str(name)
        known, cells = values.notna().to_numpy(), np.full(len(values), "", dtype=object)
        numeric.append(values.dtype.kind in "fiu")
        if numeric[-1]:
            cells[known] = [number(cell) for cell in _rounded(heading, values[known])]
        else:
            cells[known] = [text(" ".join(str(cell).split())) for cell in values[known]]
        columns.append([text(" ".join(heading.split())), *cells])
    return columns, numeric


def _latex_number(number: str) -> str:
    number = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", number).replace("inf", r"\infty")
    return number if re.fullmatch(r"[\d.]+", number) else f"${number}$"


def latex(frame: pd.DataFrame) -> str:
    """A tabular that needs no package."""
    columns, numeric = _columns(frame, _latex_text, _latex_number)
    wide = sum(max(map(len, column)) + 2 for column in columns) > _PAGE_WIDTH
    for column in (column for column in columns if wide and " " in column[0]):
        column[0] = r"\shortstack{" + r"\\".join(column[0].rsplit(" ", 1)) + "}"
    heading, *rows = (" & ".join(row) + r" \\" for row in zip(*columns))
    begin = r"\begin{tabular}{" + "".join("r" if is_number else "l" for is_number in numeric) + "}"
    lines = [begin, r"\hline", heading, r"\hline", *rows, r"\hline", r"\end{tabular}"]
    if wide:
        lines = [r"{\scriptsize\setlength{\tabcolsep}{2.5pt}%", *lines, "}"]
    return "\n".join(lines) + "\n"


def markdown(frame: pd.DataFrame) -> str:
    """A pipe table, as GitHub, pandoc and MyST read it."""
    columns, numeric = _columns(frame, _markdown_text, _markdown_text)
    heading, *rows = zip(*columns)
    rule = ["---:" if is_number else ":---" for is_number in numeric]
    return "".join(f"| {' | '.join(row)} |\n" for row in (heading, rule, *rows))


TYPESETTERS = {".tex": latex, ".md": markdown}
