"""What the built-in models have in common."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field, fields
from functools import cached_property
from textwrap import shorten
from typing import Any, ClassVar

import numpy as np
import xarray as xr
from scipy.special import gammaln, xlog1py, xlogy

from mortkit._common import Array, ConvergenceWarning, DataError, Shown, frozen, listed, span
from mortkit.data import MortalityData
from mortkit.forecast import Forecast, next_years
from mortkit.models.jumpoff import jump_off
from mortkit.models.options import ForecastOptions, hashable, merged


@dataclass(frozen=True, repr=False)
class Spec(Shown):
    """A model as a value: frozen, without data, and shown as its equation."""

    name: str
    forecast_options: tuple[tuple[str, Any], ...] = field(default=(), kw_only=True)
    forecasts: ClassVar[bool] = True  # False for a graduation of one year

    def __post_init__(self) -> None:
        for option in fields(self):
            object.__setattr__(self, option.name, hashable(getattr(self, option.name)))
        ForecastOptions.of(dict(self.forecast_options))

    @property
    def equation(self) -> str:
        """The model in one line."""
        raise NotImplementedError

    def estimate(self, data: MortalityData) -> Any:
        """Fit without a warning, for callers that read ``converged`` themselves."""
        raise NotImplementedError

    def fit(self, data: MortalityData) -> Any:
        """Fit the model, and warn if it does not converge."""
        return warn_if_unconverged(self.estimate(require_data(data)))

    @property
    def options(self) -> list[tuple[str, Any]]:
        """The options that differ from their defaults."""
        changed = [
            (option.name, getattr(self, option.name))
            for option in fields(self)[2:]
            if getattr(self, option.name) != option.default
        ]
        return [*changed, *self.forecast_options]

    def _lines(self) -> list[str]:
        options = ", ".join(f"{key}={shorten(repr(value), 60)}" for key, value in self.options)
        return [f"{self.name}: {self.equation}", *([options] if options else [])]


@dataclass(frozen=True, eq=False, repr=False)
class BaseFit(Shown):
    """A fitted model that forecasts in time.

    Attributes:
        model: The specification.
        data: The data that it was fitted to.
        problem: Why the fit did not converge; empty if it did.
    """

    model: Spec
    data: MortalityData
    q: Array  # as fitted, without labels
    problem: str

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", frozen(self.q))

    @property
    def converged(self) -> bool:
        """Whether the estimates can be relied on. If not, ``problem`` says why."""
        return not self.problem

    @cached_property
    def rates(self) -> MortalityData:
        """The fitted rates as a table."""
        return self.data.with_rates(self.q)

    @property
    def fitted(self) -> xr.DataArray:
        """The fitted q."""
        return self.data.label(self.q, "fitted")

    @property
    def n_excluded(self) -> int:
        """The cells that had weight zero."""
        return self.data.n_excluded

    @property
    def n_params(self) -> int:
        """The number of free parameters."""
        raise NotImplementedError

    def forecast(self, nahead: int = 10, ktmethod: str | None = None, **options: Any) -> Forecast:
        """Forecast ``nahead`` periods. `ForecastOptions` describes the options."""
        if ktmethod is not None:
            options["ktmethod"] = ktmethod
        return self.predict(next_years(self.data, nahead), **options)

    def predict(self, years: Any, **options: Any) -> Forecast:
        """As `forecast`, for given years. Some families can also fill gaps in the past."""
        chosen = ForecastOptions.of(merged(dict(self.model.forecast_options), options))
        years = np.array(years, dtype=int, ndmin=1)
        if not len(years) or ((years - self.data.years[0]) % self.data.step).any():
            raise DataError(f"The years {listed(years)} are not periods of {self.data.describe()}.")
        kept = window(self.data, chosen)
        fit = self if kept is self.data else self.model.fit(kept)
        forecast: Forecast = fit._predict(years, chosen)
        return jump_off(forecast, chosen.decays)

    def _predict(self, years: Array, options: ForecastOptions) -> Forecast:
        raise NotImplementedError

    def _steps_ahead(self, years: Array) -> Array:
        """For families that only look forward."""
        if years.min() <= self.data.years[-1]:
            raise DataError(
                f"{self.model.name} forecasts only years after its last, {self.data.years[-1]}; "
                f"it cannot fill in {years.min()}."
            )
        return (years - self.data.years[-1]) // self.data.step

    def _lines(self) -> list[str]:
        left_out = f"; {self.n_excluded:,} cells left out" if self.n_excluded else ""
        trouble = [f"Not converged: {self.problem}"] if self.problem else []
        return [*self.model._lines(), f"fitted to {self.data.describe()}{left_out}", *trouble]


class Likelihood:
    """The information criteria of a fit that has ``loglik``, ``n_params`` and ``n_obs``."""

    @property
    def aic(self: Any) -> float:
        """-2 log L + 2 k."""
        return -2 * self.loglik + 2 * self.n_params

    @property
    def bic(self: Any) -> float:
        """-2 log L + k log n."""
        return -2 * self.loglik + self.n_params * float(np.log(self.n_obs))


def binomial_loglik(q: Array, fitted: Array, lives: Array) -> Array:
    """The log-likelihood of each cell. Deaths need not be whole numbers."""
    deaths, p = lives * q, fitted.clip(1e-15, 1 - 1e-15)
    ways = gammaln(lives + 1) - gammaln(deaths + 1) - gammaln(lives - deaths + 1)
    return ways + xlogy(deaths, p) + xlog1py(lives - deaths, -p)


def require_data(data: Any) -> MortalityData:
    """Catch a DataFrame or a file name given in place of a table."""
    if not isinstance(data, MortalityData):
        raise DataError(
            f"The data must be a MortalityData, not {type(data).__name__}. "
            "Use mortkit.read or MortalityData.from_frame."
        )
    return data


def require_years(data: MortalityData, name: str, least: int) -> None:
    """Every population needs usable cells in ``least`` years."""
    counts = data.usable.any(axis=0).sum(axis=0)
    if counts.min() < least:
        raise DataError(
            f"{name} needs at least {least} years with data, and "
            f"{data.populations[counts.argmin()]} has {counts.min()} in {span(data.years)}."
        )


def warn_if_unconverged(fit: Any) -> Any:
    """Pass a fit on, with a warning if it has a problem."""
    if not fit.converged:
        warnings.warn(f"{fit.model.name}: {fit.problem}", ConvergenceWarning, stacklevel=4)
    return fit


def window(data: MortalityData, options: ForecastOptions) -> MortalityData:
    """The years that ``lookback`` and ``exclude`` leave."""
    if not options.exclude and options.lookback is None:
        return data
    keep = ~np.isin(data.years, options.exclude)
    if options.lookback is not None:
        keep &= data.years > data.years[-1] - options.lookback * data.step
    if not keep.any():
        raise DataError(f"lookback and exclude leave none of the years {span(data.years)}.")
    return data if keep.all() else data.take(t=keep)
