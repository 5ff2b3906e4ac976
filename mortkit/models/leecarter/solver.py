"""Damped Newton steps on all parameters at once, for any sum of products.

The parameters that share the axes of the age profile (a, and usually b) meet only within one
age. They are eliminated age by age, which leaves a small system in the others: the Schur
complement. That is why the time grows linearly with ages and populations.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from mortkit._common import Array
from mortkit.models.leecarter.cells import Cells
from mortkit.models.leecarter.structures import AXES, Params, Structure

MAX_STEPS = 200
TOLERANCE = 1e-5  # a step that promises less log-likelihood than this is the last


def solve(structure: Structure, cells: Cells, start: Params) -> tuple[Params, Array, Array]:
    """The parameters, the loss, and whether it converged, for each problem in ``cells``."""
    newton = _Newton(structure, start)
    result = {name: value.copy() for name, value in start.items()}
    params, state = start, cells.evaluate(structure.predictor(start))
    losses, converged = state[0].copy(), np.zeros(len(state[0]), dtype=bool)
    active, damping = np.arange(len(losses)), np.full(len(losses), 1e-4)
    for _ in range(MAX_STEPS):
        step, promised = newton.step(params, state[1], state[2], damping)
        trial = {name: params[name] + step[name] for name in params}
        reached = cells.evaluate(structure.predictor(trial))
        gain = state[0] - reached[0]
        worse = ~(gain >= 0)
        done = (abs(promised) < TOLERANCE + 1e-13 * abs(state[0])) & (damping < 1e-3)
        for old, new in [*zip(state, reached), *zip(params.values(), trial.values())]:
            new[worse] = old[worse]
        params, state = trial, reached
        # Trust the quadratic model more when it keeps its promise, and less when it fails.
        factor = np.where(worse, 6, np.where(gain > 0.3 * promised, 0.2, 1))
        damping = (np.where(abs(promised) < TOLERANCE, 0.1, factor) * damping).clip(1e-9, 1e8)
        damping[worse & (factor * damping < 1e-4)] *= 10
        for name in params:
            result[name][active] = params[name]
        losses[active], converged[active] = state[0], done
        if done.all():
            break
        if done.any():
            active, damping, cells = active[~done], damping[~done], cells.take(~done)
            params = {name: value[~done] for name, value in params.items()}
            state = state[0][~done], state[1][~done], state[2][~done]
    return result, losses, converged


@cache
def _recipe(axes: str) -> tuple[str, tuple[slice | None, ...]]:
    """einsum's subscripts for a sum that keeps these axes, and the index that restores the rest."""
    kept = "".join(a for a in AXES if a in axes)
    return f"n{AXES},n{AXES}->n{kept}", (
        slice(None),
        *(slice(None) if a in kept else None for a in AXES),
    )


class _Newton:
    """Lays out the linear system of one step."""

    def __init__(self, structure: Structure, like: Params) -> None:
        self.structure = structure
        self.shapes = {name: value.shape[1:] for name, value in like.items()}
        self.local = [name for name, axes in structure.axes.items() if axes == structure.axes["ax"]]
        self.shared = [name for name in structure.axes if name not in self.local]
        self.places: dict[str, Array] = {}  # where each shared parameter stands in the system
        self.size = 0
        for name in self.shared:
            count = int(np.prod(self.shapes[name]))
            self.places[name] = self.size + np.arange(count).reshape(self.shapes[name])
            self.size += count
        self.rows = np.arange(np.prod(self.shapes["ax"])).reshape(self.shapes["ax"])

    def _sum(self, cells: Array, slope: Array, *names: str) -> Array:
        """Sum cells * slope over the axes that none of the named parameters has."""
        recipe, spread = _recipe("".join(self.structure.axes[name] for name in names))
        return np.einsum(recipe, cells, slope)[spread]

    def step(
        self, params: Params, score: Array, curvature: Array, damping: Array
    ) -> tuple[Params, Array]:
        """The step for each problem, and the gain in log-likelihood that it promises."""
        n, local, names = len(score), len(self.local), self.local + self.shared
        slopes = {name: self.structure.slope(params, name) for name in names}
        gradient = {name: self._sum(score, slope, name) for name, slope in slopes.items()}
        # Each equation is a row of coefficients, with the gradient in the last column.
        by_age = np.zeros((n, local, self.rows.size, local + self.size + 1))
        shared = np.zeros((n, self.size, self.size + 1))
        for j, first in enumerate(names):
            weighted = curvature if slopes[first].size == 1 else curvature * slopes[first]
            for k, second in enumerate(names[j:], j):
                block = self._sum(weighted, slopes[second], first, second)
                if first == second:
                    # The constant damps a parameter with few deaths behind it most of all.
                    floor = (slopes[first] ** 2).sum((1, 2, 3), keepdims=True) * (
                        100 / slopes[first][0].size
                    ) + 1e-6
                    block = block + damping.reshape(n, 1, 1, 1) * (block + floor)
                elif second in self.structure.term_of[first]:
                    bend = self.structure.slope(params, first, second)
                    block = block - self._sum(score, bend, first, second)
                if k < local:
                    by_age[:, j, :, k] = by_age[:, k, :, j] = block.reshape(n, -1)
                elif j < local:
                    by_age[:, j, self.rows, local + self.places[second]] = block
                else:
                    shared[:, self.places[first], self.places[second]] = block
                    shared[:, self.places[second], self.places[first]] = block
            if j < local:
                by_age[:, j, :, -1] = gradient[first].reshape(n, -1)
            else:
                shared[:, self.places[first], -1] = gradient[first]
        self._fix_free_directions(shared, params)
        for j in range(local):  # Gaussian elimination, at every age at once
            scaled = by_age[:, j] / by_age[:, j, :, j, None]
            shared -= by_age[:, j, :, local:-1].mT @ scaled[:, :, local:]
            by_age[:, j + 1 :] -= by_age[:, j + 1 :, :, j, None] * scaled[:, None]
            by_age[:, j] = scaled
        moves = np.linalg.solve(shared[:, :, :-1], shared[:, :, -1:])
        step = {name: moves[:, self.places[name], 0] for name in self.shared}
        if self.structure.pinned:
            step["kt"][..., 0] = 0
        own = by_age[..., -1] - (by_age[..., local:-1] @ moves[:, None])[..., 0]
        for j in reversed(range(local)):
            own[:, :j] -= by_age[:, :j, :, j] * own[:, j, None]
            step[self.local[j]] = own[:, j].reshape(n, *self.shapes["ax"])
        gains = [(step[name] * gradient[name]).sum(axis=(1, 2, 3)) for name in names]
        return step, np.sum(gains, axis=0) / 2

    def _fix_free_directions(self, shared: Array, params: Params) -> None:
        """Forbid the moves that change no fitted rate, such as doubling k and halving b."""
        axes, n = self.structure.axes, len(shared)
        for name in self.shared:
            if "x" in axes[name]:
                continue
            alone = [name] in self.structure.terms
            free = [
                params[other] for other in self.shared if axes[other] == axes[name] and not alone
            ]
            if not self.structure.pinned:
                free.append(np.ones_like(params[name]))
            first, last = self.places[name].min(), self.places[name].max() + 1
            block = shared[:, first:last, first:last]
            directions = np.stack([v.reshape(n, -1) for v in free], axis=2)
            weighted = block.diagonal(axis1=1, axis2=2)[:, :, None] * directions
            block += (
                weighted
                / ((weighted * directions).sum(axis=1, keepdims=True) + 1e-300)
                @ weighted.mT
            )
        if self.structure.pinned:
            first = self.places["kt"].min()
            shared[:, first, first] *= 1e12
