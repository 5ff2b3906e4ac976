"""Starting values, worked out from the data."""

from __future__ import annotations

import numpy as np
from scipy.optimize import nnls
from scipy.stats import qmc

from mortkit._common import Array
from mortkit.models.affine.climb import Surface
from mortkit.models.affine.statespace import Params, loadings
from mortkit.models.affine.structures import Structure


def from_data(surface: Surface, count: int) -> Array:
    """Spread deltas around the data's own Gompertz slope, and regress for everything else."""
    structure, panel = surface.structure, surface.panel
    profile = np.nanmean(panel.y[:, np.isfinite(panel.y).any(axis=0)], axis=0)
    terms = panel.terms[: len(profile)]
    rates = np.diff(profile * terms, prepend=0) / np.diff(terms, prepend=0)
    half = len(terms) // 2
    slope = float(
        np.clip(
            np.polyfit(terms[half - 1 :], np.log(rates[half - 1 :].clip(min=1e-6)), 1)[0],
            0.03,
            0.15,
        )
    )
    on_diagonal = structure.basis.trace(axis1=1, axis2=2) > 0
    points = []
    for i, u in enumerate(qmc.Halton(len(on_diagonal) + 1, seed=0).random(count)):
        # Most deltas lie near zero or near the slope, and a few far beyond it.
        delta = slope * np.interp(u[1:], [0, 0.15, 0.5, 0.85, 1], [-3.2, -1.6, -0.6, 0.1, 1.2])
        delta = np.where(on_diagonal, delta, slope * (2 * u[1:] - 1))
        if structure.dependent and i % 3 == 2:  # nearly polynomial loadings, bent through A(s)
            delta = np.where(on_diagonal, -slope / 6 + delta / 10, delta)
        points.append(_regress(surface, delta, r2=20 / panel.terms[-1] * 4 ** u[0] ** 2))
    return np.array(points)


def _regress(surface: Surface, delta: Array, r2: float) -> Array:
    """Given the loadings, each year's factors are a regression, and the rest follows from them."""
    structure, panel, m = surface.structure, surface.panel, surface.structure.size
    params = {"delta": delta[None], "sigma": np.zeros((1, m, m))}
    if not structure.gaussian:  # a fast-growing factor needs a sigma that lets it level off
        sigma = 0.003 + 0.06 * (-delta - 0.05).clip(min=0)
        params |= {
            "sigma": np.diag(sigma)[None],
            "kappa": np.zeros((1, m)),
            "theta_p": np.zeros((1, m)),
        }
    b = loadings(structure, params, panel.terms)[1][0]
    seen = np.isfinite(panel.y).sum(axis=1)
    ages = int(np.sort(seen)[-max(3, len(seen) // 3)])  # as far as a third of the years reach
    y, b, terms = panel.y[seen >= ages, :ages], b[:ages], panel.terms[:ages]
    shape = np.exp(r2 * (terms - terms[-1]))
    weights = 1 / np.sqrt(1 + 30 * shape)
    if structure.gaussian:
        states = np.linalg.lstsq(b * weights[:, None], (y * weights).T)[0].T
    else:
        sizes = b.mean(axis=0)
        states = (
            np.array(
                [nnls(b / sizes * weights[:, None], row * weights, maxiter=1000)[0] for row in y]
            )
            / sizes
        )
    squares = ((y - states @ b.T) ** 2).mean(axis=0) + 1e-16
    level = np.log(squares[-1] * terms[-1] * -np.expm1(-r2)) - r2 * terms[-1]
    params |= {
        "x0": states[:1],
        "r1": np.exp([level]),
        "r2": np.array([r2]),
        "rc": np.array([squares[: ages * 4 // 5 + 1].mean()]),
    }
    if not structure.gaussian:
        mean = states.mean(axis=0, keepdims=True) + 1e-3 * surface.unit / b.mean(axis=0)
        params |= {"x0": states[:1] + mean / 100, "kappa": np.full((1, m), 0.1), "theta_p": mean}
        options = [params, params | {"theta_p": mean / 10}, params | {"theta_p": mean / 100}]
    else:
        changes = np.diff(states, axis=0) / np.sqrt(panel.step)
        cov = changes.T @ changes / len(changes)
        cov = np.diag(cov.diagonal() * 1e-9 + 1e-30) + (
            cov if structure.dependent else np.diag(cov.diagonal())
        )
        params["kappa"] = np.full((1, m), 0.01)
        # Sigma also bends the curve through A(s), so the regression's may be far too large.
        options = [
            params | {"sigma": np.linalg.cholesky(cov)[None] * size}
            for size in (1, 0.2, 0.03, 0.003)
        ]
    points = surface.pack(
        {key: np.concatenate([option[key] for option in options]) for key in options[0]}
    )
    return points[surface.heights(points).argmax()]


def embed(small: Structure, params: Params, surface: Surface, places: list[int]) -> Array:
    """Points at which the surface's model has the likelihood of a smaller model inside it."""
    big = surface.structure
    m, block = big.size, np.ix_(places, places)
    # A curvature factor adds nothing to the force, and a BS factor must. It gets there in the
    # limit as it shrinks, so we start both near that limit and further from it.
    lacking = (small.rho == 0) & (big.rho[places] > 0)
    points = []
    for shrink in (100, 10, 2, -2, -10) if lacking.any() else (1,):
        size = np.where(lacking, shrink, np.where(small.rho, big.rho[places], 1))
        delta, into = 0.05 * np.eye(m), np.eye(m)[:, places] / size
        delta[block] = np.tensordot(params["delta"][0], small.basis, 1) * size / size[:, None]
        # Read each free delta from a cell that the smaller model fills, if there is one.
        known = np.full((m, m), 1e-9)
        known[block] = 1
        free = (big.basis * known * delta).sum(axis=(1, 2)) / (big.basis**2 * known).sum(
            axis=(1, 2)
        )
        grown = {**params, "delta": free[None], "sigma": np.zeros((1, m, m))}
        if lacking.any():  # choose the factors so that the curves stay as they were
            ours, theirs = (
                loadings(model, given, surface.panel.terms)[1][0]
                for model, given in ((big, grown), (small, params))
            )
            into = np.linalg.lstsq(ours, theirs)[0]
        shocks = np.hstack([into @ params["sigma"][0], 1e-12 * np.eye(m)])
        grown |= {"x0": params["x0"] @ into.T, "sigma": np.linalg.qr(shocks.T).R.T[None]}
        # The spare factors start at zero, and a large kappa keeps them there.
        for name, spare in (("kappa", 8.0), ("theta_p", 1e-20)):
            if name in params:
                grown[name] = np.full((1, m), spare)
                grown[name][0, places] = params[name][0]
        points.append(surface.pack(grown)[0])
    return np.array(points)
