"""The pieces of a cross-validation that a worker does at a time."""

import traceback
from collections.abc import Iterator, Mapping, MutableMapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from mortkit._utils.common import Array, DataError
from mortkit.data import MortalityData
from mortkit.forecasting.forecast import Forecast
from mortkit.models import Fit, adapters
from mortkit.models.adapters import Candidate, UserModel
from mortkit.validation.outcome import Outcome, scorable
from mortkit.validation.splits import Fold, Folds
from mortkit.validation.tables import Tables, by_name, takes_part

Cache = MutableMapping[Any, Any]
Place = tuple[str, int, str]  # a table's name, a fold's number and a model's label
Done = dict[Place, Outcome | str]


@dataclass(frozen=True)
class Task:
    """One fold: some models on one table, or a global model on all the tables."""

    number: int
    fold: Fold
    tables: Mapping[str, MortalityData]
    models: Mapping[str, Candidate]

    def part(self, name: str, years: Array) -> MortalityData:
        table = self.tables[name]
        return table.take(t=np.searchsorted(table.years, years))

    def forecast(self, name: str, model: Candidate) -> Forecast:
        """One forecast from the beginning, for paths that a checkpoint does not have."""
        trains = {table: self.part(table, self.fold.train) for table in self.tables}
        if len(trains) == 1:
            return _forecast(model, trains[name], self.fold.test)[0]
        fit = adapters.fit_together(model, trains)[name]
        return adapters.forecast_years(model, fit, trains[name], self.fold.test)


def tasks_for(data: Tables, models: Mapping[str, Candidate], folds: Folds) -> Iterator[Task]:
    several = isinstance(data, Mapping)
    joint = {name: m for name, m in models.items() if several and adapters.is_global(m)}
    alone = {name: m for name, m in models.items() if name not in joint}
    for number, fold in enumerate(folds, 1):
        present = {name: table for name, table in by_name(data).items() if takes_part(table, fold)}
        yield from (Task(number, fold, present, {name: m}) for name, m in joint.items())
        yield from (Task(number, fold, {name: t}, alone) for name, t in present.items() if alone)


def run_task(task: Task, cache: Cache | None, several: bool, to_store: bool) -> Done:
    """Each model's outcome on each table, or else its error."""
    fold, done = task.fold, Done()
    trains = {name: task.part(name, fold.train) for name in task.tables}
    tests = {name: task.part(name, fold.test) for name in task.tables}
    for label, model in task.models.items():
        together = several and adapters.is_global(model)
        fits = _or_error(adapters.fit_together, model, trains) if together else {}
        for name, table in task.tables.items():
            made = (
                fits
                if isinstance(fits, str)
                else _or_error(
                    _outcome, model, fits.get(name), table, trains[name], tests[name], cache
                )
            )
            if isinstance(made, Outcome) and (several or to_store):
                made = _or_error(_reduced, made, model, trains[name], to_store)
            done[name, task.number, label] = made
    return done


def _or_error(work: Any, *arguments: Any) -> Any:
    try:
        return work(*arguments)
    except Exception as error:  # whatever a model does, the other folds and models go on
        if isinstance(error, DataError):
            return str(error)
        place = traceback.extract_tb(error.__traceback__)[-1]
        return f"{error!r} in {place.name}, line {place.lineno}"


def _outcome(
    model: Candidate,
    fit: Fit | None,
    data: MortalityData,
    train: MortalityData,
    test: MortalityData,
    cache: Cache | None,
) -> Outcome:
    later = data.years[data.years > train.years[-1]]
    if fit is not None:
        forecast = adapters.forecast_years(model, fit, train, test.years)
    elif cache is not None and np.array_equal(test.years, later[: len(test.years)]):
        forecast, fit = _remembered(cache, data, model, train, later)
        forecast = forecast.head(len(test.years))
    else:
        forecast, fit = _forecast(model, train, test.years)
    return Outcome(scorable(test, [forecast]), forecast, fit)


def _reduced(outcome: Outcome, model: Candidate, train: MortalityData, to_store: bool) -> Outcome:
    """Do in the worker what would later need the paths, so that they need not be kept."""
    spread = outcome.forecast.spread
    if spread and (spread.stored or to_store):
        again = partial(adapters.forecast_years, model, outcome.fit, train, outcome.observed.years)
        outcome = outcome.without_paths(again)
    _ = outcome.forecast.concerns  # these take as long as a fit, and the forecast remembers them
    return outcome


def _forecast(model: Candidate, train: MortalityData, years: Array) -> tuple[Forecast, Fit]:
    fit = adapters.fit_fold(model, train)
    return adapters.forecast_years(model, fit, train, years), fit


def _remembered(
    cache: Cache, data: MortalityData, model: Candidate, train: MortalityData, later: Array
) -> tuple[Forecast, Fit]:
    """Forecast to the end of the data once, so that any nahead can use the same window."""
    which = (id(model.model), model.options) if isinstance(model, UserModel) else model
    key = data, train.years.tobytes(), which
    if key not in cache:
        # The entry keeps the model alive, or a later one could be given its id.
        cache[key] = _forecast(model, train, later), model
    return cache[key][0]
