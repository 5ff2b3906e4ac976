"""Built-in models and users' own, made to look alike for the validation loop."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from mortkit._utils.common import Array, DataError, listed
from mortkit.data import MortalityData
from mortkit.forecasting.forecast import Forecast
from mortkit.models import options as rules
from mortkit.models.base import BaseFit, Forecaster
from mortkit.models.protocols import Fit, GlobalModel, Model
from mortkit.models.spec import Spec


@dataclass(frozen=True)
class UserModel:
    """A user's own model, with the forecast options that it may care to take."""

    model: Model | GlobalModel
    name: str
    options: tuple[tuple[str, Any], ...] = ()
    defaults: tuple[tuple[str, Any], ...] = ()  # the caller's, which the user did not ask for


Candidate = Forecaster[Any] | UserModel


def label(model: object) -> str:
    """What a model is called in tables."""
    return str(getattr(model, "name", type(model).__name__))


def candidate(model: Spec | Model | GlobalModel) -> Candidate:
    """A model that can be cross-validated."""
    if isinstance(model, Spec) and not model.forecasts:
        raise DataError(
            f"{label(model)} graduates one year's rates over age. It cannot forecast in time, "
            "so it cannot be cross-validated."
        )
    assert isinstance(model, Model | GlobalModel)
    return model if isinstance(model, Forecaster) else UserModel(model, label(model))


def share(
    models: Mapping[str, Candidate], options: rules.Options, defaults: rules.Options | None = None
) -> dict[str, Candidate]:
    """Give each option to the models that can use it, and refuse one that none can.

    A model's own forecast options and its own seed come first, and ``defaults`` last.
    """
    general = {key: value for key, value in options.items() if key in rules.NAMES}
    defaults = rules.offered(defaults or {}, general)
    rules.ForecastOptions.of({**defaults, **general})
    shared: dict[str, Candidate] = {}
    used: set[str] = set()
    refusals: dict[str, DataError] = {}
    for name, model in models.items():
        if isinstance(model, UserModel):
            shared[name] = replace(
                model, options=rules.hashable(general), defaults=rules.hashable(defaults)
            )
            used.update(general)  # for now; see refuse_unused
            continue
        for key in [key for key in options if key in model.own_fields()]:
            try:
                has_seed = key == "seed" and key in dict(model.options)
                model = model if has_seed else model.with_options({key: options[key]})
                used.add(key)
            except DataError as error:  # such as n_factors, where the number is fixed
                refusals[key] = error
        specified = dict(model.forecast_options)
        names = [key for key in model.forecast_option_names() if key not in model.own_fields()]
        taken = rules.offered({key: general[key] for key in names if key in general}, specified)
        fallback = rules.offered(
            {key: defaults[key] for key in names if key in defaults}, specified
        )
        shared[name] = model = model.with_options(
            {**fallback, **taken} if model.takes_defaults else taken
        )
        rules.ForecastOptions.final(dict(model.forecast_options))
        used.update(taken, specified)
    for key in options:
        if key not in used and not rules.is_default(key, options[key]):
            raise refusals.get(key, DataError(_nobody_takes(models, [key])))
    return shared


def _nobody_takes(names: Iterable[str], keys: Iterable[str]) -> str:
    names = list(names)
    if len(names) == 1:
        return f"{names[0]} cannot use the option {listed(keys)}."
    return f"None of the models {listed(names)} can use the option {listed(keys)}."


def refuse_unused(models: Mapping[Any, Candidate], fits: Iterable[Fit]) -> None:
    """Refuse an option that only users' own models could have taken, and none of them did.

    This has to wait for the fits, because only a fit shows what its ``forecast`` takes.
    """
    outside = [model for model in models.values() if isinstance(model, UserModel)]
    own_fits = [fit for fit in fits if isinstance(fit, Fit) and not isinstance(fit, BaseFit)]
    if not outside or not own_fits or len(own_fits) < len(outside):
        return
    taken = {key for m in models.values() if isinstance(m, Spec) for key, _ in m.options}
    for fit in own_fits:
        taken |= _accepted(fit.forecast, dict(outside[0].options)).keys()
    given = {key for key, value in outside[0].options if not rules.is_default(key, value)}
    if unused := given - taken - {"seed"}:
        raise DataError(_nobody_takes(map(label, models.values()), sorted(unused)))


def _accepted(method: Callable[..., Any], options: rules.Options) -> dict[str, Any]:
    takes = inspect.signature(method).parameters
    anything = any(p.kind == p.VAR_KEYWORD for p in takes.values())
    return {key: value for key, value in options.items() if anything or key in takes}


def fit_model(model: Candidate, train: MortalityData) -> Fit:
    """Fit without a warning."""
    if not isinstance(model, UserModel):
        return model.estimate(train)
    if isinstance(model.model, Model):
        return model.model.fit(train)
    return fit_together(model, {train.name: train})[train.name]


def is_global(model: Candidate) -> bool:
    """Whether the model learns from all the tables at once."""
    return isinstance(model, UserModel) and isinstance(model.model, GlobalModel)


def fit_together(model: Candidate, tables: Mapping[str, MortalityData]) -> Mapping[str, Fit]:
    """A global model's fit to each table."""
    assert isinstance(model, UserModel) and isinstance(model.model, GlobalModel)
    # The truth behind a simulated table, and the account of a file, cover the later years too.
    fits = model.model.fit_many(
        {name: replace(table, truth=None, account=None) for name, table in tables.items()}
    )
    if not isinstance(fits, Mapping) or not fits.keys() >= tables.keys():
        raise DataError(f"fit_many must return a dict with a fit for each of {listed(tables)}.")
    return fits


def fit_fold(model: Candidate, train: MortalityData) -> Fit:
    """Fit to a fold, whose test years the model must not know from anywhere else."""
    return fit_model(model if isinstance(model, UserModel) else model.for_fold(train), train)


def forecast_years(model: Candidate, fit: Fit, train: MortalityData, years: Array) -> Forecast:
    """A fit's forecast of the given years. That of a user's model is checked."""
    if not isinstance(model, UserModel):
        assert isinstance(fit, BaseFit)
        return fit.project(years, model)
    if not isinstance(fit, Fit):
        raise DataError(f"{model.name} cannot forecast in time: its fit has no method forecast.")
    options, ahead = dict(model.defaults + model.options), (years - train.years[-1]) // train.step
    in_gaps = ahead[0] <= 0
    method = getattr(fit, "predict" if in_gaps else "forecast", None)
    if method is None:
        raise DataError(
            "it cannot fill gaps between its training years: its fit has no method predict(years)"
        )
    forecast = method(years if in_gaps else int(ahead[-1]), **_accepted(method, options))
    if not isinstance(forecast, Forecast):
        raise DataError("forecast() must return a Forecast; see Forecast.from_rates.")
    wanted = np.isin(forecast.years, years)
    if wanted.sum() != len(years) or forecast.q.shape[::2] != train.shape[::2]:
        raise DataError(
            f"it forecast {forecast.rates.describe()}, and the fold tests {listed(years)}"
        )
    if wanted.all():
        return forecast
    return forecast.changed(partial(np.compress, wanted, axis=-2), years=years)
