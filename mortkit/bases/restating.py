"""A study's ratios belong to its standard. For a basis on another, they are worked out again."""

import warnings
from dataclasses import replace

import numpy as np

from mortkit._utils.common import Array, PlausibilityWarning, span
from mortkit.bases.stated import Stated
from mortkit.data.grid import Grid
from mortkit.lifetable.source import Rates, table_of
from mortkit.records.experience import forces
from mortkit.records.study_rows import StudyRow

_SAME = 0.02  # a standard whose expected deaths are this close is taken to be the same table


def restated(rows: list[StudyRow], stated: Stated) -> tuple[list[StudyRow], list[str]]:
    """The rows against the basis without its level, and any doubts about that."""
    if not rows[0].period:
        lacks = "has no dates" if rows[0].cells else "does not say what its standard was"
        doubt = f"The study {lacks}, so it is not restated. If its "
        doubt += "standard lacked the improvement of this basis, improvement is counted twice."
        return rows, [doubt] * any(stated.improvements)
    grids = [row.grid for row in rows]
    grid, exposures = grids[0], np.array([one.cubes["exposure"] for one in grids])
    before = np.array([row.expected for row in rows])
    with warnings.catch_warnings(action="ignore", category=PlausibilityWarning):
        found = [
            (np.tensordot(exposures, mu, 3), name, doubts)
            for mu, name, doubts in _standards(stated, grid, exposures.sum(axis=0))
        ]
    gaps = [abs(expected.sum() / before.sum() - 1) for expected, _, _ in found]
    expected, name, doubts = found[int(np.argmin(gaps)) if min(gaps) < _SAME else 0]
    if np.allclose(expected, before, rtol=1e-9):
        return rows, doubts
    return [row.restated(float(e), name) for row, e in zip(rows, expected)], doubts


def _standards(stated: Stated, grid: Grid, exposure: Array) -> list[tuple[Array, str, list[str]]]:
    """The basis in the study's years, and then the source's own rates if it has those years.

    A ratio to a nation's rates of the same years is free of what happened to all, such as a
    pandemic. It is kept, and applies to that nation's future.
    """
    twice = ["The study's percentage already fits its deaths, so a rating adjusts them twice."]
    twice *= any(stated.ratings)
    if stated.year is not None:
        first = int(min(grid.years[0], stated.year))
        basis = replace(stated, start=first, nahead=max(grid.last_year, stated.year) - first + 1)
        forecast, table = basis.basis(), table_of(stated.source)
        standards: list[tuple[Array, str, list[str]]] = [
            (forces(forecast, grid, exposure), forecast.sentence, [])
        ]
        if len(table.years) > 1 and np.isin(grid.covered_years, table.covered_years).all():
            standards.append((forces(stated.source, grid, exposure), table.name, twice))
        return standards
    # A forecast: its own years where the study reaches them, and before those its history.
    forecast, past = stated.basis(), stated.source.history
    later = (grid.years >= forecast.years[0])[:, None]
    mu = _forces(forecast, grid, exposure * later) + _forces(past, grid, exposure * ~later)
    doubts = [] if later.all() else twice
    if (early := grid.years[grid.years < past.years[0]]).size:
        doubts.append(
            f"The study's years {span(early)} are set against the rates of {past.years[0]}, "
            "since the table begins only then. Any improvement in between counts as the scheme's."
        )
    return [(mu, past.name + ", with its forecast" * bool(later.any()), doubts)]


def _forces(table: Rates, grid: Grid, exposure: Array) -> Array:
    """Zero where there is no exposure. A year that the table lacks takes its nearest."""
    if not exposure.any():
        return exposure
    covered = table_of(table).covered_years
    years = covered[abs(covered[:, None] - grid.mid_years).argmin(axis=0)]
    return forces(table, replace(grid, years=years, pooled={}), exposure) * (exposure > 0)
