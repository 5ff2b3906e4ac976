"""Simulated countries that share their good and bad years, and models whose merit is known."""

import warnings
from dataclasses import dataclass

import numpy as np

import mortkit as mk

DRIFT, SHOCK = -0.02, 0.02


def correlated(seed, count=6, years=60, correlation=0.7):
    """Each log q is a random walk with drift, whose steps are correlated between countries."""
    rng = np.random.default_rng(seed)
    common, own = rng.normal(size=years), rng.normal(size=(count, years))
    steps = DRIFT + SHOCK * (np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)
    return {
        f"country {i}": mk.MortalityData.from_arrays(
            qx=np.outer([0.02, 0.022], np.exp(k)), ages=[70, 71], years=range(2020 - years, 2020)
        )
        for i, k in enumerate(steps.cumsum(axis=1))
    }


@dataclass(frozen=True)
class Slope:
    """The true model, with this error in its drift. Opposite errors are equally good."""

    error: float
    data: mk.MortalityData | None = None

    def fit(self, data):
        return Slope(self.error, data)

    def forecast(self, nahead):
        change = np.exp((DRIFT + self.error) * np.arange(1, nahead + 1))
        return mk.Forecast.from_rates(self.data, self.data.cubes["q"][:, -1:] * change[:, None])


def share_called_different(errors, nahead, step, runs, count=6, first_seed=0):
    """How often the ranking's p-value is under 0.05, from 40 test years."""
    models, called = dict(zip("ab", map(Slope, errors))), []
    for seed in range(first_seed, first_seed + runs):
        with warnings.catch_warnings(action="ignore", category=mk.PlausibilityWarning):
            board = mk.compare(correlated(seed, count), models, 20, nahead, False, step=step)
            second = board.ranking("MSE_log").iloc[1]
        called.append(second["p-value"] < 0.05 or "behind" in second["verdict"])
    return np.mean(called)
