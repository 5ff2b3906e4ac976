"""Two forecasts that any model should beat: no change, and each age's own trend."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtri

from mortkit._common import Array, tails
from mortkit.data import MortalityData
from mortkit.data.rates import by_age, fill_gaps
from mortkit.forecast import Forecast, Spread
from mortkit.models.base import BaseFit, Spec, require_years
from mortkit.models.options import ForecastOptions


@dataclass(frozen=True, repr=False)
class Benchmark(Spec):
    """``naive`` repeats the last observed rates. ``drift`` is a random walk in logit q."""

    @property
    def equation(self) -> str:
        if self.name == "naive":
            return "q(x,t+h,i) = q(x,t,i)"
        return "logit q(x,t+h,i) = logit q(x,t,i) + h d(x,i)"

    def estimate(self, data: MortalityData) -> BenchmarkFit:
        require_years(data, self.name, 1 if self.name == "naive" else 2)
        q = np.where(data.usable, data.cubes["q"], np.nan)
        # A missing cell takes the year before it; an age with no data at all takes the age below.
        q = fill_gaps(fill_gaps(q.swapaxes(0, 1)).swapaxes(0, 1))
        return BenchmarkFit(self, data, np.where(by_age(np.isinf(data.widths), q), 1, q), "")


@dataclass(frozen=True, eq=False, repr=False)
class BenchmarkFit(BaseFit):
    """The observed rates, which a benchmark takes as they are."""

    @property
    def n_params(self) -> int:
        return self.q[:, 0].size * (1 if self.model.name == "naive" else 2)

    def _predict(self, years: Array, options: ForecastOptions) -> Forecast:
        ahead, data = self._steps_ahead(years), self.data
        # A rate of zero has no logit. It counts as half the smallest rate seen at that age.
        edge = np.minimum(self.q, 1 - self.q)
        least = np.where(edge > 0, edge, 1).min(axis=1, keepdims=True) / 2
        lives = data.cubes["w"].sum(axis=1, keepdims=True)
        least = np.where((edge > 0).any(axis=1, keepdims=True), least, 0.5 / lives.clip(min=2))
        level = logit(self.q.clip(least, 1 - least))
        gaps = (np.diff(data.years) / data.step)[:, None]
        changes = np.diff(level, axis=1)
        slope = changes.sum(axis=1, keepdims=True) / max(gaps.sum(), 1)
        slope *= self.model.name == "drift"
        shocks = (changes - slope * gaps) / np.sqrt(gaps * max(len(gaps) - 1, 1))
        centre = level[:, -1:] + slope * ahead[:, None]
        centre[np.isinf(data.widths)] = np.inf
        q = expit(centre) if self.model.name == "drift" else self.q[:, [-1] * len(years)]
        spread = _Walks(centre, shocks, ahead)
        return Forecast(data, years, q, self.model.name, spread if len(gaps) > 1 else None)


@dataclass(frozen=True)
class _Walks(Spread):
    """A random walk in each cell. Its steps are crude, so they include sampling noise.

    A future step is a random mix of the past years' steps, so ages move together as they did.
    """

    centre: Array
    shocks: Array
    ahead: Array

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        mixes = rng.standard_normal((n, 1, self.ahead.max(), self.shocks.shape[1])).cumsum(axis=2)
        return expit(self.centre + mixes[:, :, self.ahead - 1] @ self.shocks)

    def limits(self, level: float) -> Array:
        reach = np.sqrt((self.shocks**2).sum(axis=1, keepdims=True) * self.ahead[:, None])
        return expit(self.centre + np.multiply.outer(ndtri(tails(level)), reach))
