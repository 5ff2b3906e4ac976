"""Improvement that is stated, and not forecast: a flat rate, or a scale by age and perhaps year.

    q(x, t) = q(x, base year) * product over u from base year + 1 to t of (1 - s(x, u))

The rate labelled u leads from u - 1 to u. Beyond its ages or its years, a scale keeps its nearest.
"""

import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from mortkit._utils.common import Array, DataError, PlausibilityWarning, listed, span, warn
from mortkit.data import DIMS, MortalityData
from mortkit.data.aligning import labelled
from mortkit.data.grid import Grid
from mortkit.data.rates import fill_gaps, m_to_q, q_to_m
from mortkit.io.scales import read_scale

Taper = Sequence[float] | None  # the ages between which improvement falls linearly to zero
_FASTEST_FLAT, _FASTEST_CELL = 0.1, 0.5


@dataclass(frozen=True, eq=False)
class Scale:
    """Yearly rates of improvement, by (age, year, population), for q or for m."""

    grid: Grid
    of_m: bool = False

    @classmethod
    def flat(cls, rate: float) -> "Scale":
        """One rate for all ages and years."""
        if not abs(rate) <= _FASTEST_FLAT:
            raise DataError(f"improvement must be a fraction such as 0.015, not {rate!r}.")
        return cls(_grid(xr.DataArray(rate), f"{rate:.2%} a year"))

    @classmethod
    def of(
        cls, given: object, table: Grid, name: str = "the rates given", wanted: str | None = None
    ) -> "Scale":
        """From a number, a file, or rates that are labelled by age, by year or by both."""
        if isinstance(given, numbers.Real) and not isinstance(given, bool):
            return cls.flat(float(given))
        if isinstance(given, str | os.PathLike):
            return cls(_checked(read_scale(given, table, wanted)))
        if not isinstance(given, pd.Series | pd.DataFrame | xr.DataArray):
            raise DataError(
                "improvement is a number, a file, rates by age and year, a forecast, or a dict of "
                f"these by population; not {type(given).__name__}."
            )
        # What `improvement` gives is a fall in m. A published scale is a fall in q.
        of_m = isinstance(given, xr.DataArray) and given.name == "improvement"
        return cls(_checked(_grid(labelled(given, "improvement", {"age": table.ages}), name)), of_m)

    @property
    def is_flat(self) -> bool:
        """Whether it is one rate for all ages and years."""
        return self.grid.cubes["improvement"].size == 1

    @property
    def rates(self) -> Array:
        """With any gaps filled from the nearest age or year."""
        by_age = fill_gaps(self.grid.cubes["improvement"])
        return fill_gaps(by_age.swapaxes(0, 1)).swapaxes(0, 1)

    def carry(self, table: MortalityData, years: Array, taper: Taper = None) -> Array:
        """The q of a one-year table in other years, by (age, year, population)."""
        grid, base = self.grid, int(table.years[0])
        columns = grid.counterparts(table)
        self._warn_of_a_mismatch(table, columns, min(base, years[0]) + 1)
        steps = np.arange(min(base, years[0]), max(base, years[-1]) + 1)
        rows = (np.searchsorted(grid.ages, table.ages, "right") - 1).clip(min=0)
        rates = self.rates[
            np.ix_(rows, np.searchsorted(grid.years, steps).clip(max=len(grid.years) - 1), columns)
        ]
        if taper is not None:
            rates = rates * np.interp(table.ages, taper, [1, 0])[:, None, None]
        so_far = np.cumprod(1 - rates, axis=1)
        factors = so_far[:, years - steps[0]] / so_far[:, [base - steps[0]]]
        if not self.of_m:
            return table.cubes["q"] * factors
        return m_to_q(
            q_to_m(table.cubes["q"], table.widths, table.uniform) * factors,
            table.widths,
            table.uniform,
        )

    def _warn_of_a_mismatch(self, table: MortalityData, columns: Array, first: int) -> None:
        grid = self.grid
        if len(grid.years) > 1 and first < grid.years[0]:
            earlier = span(range(first, grid.years[0]))
            text = (
                f"The scale begins in {grid.years[0]}, and that year's rates serve for {earlier}."
            )
            warn(text, PlausibilityWarning)
        pairs = zip(table.populations, table.sexes, np.array(grid.sexes)[columns])
        if other := [name for name, ours, theirs in pairs if ours and theirs and ours != theirs]:
            warn(
                f"{listed(other)} is given the other sex's scale. Give one for each, in a dict.",
                PlausibilityWarning,
            )


def _grid(rates: xr.DataArray, name: str) -> Grid:
    """Along an axis that the rates lack, one label stands for all."""
    only = {"age": [0], "year": [0], "population": ["total"]}
    rates = rates.expand_dims({axis: only[axis] for axis in DIMS if axis not in rates.dims})
    rates = rates.sortby(["age", "year"]).transpose(*DIMS)
    ages, years, populations = (rates[axis].values for axis in DIMS)
    cubes = {"improvement": rates.values}
    return Grid(ages, np.ones(len(ages)), years, tuple(map(str, populations)), cubes, name=name)


def _checked(grid: Grid) -> Grid:
    rates = grid.cubes["improvement"]
    if (
        np.isnan(rates).all(axis=(0, 1)).any()
        or np.nanmedian(abs(rates)) > _FASTEST_FLAT
        or np.nanmax(abs(rates)) > _FASTEST_CELL
    ):
        raise DataError(
            f"In {grid.name}, improvement is missing or reaches "
            f"{np.nanmax(abs(rates), initial=0):.3g}. It has "
            "to be yearly fractions such as 0.015, from smooth rates."
        )
    if gaps := np.isnan(rates).sum():
        warn(
            f"In {grid.name}, {gaps:,} missing rates are filled from their neighbours.", UserWarning
        )
    return grid


NO_IMPROVEMENT = Scale.flat(0.0)
