"""The specification of a Lee-Carter model, and its fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln, rel_entr, xlogy

from mortkit._common import Array, DataError, frozen, one_of
from mortkit.data import MortalityData
from mortkit.forecast import Forecast
from mortkit.models.base import BaseFit, Likelihood, Spec, binomial_loglik, require_years
from mortkit.models.leecarter.estimate import estimate, observations
from mortkit.models.leecarter.project import Projector, bootstrap, to_q
from mortkit.models.leecarter.structures import AXES, STRUCTURES, Params, Structure, first_values
from mortkit.models.options import ForecastOptions

_DIMS = {"i": "population", "x": "age", "t": "year"}
# What a several-population model comes to when it is given one population.
_SINGLE = Structure(STRUCTURES["LC"].formula, first_values, 2)


@dataclass(frozen=True, repr=False)
class LeeCarter(Spec):
    """A model of the Lee-Carter family.

    Args:
        link: ``"logit"`` for binomial deaths, or ``"log"`` for Poisson deaths.
        weights: ``"data"`` for the table's own weights, or ``"equal"``.
    """

    link: str = "logit"
    weights: str = "data"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "link", one_of("link", self.link, ["logit", "log"]))
        object.__setattr__(self, "weights", one_of("weights", self.weights, ["data", "equal"]))

    @property
    def equation(self) -> str:
        formula = STRUCTURES[self.name].formula
        for stored, written in (
            ("x2(", "2("),
            ("t2(", "2("),
            ("x(", "("),
            ("t(", "("),
            ("i(", "("),
        ):
            formula = formula.replace(stored, written)
        equation = f"{'logit q' if self.link == 'logit' else 'log m'}(x,t,i) = {formula}"
        return equation.replace(",i", "") if self.name.startswith("LC") else equation

    def estimate(self, data: MortalityData) -> LeeCarterFit:
        require_years(data, self.name, 3)
        if self.name.startswith("LC2") and data.closed_ages.sum() < 2:
            raise DataError(f"{self.name} needs at least 2 ages, and there is 1.")
        single = len(data.populations) == 1 and not self.name.startswith("LC")
        structure = _SINGLE if single else STRUCTURES[self.name]
        solved = "LC" if single else self.name.removesuffix("-O")
        found = estimate(solved, data, self.link, self.weights)

        def as_fit(raw: Params, bounded: LeeCarterFit | None) -> LeeCarterFit:
            arrays = structure.identify(_bridge_empty_years(raw, structure, data))
            q = to_q(structure.predictor(arrays), data, self.link)
            aside = found.limit and not bounded
            problem = (
                "this fit is kept clear of a higher likelihood at infinity"
                if aside
                else found.problem
            )
            return LeeCarterFit(self, data, q, problem, structure, arrays, bounded)

        fit = as_fit(found.params, None)
        return as_fit(found.limit, fit) if found.limit else fit


def _bridge_empty_years(params: Params, structure: Structure, data: MortalityData) -> Params:
    """In a year without data an index is not estimated. Draw a straight line across it."""
    seen = data.usable.any(axis=0).T
    if seen.all():
        return params
    bridged = dict(params)
    for name in (name for name, axes in structure.axes.items() if "t" in axes):
        known: Any = seen if "i" in structure.axes[name] else [seen.any(axis=0)]
        lines = [
            np.interp(data.years, data.years[ok], k[0, ok]) for k, ok in zip(params[name], known)
        ]
        bridged[name] = np.array(lines)[:, None]
    return bridged


@dataclass(frozen=True, eq=False, repr=False)
class LeeCarterFit(BaseFit, Likelihood):
    """A fitted model of the Lee-Carter family."""

    model: LeeCarter
    structure: Structure
    arrays: Params  # as params, without labels
    _bounded: LeeCarterFit | None

    @property
    def bounded(self) -> LeeCarterFit:
        """The fit that forecasts use. It is this one, unless the parameters ran off to infinity."""
        return self._bounded or self

    @property
    def params(self) -> xr.Dataset:
        """The model's own of ``ax``, ``bx``, ``kt``, ``Ii``, ``Bx``, ``Kt``, ``bx2`` and ``kt2``.

        An open age group has none. With one population there is no population axis.
        """
        data, variables = self.data, {}
        for name, axes in self.structure.axes.items():
            cut = tuple(slice(None) if axis in axes else 0 for axis in AXES)
            variables[name] = [_DIMS[axis] for axis in axes], frozen(self.arrays[name][cut])
        labels = {"age": data.ages[data.closed_ages], "year": data.years}
        params = xr.Dataset(variables, {**labels, "population": list(data.populations)})
        params = params.transpose("age", "year", "population")
        return params.squeeze("population") if len(data.populations) == 1 else params

    @cached_property
    def _cells(self) -> tuple[Array, Array, Array]:
        """The crude rate, the fitted rate and the weight, on the scale of the likelihood."""
        rate, weight = observations(self.data, self.model.link, self.model.weights)
        fitted = self.q.copy()
        if self.model.link == "log":
            eta = self.structure.predictor(self.arrays)
            fitted[self.data.closed_ages] = np.exp(eta).transpose(1, 2, 0)
        return rate, np.where(weight > 0, fitted, 0.5), weight

    @cached_property
    def _deviances(self) -> Array:
        rate, fitted, weight = self._cells
        rest = rel_entr(1 - rate, 1 - fitted) if self.model.link == "logit" else fitted - rate
        return (2 * weight * (rel_entr(rate, fitted) + rest)).clip(min=0)

    @property
    def deviance(self) -> float:
        """Twice the log-likelihood that the fit loses against a perfect one."""
        return float(self._deviances.sum())

    @property
    def residuals(self) -> xr.DataArray:
        """Deviance residuals, whose squares sum to the deviance. Zero where the weight is."""
        rate, fitted, _ = self._cells
        return self.data.label(np.sign(rate - fitted) * np.sqrt(self._deviances), "residuals")

    @cached_property
    def loglik(self) -> float:
        """The binomial or Poisson log-likelihood, constant included."""
        rate, fitted, weight = self._cells
        if self.model.link == "logit":
            return float(binomial_loglik(rate, fitted, weight).sum())
        deaths, expected = weight * rate, weight * fitted
        return float((xlogy(deaths, expected) - expected - gammaln(deaths + 1)).sum())

    @property
    def n_obs(self) -> int:
        """The cells that entered the likelihood."""
        return int((self._cells[2] > 0).sum())

    @property
    def n_params(self) -> int:
        count = sum(self.arrays[name].size for name in self.structure.axes)
        if "Kt" in self.arrays:  # the first population has no term of its own
            count -= self.arrays["bx"][0].size + self.arrays["kt"][0].size
        return count - self.structure.constraints * len(self.arrays["kt"])

    def _predict(self, years: Array, options: ForecastOptions) -> Forecast:
        fit = self.bounded
        projector = Projector(self.structure, fit.arrays, self.data, self.model.link)
        indices = projector.fit_indices(options)
        central = projector.project(indices, years)
        spread = bootstrap(fit, years, options) if options.bootstrap else central
        return Forecast(self.data, years, central.q, self.model.name, spread, fit.q, indices)

    def _lines(self) -> list[str]:
        return [
            *super()._lines(),
            *[f"{self.data.populations[0]} is taken as the whole group"] * ("Kt" in self.arrays),
            f"deviance {self.deviance:,.1f}; {self.n_params:,} parameters; "
            f"AIC {self.aic:,.1f}; BIC {self.bic:,.1f}",
        ]
