"""What the lines above a table, and the name of its sheet, say about it."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeVar

from mortkit.data.labels import Period, sex_in
from mortkit.data.vocabulary import CELL_WORDS, any_of, plain
from mortkit.io.layout import names, qualifiers
from mortkit.io.layout.sheet import Sheet

T = TypeVar("T")
HEAD_COUNTS = (
    "holds head counts, not exposures (person-years). Use the exposures, or average the counts "
    "at the start and the end of each year"
)
ONLY_A_SCALE = "it holds an improvement scale, and not rates of death"
_KEY = re.compile(r"(?<![\w)])([A-Za-z]\w?(?:\([^()]{1,9}\))?) ?[:=] ([^,;\n]+)")
_HMD = re.compile(r"\W*(.+?),\s*(.+?)\s*\((period|cohort|abridged|1-year)?[^)]*\)(.*)", re.I)
_HMD_HOLDS = re.compile(r"(deaths|exposure to risk|death rates|population size)$", re.I)
_PERIOD = re.compile(
    r"(?<![\d./])(?<!\d-)((?:1[6-9]|2[01])\d\d)(?: ?[-/] ?(\d{2,4}))?(?![\d/]|[.-]\d)"
)
_DATES_THE_FILE = re.compile(f"©|{any_of(CELL_WORDS['dated'])}")
_GENERIC = re.compile(rf"{any_of(CELL_WORDS['sheet'])}[\s\d.]*[a-z]?")


@dataclass(frozen=True)
class Title:
    """Each is empty, or None, where the title does not say or says several things."""

    country: str = ""
    holds: str | None = None
    sex: str = ""
    cohort: bool = False
    cohort_in_title_only: bool = False  # and not in the header, or in the name of the sheet
    period: Period | None = None
    per: int | None = None
    word: str = ""  # by which it says what the table holds
    scale: bool = False  # whether it speaks of rates of improvement
    key: Mapping[str, str] = field(default_factory=dict)  # from a symbol to its meaning, in words


def is_generic(tab: str) -> bool:
    """Whether a sheet's name is only a number, such as "Table 3"."""
    return bool(_GENERIC.fullmatch(plain(tab)))


def lines_of(sheet: Sheet) -> list[str]:
    """The title's lines, without the quotes and delimiters around them."""
    lines = (line[:300].strip(' \t,;"') for line in sheet.title.splitlines())
    return [line for line in lines if line]


def period_in(*texts: str) -> Period | None:
    """The one year or period that some texts name."""
    lines = (text for text in map(plain, texts) if not _DATES_THE_FILE.search(text))
    found = {Period.between(*ends) for line in lines for ends in _PERIOD.findall(line)}
    return max(found) if len({period.first for period in found}) == 1 else None


def _only(found: set[T]) -> T | None:
    return found.pop() if len(found) == 1 else None


def read_title(sheet: Sheet) -> Title:
    """The sheet's name comes before its title."""
    lines = lines_of(sheet)
    if hmd := next((found for found in map(_HMD.match, lines) if found and found[3]), None):
        return _hmd_title(sheet, hmd)
    key = {
        names.key(symbol): words.strip()
        for symbol, words in _KEY.findall("\n".join(lines))
        if names.meaning(words)
    }
    holds, word = _holds(sheet.tab, lines)
    whole_lines = {names.sex(line) for line in lines} - {""}
    return Title(
        holds=holds,
        word=word,
        sex=_only(whole_lines) or sex_in(" ".join(lines)),
        cohort=_by_birth(sheet, lines),
        cohort_in_title_only=not _by_birth(sheet, []),
        period=period_in(sheet.tab) or period_in(*lines),
        per=_only({unit for line in lines if (unit := names.per(line))}),
        scale=any(map(qualifiers.is_scale, [sheet.tab, *lines])),
        key=key,
    )


def _holds(tab: str, lines: list[str]) -> tuple[str | None, str]:
    """The one quantity that is named, and the longest words for it."""
    if names.role(tab) in names.QUANTITIES:
        return names.role(tab), tab
    meanings = (names.meaning(qualifiers.without("scale", line)) for line in lines)
    found = [one for one in meanings if one and one.quantity in names.QUANTITIES]
    words = sorted((one.word for one in found), key=len)
    return _only({one.quantity for one in found}), "".join(words[-1:])


def _by_birth(sheet: Sheet, lines: list[str]) -> bool:
    """In a sheet's name or over the years, one word is enough. A title has to say more."""
    over_years = [cell for level in sheet.levels[:-1] for cell in level if cell]
    corner = sheet.header[0].replace("/", "\\").split("\\")[1:] if sheet.header else []
    dated = [cell for cell in sheet.header[:50] if period_in(cell)]
    short = [sheet.tab, *over_years, *corner, *dated]
    named = any(names.mentions(t, "cohort") and (t in dated or not names.meaning(t)) for t in short)
    said = any(map(qualifiers.by_birth, [*short, " ".join(lines)]))
    return (named or said) and not qualifiers.says("by_period", *short)


def _hmd_title(sheet: Sheet, hmd: re.Match[str]) -> Title:
    """As in "Sweden, Death rates (cohort 1x1), Females"."""
    *place, what = (part.strip() for part in f"{hmd[1]}, {hmd[2]}".split(","))
    holds = _HMD_HOLDS.search(what)
    if holds and holds[1].lower() == "population size":
        raise sheet.error(None, f"this file {HEAD_COUNTS}")
    if holds and what[: holds.start()].strip():  # a comma was lost in pasting
        place.append(what[: holds.start()].strip())
    sex = re.search(r"\b(females|males|total)\b", plain(hmd[4]))
    return Title(
        country=", ".join(place),
        holds=names.role(holds[1]) if holds else None,
        sex=names.sex(sex[1]) if sex else "",
        cohort=hmd[3].lower() == "cohort",
    )
