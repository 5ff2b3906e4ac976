"""Start a forecast from recent crude rates, in place of the fitted ones."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit, softmax

from mortkit._common import Array
from mortkit.forecast import Forecast, Spread


def jump_off(forecast: Forecast, decays: tuple[float, ...]) -> Forecast:
    """Move a forecast, on the logit scale, by the gap between recent crude and fitted rates.

    The years' weights fall by a decay. Given several, it leans on those that would best have
    predicted each past year's gap from the years before: short memories where the model is
    persistently off, and long ones where the gaps are only noise.
    """
    data, fitted = forecast.history, forecast.fitted
    if not decays or fitted is None:  # a benchmark starts from the crude rates already
        return forecast
    crude, decay = np.where(data.usable, data.cubes["q"], fitted), np.reshape(decays, (-1, 1, 1))
    lives, deaths, expected, errors = np.zeros((4, len(decays), *crude[:, 0].shape))
    with np.errstate(divide="ignore", invalid="ignore"):
        for t in range(len(data.years)):
            w, seen = data.cubes["w"][:, t], data.usable[:, t]
            miss = crude[:, t] - fitted[:, t] - (deaths - expected) / lives
            errors += np.where(seen & (lives > 0), miss**2, 0)
            keep = np.where(seen, decay, 1)  # a missing cell does not age the memory
            lives, deaths, expected = (
                keep * lives + w,
                keep * deaths + w * crude[:, t],
                keep * expected + w * fitted[:, t],
            )
        shifts = logit(deaths / lives) - logit(expected / lives)
    # Where nobody died, or everybody, the crude rate is no place to start: keep the fitted one.
    shifts = np.where(np.isfinite(shifts), shifts, 0)
    # Half of the say goes to each age's own record, and half to that of its whole population.
    own, whole = (
        np.log(e + 1e-300) * len(data.years) for e in (errors, errors.sum(axis=1, keepdims=True))
    )
    shift = (shifts * (softmax(-own, axis=0) + softmax(-2 * whole, axis=0)) / 2).sum(axis=0)[
        :, None
    ]
    spread = forecast.spread and _Shifted(forecast.spread, shift)
    return replace(forecast, q=expit(logit(forecast.q) + shift), spread=spread)


@dataclass(frozen=True)
class _Shifted(Spread):
    inner: Spread
    shift: Array

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return expit(logit(self.inner.draw(n, rng)) + self.shift)

    def limits(self, level: float) -> Array:
        return expit(logit(self.inner.limits(level)) + self.shift)
