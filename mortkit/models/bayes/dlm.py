"""The dynamic linear smoother: a local level and slope of log m, which move with age."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from mortkit._common import Array, DataError, span
from mortkit.data.labels import MAX_AGE
from mortkit.models.bayes.graduation import Graduator
from mortkit.models.bayes.laws import Law, from_log_m
from mortkit.models.bayes.posterior import Experience, labelled
from mortkit.timeseries import IndexForecast

_WARMUP = 200


@dataclass(frozen=True, repr=False)
class DynamicLinear(Graduator):
    """A dynamic linear model over age. Its covariance C moves as G C G' + C (1 - delta) / delta.

    Args:
        delta: The discount factor, from above 0 to 1; one, or one for each age. Higher is smoother.
        F: How the state gives log m.
        G: How the state moves from one age to the next.
        m0: The prior mean of the state; by default zero.
        C0: Its prior covariance, or a number to multiply the identity by.
        variance_prior: The shape and the scale of the inverse gamma prior of the errors' variance.
    """

    delta: Any = 0.85
    F: Any = (1, 0)
    G: Any = ((1, 1), (0, 1))
    m0: Any = None
    C0: Any = 100
    variance_prior: Any = (0.01, 0.01)

    def __post_init__(self) -> None:
        super().__post_init__()
        delta, p, prior = np.array(self.delta, dtype=float), np.size(self.F), self.variance_prior
        if delta.ndim > 1 or not ((delta > 0) & (delta <= 1)).all():
            raise DataError(f"delta must be above 0 and at most 1, not {self.delta}.")
        allowed: dict[str, list[Any]] = {"G": [(p, p)], "m0": [(), (p,)], "C0": [(), (p, p)]}
        for name, shapes in allowed.items():
            if (shape := np.shape(getattr(self, name))) not in shapes:
                raise DataError(
                    f"F has {p} elements, so {name} needs shape {shapes[-1]}, not {shape}."
                )
        if (
            np.linalg.eigvalsh(self._prior()[:-1]).min() <= 0
            or np.shape(prior) != (2,)
            or min(prior) <= 0
        ):
            raise DataError(
                "C0 must be positive definite, and variance_prior two positive numbers."
            )

    @property
    def equation(self) -> str:
        return "log m(x) = F theta(x) + error, theta(x) = G theta(x-1) + shock"

    def _prior(self) -> Array:
        identity = np.eye(np.size(self.F))
        return np.vstack(
            [
                self.C0 if np.ndim(self.C0) else self.C0 * identity,
                np.zeros(len(identity)) + (self.m0 or 0),
            ]
        )

    def graduate(self, experience: Experience, rng: np.random.Generator) -> tuple[xr.Dataset, Law]:
        from mortkit.models.bayes import kernels

        f, g = np.array(self.F, dtype=float).ravel(), np.array(self.G, dtype=float)
        ages, p, n = (
            np.arange(experience.ages[0], experience.ages[-1] + 1),
            len(f),
            _WARMUP + self.draws,
        )
        y = np.full(len(ages), np.nan)
        y[experience.ages - ages[0]] = experience.log_m
        if (seen := np.isfinite(y).sum()) <= p + 1:
            raise DataError(f"DLM needs deaths at more than {p + 1} ages, and there are {seen}.")
        if np.size(self.delta) not in (1, len(ages)):
            raise DataError(
                f"delta has {np.size(self.delta)} values for the {len(ages)} ages {span(ages)}."
            )
        delta, (shape, scale) = np.ones(len(ages)) * self.delta, self.variance_prior
        # The filter starts at the first age with deaths, or its vague prior would swell unchecked.
        first = int(np.isfinite(y).argmax())
        states = rng.standard_normal((self.chains, n, len(ages) - first, p))
        variances, last = np.empty((self.chains, n)), []
        for chain, variance in zip(states, variances):
            moments, joint = (
                np.zeros((len(ages) - first + 1, p + 1, p)),
                np.zeros((len(ages) + 1, 2 * p + 2, 2 * p)),
            )
            moments[0], variance[0] = self._prior(), np.exp(rng.normal(-3, 2))
            gammas = rng.gamma(shape + seen / 2, size=n)
            kernels.gibbs(
                y[first:],
                f,
                g,
                delta[first:],
                float(scale),
                gammas,
                moments,
                joint,
                chain,
                variance,
            )
            last.append(moments[-1, :p] / variance[-2])
        states, variances = states[:, _WARMUP:], variances[:, _WARMUP:]
        mu = np.pad(states @ f, ((0, 0), (0, 0), (first, 0)), mode="edge")
        if not np.isfinite(mu).all():
            raise DataError(f"The filter overflowed with delta = {delta.min()}; try a larger one.")
        shock = np.mean(last, axis=0) * (1 - delta[-1]) / delta[-1]
        sd = np.sqrt(variances).reshape(-1, 1)
        law = _Levels(
            ages[0],
            mu.reshape(-1, len(ages)),
            sd,
            states[:, :, -1].reshape(-1, p),
            f,
            g,
            shock,
            int(rng.integers(2**62)),
        )
        return labelled({"sigma2": variances, "mu": ("age", mu)}, age=ages), law


@dataclass(frozen=True)
class _Levels(Law):
    first_age: int
    mu: Array
    sd: Array
    last_state: Array
    f: Array
    g: Array
    shock: Array  # the covariance of a step past the data, for errors of variance one
    seed: int

    @cached_property
    def _all_ages(self) -> Array:
        """Past the data each draw steps on, with shocks of the size that the last age had."""
        rng, state, levels = np.random.default_rng(self.seed), self.last_state, [self.mu]
        shock = IndexForecast(0 * self.f, self.shock)
        for _ in range(self.first_age + self.mu.shape[1], MAX_AGE + 1):
            state = state @ self.g.T + self.sd * shock.simulate(len(state), rng)
            levels.append(state @ self.f[:, None])
        return np.hstack(levels)

    def q(self, ages: Array) -> Array:
        return from_log_m(self._all_ages[:, ages - self.first_age])

    def crude(self, ages: Array, rng: np.random.Generator) -> Array:
        levels = self._all_ages[:, ages - self.first_age]
        return from_log_m(levels + self.sd * rng.standard_normal(levels.shape))
