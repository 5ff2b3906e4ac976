"""The highest likelihood of a + b k where it lies at infinity.

Take an age with no deaths in some years. Let k be huge and negative in just those years, and b
tiny at all other ages. That age is then fitted perfectly, and the other ages still have a term
b k of ordinary size in those years. Where the signal is weak, as in a small region's departure
from the nation, this can beat every true maximum. Newton steps would creep towards it for ever,
so the limit is worked out directly.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import logit

from mortkit._common import Array
from mortkit.models.leecarter.cells import Cells
from mortkit.models.leecarter.structures import Params

FAR = 1e5  # stands in for infinity


def runaway(cells: Cells, params: Params) -> tuple[Params, Array]:
    """``params``, with the limit in place of each problem that it improves; and which those are."""
    empty = (cells.rate == 0) & (cells.weight > 0)
    counts = (empty.sum(axis=3) * (cells.rate > 0).any(axis=3))[:, 0]
    among_most = counts >= np.sort(counts)[:, -min(3, counts.shape[1]), None]
    problems, ages = np.nonzero(among_most & (counts >= max(2, empty.shape[3] // 5)))
    changed = np.zeros(len(counts), dtype=bool)
    if not len(problems):
        return params, changed
    # The other ages' b may point either way, so each candidate is tried twice.
    signs = np.repeat([1.0, -1.0], len(ages)).reshape(-1, 1, 1, 1)
    problems, ages = np.tile(problems, 2), np.tile(ages, 2)
    own = (np.arange(counts.shape[1]) == ages[:, None])[:, None, :, None]
    years = (empty[problems] & own).any(axis=2, keepdims=True)
    chosen = cells.take(problems)
    others = replace(chosen, weight=chosen.weight * ~own)

    start = {key: value[problems] for key, value in params.items()}
    record = _loss(chosen, start["ax"] + start["bx"] * start["kt"])
    ax, kt = start["ax"], 1.0 * years
    bx = signs * start["bx"] * start["kt"].std(axis=3, keepdims=True) * ~own
    for _ in range(25):  # one Newton step for k, then one for a and b, in turn
        _, score, curvature = others.evaluate(ax + bx * kt)
        score, curvature = score * ~own, curvature * ~own + 1e-9
        moved = _sum(score * bx, 2) / (_sum(curvature * bx**2, 2) + 1e-9)
        moved = (kt + moved).clip(0, 2 * kt + 1) * years
        score, kt = score - curvature * bx * (moved - kt), moved
        centre = _sum(curvature * kt, 3) / _sum(curvature, 3)
        slope = _sum(score * (kt - centre), 3) / (_sum(curvature * (kt - centre) ** 2, 3) + 1e-9)
        slope = slope.clip(-0.5, 0.5)
        ax, bx = ax + (_sum(score, 3) / _sum(curvature, 3)).clip(-1, 1) - slope * centre, bx + slope

    link = logit if cells.binomial else np.log
    exact = np.where(chosen.rate > 0, link(chosen.rate).clip(max=30), chosen.crude) - chosen.offset
    kt = np.where(years, -30 - FAR * kt, _sum(np.where(own, exact - ax, 0), 2))
    limit = {"ax": ax, "bx": np.where(own, 1, -bx / FAR), "kt": kt}
    gain = record - _loss(chosen, ax + limit["bx"] * kt)
    params = {key: value.copy() for key, value in params.items()}
    for i in np.argsort(gain):  # the best of a problem comes last
        if gain[i] > 0.01:
            changed[problems[i]] = True
            for key in params:
                params[key][problems[i]] = limit[key][i]
    return params, changed


def _sum(values: Array, axis: int) -> Array:
    return values.sum(axis=axis, keepdims=True)


def _loss(cells: Cells, predictor: Array) -> Array:
    """Minus the log-likelihood, with no barrier."""
    eta = predictor + cells.offset
    total = np.logaddexp(0, eta) if cells.binomial else np.exp(eta)
    return (cells.weight * (total - cells.rate * eta)).sum(axis=(1, 2, 3))
