"""Turn any table of q into a schedule of single ages that runs to the end of life."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from mortkit._common import Array, DataError, one_of
from mortkit.data import MortalityData
from mortkit.data.rates import by_age, fill_gaps
from mortkit.data.reshape import require_adjoining

OLDEST = 120
CLOSING_RULES = ("kannisto", "constant")
_FITTED_AGES = 15  # Kannisto's curve goes through this many of the last ages
_OLD = 80  # from this age on, a missing cell just ends the data


@dataclass(frozen=True)
class Schedule:
    """Arrays of (age, year, population, path). The last age's q holds for ever after."""

    ages: Array
    q: Array
    lived: Array  # the part of the year that a person who starts it lives, on average
    closed: Array  # whether the closing rule gave this q

    def from_age(self, age: int) -> Schedule:
        """The part from ``age`` on."""
        kept = slice(min(age, self.ages[-1]) - self.ages[0], None)
        return Schedule(self.ages[kept], self.q[kept], self.lived[kept], self.closed[kept])


def single_ages(data: MortalityData, q: Array, age: int, end: int | None, close: str) -> Schedule:
    """The schedule from ``age``, for paths ``q`` that share the labels of ``data``.

    With an ``end`` that the data reach, nothing needs closing.
    """
    close = one_of("close", close, CLOSING_RULES)
    require_adjoining(data, "A life table")
    is_open = np.isinf(data.widths[-1])
    groups = len(data.ages) - is_open
    stop = int(data.ages[-1] + (0 if is_open else data.widths[-1]))
    ages = np.arange(data.ages[0], max(OLDEST, stop, age, end or 0) + 1)
    force = np.full((len(ages), *q.shape[1:]), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        total = -np.log1p(-q[:groups])
    # Among the very old, q = 1 means that the last few died, not that nobody can survive.
    total[~np.isfinite(total)] = np.nan
    total[(q[:groups] == 1) & by_age(data.ages[:groups] < _OLD, total)] = 50
    force[: stop - ages[0]] = _split_groups(total, data.widths[:groups].astype(int))
    if is_open:
        last = data.cubes["m"][-1, :, :, None]
        force[stop - ages[0] :] = np.where(last > 0, last, np.nan)

    counted = by_age(ages >= min(age, _OLD), force)
    closed = np.logical_or.accumulate(np.isnan(force) & counted, axis=0)
    needed = by_age(ages < (end or np.inf), force)
    early = closed & needed & by_age(ages < min(_OLD, stop), force)
    if early.any():
        x, t, p, _ = np.argwhere(early)[0]
        raise DataError(
            f"There is no rate at age {ages[x]}, year {data.years[t]}, {data.populations[p]}, and "
            f"a table is closed only from age {_OLD}. Select complete years, or fit a model first."
        )
    if (closed & needed).any():
        if stop < 60 and close == "kannisto":
            raise DataError(
                f"The data stop at age {stop - 1}, too young for Kannisto's old-age curve. Give a "
                'term or a max_age within the data, or close="constant".'
            )
        force = np.where(closed, _close(np.where(closed, np.nan, force), ages, close), force)
    force = np.nan_to_num(force, nan=1.0)  # only at ages that nobody asks for
    single = -np.expm1(-force)
    lived = np.where(force > 0, single / force.clip(min=1e-300), 1)
    if data.uniform:
        lived = np.where(closed | by_age(ages >= stop, force), lived, 1 - single / 2)
    if ages[0] == 0 and data.widths[0] == 1:
        lived[0] = 1 - single[0] * (1 - _infant_share(single[0]))
    return Schedule(ages, single, lived, closed).from_age(age)


def _split_groups(total: Array, widths: Array) -> Array:
    """Share each group's total force among its ages, along the slope that its neighbours show."""
    if (widths == 1).all():
        return total
    level = np.log((total / by_age(widths, total)).clip(min=1e-9))
    slope = (
        np.gradient(level, widths.cumsum() - widths / 2, axis=0) if len(widths) > 1 else 0 * level
    )
    slope = np.nan_to_num(slope).clip(-0.3, 0.15)
    shapes = [np.exp(np.multiply.outer(np.arange(n), s)) for n, s in zip(widths, slope)]
    return np.concatenate([part * shape / shape.sum(axis=0) for part, shape in zip(total, shapes)])


def _close(force: Array, ages: Array, rule: str) -> Array:
    """Kannisto's curve, a straight line in the logit of the force; or the last force kept."""
    known = force > 0
    last = fill_gaps(np.where(known, force, np.nan))[-1]
    if np.isnan(last).any():
        raise DataError("A table cannot be closed where no age has any deaths.")
    if rule == "constant":
        return last
    used = known & (np.cumsum(known[::-1], axis=0)[::-1] <= _FITTED_AGES)
    rates = np.where(used, force, 0)
    # Weigh by deaths, so that a few centenarians do not set the slope.
    weights = np.exp(rates - rates.cumsum(axis=0)) * -np.expm1(-rates) + 1e-300
    weights /= weights.sum(axis=0)
    x, y = by_age(ages, force), logit(rates.clip(1e-9, 0.99))
    x = x - (weights * x).sum(axis=0)
    slope = (weights * x * y).sum(axis=0) / ((weights * x**2).sum(axis=0) + 1e-12)
    return expit((weights * y).sum(axis=0) + slope.clip(min=0) * x)


def _infant_share(q0: Array) -> Array:
    """The part of the first year lived by infants who die in it.

    Andreev and Kingkade's rule (2015), averaged over the sexes.
    """
    return np.interp(q0, [0, 0.02, 0.07], [0.149, 0.108, 0.307])


def diagonals(schedule: Schedule, data: MortalityData, end: int | None) -> Schedule:
    """Follow the people who have the schedule's first age in each year, as they grow older.

    It keeps the years whose cohorts the data follow to their own last age, or to ``end``. Past
    that age, a cohort that outlives the last year meets that year's closed rates.
    """
    last_age = int(data.ages[-1] + np.nan_to_num(data.widths[-1], posinf=0))
    needed = max(1, -(-(min(last_age, end or last_age) - schedule.ages[0]) // data.step))
    if needed > len(data.years) or (np.diff(data.years) != data.step).any():
        raise DataError(
            f"Following a cohort from age {schedule.ages[0]} takes {needed} periods in a row, and "
            f"there are {len(data.years)}. Forecast with nahead={needed}, or give a shorter term."
        )
    row = np.arange(len(schedule.ages))[:, None]
    column = (np.arange(len(data.years) - needed + 1) + row // data.step).clip(
        max=len(data.years) - 1
    )
    parts = (part[row, column] for part in (schedule.q, schedule.lived, schedule.closed))
    return Schedule(schedule.ages, *parts)
