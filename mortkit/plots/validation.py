"""Figures of folds, errors and studies."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mortkit._utils.common import DataError, one_of
from mortkit.plots import palette, style
from mortkit.validation import Comparison, CrossValidation, Folds, wins
from mortkit.validation.measures import MeasureLike, look_up
from mortkit.validation.results import GROUPS
from mortkit.validation.studies import SEVEN
from mortkit.validation.units import unit

_TRAIN, _TEST = style.COLOURS[0], style.COLOURS[4]

_ACROSS = {"horizon": "horizon, in steps ahead"}
_NAMED = "population", "table"  # these get a row each, and not a line
_WHOLE_FOLDS = "AIC", "BIC", "R2"


def folds(result: Folds | CrossValidation | Comparison) -> Figure:
    """A row for each fold: its training years and its test years."""
    scheme = result if isinstance(result, Folds) else result.folds
    years = np.unique(np.concatenate([[*fold.train, *fold.test] for fold in scheme]))
    roles = [np.isin(years, fold.train) + 2 * np.isin(years, fold.test) for fold in scheme]
    figure, (axes,) = style.panels(1, scheme.describe())
    figure.set_size_inches(8, min(1.4 + 0.22 * len(scheme), 6))
    colours = ListedColormap(["#EEEEEE", _TRAIN, _TEST])
    half = (years[1] - years[0]) / 2
    edges = np.append(years - half, years[-1] + half), np.arange(len(scheme) + 1) + 0.5
    axes.pcolormesh(*edges, roles, cmap=colours, vmin=0, vmax=2, edgecolors="white", linewidth=1)
    style.name_axes(axes, "year", "fold")
    axes.set_yticks(np.arange(len(scheme))[:: 1 + len(scheme) // 22] + 1)
    axes.invert_yaxis()
    axes.grid(False)
    figure.legend(
        handles=[Patch(color=_TRAIN, label="train"), Patch(color=_TEST, label="test")],
        loc="outside right center",
    )
    return figure


def as_comparison(
    result: CrossValidation | Comparison, models: str | Sequence[str] | None
) -> Comparison:
    """One model's results as a board of one; or some of a board's models."""
    board = (
        result
        if isinstance(result, Comparison)
        else Comparison(result.data, result.folds, {result.name: result})
    )
    names = [models] if isinstance(models, str) else models or list(board.complete)
    if not names:
        raise DataError("No model is complete, so there is nothing to plot.")
    return Comparison(board.data, board.folds, {board[name].name: board[name] for name in names})


def errors(
    result: CrossValidation | Comparison,
    measure: MeasureLike = "MSE",
    by: str | None = None,
    models: str | Sequence[str] | None = None,
) -> Figure:
    """The ranking, and the error by age, horizon and population; or by one thing alone."""
    board, (title, rule) = as_comparison(result, models), look_up(measure)
    several = isinstance(board.data, Mapping)
    groups = (
        [one_of("by", by, ["model", *GROUPS])]
        if by
        else [
            "model",
            "age",
            "horizon" if max(len(f.test) for f in board.folds) > 1 else "year",
            "table" if several else "population",
        ]
    )
    if not by and (callable(measure) or title in _WHOLE_FOLDS or title.endswith(("_e", "_e65"))):
        groups = ["model", "table" if several else "fold"]
    rows = [len(board.score("MSE", group)) for group in groups if group in _NAMED]
    height = max(3.0, 0.2 * max(rows, default=0))
    figure, panels = style.panels(
        len(groups), f"Forecast errors ({board.folds.describe()})", height=height
    )
    names = list(board.complete)
    looks = {
        name: {"color": colour, "marker": style.MARKERS[i % 6]}
        for i, (name, colour) in enumerate(zip(names, palette.colours(names)))
    }
    for axes, group in zip(panels, groups):
        if group == "model":
            ranked = board.table(measure)[title].dropna()[::-1]
            bars = axes.barh(
                [style.text(n) for n in ranked.index],
                ranked,
                0.6,
                color=[looks[n]["color"] for n in ranked.index],
            )
            factor, name = unit(title)
            labels = [style.number(factor * value) for value in ranked]
            axes.bar_label(bars, labels, padding=3, fontsize=8.5)
            axes.set(title=f"{name}, overall", xticks=[])
            axes.margins(x=0.2)
            axes.grid(False)
            continue
        scores = board.score(measure, group)
        for name, values in scores.items():
            look: dict[str, Any] = {
                **looks[name],
                "label": style.text(name),
                "markersize": 4.5 if len(scores) < 40 else 0,
            }
            if group in _NAMED:
                axes.plot(values.to_numpy(), -np.arange(len(scores)), linestyle="", **look)
            else:
                axes.plot(values, **look)
        if group in _NAMED:
            axes.set_yticks(
                -np.arange(len(scores)), [style.text(p) for p in scores.index], fontsize=8.5
            )
            style.measure_axis(axes.xaxis, title)
            axes.set(title=f"by {group}", ymargin=0.5 / len(scores))
            axes.locator_params("x", nbins=4)
        else:
            style.name_axes(axes, _ACROSS.get(group, group), title=f"by {group}")
            if group == "age" and not rule.ideal:
                style.log_axis(axes)
            style.measure_axis(axes.yaxis, title)
    figure.legend(
        *panels[-1].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=min(len(names), 5),
    )
    return figure


def skill(
    board: Comparison,
    measure: MeasureLike = "MSE",
    against: str | None = None,
    models: str | Sequence[str] | None = None,
) -> Figure:
    """A panel for each model: its skill by horizon in each table, or else in each population."""
    rows = "table" if isinstance(board.data, Mapping) else "population"
    baseline = "naive" if against is None else board[against].name
    names = [name for name in as_comparison(board, models).results if name != baseline]
    if not names:
        raise DataError(f"Skill needs a model beside {baseline}.")
    scores = 100 * board.skill(measure, [rows, "horizon"], against)[names]
    # The rows are in the order of the first model's skill, and the same in every panel.
    order = scores[names[0]].groupby(rows).mean().sort_values().index
    reach = np.clip(np.quantile(abs(scores), 0.98), 10, 100)
    figure, panels = style.panels(
        len(names),
        f"Skill against {baseline}, by {look_up(measure)[0]}",
        columns=4,
        height=max(2.6, 1.6 + 0.17 * len(order)),
        labels=(_ACROSS["horizon"],),
        sharey=True,
    )
    for axes, name in zip(panels, names):
        grid = scores[name].unstack().loc[order]
        mesh = axes.pcolormesh(
            grid.columns, range(len(grid)), grid, cmap="RdBu", vmin=-reach, vmax=reach
        )
        style.name_axes(axes, "", title=name)
        axes.set_yticks(range(len(grid)), [style.text(row) for row in order], fontsize=8.5)
        axes.grid(False)
    figure.colorbar(
        mesh, ax=panels, label="share of the error removed, %", extend="both", aspect=30
    )
    return figure


def _require_study(table: pd.DataFrame) -> None:
    if not {"population", "method", "model", *SEVEN} <= set(table.columns):
        raise DataError("The only DataFrame that can be plotted is the table that study returns.")


def radar(table: pd.DataFrame) -> Figure:
    """For each method, how many populations each model wins on each measure."""
    _require_study(table)
    counts, methods = wins(table), table["method"].unique()
    figure, panels = style.panels(
        len(methods), "Populations won by each model", height=3.6, subplot_kw={"polar": True}
    )
    angles = np.linspace(0, 2 * np.pi, len(SEVEN) + 1)
    for axes, method in zip(panels, methods):
        won = counts.loc[method]
        for name, marker, colour in zip(won.index, style.MARKERS * 9, palette.colours(won.index)):
            ring = [*won.loc[name], won.loc[name].iloc[0]]
            axes.plot(
                angles, ring, "-", color=colour, marker=marker, markersize=4, label=style.text(name)
            )
        axes.set(
            title=method,
            theta_offset=np.pi / 2,
            theta_direction=-1,
            ylim=(0, table["population"].nunique()),
        )
        axes.set_xticks(angles[:-1], SEVEN)
        axes.set_rlabel_position(
            180
        )  # between two spokes, where the outlines are nearest the centre
        axes.set_yticks(style.some(np.arange(table["population"].nunique() + 1), 4)[1:])
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def populations(table: pd.DataFrame, measure: str = "MAE") -> Figure:
    """A study's score in each population: a panel for each model, and a mark for each method."""
    _require_study(table)
    measure, names = one_of("measure", measure, SEVEN), table["model"].unique()
    order = table.groupby("population")[measure].median().sort_values(ascending=False).index
    figure, panels = style.panels(
        len(names),
        f"{measure} by population; the line is the median",
        height=1.5 + 0.17 * len(order),
        sharex=True,
        sharey=True,
    )
    for axes, name in zip(panels, names):
        rows = table[table["model"] == name]
        for (method, part), marker in zip(rows.groupby("method", sort=False), style.MARKERS):
            axes.plot(
                part[measure],
                order.get_indexer(part["population"]),
                marker,
                markersize=4,
                label=method,
            )
        axes.axvline(rows[measure].median(), color="black", linewidth=0.9)
        axes.set(title=style.text(name), ylim=(-1, len(order)))
        style.measure_axis(axes.xaxis, measure)
        axes.set_yticks(range(len(order)), [style.text(p) for p in order], fontsize=8)
        axes.locator_params("x", nbins=4)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
