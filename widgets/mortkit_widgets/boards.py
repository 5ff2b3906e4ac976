"""A comparison of models as a view, for the explorer and the workbench."""

from collections.abc import Callable, Mapping
from typing import Any

import ipywidgets
import numpy as np

import mortkit as mk
from mortkit._utils.common import span
from mortkit.models import MODELS
from mortkit.validation.splits import MIN_TRAIN
from mortkit_widgets.controls import menu
from mortkit_widgets.drawing import views
from mortkit_widgets.drawing.views import Chart, View

# Every model that forecasts. The one that samples gets a seed, and M5 is CBD again.
FORECASTERS: dict[str, Any] = {
    name: mk.model(name, seed=0) if name == "BLC" else name
    for name, kind in MODELS.items()
    if kind.forecasts and name != "M5"
}
FOR_ONE_POPULATION = ("auto", "LC", "LC2", "drift", "naive")
_WHOLE_FOLD = ("AIC", "BIC")
_MODES = [
    ("True: the training set grows", True),
    ("False: it moves by nahead", False),
    ("add_remove1: it moves by 1", "add_remove1"),
]


def scheme_controls(years: int, trainset1: int, nahead: int, origin: bool | str) -> dict[str, Any]:
    """The three controls of cross-validation."""
    return {
        "trainset1": ipywidgets.IntSlider(trainset1, MIN_TRAIN, years - 1).add_class("mk-long"),
        "nahead": ipywidgets.IntSlider(nahead, 1, years - MIN_TRAIN).add_class("mk-long"),
        "fixed_train_origin": menu(_MODES, origin),
    }


def keywords(options: Mapping[str, Any]) -> str:
    """Options as they are written in a call."""
    return ", ".join(f"{key}={value!r}" for key, value in options.items())


class Boards:
    """Keeps every fit, so that a slider refits only the windows that are new."""

    def __init__(self, report: Callable[[str], None]) -> None:
        self.report = report
        self.cache: dict[Any, Any] = {}
        self.fitted: set[Any] = set()

    def compare(
        self, table: mk.MortalityData, specs: Mapping[str, Any], folds: mk.Folds, **options: Any
    ) -> mk.Comparison:
        """`mortkit.compare`, with a word on each window that has to be fitted."""
        options |= {"cache": self.cache, "progress": False}
        for number, fold in enumerate(folds, 1):
            method, years = options.get("ktmethod"), fold.train.tobytes()
            windows = {(table.fingerprint, method, name, years) for name in specs}
            if not windows <= self.fitted:
                self.report(f"Fitting window {number} of {len(folds)}…")
                mk.compare(table, specs, folds=[fold], **options)
                self.fitted |= windows
        return mk.compare(table, specs, folds=folds, **options)


def board_view(board: mk.Comparison, measure: str, *notes: str) -> View:
    """The folds, the ranking, and where the errors are."""
    colours, last = views.colours(board.results), board.folds[-1]
    (data,) = board.tables.values()
    return {
        "title": board.folds.describe().capitalize(),
        "notes": [
            f"The last fold fits on {span(last.train)} and forecasts {span(last.test)}.",
            *notes,
            *board.remarks(measure),
        ],
        "charts": [
            views.fold_diagram(data.years, board.folds)
            | {"movable": True, "forecasts": _forecasts(board, measure, colours)},
            views.ranking(board, measure, colours),
            *_splits(board, measure, colours),
        ],
    }


def _forecasts(board: mk.Comparison, measure: str, colours: Mapping[str, int]) -> dict[str, Any]:
    """Each fold's forecasts and score. They are shown at an old age that always has deaths."""
    (data,), (factor, name) = board.tables.values(), views.unit(measure)
    q = data.cubes["q"][:, :, 0]
    x = max(np.flatnonzero(((q > 0) & (q < 0.1)).all(axis=1)), default=0)
    models = [
        {
            "name": model,
            "colour": colours[model],
            "y": [
                views.rounded(1000 * o.forecast.q[x, :, 0])
                for o in one.outcomes
                if not isinstance(o, str)
            ],
            "scores": views.rounded(factor * one.score(measure, "fold")),
        }
        for model, one in board.complete.items()
    ]
    return {
        "title": f"{views.per_thousand(data)}, age {data.ages[x]}, {data.populations[0]}",
        "measure": name,
        "observed": views.rounded(1000 * q[x]),
        "models": models,
    }


def _splits(board: mk.Comparison, measure: str, colours: Mapping[str, int]) -> list[Chart]:
    charts, (factor, name) = [], views.unit(measure)
    (data,) = board.tables.values()
    groups = ["age", "horizon", "population" if len(data.populations) > 1 else "fold"]
    for group in ["fold"] if measure in _WHOLE_FOLD else groups:
        try:
            scores = {k: factor * one.score(measure, group) for k, one in board.complete.items()}
        except mk.DataError:  # a measure that takes all ages together cannot be split by age
            continue
        title = f"{name}, by {group}"
        if scores and group == "population":
            charts.append(views.dots(title, next(iter(scores.values())).index, scores, colours))
        elif scores:
            drawn = [views.series(k, s.index, s, colours[k], 3) for k, s in scores.items()]
            log = group == "age" and not mk.MEASURES[measure].ideal
            charts.append(views.lines(title, group, drawn, log=log))
    return charts
