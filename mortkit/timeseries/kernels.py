"""The ARIMA likelihood and its optimiser, compiled by numba. Plain loops compile quickly."""

from __future__ import annotations

import math

from mortkit._common import Array
from mortkit._compile import compiled, helper

DIFFUSE = 1e7  # the prior variance of the unknown starting level


@helper
def _coefficients(free: Array, p: int, q: int, exact: bool, work: Array) -> None:
    """Put the AR coefficients in work[0], and 1 and the MA coefficients in work[1].

    For the exact likelihood the AR part comes from partial autocorrelations in (-1, 1), by the
    Durbin-Levinson recursion, so that it is always stationary.
    """
    for j in range(p):
        partial = math.tanh(free[j]) if exact else free[j]
        for k in range(j):
            work[2, k] = work[0, k] - partial * work[0, j - 1 - k] if exact else work[0, k]
        for k in range(j):
            work[0, k] = work[2, k]
        work[0, j] = partial
    work[1, 0] = 1.0
    for j in range(q):
        work[1, j + 1] = free[p + j]


@helper
def _stationary_covariance(ar: Array, ma: Array, r: int, work: Array) -> None:
    """work[0] = the sum of T^k R R' T'^k over all k. Each pass doubles the terms summed."""
    for i in range(r):
        for j in range(r):
            work[0, i, j] = ma[i] * ma[j]
            work[1, i, j] = (ar[i] if j == 0 else 0.0) + (1.0 if j == i + 1 else 0.0)
    for _ in range(30):
        size = 0.0
        for i in range(r):
            for j in range(r):
                product = square = 0.0
                for k in range(r):
                    product += work[1, i, k] * work[0, k, j]
                    square += work[1, i, k] * work[1, k, j]
                work[2, i, j], work[3, i, j] = product, square
                size += abs(square)
        for i in range(r):
            for j in range(r):
                for k in range(r):
                    work[0, i, j] += work[2, i, k] * work[1, j, k]
        if size < 1e-7:
            break
        for i in range(r):
            for j in range(r):
                work[1, i, j] = work[3, i, j]


@helper
def _advance(a: Array, b: Array, rows: int, ar: Array, r: int, d: int) -> None:
    """Move the first ``rows`` rows of ``a`` one year on, and write them as columns of ``b``.

    A row is a state: r ARMA terms, then the last d values of the series.
    """
    for i in range(rows):
        for j in range(r):
            b[j, i] = ar[j] * a[i, 0] + (a[i, j + 1] if j + 1 < r else 0.0)
        if d:
            b[r, i] = a[i, 0] + (a[i, r] if d == 1 else 2 * a[i, r] - a[i, r + 1])
        if d == 2:
            b[r + 1, i] = a[i, r]


@helper
def _kalman(y: Array, p: int, q: int, d: int, coefs: Array, work: Array, sums: Array) -> None:
    """Filter the series y[0] and the constant's regressor y[1] with the same gains."""
    ar, ma, r = coefs[0], coefs[1], max(p, q + 1)
    m, cov, turned, gain = r + d, work[0], work[1], coefs[2]
    for i in range(m + 2):  # rows m and m + 1 of cov hold the two state means
        for j in range(m):
            cov[i, j] = DIFFUSE if i == j else 0.0
    _stationary_covariance(ar, ma, r, work)
    seen = 0
    for t in range(y.shape[1]):
        if not math.isnan(y[0, t]):
            for i in range(m + 2):
                gain[i] = (
                    cov[i, 0] + (d * cov[i, r] if d else 0.0) - (cov[i, r + 1] if d == 2 else 0.0)
                )
            f = gain[0] + (d * gain[r] if d else 0.0) - (gain[r + 1] if d == 2 else 0.0)
            gain[m] -= y[0, t]
            gain[m + 1] -= y[1, t]
            if not f > 0:
                sums[0] = math.nan
                return
            seen += 1
            if seen > d:  # the first d values only fix the level
                sums[0] += gain[m] * gain[m] / f
                sums[1] += gain[m] * gain[m + 1] / f
                sums[2] += gain[m + 1] * gain[m + 1] / f
                sums[3] += math.log(f)
                sums[4] += 1
            for i in range(m + 2):
                share = gain[i] / f
                for j in range(m):
                    cov[i, j] -= share * gain[j]
        _advance(cov, turned, m + 2, ar, r, d)
        _advance(turned, cov, m, ar, r, d)
        for i in range(m):
            cov[m, i], cov[m + 1, i] = turned[i, m], turned[i, m + 1]
        for i in range(r):
            for j in range(r):
                cov[i, j] += ma[i] * ma[j]


@compiled
def objective(free: Array, y: Array, order: Array, space: tuple[Array, Array, Array]) -> float:
    """Minus the log-likelihood for each observation, at the best variance and constant.

    ``order`` is p, d, q, and 1 for the exact likelihood or 0 for conditional least squares.
    It leaves the sum of squares, the constant, and the log determinant in space[2].
    """
    p, d, q, exact = order[0], order[1], order[2], order[3] == 1
    coefs, work, sums = space
    _coefficients(free, p, q, exact, coefs)
    for i in range(5):
        sums[i] = 0.0
    if exact:
        _kalman(y, p, q, d, coefs, work, sums)
    else:
        for t in range(p, y.shape[1]):
            for row in range(2):
                error = y[row, t]
                for j in range(p):
                    error -= coefs[0, j] * y[row, t - 1 - j]
                for j in range(min(q, t - p)):
                    error -= coefs[1, j + 1] * coefs[3 + row, t - 1 - j]
                coefs[3 + row, t] = error
            sums[0] += coefs[3, t] * coefs[3, t]
            sums[1] += coefs[3, t] * coefs[4, t]
            sums[2] += coefs[4, t] * coefs[4, t]
            sums[4] += 1
    constant = sums[1] / sums[2] if sums[2] > 0 else 0.0
    sums[0], sums[1] = sums[0] - constant * sums[1], constant
    if not (math.isfinite(sums[0]) and sums[4] > 0):
        return math.inf
    return 0.5 * (math.log(max(sums[0] / sums[4], 1e-30)) + sums[3] / sums[4])


@compiled
def minimise(
    x: Array, y: Array, order: Array, space: tuple[Array, Array, Array], store: Array
) -> bool:
    """BFGS with backtracking, in place; ``store`` is zeros. It returns whether it converged."""
    n = len(x)
    slope, change, step, trial, bent = (
        store[n],
        store[n + 1],
        store[n + 2],
        store[n + 3],
        store[n + 4],
    )
    # The first n rows of store are the inverse Hessian.
    value = objective(x, y, order, space)
    for _ in range(100):
        curvature = scale = descent = 0.0
        for i in range(n):
            x[i] += 1e-4
            above = objective(x, y, order, space)
            x[i] -= 2e-4
            derivative = (above - objective(x, y, order, space)) / 2e-4
            x[i] += 1e-4
            change[i], slope[i] = derivative - slope[i], derivative
            curvature += change[i] * step[i]
        for i in range(n):
            bent[i] = 0.0
            for j in range(n):
                bent[i] += store[i, j] * change[j]
            scale += bent[i] * change[i]
        for i in range(n):
            for j in range(n):
                if curvature > 0:
                    along = (1 + scale / curvature) * step[i] * step[j]
                    store[i, j] += (along - bent[i] * step[j] - step[i] * bent[j]) / curvature
                else:
                    store[i, j] = 1.0 if i == j else 0.0
        for i in range(n):
            step[i] = 0.0
            for j in range(n):
                step[i] -= store[i, j] * slope[j]
            descent += step[i] * slope[i]
        if not descent < -1e-12:
            return math.isfinite(descent)
        lower = value
        for _ in range(20):
            for i in range(n):
                trial[i] = x[i] + step[i]
            lower = objective(trial, y, order, space)
            if lower <= value + 1e-4 * descent:
                break
            descent *= 0.2
            for i in range(n):
                step[i] *= 0.2
        if not lower < value:
            return True
        for i in range(n):
            x[i] = trial[i]
        if value - lower < 1e-8 * (abs(value) + 1):
            return True
        value = lower
    return False
