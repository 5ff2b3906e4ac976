"""Descriptions of what to draw, in plain types. draw.js turns them into a page."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NotRequired, TypedDict

import numpy as np
import pandas as pd

import mortkit as mk
from mortkit.plots import palette
from mortkit.validation.units import unit as unit

Values = list[float | None]  # None is a gap


class Series(TypedDict, total=False):
    """A line, or points, with or without a band. ``colour`` is a place in `COLOURS`."""

    name: str
    x: list[float]
    y: Values
    colour: int
    lower: Values
    upper: Values
    dots: bool


class Chart(TypedDict, total=False):
    """One drawing. Its ``type`` is a key of CHARTS in charts.js, and says which fields it has."""

    type: str
    title: str
    wide: bool
    series: list[Series]
    xLabel: str
    log: bool
    whole: bool  # whether the ticks of x are whole numbers
    range: Sequence[float | None]  # values that the y axis has to include
    labels: list[str]
    header: list[str]
    rows: list[Any]
    ages: list[int]
    years: list[int]
    slices: dict[str, int]
    exposure: list[list[float]]
    deaths: list[list[int]]
    shaded: list[list[float]]
    lives: list[dict[str, Any]]
    movable: bool  # whether the first fold's edges set trainset1 and nahead
    forecasts: dict[str, Any]  # of each fold, beside what happened


class View(TypedDict):
    """All that a widget shows for one setting. views.d.ts has these types for the JavaScript."""

    title: str
    notes: list[str]
    charts: list[Chart]
    code: NotRequired[str]
    details: NotRequired[list[str]]
    models: NotRequired[list[dict[str, str]]]
    control: NotRequired[int]  # the place of the control that a refusal is about


# A view names a colour by its place here. The seventh is the page's own ink, for data.
COLOURS = [*palette.SERIES[:6], "currentColor", *palette.SERIES[:5:-1], *palette.MODELS.values()]
COLOURS += [*palette.SEXES.values(), *palette.OTHERS]


def colours(names: Iterable[str]) -> dict[str, int]:
    """The colours that these models have in the book's figures."""
    names = list(names)
    return {name: COLOURS.index(entry) for name, entry in zip(names, palette.colours(names))}


def colour(model: str) -> int:
    """The colour of one model."""
    return colours([model])[model]


def readable(value: float) -> str:
    """Four digits, with no exponent."""
    return np.format_float_positional(value, 4, fractional=False, trim="-")


def rounded(values: Any, digits: int = 3) -> list[float | None]:
    """Enough digits for a drawing. A value that is not finite becomes a gap."""
    return [float(f"{v:.{digits}g}") if np.isfinite(v) else None for v in np.ravel(values).tolist()]


def series(
    name: Any,
    x: Any,
    y: Any,
    colour: int,
    digits: int = 4,
    *,
    dots: bool = False,
    lower: Any = None,
    upper: Any = None,
) -> Series:
    """A line; with ``dots=True``, points; with ``lower`` and ``upper``, a band around it."""
    drawn = Series(name=str(name), x=np.ravel(x).tolist(), y=rounded(y, digits), colour=colour)
    if lower is not None:
        drawn |= {"lower": rounded(lower, digits), "upper": rounded(upper, digits)}
    return drawn | {"dots": True} if dots else drawn


def lines(
    title: str, x_label: str, drawn: list[Series], log: bool = False, wide: bool = False
) -> Chart:
    """A chart of series."""
    return {
        "type": "lines",
        "title": title,
        "xLabel": x_label,
        "series": drawn,
        "log": log,
        "wide": wide,
    }


def dots(title: str, labels: Any, columns: Mapping[str, Any], colours: Mapping[str, int]) -> Chart:
    """A row for each label, with a mark for each column."""
    drawn: list[Series] = [
        {"name": name, "y": rounded(y), "colour": colours[name]} for name, y in columns.items()
    ]
    return {
        "type": "dots",
        "title": title,
        "labels": [str(label) for label in labels],
        "series": drawn,
    }


def table(title: str, header: list[str], rows: list[list[str]]) -> Chart:
    """Cells of text."""
    return {"type": "table", "title": title, "header": header, "rows": rows, "wide": True}


def frame(title: str, cells: pd.DataFrame) -> Chart:
    """A DataFrame of text, with its index."""
    rows = [[str(name), *entry] for name, entry in zip(cells.index, cells.to_numpy().tolist())]
    return table(title, [str(cells.index.name or ""), *cells.columns], rows)


def per_thousand(table: mk.MortalityData) -> str:
    """What 1000 q is called. For a group of ages it spans all of the group's years."""
    grouped = (table.widths[table.closed_ages] > 1).any()
    return "Deaths per 1,000" + " before the end of the age group" * bool(grouped)


def surface(table: mk.MortalityData) -> Chart:
    """The first population's deaths per 1,000, as a map with a row for each age."""
    return {
        "type": "surface",
        "title": f"{per_thousand(table)}, {table.populations[0]}",
        "ages": table.ages.tolist(),
        "years": table.years.tolist(),
        "rows": [rounded(1000 * row) for row in table.cubes["q"][:, :, 0]],
        "wide": True,
    }


def fold_diagram(years: Any, folds: mk.Folds) -> Chart:
    """A row for each fold, as a string: 1 for a training year, 2 for a test year."""
    rows = [
        "".join(map(str, np.isin(years, fold.train) + 2 * np.isin(years, fold.test)))
        for fold in folds
    ]
    return {
        "type": "folds",
        "title": "Folds: blue years train, orange years test",
        "wide": True,
        "years": years.tolist(),
        "rows": rows,
    }


def ranking(board: mk.Comparison, measure: str, colours: Mapping[str, int]) -> Chart:
    """The models in order. The scores are text, so that they read the same everywhere."""
    factor, title = unit(measure)
    scores = board.score(measure).sort_values(key=mk.MEASURES[measure].badness, kind="stable")
    judged = board.quiet_ranking(measure)

    def verdict(name: str) -> str:
        behind, error = judged.reindex(columns=["behind", "standard error"]).loc[name] * factor
        gap = f": {_two(behind)}\u00a0±\u00a0{_two(error)}" if behind and np.isfinite(error) else ""
        p = judged.reindex(columns=["p-value"]).loc[name].item()
        test = "" if not gap or np.isnan(p) else ", p < 0.01" if p < 0.01 else f", p = {p:.2f}"
        return f"{judged['verdict'][name]}{gap}{test}"

    rows = [
        {
            "name": name,
            "verdict": verdict(name),
            "text": readable(factor * v),
            "value": rounded(v)[0],
            "colour": colours[name],
        }
        for name, v in scores.items()
    ]
    rows += [
        {"name": n, "text": "incomplete", "value": 0, "colour": colours[n]}
        for n in board.results
        if n not in scores
    ]
    return {"type": "ranking", "title": f"{title}, best first", "rows": rows, "wide": True}


def _two(value: float) -> str:
    return np.format_float_positional(value, 2, fractional=False, trim="-")
