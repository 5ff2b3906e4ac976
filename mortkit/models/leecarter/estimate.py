"""Starting values, and the stages by which each model is fitted."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mortkit._common import Array, listed
from mortkit._parallel import one_thread
from mortkit.data import MortalityData
from mortkit.models.leecarter.cells import Cells
from mortkit.models.leecarter.runaway import runaway
from mortkit.models.leecarter.solver import MAX_STEPS, solve
from mortkit.models.leecarter.structures import STRUCTURES, Params, Structure, first_values

_ONE = Structure("ax(x) + bx(x) kt(t)", first_values, 2)
_TWO = Structure("ax(x) + bx(x) kt(t) + bx2(x) kt2(t)", first_values, 6)


class Estimate(NamedTuple):
    """Parameters before any constraint."""

    params: Params
    problem: str  # empty if all went well
    limit: Params | None  # a higher likelihood at infinity, if one was found


def observations(data: MortalityData, link: str, weights: str) -> tuple[Array, Array]:
    """The rate and the weight of each cell, as (age, year, population)."""
    rate, weight = data.cubes["q"], data.cubes["w"]
    if link == "log":
        rate = data.cubes["m"]
        lived = data.cubes["exposure"] if data.has_counts else weight * (1 - data.cubes["q"] / 2)
        if not data.has_counts:
            lived = lived * data.widths[:, None, None]
        weight = np.where((rate >= 0) & (lived > 0) & data.closed_ages[:, None, None], lived, 0)
    return np.where(weight > 0, rate, 0), weight if weights == "data" else 1.0 * (weight > 0)


@lru_cache(maxsize=8)  # LC, LC2 and LC2-O of one fold share their work; so do an ensemble's members
def estimate(name: str, data: MortalityData, link: str, weights: str) -> Estimate:
    """Maximise the likelihood of a model."""
    closed = data.closed_ages
    rate, weight = (
        np.ascontiguousarray(cube[closed].transpose(2, 0, 1))
        for cube in observations(data, link, weights)
    )
    if not data.has_counts or weights == "equal":
        weight = weight * (1e5 / weight.max())  # the solver's tolerances think in lives
    structure, limit, problem = STRUCTURES[name], None, ""
    with one_thread(), np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        if name in ("LC", "LC2", "ACFM"):  # each population is a problem of its own
            cells = Cells.of(rate[:, None], weight[:, None], link == "logit")
            if name == "LC2":
                params, converged = _two_factors(cells, estimate("LC", data, link, weights).params)
            elif name == "ACFM":
                params, converged, limit = _augmented(cells)
            else:
                params, converged = _one_factor(cells, 1)
            params = {key: value[:, 0] for key, value in params.items()}
            held = cells.held(structure.predictor(params)[:, None])
        else:
            cells = Cells.of(rate[None], weight[None], link == "logit", structure.axes["ax"] == "x")
            params, converged = _best(structure, cells, _joint_starts(name, cells))
            held = cells.held(structure.predictor(params))
            params = {key: value[0] for key, value in params.items()}
    if limit:
        names = np.array(data.populations)[(limit["kt"] != params["kt"]).any(axis=(1, 2))]
        problem = (
            f"the likelihood has no maximum for {listed(names)}: it rises without end as rates "
            "in cells with no deaths go to zero. The parameters are near that limit. Forecasts "
            "use fit.bounded, the best fit that keeps clear of it"
        )
    elif held.any():
        problem = (
            f"the likelihood has no maximum: cells with no deaths or no survivors ({held.sum()} "
            "of them) pull their rates without end, and were held at a bound. Wider age groups "
            "or fewer ages may help"
        )
    elif not converged.all():
        problem = f"the solver stopped after {MAX_STEPS} steps"
    return Estimate(params, problem, limit)


def _best(structure: Structure, cells: Cells, starts: list[Params]) -> tuple[Params, Array]:
    """Solve every problem from every start at once, and keep each problem's best."""
    n = len(cells.rate)
    stacked = {key: np.concatenate([start[key] for start in starts]) for key in starts[0]}
    params, loss, converged = solve(
        structure, cells.take(np.tile(np.arange(n), len(starts))), stacked
    )
    best = (loss - 1e-4 * converged).reshape(-1, n).argmin(axis=0) * n + np.arange(n)
    return {key: value[best] for key, value in params.items()}, converged[best]


def _patterns(cells: Cells, residual: Array, count: int) -> list[Params]:
    """Starts for a + b k from the leading singular vectors of a residual, weighted by deaths."""
    curvature = cells.evaluate(cells.crude - cells.offset)[2] * (cells.weight > 0) + 1e-9
    ax = np.average(residual, axis=3, weights=curvature, keepdims=True)
    centred = residual - ax
    rows = centred * np.sqrt(curvature.mean(axis=3, keepdims=True)) * (cells.weight > 0)
    rows = rows.reshape(len(rows), -1, rows.shape[3])
    vectors = np.linalg.eigh(rows.mT @ rows).eigenvectors[:, None, None, :, ::-1]
    starts = []
    for j in range(min(count, rows.shape[2] - 1)):
        kt = vectors[..., j]
        # The 1 shrinks b towards zero at ages with only a death or two.
        bx = (curvature * centred * kt).sum(axis=3, keepdims=True) / (
            (curvature * kt**2).sum(axis=3, keepdims=True) + 1
        )
        starts.append({"ax": ax, "bx": bx, "kt": kt})
    return starts


def _one_factor(cells: Cells, starts: int) -> tuple[Params, Array]:
    return _best(_ONE, cells, _patterns(cells, cells.crude - cells.offset, starts))


def _two_factors(cells: Cells, one: Params) -> tuple[Params, Array]:
    """Add to the one-factor fit each of the leading patterns of its residuals."""
    one = {key: value[:, None] for key, value in one.items()}
    extras = _patterns(cells, _working_residual(cells, _ONE.predictor(one)), 2)
    starts = [{**one, "bx2": extra["bx"], "kt2": extra["kt"]} for extra in extras]
    params, converged = _best(_TWO, cells, starts)
    return {**params, "b_one": one["bx"], "k_one": one["kt"]}, converged


def _working_residual(cells: Cells, predictor: Array) -> Array:
    """Each cell's own Newton step, which is finite in a cell with no deaths too."""
    _, score, curvature = cells.evaluate(predictor)
    return (score / (curvature + 1e-12)).clip(-2, 2)


def _augmented(cells: Cells) -> tuple[Params, Array, Params | None]:
    """Lee-Carter on the first population; then, with that as offset, on each of the others."""
    common, first = _one_factor(cells.take(np.arange(1)), 1)
    others = cells.take(np.arange(1, len(cells.rate)))
    others = replace(others, offset=np.repeat(_ONE.predictor(common), len(others.rate), axis=0))
    own, converged = _one_factor(others, 2)

    def joined(second: Params) -> Params:
        both = {key: np.concatenate([0 * value[:1], value]) for key, value in second.items()}
        return {**both, "ax": both["ax"] + common["ax"], "Bx": common["bx"], "Kt": common["kt"]}

    far, ran_off = runaway(others, own)
    limit = {key: value[:, 0] for key, value in joined(far).items()} if ran_off.any() else None
    return joined(own), converged & first, limit


def _joint_starts(name: str, cells: Cells) -> list[Params]:
    """Simplify a joint-K start to the model's own shape."""
    start = _patterns(cells, cells.crude, 1)[0]
    if name == "joint-K":
        return [start]
    ax, bx = (start[key].mean(axis=1, keepdims=True) for key in ("ax", "bx"))
    if name == "CFM":
        return [{**start, "bx": bx}]
    deaths = (cells.weight * cells.rate).sum(axis=3, keepdims=True) + 1e-9
    level, kt = np.average(start["ax"] - ax, axis=2, weights=deaths, keepdims=True), start["kt"]
    if name == "additive":
        return [{"ax": ax, "bx": bx, "kt": kt, "Ii": level}]
    # I scales the change since the first year. It may follow the trend, or stand for the gaps
    # between populations, which then open in the second year.
    trend = {"ax": ax + bx * kt[..., :1], "bx": bx, "kt": kt - kt[..., :1], "Ii": 1 + 0 * level}
    jump = np.ones_like(kt) * (np.arange(kt.size) > 0)
    gaps = {"ax": ax, "bx": 1 + 0 * bx, "kt": jump, "Ii": level + 1e-3}
    return [trend, gaps]
