"""The one mechanism behind every price: expected payments by year, and then discounting.

Deaths are spread evenly over each year of age. So the chance of being alive a part s into year k
is a straight line, p(k) - s d(k), and the chance that two independent lives both are is a
parabola. A contract is then three sums for each year: of its payments times 1, s and s^2.
"""

from __future__ import annotations

import numbers
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from mortkit._utils import limits
from mortkit._utils.common import Array, DataError, PathLike, PlausibilityWarning, listed, warn
from mortkit.data.rates import by_age
from mortkit.io.curves import read_curve
from mortkit.lifetable.fractional_ages import survivors

Interest = float | Sequence[float] | Array | Mapping[float, float] | PathLike
_HIGHEST_USUAL = 0.25
_MOST_FREQUENT = 365


def fraction(name: str, value: object, example: float, low: float = -0.5) -> float:
    """Return a yearly rate, and refuse one that looks like a percentage."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not low < float(value) < 1:
        raise DataError(f"{name} must be a fraction such as {example}, not {value!r}.")
    return float(value)


@dataclass(frozen=True)
class Curve:
    """Spot rates for 1, 2, 3 ... years. The last holds for all longer terms."""

    spot: Array
    by_term: Mapping[float, float] = field(default_factory=dict)  # the rates as they were given

    @classmethod
    def of(cls, interest: Interest, name: str | None = None) -> Curve:
        """From one rate, a sequence of them, rates at some terms, or a file's curve of a name."""
        if isinstance(interest, str | os.PathLike):
            interest = read_curve(interest, name)
        elif name is not None:
            raise DataError("curve picks one of the curves in a file, and interest is no file.")
        if isinstance(interest, pd.Series) and interest.index.tolist() != list(
            range(len(interest))
        ):
            interest = dict(interest.items()) if interest.index.is_unique else {}
        try:
            given = np.asarray(
                list(interest.values()) if isinstance(interest, Mapping) else interest, object
            )
        except ValueError:
            given = np.empty(0)
        if given.ndim > 1 or not 0 < given.size <= limits.TERM:
            raise DataError(
                f"interest is one rate, a list of spot rates for 1 to {limits.TERM} years, or a "
                "dict with a spot rate for each of some terms."
            )
        rates = np.array([fraction("interest", rate, 0.03) for rate in given.ravel()])
        if (odd := rates[abs(rates) > _HIGHEST_USUAL]).size:
            warn(
                f"An interest rate of {odd[0]:g} is {odd[0]:.0%} a year. If {odd[0]:g}% was meant, "
                f"give a fraction: {odd[0] / 100:g}.",
                PlausibilityWarning,
            )
        terms: list[float] = (
            list(interest) if isinstance(interest, Mapping) else list(range(1, len(rates) + 1))
        )
        spot = _between_terms(terms, rates) if isinstance(interest, Mapping) else rates
        return cls(spot, dict(zip(map(float, terms), rates.tolist())))

    def shifted(self, change: float) -> Curve:
        """With each given rate raised."""
        return Curve.of({term: rate + change for term, rate in self.by_term.items()})

    def describe(self) -> str:
        """The rates in a few words."""
        first, *later = (f"{rate:.2%}" for rate in self.spot)
        return f"spot rates from {first} to {later[-1]}" if later else f"{first} interest"

    def discount(self, times: Array) -> Array:
        """The value today of 1 at each time. Within a year the forward rate is constant."""
        years = np.arange(int(times.max()) + 2)
        spot = self.spot[(years - 1).clip(0, len(self.spot) - 1)]
        return np.exp(-np.interp(times, years, years * np.log1p(spot)))


def _between_terms(terms: list[float], rates: Array) -> Array:
    """Spot rates for whole years. The forward rate is constant from each given term to the next."""
    if not all(isinstance(term, numbers.Real) and 0 < float(term) <= limits.TERM for term in terms):
        raise DataError(
            f"The terms of interest are years, above 0 and up to {limits.TERM}, "
            f"not {listed(terms)}."
        )
    order, years = np.argsort(terms), np.arange(1, np.ceil(max(terms)) + 1)
    known, force = np.array(terms, float)[order], np.log1p(rates[order])
    if np.array_equal(known, years):
        return rates[order]
    inside = np.interp(years, [0, *known], [0, *(known * force)]) / years
    return np.expm1(np.where(years > known[-1], force[-1], inside))


NO_INTEREST = Curve(np.zeros(1))


@dataclass(frozen=True)
class Instalments:
    """A year's payments: ``size`` is paid at ``paid`` if the lives are alive at ``alive``."""

    size: Array
    alive: Array
    paid: Array

    @classmethod
    def of_annuity(cls, frequency: int, due: bool) -> Instalments:
        """Equal parts of 1, at the start or at the end of each period."""
        count = limits.at_most("frequency", frequency, _MOST_FREQUENT)
        times = (np.arange(count) + (0 if due else 1)) / count
        return cls(np.full(count, 1 / count), times, times)

    @classmethod
    def of_assurance(cls) -> Instalments:
        """1 at the year's end for those alive at its start, less 1 for those still alive."""
        return cls(np.array([1, -1]), np.array([0, 1]), np.array([1, 1]))

    def values(self, curve: Curve, years: int) -> Array:
        """Each instalment's value today, as (year, instalment)."""
        return self.size * curve.discount(np.arange(years)[:, None] + self.paid)

    def sums(self, curve: Curve, years: int) -> Array:
        """Each year's sum of value * s^r for r = 0, 1, 2, as (r, year)."""
        return self.alive ** np.arange(3)[:, None] @ self.values(curve, years).T


def line(q: Array) -> tuple[Array, Array]:
    """p and d: the chances of reaching each year, and of dying in it."""
    p = survivors(q)
    return p, p * q


class Terms(NamedTuple):
    """The terms of a pension. Each is a number, or a column with a row for each member."""

    amount: Any = 1.0
    escalation: Any = 0.0
    deferment: Any = 0
    guarantee: Any = 0  # years from the first payment

    def amounts(self, years: int) -> Array:
        """The yearly amount in each year from today, along a last axis."""
        time = np.arange(years)
        grown = self.amount * np.exp(np.log1p(self.escalation) * time)
        return np.where(time >= self.deferment, grown, 0)


class Payments:
    """Yearly amounts that are paid while a life is alive, or while two lives both are.

    Args:
        single: By (year, life).
        pairs: The first and the second life of each couple.
        joint: By (year, couple).
        certain: For each life, the year from which its payments are guaranteed, and for how long.
    """

    def __init__(
        self,
        instalments: Instalments,
        curve: Curve,
        single: Array,
        pairs: Sequence[Array],
        joint: Array,
        certain: Sequence[Array],
    ) -> None:
        self.instalments, self.curve, self.single = instalments, curve, single
        self.pairs, self.certain, (self.years, count) = pairs, certain, single.shape
        # One block for each year, with the amount at (first life, second life).
        year, couple = np.nonzero(joint)
        places = tuple(year * count + life[couple] for life in pairs)
        self.joint = sparse.csr_array((joint[year, couple], places), (single.size,) * 2)

    def line(self, q: Array) -> tuple[Array, Array]:
        """The chances of being paid at the start of each year, and of that ending in it."""
        start, years = (item.reshape(-1, *[1] * (q.ndim - 2)) for item in self.certain)
        (p, d), time = line(q), by_age(np.arange(len(q)), q)
        if not years.any():
            return p, d
        inside = (time >= start) & (time < start + years)
        return np.where(inside, (p * (time == start)).sum(axis=0), p), np.where(inside, 0, d)

    def in_payment(self, q: Array, counted: Array | float = 1.0) -> Array:
        """The coefficients of 1, s and s^2 in the amounts being paid, as (3, year, path).

        ``q`` is by (year, life, path), and ``counted`` is the weight of each of those cells.
        """
        p, d = self.line(q)
        first = p * counted, d * counted
        total = np.zeros((3, self.years, q.shape[2]))
        total[:2] = [np.einsum("kl,klp->kp", self.single, part) for part in (first[0], -first[1])]
        if self.joint.nnz:  # (p1 - s d1) (p2 - s d2), added up over the couples
            second = [(self.joint @ v.reshape(-1, q.shape[2])).reshape(q.shape) for v in (p, d)]
            (pp, pd_), (dp, dd) = ([np.einsum("klp,klp->kp", a, b) for b in second] for a in first)
            total += [pp, -(pd_ + dp), dd]
        return total

    def by_year(self, in_payment: Array, curve: Curve) -> Array:
        """Each year's expected payments, discounted, as (year, path)."""
        return np.einsum("rk,rkp->kp", self.instalments.sums(curve, self.years), in_payment)

    def present_value(self, q: Array, counted: Array | float = 1.0) -> Array:
        """The expected present value on each path."""
        return self.by_year(self.in_payment(q, counted), self.curve).sum(axis=0)


def padded(values: Array, years: int) -> Array:
    """So many years of a schedule, whose last row holds for ever."""
    return values[np.arange(years).clip(max=len(values) - 1)]


@dataclass(frozen=True)
class Contract:
    """One annuity or assurance, which pays for the last time in the year before ``stop``."""

    instalments: Instalments
    curve: Curve
    terms: Terms = Terms()
    stop: int | None = None

    def value(
        self, lives: Sequence[Array], counted: Array | float = 1.0, covered: int = 1
    ) -> Array:
        """The present value while one life lives, or both of two. Each is its q by year.

        The guarantee is for the first ``covered`` of them.
        """
        terms, curve, count = self.terms, self.curve, len(lives)
        fixed_from = max(len(curve.spot), terms.deferment + terms.guarantee)
        years = self.stop or max(*map(len, lives), fixed_from + 1)
        q = np.stack([padded(life, years).reshape(years, -1) for life in lives], axis=1)
        amounts = terms.amounts(years)[:, None]
        single, joint = amounts * np.full(count, count == 1), amounts * (count == 2)
        certain = np.array(terms.deferment), terms.guarantee * (np.arange(count) < covered)
        pairs = np.array([0]), np.array([1])
        payments = Payments(self.instalments, curve, single, pairs, joint, certain)
        yearly = payments.by_year(payments.in_payment(q), curve)
        if self.stop is None:  # the last year repeats for ever: a geometric series
            ratio = (1 - q[-1]).prod(axis=0) * (1 + terms.escalation) / (1 + curve.spot[-1])
            if (ratio >= 1).any():
                raise DataError(
                    "The sum has no end: interest is too far below zero, or below the escalation, "
                    "for this table."
                )
            yearly[-1] /= 1 - ratio
        weights = padded(np.atleast_1d(counted), years) if np.ndim(counted) else counted
        return (yearly.reshape(years, *lives[0].shape[1:]) * weights).sum(axis=0)
