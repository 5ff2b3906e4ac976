"""The cross-validation explorer and the model explorer."""

from collections.abc import Callable, Mapping
from functools import cache, lru_cache
from typing import Any

import numpy as np

import mortkit as mk
from mortkit._utils.common import one_of
from mortkit.models import MULTI_POPULATION
from mortkit.models.leecarter import SPECS
from mortkit.models.spec import Spec, require_data
from mortkit.plots.fits import parameter_title
from mortkit_widgets.boards import (
    FOR_ONE_POPULATION,
    FORECASTERS,
    Boards,
    board_view,
    keywords,
    scheme_controls,
)
from mortkit_widgets.controls import Ticks, menu, slider
from mortkit_widgets.drawing import views
from mortkit_widgets.drawing.views import View
from mortkit_widgets.panel import Panel
from mortkit_widgets.sources import DATA_SETS, DEFAULT_DATA, load

_MOST_CHARTS = 5  # a functional model's later components are noise
DEFAULT_MODELS = (*MULTI_POPULATION, "naive")
KTMETHODS = {"arima010": {}, "arimapdq": {}, "arimauser": {"order": (1, 1, 0)}}


def _has_period_index(model: Any) -> bool:
    spec = mk.model(model)
    return not isinstance(spec, Spec) or "ktmethod" in spec.forecast_option_names()


class Explorer(Panel):
    """See `explorer`."""

    def __init__(
        self, data: mk.MortalityData | None, models: Any, name: str, start: Mapping[str, Any]
    ) -> None:
        self.users_data = {} if data is None else {f"Your data: {name}": (require_data(data), "")}
        self.variable = name
        self.specs = dict(FORECASTERS)
        if models is DEFAULT_MODELS and data is not None and len(data.populations) == 1:
            models = FOR_ONE_POPULATION  # the five would all be Lee-Carter
        given = (
            dict(models)
            if isinstance(models, Mapping)
            else {getattr(mk.model(m), "name", type(m).__name__): m for m in models}
        )
        self.custom = {
            label: m
            for label, m in given.items()
            if not isinstance(m, str) or m.lower() != label.lower()
        }
        self.specs |= self.custom
        self.specs |= {name: name for name in given if name not in self.specs}
        self.boards = Boards(lambda text: setattr(self.canvas, "status", text))
        first = data or load(DEFAULT_DATA)[0]
        fold = mk.folds(
            first.years, start["trainset1"], start["nahead"], start["fixed_train_origin"]
        )[0]
        origin = start["fixed_train_origin"]
        controls = {
            **scheme_controls(len(first.years), len(fold.train), len(fold.test), origin),
            "ktmethod": menu(KTMETHODS, one_of("ktmethod", start["ktmethod"], KTMETHODS)),
            "measure": menu(mk.MEASURES, one_of("measure", start["measure"], mk.MEASURES)),
            "data": menu([*self.users_data, *DATA_SETS], next(iter(self.users_data), DEFAULT_DATA)),
            "models": Ticks(options=list(self.specs), value=list(given)),
        }
        usual = data is None and tuple(given) == DEFAULT_MODELS and not self.custom
        usual = usual and (start["ktmethod"], start["measure"]) == ("arima010", "MSE")
        super().__init__(controls, self._describe, "explorer" if usual else "")

    def table(self) -> tuple[mk.MortalityData, str]:
        """The chosen data, and the code that gives them."""
        label = self.controls["data"].value
        return self.users_data.get(label) or load(label)

    def constrain(self) -> None:
        n = len(self.table()[0].years)
        self.limit("trainset1", n - 1)
        self.limit("nahead", n - self.controls["trainset1"].value)

    def _describe(
        self,
        trainset1: int,
        nahead: int,
        fixed_train_origin: bool | str,
        ktmethod: str,
        measure: str,
        data: str,
        models: tuple[str, ...],
    ) -> View:
        table, code = self.table()
        scheme = {
            "trainset1": trainset1,
            "nahead": nahead,
            "fixed_train_origin": fixed_train_origin,
        }
        options: dict[str, Any] = {"ktmethod": ktmethod, **KTMETHODS[ktmethod]}
        folds = mk.folds(table.years, trainset1, nahead, fixed_train_origin)
        specs = {name: self.specs[name] for name in models}
        unused = []
        if ktmethod != "arima010" and not any(map(_has_period_index, specs.values())):
            options, unused = (
                {},
                ["None of these models has a period index for ktmethod to act on."],
            )
        board = self.boards.compare(table, specs, folds, **options)
        names = repr(list(models))
        if self.custom.keys() & set(models):  # `models` is the dict that the explorer was given
            names = f"{{name: models.get(name, name) for name in {names}}}"
        seed = {"seed": 0} if "BLC" in models else {}
        call = f"board = mk.compare({'data' if code else self.variable}, {names},\n"
        call += f"    {keywords(scheme | options | seed)})"
        return {
            **board_view(board, measure, *unused),
            "code": f"{code}{call}\nboard.table({measure!r})",
        }


def explorer(
    data: mk.MortalityData | None = None,
    models: Any = DEFAULT_MODELS,
    trainset1: int | None = None,
    nahead: int | None = None,
    fixed_train_origin: bool | str = True,
    *,
    ktmethod: str = "arima010",
    measure: str = "MSE",
    name: str = "data",
) -> Explorer:
    """Move the settings of cross-validation, and watch the folds and the ranking change.

    The arguments are the first setting, as for `mortkit.compare`. A dict of ``models`` adds your
    own to the list. ``name`` is what your data are called in the code that the widget shows.
    """
    start = {
        "trainset1": trainset1,
        "nahead": nahead,
        "fixed_train_origin": fixed_train_origin,
        "ktmethod": ktmethod,
        "measure": measure,
    }
    return Explorer(data, [models] if isinstance(models, str) else models, name, start)


def model_explorer(data: mk.MortalityData | None = None, model: str = "additive") -> Panel:
    """A Lee-Carter model's parameters and forecast fan, by population, age and horizon."""
    table, code = load(DEFAULT_DATA) if data is None else (require_data(data), "")
    fit_of: Callable[[str], Any] = cache(lambda name: mk.fit(table, name))
    future_of = lru_cache(64)(
        lambda name, method: fit_of(name).forecast(30, method, **KTMETHODS[method])
    )
    ages = table.ages[np.isfinite(table.widths)].tolist()

    def describe(model: str, population: str, age: int, horizon: int, ktmethod: str) -> View:
        fit, future = fit_of(model), future_of(model, ktmethod).head(horizon)
        x, p = ages.index(age), table.populations.index(population)
        drawn = [
            views.series("observed", table.years, table.cubes["q"][x, :, p], 6, dots=True),
            views.series("fitted", table.years, future.fitted[x, :, p], 7),
        ]
        for level in (0.95, 0.8):
            lower, upper = (limit.values[x, :, p] for limit in future.interval(level))
            drawn.append(
                views.series(
                    "forecast, 80% and 95%",
                    future.years,
                    future.q[x, :, p],
                    views.colour(model),
                    lower=lower,
                    upper=upper,
                )
            )
        charts = [
            views.lines(
                f"Probability of death at age {age}, {population}", "year", drawn, wide=True
            )
        ]
        for name, values in list(fit.params.items())[:_MOST_CHARTS]:
            if name == "Ii":
                charts.append(
                    views.dots(
                        "I: the population index", table.populations, {"Ii": values}, {"Ii": 0}
                    )
                )
            else:
                shown = values.sel(population=population) if "population" in values.dims else values
                shown = shown.dropna(shown.dims[0])  # cohorts that were not fitted
                charts.append(
                    views.lines(
                        parameter_title(fit, name),
                        shown.dims[0],
                        [views.series(name, shown[shown.dims[0]], shown, 0)],
                    )
                )
        options = keywords({"nahead": horizon, "ktmethod": ktmethod, **KTMETHODS[ktmethod]})
        indices = [
            f"{name}: {index}"
            for name, index in future.indices.items()
            if " " not in name or name.endswith(f" {population}")
        ]
        notes = [
            f"Forecast of q in {future.years[-1]}: {future.q[x, -1, p]:.4g}. {'; '.join(indices)}.",
            fit.problem,
            *future.remarks(),
        ]
        return {
            "title": f"{model}: {fit.model.equation}",
            "notes": [note for note in notes if note],
            "charts": charts,
            "code": f"{code}forecast = mk.fit(data, {model!r}).forecast({options})\n"
            f"mk.plot(forecast, age={age}, population={population!r})",
        }

    controls = {
        "model": menu(SPECS, one_of("model", model, SPECS)),
        "population": menu(table.populations, table.populations[0]),
        "age": slider(ages, min(ages, key=lambda age: abs(age - 65))),
        "horizon": slider(range(1, 31), 10),
        "ktmethod": menu(KTMETHODS, "arima010"),
    }
    return Panel(controls, describe, "model_explorer" if data is None else "")
