"""Forecast the period indices of a Lee-Carter fit, and carry them through to q."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from mortkit._common import Array, DataError, listed, tails
from mortkit._parallel import run
from mortkit.data import MortalityData
from mortkit.data.rates import modelled_q, q_to_m
from mortkit.forecast import Mixture, Spread, dispersion, resample
from mortkit.models.leecarter.structures import Params, Structure
from mortkit.models.options import ForecastOptions
from mortkit.timeseries import (
    Arima,
    IndexForecast,
    arima,
    auto_arima,
    mean_reverting,
    noisy_walk,
    random_walk,
)


def to_q(eta: Array, data: MortalityData, link: str) -> Array:
    """From a predictor (..., population, age, year) to q (..., age, year, population)."""
    eta, closed = np.moveaxis(eta, -3, -1), data.closed_ages
    if link == "log":
        return modelled_q(np.exp(eta.clip(max=5)), data.widths, data.uniform)
    q = expit(eta)
    return q if closed.all() else np.concatenate([q, np.ones_like(q[..., :1, :, :])], axis=-3)


@dataclass(frozen=True)
class Projector:
    """The parts of a fit that a forecast needs."""

    structure: Structure
    params: Params
    data: MortalityData
    link: str

    @cached_property
    def slots(self) -> dict[str, tuple[str, int]]:
        """Each index by name, with its parameter and its row there."""
        slots = {}
        for key in (key for key, axes in self.structure.axes.items() if "t" in axes):
            rows = len(self.params[key])
            first = (
                1 if key == "kt" and "Kt" in self.params else 0
            )  # the whole group has no own index
            for row in range(first, rows):
                slots[f"{key} {self.data.populations[row]}" if rows > 1 else key] = key, row
        return slots

    def fit_indices(self, options: ForecastOptions) -> dict[str, Arima]:
        """An independent time-series model for each index. Years without data are gaps."""
        orders = options.orders or [None]
        if len(orders) not in (1, len(self.slots)):
            raise DataError(
                f"order has {len(orders)} entries, and the model's indices number "
                f"{len(self.slots)}: {listed(self.slots)}."
            )
        times, seen, models = self.data.periods(self.data.years), self.data.usable.max(axis=0), {}
        for (name, (key, row)), order in zip(self.slots.items(), orders * len(self.slots)):
            known = seen[:, row] if "i" in self.structure.axes[key] else seen.any(axis=1)
            series = np.full(times[-1] + 1, np.nan)
            series[times[known]] = self.params[key][row, 0, known]
            if options.mean_revert and key != next(iter(self.slots.values()))[0]:
                models[name] = mean_reverting(series)
            elif options.ktmethod == "arimapdq":
                models[name] = auto_arima(
                    series,
                    max_p=options.max_p,
                    max_q=options.max_q,
                    drift=options.drift,
                    ic=options.ic,
                )
            elif order is not None:
                models[name] = arima(series, order, constant=options.drift or order[1] == 0)
            elif options.smoothing:
                models[name] = noisy_walk(series, options.smoothing, options.drift)
            else:
                models[name] = random_walk(series, options.drift)
        return models

    def project(self, indices: dict[str, Arima], years: Array) -> Projection:
        """The distribution of q in the given years."""
        times = self.data.periods(years)
        return Projection(self, {name: index.predict(times) for name, index in indices.items()})


@dataclass(frozen=True)
class Projection(Spread):
    """The predictor is linear in the indices, so it is normal too, and its limits are exact."""

    fit: Projector
    futures: dict[str, IndexForecast]

    def _indices(self, values: list[Array]) -> Params:
        """Put one array (..., year) for each index in the shape of the parameters."""
        *paths, years = values[0].shape
        keys = {key for key, _ in self.fit.slots.values()}
        placed = {key: np.zeros((*paths, len(self.fit.params[key]), 1, years)) for key in keys}
        for (key, row), value in zip(self.fit.slots.values(), values):
            placed[key][..., row, 0, :] = value
        return placed

    def _predictor(self, values: list[Array]) -> Array:
        return self.fit.structure.predictor({**self.fit.params, **self._indices(values)})

    @property
    def q(self) -> Array:
        """The central forecast."""
        means = [future.mean for future in self.futures.values()]
        return to_q(self._predictor(means), self.fit.data, self.fit.link)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        paths = [future.simulate(n, rng) for future in self.futures.values()]
        return to_q(self._predictor(paths), self.fit.data, self.fit.link)

    def limits(self, level: float) -> Array:
        fit, futures = self.fit, self.futures.values()
        sds = self._indices([future.sd for future in futures])
        variance = sum((fit.structure.slope(fit.params, key) * sd) ** 2 for key, sd in sds.items())
        reach = ndtri(tails(level)[1]) * np.sqrt(variance)
        centre = self._predictor([future.mean for future in futures])
        return to_q(np.array([centre - reach, centre + reach]), fit.data, fit.link)


def bootstrap(fit: Any, years: Array, options: ForecastOptions) -> Spread:
    """Add parameter uncertainty: refit to resampled deaths, and redraw each drift and variance."""
    seeds = np.random.SeedSequence(options.seed).spawn(options.bootstrap)
    tasks = {i: (fit, years, options, seed) for i, seed in enumerate(seeds)}
    done = dict(run(_replicate, tasks, 1, None, "bootstrap"))
    return Mixture([done[i] for i in tasks])


def _replicate(fit: Any, years: Array, options: ForecastOptions, seed: Any) -> Projection:
    data, rng = fit.data, np.random.default_rng(seed)
    lives = data.cubes["w"] / dispersion(data, fit.q)
    q = np.where(data.usable, resample(fit.q, lives, rng), np.nan)
    cubes = {**data.cubes, "q": q, "m": q_to_m(q, data.widths, data.uniform)}
    again = fit.model.estimate(replace(data, cubes=cubes)).bounded
    projector = Projector(again.structure, again.arrays, data, fit.model.link)
    indices = {name: index.perturbed(rng) for name, index in projector.fit_indices(options).items()}
    return projector.project(indices, years)
