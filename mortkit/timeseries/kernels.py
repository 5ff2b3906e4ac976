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
def _observe(state: Array, r: int, d: int) -> float:
    """The value of the series that a state implies."""
    return state[0] + (d * state[r] if d else 0.0) - (state[r + 1] if d == 2 else 0.0)


@helper
def _kalman(y: Array, p: int, q: int, d: int, coefs: Array, work: Array, sums: Array) -> None:
    """Add up the squared standardised innovations, the logs of their variances, and their count."""
    ar, ma, r = coefs[0], coefs[1], max(p, q + 1)
    m, cov, turned, gain = r + d, work[0], work[1], coefs[2]
    for i in range(m + 1):  # row m of cov holds the state's mean
        for j in range(m):
            cov[i, j] = DIFFUSE if i == j else 0.0
    _stationary_covariance(ar, ma, r, work)
    seen = 0
    for t in range(len(y)):
        if not math.isnan(y[t]):
            for i in range(m + 1):
                gain[i] = _observe(cov[i], r, d)
            f = _observe(gain, r, d)
            gain[m] -= y[t]
            seen += 1
            if seen > d:  # the first d values only fix the level
                sums[0] += gain[m] * gain[m] / f
                sums[1] += math.log(f)
                sums[2] += 1
            for i in range(m + 1):
                share = gain[i] / f
                for j in range(m):
                    cov[i, j] -= share * gain[j]
        _advance(cov, turned, m + 1, ar, r, d)
        _advance(turned, cov, m, ar, r, d)
        for i in range(m):
            cov[m, i] = turned[i, m]
        for i in range(r):
            for j in range(r):
                cov[i, j] += ma[i] * ma[j]


@helper
def _objective(free: Array, y: Array, order: Array, space: tuple[Array, Array, Array]) -> float:
    """Minus the log-likelihood for each observation, at the best variance.

    ``y`` has the series, and the regressor of the constant, which is last in ``free`` if there
    is one. ``order`` is p, d, q, and 1 for the exact likelihood or 0 for conditional least
    squares. It leaves the sums of `_kalman` in space[2].
    """
    p, d, q, exact = order[0], order[1], order[2], order[3] == 1
    coefs, work, sums = space
    _coefficients(free, p, q, exact, coefs)
    sums[0] = sums[1] = sums[2] = 0.0
    errors, centred = coefs[2], coefs[3]
    for t in range(y.shape[1]):
        centred[t] = y[0, t] - (free[p + q] * y[1, t] if len(free) > p + q else 0.0)
    if exact:
        _kalman(centred[: y.shape[1]], p, q, d, coefs, work, sums)
    else:
        for t in range(p, y.shape[1]):
            errors[t] = centred[t]
            for j in range(p):
                errors[t] -= coefs[0, j] * centred[t - 1 - j]
            for j in range(min(q, t - p)):
                errors[t] -= coefs[1, j + 1] * errors[t - 1 - j]
            sums[0] += errors[t] * errors[t]
            sums[2] += 1
    if not math.isfinite(sums[0] + sums[1]):
        return math.inf
    return 0.5 * (math.log(max(sums[0] / sums[2], 1e-30)) + sums[1] / sums[2])


@compiled
def minimise(
    x: Array, y: Array, order: Array, space: tuple[Array, Array, Array], store: Array, steps: int
) -> bool:
    """BFGS as R steps through it, in place; ``store`` is zeros. It returns whether it converged.

    With no steps it only evaluates x, which saves compiling a second kernel for that.
    """
    n = len(x)
    slope, change, step, trial, bent = (
        store[n],
        store[n + 1],
        store[n + 2],
        store[n + 3],
        store[n + 4],
    )
    # The first n rows of store are the inverse Hessian.
    value = _objective(x, y, order, space)
    age = 0  # of the inverse Hessian, which is started afresh now and then
    for _ in range(steps):
        curvature = scale = descent = 0.0
        for i in range(n):
            x[i] += 1e-3
            above = _objective(x, y, order, space)
            x[i] -= 2e-3
            derivative = (above - _objective(x, y, order, space)) / 2e-3
            x[i] += 1e-3
            change[i], slope[i] = derivative - slope[i], derivative
            curvature += change[i] * step[i]
        for i in range(n):
            bent[i] = 0.0
            for j in range(n):
                bent[i] += store[i, j] * change[j]
            scale += bent[i] * change[i]
        age = age + 1 if curvature > 0 and age < 2 * n else 0
        for i in range(n):
            for j in range(n):
                if age:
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
            lower = _objective(trial, y, order, space)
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
