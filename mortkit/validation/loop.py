"""The one validation loop: fit on the training years, forecast the test years, and score."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mortkit._common import Array, ConvergenceWarning, DataError, Shown, listed, one_of
from mortkit._parallel import run
from mortkit.data import MortalityData
from mortkit.forecast import Forecast
from mortkit.models import Model
from mortkit.models import model as specify
from mortkit.models.base import Spec, require_data, window
from mortkit.models.options import ForecastOptions, hashable, merged
from mortkit.validation import splits
from mortkit.validation.measures import BASIC, MEASURES, Outcome
from mortkit.validation.splits import Fold, Folds

Cache = dict[Any, Any]
_AXES = {"age": (1, 2), "year": (0, 2), "horizon": (0, 2), "population": (0, 1), "fold": (0, 1, 2)}


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Shown):
    """One model's results on every fold.

    Attributes:
        name: The model's label.
        folds: The folds, numbered from 1 in tables.
    """

    name: str
    data: MortalityData
    folds: Folds
    outcomes: tuple[Outcome | str, ...]  # a string is the error of a fold that failed

    @property
    def scheme(self) -> str:
        """The name of the validation scheme."""
        return self.folds.scheme

    @property
    def fits(self) -> list[Any]:
        """Each fold's fit; None where it failed."""
        return [getattr(outcome, "fit", None) for outcome in self.outcomes]

    @property
    def forecasts(self) -> list[Forecast | None]:
        """Each fold's forecast; None where it failed."""
        return [getattr(outcome, "forecast", None) for outcome in self.outcomes]

    @cached_property
    def failures(self) -> dict[int, str]:
        """The error of each fold that failed, by its number."""
        return {i: text for i, text in enumerate(self.outcomes, 1) if isinstance(text, str)}

    @property
    def complete(self) -> bool:
        """Whether every fold gave a forecast."""
        return not self.failures

    @property
    def not_converged(self) -> list[int]:
        """The numbers of the folds whose fit did not converge. They are scored all the same."""
        return [i for i, fit in enumerate(self.fits, 1) if not getattr(fit, "converged", True)]

    @property
    def n_excluded(self) -> int:
        """The test cells of weight zero, which no measure counts."""
        return sum(o.observed.n_excluded for o in self._scored.values())

    @property
    def n_zero(self) -> int:
        """The test cells with q = 0, which MAPE and MSE_log leave out."""
        return sum(int((o.observed.usable & (o.q == 0)).sum()) for o in self._scored.values())

    @cached_property
    def _scored(self) -> dict[int, Outcome]:
        return {i: o for i, o in enumerate(self.outcomes, 1) if isinstance(o, Outcome)}

    def score(self, measure: str = "MSE", by: str | None = None, partial: bool = False) -> Any:
        """A measure, computed in each fold and averaged over the folds with equal weight.

        Args:
            measure: A name from `MEASURES`.
            by: None for one number; or ``"age"``, ``"year"``, ``"horizon"``, ``"population"``
                or ``"fold"`` for a Series. A group with nothing to score is absent from it.
            partial: Score the folds that worked, if some failed.
        """
        measure, group = one_of("measure", measure, MEASURES), one_of("by", by or "fold", _AXES)
        if self.failures and not (partial and self._scored):
            raise DataError(f"{self._failed()} partial=True scores the other folds.")
        with np.errstate(divide="ignore", invalid="ignore"):
            scores = [MEASURES[measure].score(o, _AXES[group]) for o in self._scored.values()]
        values = np.concatenate([np.ravel(score) for score in scores])
        known = np.isfinite(values)
        if not known.any():
            raise DataError(f"The test years have no cells from which to compute {measure}.")
        if by is None:
            return float(values[known].mean())
        labels = np.concatenate([self._labels(i, group) for i in self._scored])
        found, codes = np.unique(labels[known], return_inverse=True)
        if group == "population":
            found = np.array(self.data.populations, dtype=object)[found]
        means = np.bincount(codes, values[known]) / np.bincount(codes)
        return pd.Series(means, pd.Index(found, name=group), name=measure)

    def _labels(self, number: int, group: str) -> Array:
        fold = self.folds[number - 1]
        if group == "horizon":  # the distance to the nearest training year, for gaps too
            return abs(fold.test[:, None] - fold.train).min(axis=1) // self.data.step
        if group == "population":
            return np.arange(len(self.data.populations))
        return {"age": self.data.ages, "year": fold.test, "fold": np.array([number])}[group]

    def _failed(self) -> str:
        first = next(iter(self.failures.values())).rstrip(".")
        return f"{self.name} is incomplete: it failed on fold {listed(self.failures)} ({first})."

    def remarks(self) -> list[str]:
        """Failed folds and unconverged fits, in words."""
        lines = [self._failed()] if self.failures else []
        if numbers := self.not_converged:
            problem = getattr(self.fits[numbers[0] - 1], "problem", "")
            lines.append(
                f"{self.name} did not converge on {len(numbers)} of {len(self.folds)} folds"
                + (f" (fold {numbers[0]}: {problem})." if problem else ".")
            )
        return lines

    def left_out(self) -> list[str]:
        """The test cells that were not scored, in words."""
        counts = {
            "have weight zero and are left out": self.n_excluded,
            "have q = 0 and are left out of MAPE": self.n_zero,
        }
        return [f"{count:,} test cells {what}." for what, count in counts.items() if count]

    def _lines(self) -> list[str]:
        title = f"{self.name}: {self.folds.describe()}"
        return [title, self.data.describe(), *self.remarks(), *self.left_out()]

    def _table(self) -> pd.DataFrame | None:
        if self.failures:
            return None
        return pd.DataFrame({measure: self.score(measure) for measure in BASIC}, [self.name])


def cross_validate(
    data: MortalityData,
    model: str | Model,
    trainset1: int | None = None,
    nahead: int | None = None,
    fixed_train_origin: bool | str = True,
    *,
    folds: Iterable[Fold] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CrossValidation:
    """Score one model's forecasts on years that it has not seen.

    Args:
        data: The table.
        model: A name, a specification, or an object that follows the `Model` protocol.
        trainset1: See `folds`, as for ``nahead`` and ``fixed_train_origin``.
        folds: Folds of your own, in place of those three.
        n_jobs: How many folds to work on at once; -1 for one on each core.
        progress: Whether to show a progress bar. By default it appears for long work.
        options: Options of the model, and `ForecastOptions` such as ``ktmethod``.
    """
    chosen = choose_folds(data, trainset1, nahead, fixed_train_origin, folds)
    spec = prepare(model, options)
    (result,) = validate(data, {label(spec): spec}, chosen, n_jobs, progress).values()
    if len(result.failures) == len(chosen):
        raise DataError(f"{result.name} failed on every fold: {result.failures[1]}")
    warn([result])
    return result


def choose_folds(
    data: MortalityData,
    trainset1: int | None,
    nahead: int | None,
    fixed_train_origin: bool | str,
    given: Iterable[Any] | None,
) -> Folds:
    """The user's own folds, checked against the data, or else the paper's."""
    require_data(data)
    if given is None:
        return splits.folds(data.years, trainset1, nahead, fixed_train_origin)
    if trainset1 is not None or nahead is not None:
        raise DataError(f"Give either folds, or trainset1 = {trainset1} and nahead = {nahead}.")
    items = tuple(Fold(f.train, f.test) if hasattr(f, "train") else Fold(*f) for f in given)
    if not items:
        raise DataError("There are no folds.")
    data.select(years={year for fold in items for year in (*fold.train, *fold.test)})
    return Folds(items, getattr(given, "scheme", "custom"))


def label(spec: Any) -> str:
    """What a model is called in tables."""
    return str(getattr(spec, "name", type(spec).__name__))


@dataclass(frozen=True)
class _Outside:
    """A user's own model, with the forecast options that it may care to take."""

    model: Model
    name: str
    options: tuple[tuple[str, Any], ...]


def prepare(model: str | Model, options: Mapping[str, Any]) -> Spec | _Outside:
    """A model with the call's options. Forecast options that it has already are kept."""
    spec = specify(model)
    if not getattr(spec, "forecasts", True):
        raise DataError(
            f"{label(spec)} graduates one year's rates over age. It cannot forecast in time, "
            "so it cannot be cross-validated."
        )
    if not isinstance(spec, Spec):
        ForecastOptions.of(options)
        return _Outside(spec, label(spec), hashable(options))
    own = {"seed": spec.seed} if getattr(spec, "seed", None) is not None else {}  # type: ignore[attr-defined]
    return specify(spec, **merged(options, {**own, **dict(spec.forecast_options)}))


def validate(
    data: MortalityData,
    specs: Mapping[str, Spec | _Outside],
    folds: Folds,
    n_jobs: int | None = 1,
    progress: bool | None = False,
    cache: Cache | None = None,
) -> dict[str, CrossValidation]:
    """Run every model on every fold."""
    tasks = {i: (data, list(specs.values()), fold, cache) for i, fold in enumerate(folds)}
    done = dict(run(_run_fold, tasks, n_jobs if cache is None else 1, progress, "folds"))
    return {
        name: CrossValidation(name, data, folds, tuple(done[i][j] for i in tasks))
        for j, name in enumerate(specs)
    }


def warn(results: Iterable[CrossValidation]) -> None:
    """One warning for all the trouble in a run."""
    if remarks := [line for result in results for line in result.remarks()]:
        warnings.warn(" ".join(remarks), ConvergenceWarning, stacklevel=3)


def _run_fold(
    data: MortalityData, specs: list[Spec | _Outside], fold: Fold, cache: Cache | None
) -> list[Outcome | str]:
    train, test = (
        data.take(t=np.searchsorted(data.years, part)) for part in (fold.train, fold.test)
    )
    later = data.years[data.years > fold.train[-1]]
    reusable = cache is not None and np.array_equal(fold.test, later[: len(fold.test)])
    outcomes: list[Outcome | str] = []
    for spec in specs:
        try:
            if cache is not None and reusable:
                # Forecast to the end of the data once, and any nahead can use the same window.
                key = (
                    data,
                    fold.train.tobytes(),
                    spec if isinstance(spec, Spec) else (id(spec.model), spec.options),
                )
                if key not in cache:
                    # The entry keeps the model alive, or a later one could be given its id.
                    cache[key] = (*_fit_and_forecast(spec, train, later), spec)
                fit, forecast = cache[key][0], cache[key][1].head(len(fold.test))
            else:
                fit, forecast = _fit_and_forecast(spec, train, fold.test)
            outcomes.append(Outcome(test, forecast, fit))
        except Exception as error:  # whatever a model does, the other folds and models go on
            outcomes.append(str(error) if isinstance(error, DataError) else repr(error))
    return outcomes


def _fit_and_forecast(
    spec: Spec | _Outside, train: MortalityData, years: Array
) -> tuple[Any, Forecast]:
    fit = fit_model(spec, train)
    return fit, forecast_years(spec, fit, train, years)


def fit_model(spec: Spec | _Outside, train: MortalityData) -> Any:
    """Fit a prepared model, without a warning."""
    if isinstance(spec, Spec):
        return spec.estimate(window(train, ForecastOptions.of(dict(spec.forecast_options))))
    return spec.model.fit(train)


def forecast_years(spec: Spec | _Outside, fit: Any, train: MortalityData, years: Array) -> Forecast:
    """A fit's forecast of the given years. That of a user's model is checked."""
    if isinstance(spec, Spec):
        return fit.predict(years, **dict(spec.forecast_options))
    if not hasattr(fit, "forecast"):
        raise DataError(f"{spec.name} cannot forecast in time: its fit has no method forecast.")
    takes = inspect.signature(fit.forecast).parameters
    anything = any(p.kind == p.VAR_KEYWORD for p in takes.values())
    options = {key: value for key, value in spec.options if anything or key in takes}
    forecast = fit.forecast(len(years), **options)
    if not isinstance(forecast, Forecast):
        raise DataError("forecast() must return a Forecast; see Forecast.from_rates.")
    if not np.array_equal(forecast.years, years) or forecast.q.shape[::2] != train.shape[::2]:
        raise DataError(
            f"it forecast {forecast.rates.describe()}, and the fold tests {listed(years)}"
        )
    return forecast
