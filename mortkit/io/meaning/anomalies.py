"""Look over a table that has been read, for numbers that no table of mortality would have."""

import numpy as np

from mortkit._utils.advice import advice
from mortkit._utils.common import Array, DataError, listed
from mortkit.data import rates
from mortkit.data.grid import Grid
from mortkit.data.labels import sex_pairs
from mortkit.io.layout import names, sexes
from mortkit.io.meaning.guesses import Draft, median

_ADULT, _OLD, _CENTENARIAN = 20, 50, 100
_FEWEST_AGES = 5
_SLIP, _SMOOTH = np.log(5), np.log(1.15)  # a cell's distance from the mean of its neighbours
_LONG_ENOUGH, _LEAST_RISE = 20, 1.5  # over so many ages after 50, mortality rises by more
_FAR_TOO_HIGH = 40  # times the usual rates


def warn_of_anomalies(data: Grid, draft: Draft) -> None:
    """Refuse a table, or add a warning to its account."""
    _sexes_in_order(data, draft)
    if data.has_counts:
        return
    _rising_with_age(data, draft)
    for quantity in sorted({"qx", "mx"} & draft.cubes.keys()):
        given = draft.cubes[quantity]
        if quantity == "qx" and (given > 1).any():
            draft.note(_cells(data, given, given > 1), "left out: q cannot be above 1", True)
        elif (slips := _outliers(data, given)).any():
            draft.note(
                _cells(data, given, slips),
                "so far from its neighbours that it may be mistyped",
                True,
            )


def _cells(data: Grid, values: Array, cells: Array) -> str:
    found = [
        f"{values[x, t, p]:g} at age {data.ages[x]}, year {data.years[t]}, {data.populations[p]}"
        for x, t, p in np.argwhere(cells)[:3]
    ]
    return "; ".join(found) + (f"; and {cells.sum() - 3:,} more" if cells.sum() > 3 else "")


def _sexes_in_order(data: Grid, draft: Draft) -> None:
    """Where the sexes' letters were guessed, the men have to die sooner."""
    guessed, m = draft.pieces[0].sheet.account.guessed_sexes, data.cubes["m"][data.ages >= _ADULT]
    if not guessed:
        return
    ratios = [median(m[..., men] / m[..., women]) for women, men in sex_pairs(data.populations)]
    if not median(np.array(ratios)) > 1:
        letters = listed(map(str.upper, guessed))
        raise DataError(
            f"It is not clear which sex {letters} is; give " + sexes.both_readings(guessed) + "."
        )


def _rising_with_age(data: Grid, draft: Draft) -> None:
    """Rates that only fall in old age are a scale's. Ones that are far too high have a unit."""
    rows = (data.ages >= _OLD) & (data.ages < _CENTENARIAN) & data.closed_ages
    steps = np.diff(data.cubes["m"][rows], axis=0)
    falls = [
        (slopes < 0).mean() > 0.25 and (slopes > 0).mean() < 0.1
        for slopes in np.moveaxis(steps, 2, 0)[:50]
        if slopes.size
    ]
    words = [names.key(word) for key in ("qx", "mx") for word in draft.words_for(key)]
    by_symbol = bool(set(words) & {"q", "qx", "m", "mx"})
    # Among many populations, chance alone makes a few short ones fall.
    if rows.sum() >= _FEWEST_AGES and np.mean(falls) >= (0.5 if len(falls) > 2 else 1):
        problem = f"they fall with age from {data.ages[rows][0]} on, as an improvement scale's do"
        if not by_symbol:
            raise DataError(f"These are no rates of death: {problem}.")
        draft.note("the rates", problem, True)
    elif not by_symbol and rows.any() and np.ptp(data.ages[rows]) >= _LONG_ENOUGH:
        first, *_, last = data.cubes["m"][rows]
        if median(np.where(last > 0, last, np.nan) / first) < _LEAST_RISE:
            draft.note(
                "the rates", "they hardly rise with age, as if they were of improvement", True
            )
    rows = (data.ages >= _ADULT) & (data.ages < 70) & data.closed_ages
    m = data.cubes["m"][rows]
    steady = len(m) >= _FEWEST_AGES and (np.diff(m, axis=0) > 0).all()
    if steady and median(m / rates.by_age(rates.usual_rate(data.ages[rows]), m)) > _FAR_TOO_HIGH:
        unit = advice("per", rates.likely_unit(m, data.ages[rows]))
        draft.note("the rates", "far higher than any population's, and may need " + unit, True)


def _outliers(data: Grid, given: Array) -> Array:
    """A single cell that is five times too high or low, in a curve that is otherwise smooth."""
    slips, rows = (
        np.zeros(given.shape, bool),
        np.flatnonzero((data.ages >= 30) & (data.ages < _CENTENARIAN)),
    )
    if len(rows) < 2 * _FEWEST_AGES:
        return slips
    logs = np.log(np.where(given[rows] < 1, given[rows], np.nan))
    bump = abs(logs[1:-1] - (logs[2:] + logs[:-2]) / 2)
    # A slip lifts its own bump, and by half as much those of its two neighbours.
    smooth = ((bump > _SMOOTH).sum(axis=0) <= 3) & ((bump <= _SMOOTH).sum(axis=0) >= _FEWEST_AGES)
    slips[rows[1:-1]] = (
        (bump > _SLIP) & (bump == np.nan_to_num(bump).max(axis=0)) & smooth & np.isfinite(bump)
    )
    return slips
