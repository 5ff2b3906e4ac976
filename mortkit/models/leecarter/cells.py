"""The likelihood of a table's cells, as a function of the predictor."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import logit

from mortkit._common import Array
from mortkit.data.rates import fill_gaps

MARGIN = 3.0  # how far beyond an age's observed range the barrier stands, on the link scale


@dataclass(frozen=True)
class Cells:
    """Problems of one shape, solved side by side. Arrays are (problem, population, age, year).

    A cell with no deaths would pull its rate to zero without end, and a missing cell does not
    hold its rate at all. Those cells meet a barrier, ``below * exp(-2 eta) + above * exp(2 eta)``,
    which is too small to matter unless the likelihood has no maximum.
    """

    binomial: bool  # else Poisson
    rate: Array
    weight: Array
    offset: Array
    below: Array
    above: Array
    crude: Array  # a finite predictor for each cell, to start from

    @classmethod
    def of(cls, rate: Array, weight: Array, binomial: bool, pooled: bool = False) -> Cells:
        """With ``pooled``, the populations share one age profile."""
        link, over = logit if binomial else np.log, (1, 3) if pooled else (3,)
        seen = weight > 0
        full = seen & (rate >= 1) if binomial else np.zeros_like(seen)
        inside = seen & (rate > 0) & ~full
        lives, deaths = (v.sum(axis=over, keepdims=True) for v in (weight, weight * rate))
        with np.errstate(divide="ignore", invalid="ignore"):
            usual, eta = link(deaths / lives), link(rate)
            usual = np.where(np.isinf(usual), link((deaths + 0.5) / (lives + 1)), usual)
        usual = fill_gaps(usual.swapaxes(0, 2)).swapaxes(0, 2)
        crude = np.where(inside, eta, usual)
        low = np.minimum(crude.min(axis=over, keepdims=True), usual)
        high = np.maximum(crude.max(axis=over, keepdims=True), usual)
        # This strength brings a cell that nothing else holds to rest just at the margin.
        pull = np.where(seen, weight, np.maximum(weight.mean(axis=over, keepdims=True), 1)) / 2
        below = pull * np.exp(3 * np.minimum(low - MARGIN, 0)) * (~inside & ~full)
        above = pull * np.exp(-3 * np.maximum(high + MARGIN, 0) - 2 * np.minimum(high + MARGIN, 0))
        above = above * np.where(full, 1, ~seen * np.exp(np.minimum(low, 0) - MARGIN))
        crude = np.where(seen & ~inside, np.where(full, high, low), crude)
        return cls(binomial, rate, weight, np.zeros((len(rate), 1, 1, 1)), below, above, crude)

    def take(self, problems: Array) -> Cells:
        """Some of the problems, or several copies of them."""
        return replace(self, **{f.name: getattr(self, f.name)[problems] for f in fields(self)[1:]})

    def evaluate(self, predictor: Array) -> tuple[Array, Array, Array]:
        """Each problem's loss (minus the log-likelihood), and each cell's score and curvature."""
        eta = predictor + self.offset
        odds = np.exp(eta.clip(-60, 60))
        if self.binomial:
            loss, expected = np.log1p(odds), odds / (1 + odds)
            curvature = self.weight * expected / (1 + odds)
        else:
            loss = expected = odds
            curvature = self.weight * odds
        square = odds * odds
        down, up = self.below / square, self.above * square
        barrier = down + up
        loss = (self.weight * (loss - self.rate * eta) + barrier).sum(axis=(1, 2, 3))
        loss[abs(eta).max(axis=(1, 2, 3)) > 60] = np.inf
        return loss, self.weight * (self.rate - expected) + 2 * (down - up), curvature + 4 * barrier

    def held(self, predictor: Array) -> Array:
        """The observed cells whose rate the barrier keeps from running off to 0 or 1."""
        odds = np.exp(predictor + self.offset)
        pull = self.weight * np.where(self.rate > 0, 1 / odds, odds)
        return (2 * (self.below / odds**2 + self.above * odds**2) > 0.05 * pull) & (self.weight > 0)
