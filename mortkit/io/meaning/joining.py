"""Make the labels of several sheets agree: their populations, their years and their ages."""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from itertools import pairwise

import numpy as np
import pandas as pd

from mortkit._utils.common import listed
from mortkit.data.labels import Period, sex_in
from mortkit.data.vocabulary import LOOK_ALIKES, name_key, plain
from mortkit.io.layout import names, qualifiers, sexes
from mortkit.io.layout.sheet import Sheet
from mortkit.io.layout.titles import is_generic, lines_of, period_in
from mortkit.io.meaning.long_format import OPEN_AGE, Records

Note = Callable[[str, str, bool], None]  # a part, what became of it, and whether to warn
_STRAY = 0.15  # of the most rows that a population has: with fewer, its name may be mistyped


def joined(pieces: Sequence[Records], note: Note) -> tuple[pd.DataFrame, list[Period]]:
    """All the records, with the number of the piece that each came from; and their periods."""
    frames = [piece.rows.assign(piece=i) for i, piece in enumerate(pieces)]
    periods = {period for piece in pieces for period in piece.periods}
    stems = [period for piece in pieces if (period := period_in(piece.sheet.stem))]
    if len(stems) == len(pieces) and len(dict(stems)) > 1 and periods == {Period(0)}:
        frames = [frame.assign(year=period.first) for frame, period in zip(frames, stems)]
        periods = set(stems)
        note("the years", "from the names of the files", False)
    for frame, group in zip(frames, _groups(pieces, frames)):
        categories = frame["population"].astype("category")
        full = [_full_name(group, name) for name in categories.cat.categories]
        frame["population"] = pd.Categorical(np.array(full, dtype=object))[categories.cat.codes]
    rows = pd.concat(frames, ignore_index=True)
    stated = any("span" in piece.columns.roles for piece in pieces)
    ordered = sorted(periods) if stated else without_shared_ends(sorted(periods), note)
    return rows.assign(population=_one_spelling(rows, note)), ordered


def _full_name(group: str, name: str) -> str:
    if name and sex_in(group) == name:  # the sheet's name and its title say the same
        return group
    return f"{group} {name}".strip() or "total"


def _groups(pieces: Sequence[Records], frames: list[pd.DataFrame]) -> list[str]:
    """A name for each sheet's populations, where they need one to be told apart."""
    countries, sheets = [p.title.country for p in pieces], [p.sheet for p in pieces]
    if len({plain(country) for country in countries} - {""}) > 1:
        return countries
    tabs = [_name_in(sheet.tab, frame) for sheet, frame in zip(sheets, frames)]
    if len(pieces) == 1:
        return [tabs[0] if (frames[0]["population"] == "").all() else ""]
    # The parts of one sheet, and sheets called "Page 1" and "Page 2", may share out the ages.
    pages = not any(tabs) and len({sheet.stem for sheet in sheets}) == 1
    pages = pages and not _differences([list(map(names.uncontinued, lines_of(s))) for s in sheets])
    one_sheet = pages or len({sheet.source for sheet in sheets}) == 1
    keys = ["population", "quantity", "year", *(["age"] if one_sheet else [])]
    covered = pd.concat([frame[keys].drop_duplicates() for frame in frames])
    if not covered.duplicated().any() or all(countries):
        # A sheet that is named for a sex keeps it, even where the others hold other years.
        return [
            tab if names.sex(tab) and not frame["population"].iloc[0] else ""
            for tab, frame in zip(tabs, frames)
        ]
    titles = _distinguishing_names(sheets, tabs)
    if covered["quantity"].nunique() > frames[0]["quantity"].nunique():
        # "north_deaths" and "north_exposure" are one population.
        found = [names.meaning(title) for title in titles]
        titles = [one.population if one and one.population else t for one, t in zip(found, titles)]
    spelled = sexes.in_labels(titles, sheets[0], pieces[0].columns.options.sexes)
    if all(sex_in(title) == sex_in(words) for title, words in spelled.items()):
        return titles  # M and F need no spelling out
    return [spelled.get(title, title) for title in titles]


def _distinguishing_names(sheets: list[Sheet], tabs: list[str]) -> list[str]:
    """The sheets' names, or else the files', or else the words in which their titles differ."""
    titles = [sheet.tab or sheet.stem for sheet in sheets]
    if len({sheet.tab for sheet in sheets}) == 1 or all(
        names.role(t) and len(t) > 1 for t in titles
    ):
        return [sheet.stem for sheet in sheets]
    if not any(tabs):
        return _differences([lines_of(sheet) for sheet in sheets]) or titles
    return [tab or title for tab, title in zip(tabs, titles)]


def _name_in(tab: str, frame: pd.DataFrame) -> str:
    """A sheet's name without the year that it gave, as in "Males 2019". "Table 2" is none."""
    if (period := period_in(tab)) and (frame["year"] == period.first).all():
        tab = re.sub(r"\d{4}([-/]\d+)?", "", tab).strip(" -_,")
        tab = "" if qualifiers.by_birth(f"{tab} 2000") and len(tab) < 16 else tab
    return (
        ""
        if is_generic(tab) or (names.role(tab) and plain(tab) != "m") or names.is_year(tab)
        else tab
    )


def _differences(titles: list[list[str]]) -> list[str]:
    """The words in which the sheets' titles differ, apart from their numbers."""
    for lines in zip(*titles):
        words = [re.findall(r"[^\W\d_][^\W\d_'.-]*(?:['.-][^\W\d_]+)*", line) for line in lines]
        start = _shared_start(words)
        end = _shared_start([name_words[start:][::-1] for name_words in words])
        found = [" ".join(name_words[start : len(name_words) - end]) for name_words in words]
        if all(found) and len(set(found)) > 1:
            return found
    return []


def _shared_start(titles: list[list[str]]) -> int:
    """The number of first words that all the titles have in common."""
    alike = [len(set(words)) == 1 for words in zip(*titles)]
    return [*alike, False].index(False)


def _one_spelling(rows: pd.DataFrame, note: Note) -> pd.Categorical:
    """Names that look alike are one, and the commonest spelling is kept.

    The rule is `name_key`, and another word for the sex counts as a spelling too. Two names that
    have the same cells stay apart, unless they differ only in case, spaces and full stops. A near
    miss draws a warning.
    """
    populations = rows["population"].astype("category")
    counts, kept, alike = populations.value_counts(), dict[str, str](), dict[str, str]()
    spelled = {
        name: kept.setdefault(re.sub(r"\s|\.(?!\d)", "", name.casefold()), name)
        for name in counts.index
    }
    common = [name for name in kept.values() if counts[name] > _STRAY * counts.iloc[0]][:300]
    for name in kept.values():
        twin = alike.setdefault(names.sex(name) or name_key(name.translate(LOOK_ALIKES)), name)
        mistyped = twin == name and counts[name] <= _STRAY * counts.iloc[0] and len(kept) < 1000
        twin = [*get_close_matches(name, common, 1, 0.75), name][0] if mistyped else twin
        if twin != name and _fills_gaps(rows, populations, name, twin):
            if not mistyped:
                spelled |= {
                    spelling: spelled[twin] for spelling in spelled if spelled[spelling] == name
                }
            use = (
                f"kept apart, but it may be a slip for {twin!r}"
                if mistyped
                else f"taken to be {twin!r}"
            )
            note(f"the population {name!r}", use, mistyped)
    for name in sorted(spelled.keys() - kept.values()):
        note(f"the population {name!r}", f"taken to be {spelled[name]!r}", False)
    full = np.array([spelled[name] for name in populations.cat.categories], dtype=object)
    return pd.Categorical(full)[populations.cat.codes]


def _fills_gaps(rows: pd.DataFrame, populations: pd.Series, name: str, other: str) -> bool:
    both = rows.loc[populations.isin([name, other]), ["age", "year", "quantity"]]
    # "Region 10" is no slip for "Region 1".
    numbers, others = (re.findall(r"\d+", plain(text)) for text in (name, other))
    return not both.duplicated().any() and numbers == others


def without_shared_ends(periods: list[Period], note: Note) -> list[Period]:
    """The UN's 2000-2005 and 2005-2010 run from midyear to midyear, so each has five years."""
    pairs = list(pairwise(periods))
    # Two years at a time, as in 2019-2020 and 2020-2021, do overlap.
    if not pairs or any(a.span < 3 or a.first + a.span - 1 != b.first for a, b in pairs):
        return periods
    note("the periods", "each ends where the next begins, so they do not overlap", False)
    return [Period(first, span - 1) for first, span in periods]


def without_short_first_period(rows: pd.DataFrame, note: Note) -> pd.DataFrame:
    """HMD's five-year tables begin with whatever is left over, as in 1933-1934."""
    years = np.sort(rows["year"].unique())
    steps = np.diff(years)
    if len(steps) < 2 or steps[0] >= steps[1] or len(set(steps[1:])) > 1:
        return rows
    note(f"the period from {years[0]}", "left out: it is shorter than the others", True)
    return rows[rows["year"] != years[0]]


def settled_ages(rows: pd.DataFrame, note: Note) -> pd.DataFrame:
    """Age groups that neither overlap nor repeat."""
    if rows["width"].isna().all():
        return rows
    groups = rows[["age", "width"]].drop_duplicates().sort_values("age")
    closed = groups[np.isfinite(groups["width"]) & (groups["width"] > 1)]
    ends = (closed["age"] + closed["width"] - 1).to_numpy()
    if (
        len(closed)
        and groups["age"].is_unique
        and np.isin(ends[: max(1, len(ends) - 1)], groups["age"]).all()
    ):
        note("ages such as 1-2", "taken to end just before the second age", False)
        rows = rows.assign(width=rows["width"] - (rows["width"] > 1))
    elif not groups["age"].is_unique:
        rows = _without_subtotals(rows, note)
    return _with_one_open_group(rows, note)


def _without_subtotals(rows: pd.DataFrame, note: Note) -> pd.DataFrame:
    """Drop a group such as 0-4 that stands beside its own parts."""
    keys = ["piece", "population", "year", "quantity", "age"]
    width = rows["width"].fillna(1)
    finest = width.groupby([rows[key] for key in keys], observed=True).transform("min")
    subtotal = (width > finest) & np.isfinite(width)
    if subtotal.any():
        starts = listed(rows["age"][subtotal].astype(int).unique())
        note(f"the groups from ages {starts}", "left out, as subtotals", False)
    return rows[~subtotal]


def _with_one_open_group(rows: pd.DataFrame, note: Note) -> pd.DataFrame:
    """Drop subtotals such as 85+ that stand beside single ages, and place Eurostat's Y_OPEN."""
    is_open = np.isinf(rows["width"])
    if not is_open.any():
        return rows
    closed = rows[~is_open & rows["value"].notna()]
    last = closed["age"].max()
    if (subtotal := is_open & (rows["age"] < last)).any():
        starts = listed(rows["age"][subtotal].astype(int).unique())
        note(f"the open groups from ages {starts}", "left out, as subtotals", False)
        rows = rows[~subtotal]
    if (rows["age"] == OPEN_AGE).any():
        # Where a country's single ages stop sooner, its open group is wider than the table's.
        keys = ["population", "year", "quantity"]
        complete = pd.MultiIndex.from_frame(closed.loc[closed["age"] == last, keys])
        fits = pd.MultiIndex.from_frame(rows[keys]).isin(complete)
        rows = rows[(rows["age"] <= last) | (rows["age"] == OPEN_AGE) & fits]
        rows = rows.assign(age=rows["age"].replace(OPEN_AGE, last + 1))
    return rows
