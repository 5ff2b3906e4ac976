"""Fit an ARIMA model of a given order by exact maximum likelihood."""

from __future__ import annotations

from typing import Any

import numpy as np

from mortkit._common import Array, DataError, whole
from mortkit.timeseries.model import Arima, as_series, log_likelihood, random_walk

_STEPS = 100


def check_order(order: Any) -> tuple[int, int, int]:
    """An order is three whole numbers, with d at most 2."""
    if not isinstance(order, tuple | list | np.ndarray) or len(order) != 3:
        raise DataError(f"An ARIMA order is (p, d, q), such as (1, 1, 0), not {order!r}.")
    p, d, q = (whole(name, value, 0) for name, value in zip("pdq", order))
    if d > 2:
        raise DataError(f"d must be at most 2, not {d}.")
    return p, d, q


def arima(series: Any, order: Any, constant: bool = True) -> Arima:
    """Fit ARIMA(p, d, q). NaN is a gap. The constant is a mean or a drift, for d up to 1."""
    p, d, q = check_order(order)
    constant = constant and d < 2
    if (p, d, q) == (0, 1, 0):
        return random_walk(series, constant)
    y = as_series(series, 1)
    if (n := np.isfinite(y).sum()) <= (needed := p + d + q + constant):
        raise DataError(f"ARIMA({p},{d},{q}) needs more than {needed} years, and there are {n}.")
    estimator = Estimator(y, d, max(p, q))
    fits = [estimator.fit(p, q, constant, least_squares) for least_squares in (True, False)]
    if not any(fits):
        raise DataError(f"The likelihood of ARIMA({p},{d},{q}) cannot be computed on this series.")
    return max(filter(None, fits), key=lambda fit: fit.loglik)


class Estimator:
    """Fits many orders to one series, with the preparation done once."""

    def __init__(self, series: Array, d: int, largest: int) -> None:
        self.series, self.d, self.size = series, d, largest + d + 2
        seen = np.flatnonzero(np.isfinite(series))
        y = series[seen[0] : seen[-1] + 1]
        self.gaps = len(seen) < len(y)
        # The constant is measured as R measures it: from the mean, in units of ten standard
        # errors. The likelihood has several valleys, and the same units lead down the same one.
        values = np.diff(series[seen]) / np.diff(seen) if d else series[seen]
        self.mean = float(np.average(values, weights=np.diff(seen) if d else None))
        self.scale = float(values.std()) or 1.0
        self.unit = 10 * self.scale / np.sqrt(max(1, len(values) - 1))
        y, trend = y - y[0] * (d > 0), np.arange(len(y)) if d else np.ones(len(y))
        # Without gaps we can difference first, which makes the filter's state smaller.
        self.rows = [
            np.diff(
                np.array([y - constant * self.mean * trend, self.unit * trend]),
                0 if self.gaps else d,
            )
            / self.scale
            for constant in (False, True)
        ]

    def fit(self, p: int, q: int, constant: bool, least_squares: bool = True) -> Arima | None:
        """As R does, start from conditional least squares. None if the model cannot be fitted."""
        from mortkit.timeseries import kernels

        y, free, size, ma = (
            self.rows[bool(constant)],
            np.zeros(p + q + constant),
            self.size,
            slice(p, p + q),
        )
        space = np.zeros((4, max(size, y.shape[1]))), np.zeros((4, size, size)), np.zeros(3)
        store = len(free) + 5, len(free)
        if p + q and least_squares and not self.gaps:
            if not kernels.minimise(
                free, y, np.array([p, 0, q, 0]), space, np.zeros(store), _STEPS
            ):
                free[:] = 0
            partial = partial_correlations(free[:p])
            if partial is None:
                return None
            free[:p], free[ma] = np.arctanh(partial), _invertible(free[ma])
        order = np.array([p, self.d * self.gaps, q, 1])
        kernels.minimise(free, y, order, space, np.zeros(store), _STEPS)
        free[ma] = _invertible(free[ma])
        kernels.minimise(free, y, order, space, np.zeros(store), 0)
        if not np.isfinite(space[2]).all():
            return None
        squares, log_det, n = (space[2] * [self.scale**2, 1, 1]).tolist()
        return Arima(
            self.series,
            (p, self.d, q),
            constant,
            drift=float(self.mean + self.unit * free[-1]) if constant else 0.0,
            sigma2=squares / max(1, n - len(free)),
            loglik=log_likelihood(squares, log_det, int(n)),
            ar=space[0][0, :p],
            ma=free[ma],
        )


def partial_correlations(ar: Array) -> list[float] | None:
    """Run Durbin-Levinson backwards. None if the AR polynomial has a root in the unit circle."""
    rest, partial = ar.tolist(), []
    while rest:
        last = rest.pop()
        if not abs(last) < 1:
            return None
        rest = [(a + last * b) / (1 - last**2) for a, b in zip(rest, rest[::-1])]
        partial.append(last)
    return partial[::-1]


def _invertible(ma: Array) -> Array:
    """Reflect MA roots out of the unit circle, which leaves the likelihood as it is."""
    if partial_correlations(-ma) is not None or not np.isfinite(ma).all():
        return ma
    if len(ma) == 1:
        return 1 / ma
    inverse_roots = np.roots([1, *ma])
    outside = abs(inverse_roots) > 1
    inverse_roots[outside] = 1 / inverse_roots[outside]
    return np.poly(inverse_roots).real[1:]
