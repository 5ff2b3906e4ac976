"""The Forecast that every family of models returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from mortkit._common import (
    Array,
    DataError,
    Interval,
    Shown,
    frozen,
    listed,
    span,
    tails,
    whole,
    with_limits,
)
from mortkit.data import MortalityData
from mortkit.data.table import long_frame
from mortkit.timeseries import Arima


class Spread:
    """How the true q may turn out. A family gives `draw`, and `limits` if it has a formula."""

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Paths of q, shaped (path, age, year, population)."""
        raise NotImplementedError

    def limits(self, level: float) -> Array:
        """The lower and upper limits in each cell. The seed is fixed, so they never change."""
        return np.quantile(self.draw(1000, np.random.default_rng(0)), tails(level), axis=0)


@dataclass(frozen=True)
class Samples(Spread):
    """Paths that have been drawn already."""

    paths: Array

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.paths[rng.choice(len(self.paths), n, replace=n > len(self.paths))]

    def limits(self, level: float) -> Array:
        return np.quantile(self.paths, tails(level), axis=0)


@dataclass(frozen=True)
class Mixture(Spread):
    """Each path comes from one of several spreads, picked at random."""

    parts: Sequence[Spread]
    weights: Array | None = None

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        counts = np.bincount(rng.choice(len(self.parts), n, p=self.weights))
        paths = [part.draw(count, rng) for part, count in zip(self.parts, counts) if count]
        return rng.permutation(np.concatenate(paths))


@dataclass(frozen=True)
class _FirstYears(Spread):
    whole: Spread
    nahead: int

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.whole.draw(n, rng)[:, :, : self.nahead]

    def limits(self, level: float) -> Array:
        return self.whole.limits(level)[:, :, : self.nahead]


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Shown):
    """Future probabilities of death, with their uncertainty.

    Attributes:
        history: The data that the model was fitted to.
        years: The years of the forecast.
        model: The name of the model.
        indices: The fitted ARIMA model of each period index, by name.
    """

    history: MortalityData
    years: Array
    q: Array  # as qx, without labels
    model: str = "custom"
    spread: Spread | None = None
    fitted: Array | None = None  # the fit's q, whose residuals measure the sampling noise
    indices: Mapping[str, Arima] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", frozen(self.q))
        object.__setattr__(self, "years", frozen(self.years, int))
        shape = len(self.history.ages), len(self.years), len(self.history.populations)
        if self.q.shape != shape:
            raise DataError(f"The forecast has shape {self.q.shape}; the data need {shape}.")
        good = (self.q >= 0) & (self.q <= 1)
        if not good.all():
            ages = listed(self.history.ages[~good.all(axis=(1, 2))])
            raise DataError(f"The {self.model} forecast is not a probability at ages {ages}.")

    @classmethod
    def from_rates(
        cls, data: MortalityData, qx: Any, paths: Any = None, model: str = "custom"
    ) -> Forecast:
        """Wrap the forecast of a model of your own.

        ``qx`` is shaped (age, year, population), for the periods that follow ``data``.
        ``paths``, with one more axis in front, gives it intervals.
        """
        q = np.asarray(qx, dtype=float)
        if q.ndim != 3 or (paths is not None and np.shape(paths)[1:] != q.shape):
            raise DataError(
                f"qx must be (age, year, population) and paths (path, age, year, population), "
                f"not {q.shape} and {np.shape(paths)}."
            )
        spread = None if paths is None else Samples(frozen(paths))
        return cls(data, next_years(data, q.shape[1]), q, model, spread)

    @cached_property
    def rates(self) -> MortalityData:
        """The central forecast as a table."""
        return self.history.with_rates(self.q, self.years)

    @property
    def qx(self) -> xr.DataArray:
        """The central forecast of q."""
        return self.rates.qx

    @property
    def mx(self) -> xr.DataArray:
        """The central forecast of m. It is NaN in an open age group, which models leave out."""
        return self.rates.mx

    @property
    def orders(self) -> dict[str, tuple[int, int, int]]:
        """The ARIMA order of each period index."""
        return {name: index.order for name, index in self.indices.items()}

    def head(self, nahead: int) -> Forecast:
        """The first ``nahead`` periods."""
        spread = self.spread and _FirstYears(self.spread, nahead)
        return replace(self, years=self.years[:nahead], q=self.q[:, :nahead], spread=spread)

    def interval(self, level: float = 0.95, observed: bool = False) -> Interval:
        """Limits for the true q or, with ``observed``, for the crude q that will be recorded."""
        limits = self._spread().limits(level)
        if observed and self.fitted is not None:
            # On the arcsine scale sampling noise has a fixed variance, so the two add in squares.
            lives = self._lives
            centre, ends = (
                np.arcsin(np.sqrt((lives * q + 3 / 8) / (lives + 3 / 4))) for q in (self.q, limits)
            )
            reach = np.sqrt((ends - centre) ** 2 + ndtri(tails(level)[1]) ** 2 / (4 * lives + 2))
            angles = np.clip([centre - reach[0], centre + reach[1]], 0, np.pi / 2)
            noisy = ((np.sin(angles) ** 2 * (lives + 3 / 4) - 3 / 8) / lives).clip(0, 1)
            limits = np.where(self.q < 1, noisy, 1)
        return Interval(self.rates.label(limits[0], "lower"), self.rates.label(limits[1], "upper"))

    def simulate(self, n: int = 1000, seed: Any = None, observed: bool = False) -> xr.DataArray:
        """``n`` possible futures of q. With ``observed``, each has sampling noise on top."""
        rng = np.random.default_rng(seed)
        paths = self._spread().draw(whole("n", n), rng)
        if observed and self.fitted is not None:
            paths = resample(paths, self._lives, rng)
        return self.rates.label(paths, "qx")

    def survival(
        self, level: float | None = None, paths: int = 1000, seed: Any = None
    ) -> xr.DataArray:
        """The chance of living from the first age to the end of each, at each year's rates.

        With ``level`` there is a first axis ``statistic``: estimate, lower and upper.
        """
        curve = (1 - self.qx).cumprod("age").assign_coords(age=self.history.ages).rename("survival")
        if level is None:
            return curve
        curves = np.cumprod(1 - self.simulate(paths, seed).values, axis=1)
        return with_limits(curve, np.quantile(curves, tails(level), axis=0))

    def index_frame(self) -> pd.DataFrame:
        """The forecast of each period index, with 80% and 95% intervals."""
        if not self.indices:
            raise DataError(f"The {self.model} model has no period index.")
        times = self.history.periods(self.years)
        tables = {}
        for name, index in self.indices.items():
            future = index.predict(times)
            columns = {"mean": future.mean}
            for level in (80, 95):
                columns[f"lower{level}"], columns[f"upper{level}"] = future.interval(level / 100)
            tables[name] = pd.DataFrame(columns, self.years)
        return pd.concat(tables, names=["index", "year"])

    def to_frame(self) -> pd.DataFrame:
        """A long table of q, with 80% and 95% intervals if the model has them."""
        cubes = {"qx": self.q}
        for level in (80, 95) if self.spread else ():
            cubes[f"lower{level}"], cubes[f"upper{level}"] = self._spread().limits(level / 100)
        return long_frame(self.rates, cubes)

    def _spread(self) -> Spread:
        if self.spread is None:
            raise DataError(f"The {self.model} forecast has no intervals: it was given no paths.")
        return self.spread

    @cached_property
    def _lives(self) -> Array:
        assert self.fitted is not None
        weights = self.history.cubes["w"]
        recent = weights[:, -3:].mean(axis=1, keepdims=True)
        return (recent / dispersion(self.history, self.fitted)).clip(1, 1e12)

    def _lines(self) -> list[str]:
        indices = [f"{name}: {index}" for name, index in self.indices.items()]
        title = f"{self.model} forecast for {span(self.years)}"
        return [
            title,
            f"from {self.history.describe()}",
            *([listed(indices, 4)] if indices else []),
        ]


def next_years(data: MortalityData, nahead: int) -> Array:
    """The ``nahead`` periods after the data."""
    return data.years[-1] + data.step * np.arange(1, whole("nahead", nahead) + 1)


def dispersion(data: MortalityData, fitted: Array) -> Array:
    """How much noisier than binomial the crude rates are about a fit, by age and population.

    It puts lx weights on the scale of real lives, and takes in the model's own misfit.
    """
    p = fitted.clip(1e-12, 1 - 1e-12)
    pearson = np.where(data.usable, data.cubes["w"] * (data.cubes["q"] - p) ** 2 / (p * (1 - p)), 0)
    freedom = np.maximum(data.usable.sum(axis=1, keepdims=True) - 2, 1)
    return (pearson.sum(axis=1, keepdims=True) / freedom).clip(min=1 if data.has_counts else 1e-6)


def resample(q: Array, lives: Array, rng: np.random.Generator) -> Array:
    """The crude rates that so many lives might give."""
    heads = np.ceil(lives).astype(np.int64).clip(min=1)
    return rng.binomial(heads, q) / heads
