"""Each model as a sum of products, and the constraints under which it is reported.

In this package a parameter is an array with axes (population, age, year), of length one along
the axes that it does not depend on. Products and sums then broadcast to the whole table.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from mortkit._common import Array

Params = dict[str, Array]
AXES = "ixt"


@dataclass(frozen=True)
class Structure:
    """A predictor such as ``ax(x) + bx(x) kt(t)``. The first term is the age profile."""

    formula: str
    identify: Callable[[Params], Params]
    constraints: int  # how many parameters the constraints fix
    pinned: bool = False  # whether the first k is held at zero during the fit

    @cached_property
    def axes(self) -> dict[str, str]:
        """The axes of each parameter."""
        factors = [
            factor.rstrip(")").split("(") for factor in self.formula.replace("+", "").split()
        ]
        return {name: "".join(a for a in AXES if a in axes) for name, axes in factors}

    @cached_property
    def terms(self) -> list[list[str]]:
        """The parameters in each product."""
        return [[f.split("(")[0] for f in term.split()] for term in self.formula.split("+")]

    def predictor(self, params: Params) -> Array:
        """Logit q, or log m."""
        return reduce(operator.add, (product(params, term) for term in self.terms))

    @cached_property
    def term_of(self) -> dict[str, list[str]]:
        """The product that each parameter stands in."""
        return {name: term for term in self.terms for name in term}

    def slope(self, params: Params, *names: str) -> Array:
        """The predictor's derivative by one parameter, or by two of the same term."""
        return product(params, [other for other in self.term_of[names[0]] if other not in names])


def product(params: Params, names: list[str]) -> Array:
    """Multiply some parameters together."""
    return (
        reduce(operator.mul, (params[name] for name in names)) if names else np.ones((1, 1, 1, 1))
    )


def _unit(value: Array) -> Array:
    """A divisor. A parameter that is exactly zero cannot be scaled to one, and is left."""
    return np.where(abs(value) > 1e-12, value, 1)


def _rescale(p: Params, b: str, k: str, origin: Array, size: Array) -> Params:
    """Move k's origin into a, and b's size into k. The fitted rates do not change."""
    size = _unit(size)
    return {**p, "ax": p["ax"] + p[b] * origin, b: p[b] / size, k: (p[k] - origin) * size}


def first_values(p: Params, b: str = "bx", k: str = "kt") -> Params:
    """The 2025 paper's constraints: the first k is 0, and the first b is 1."""
    shared = p[k].shape[0] == 1
    return _rescale(p, b, k, p[k][..., :1], p[b][: 1 if shared else None, :1])


def _multiplicative(p: Params) -> Params:
    size = _unit(p["Ii"][:1])
    return first_values({**p, "Ii": p["Ii"] / size, "kt": p["kt"] * size})


def _additive(p: Params) -> Params:
    return first_values({**p, "Ii": p["Ii"] - p["Ii"][:1], "ax": p["ax"] + p["Ii"][:1]})


def _augmented(p: Params) -> Params:
    return first_values(first_values(p), "Bx", "Kt")


def _sums(p: Params, b: str = "bx", k: str = "kt") -> Params:
    """The 2020 paper's constraints: b sums to 1, and k to 0."""
    return _rescale(p, b, k, p[k].mean(axis=2, keepdims=True), p[b].sum(axis=1, keepdims=True))


def _two_terms(p: Params, orthogonal: bool = False) -> Params:
    """LC2's constraints leave two directions free. We take the first term nearest to LC's.

    Its b and k are the one-factor b and k, projected on the planes of the two-factor fit.
    """
    p = _sums(_sums(p), "bx2", "kt2")
    surface = p["bx"] * p["kt"] + p["bx2"] * p["kt2"]
    left, sizes, right = np.linalg.svd(surface, full_matrices=False)
    left, sizes, right = left[:, :, :2], sizes[:, :2, None], right[:, :2]
    if not orthogonal:
        u, v = left.mT @ p["b_one"], p["k_one"] @ right.mT
        # This size is the only one that leaves a remainder of rank one (Wedderburn's formula).
        first = u @ v / _unit(v @ (u / _unit(sizes)))
        rest = sizes * np.eye(2) - first
        parts = [np.linalg.svd(part) for part in (first, rest)]
        bs = [left @ part.U[:, :, :1] for part in parts]
        ks = [part.S[:, :1, None] * part.Vh[:, :1] @ right for part in parts]
    else:  # LC2-O: the singular vectors are orthogonal in b and in k
        bs, ks = [left[:, :, :1], left[:, :, 1:]], [(sizes * right)[:, :1], (sizes * right)[:, 1:]]
    rotated = {"ax": p["ax"], "bx": bs[0], "kt": ks[0], "bx2": bs[1], "kt2": ks[1]}
    return _sums(_sums(rotated), "bx2", "kt2")


# In a one-population model every parameter has the axis i: each population is on its own.
_TWO = "ax(x,i) + bx(x,i) kt(t,i) + bx2(x,i) kt2(t,i)"
STRUCTURES = {
    "multiplicative": Structure("ax(x) + bx(x) kt(t) Ii(i)", _multiplicative, 3, pinned=True),
    "additive": Structure("ax(x) + bx(x) kt(t) + Ii(i)", _additive, 3),
    "CFM": Structure("ax(x,i) + bx(x) kt(t)", first_values, 2),
    "joint-K": Structure("ax(x,i) + bx(x,i) kt(t)", first_values, 2),
    "ACFM": Structure("ax(x,i) + Bx(x) Kt(t) + bx(x,i) kt(t,i)", _augmented, 2),
    "LC": Structure("ax(x,i) + bx(x,i) kt(t,i)", _sums, 2),
    "LC2": Structure(_TWO, _two_terms, 6),
    "LC2-O": Structure(_TWO, partial(_two_terms, orthogonal=True), 6),
}
