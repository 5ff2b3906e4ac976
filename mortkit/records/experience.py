"""Actual deaths against those that a standard table expects.

    expected = sum of exposure * mu,  with mu = -log(1 - q)        ratio = actual / expected

By lives the deaths are Poisson. By amounts their variance is the ratio times the sum of amount^2 *
exposure * mu. Credibility is by limited fluctuation (Klugman, Panjer and Willmot, 2019). The book's
chapter is "Experience and credibility".
"""

from collections import ChainMap
from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from mortkit._utils.advice import advice
from mortkit._utils.common import (
    Array,
    DataError,
    PathLike,
    PlausibilityWarning,
    anywhere,
    listed,
    one_of,
    poisson_limits,
    runs,
    tails,
    warn,
)
from mortkit.data import DIMS, MortalityData
from mortkit.data.grid import Grid
from mortkit.data.vocabulary import plain
from mortkit.lifetable.fractional_ages import survivors
from mortkit.lifetable.source import Rates, Source, table_of
from mortkit.records.exposure import tabulate_groups
from mortkit.records.groups import Band, Rule, bands_of, classify
from mortkit.records.spells import When, read_spells
from mortkit.records.study_rows import ROWS, StudyRow

_MARGIN, _CONFIDENCE = 0.05, 0.9  # full credibility is to be within 5%, nine times in ten
_HIGHEST_Q = 0.9  # a table's closing q of 1 would expect deaths without end
_NOTICEABLE = 0.01
_USUAL = {name: name for name in (*DIMS, "amount")} | {"sex": "population"}


def experience(
    records: pd.DataFrame | PathLike | MortalityData,
    table: Rates,
    by: str | Sequence[str] | None = None,
    weight: str | None = None,
    start: When = None,
    end: When = None,
    *,
    band: Band = 1,
    level: float = 0.95,
    **options: Any,
) -> pd.DataFrame:
    """Actual against expected deaths, with an interval and a credibility.

    The other arguments are those of `exposure`.

    Args:
        records: People's records, or a table of their deaths and exposures.
        table: The standard: a table, a fit or a forecast. One with a single year, or a single
            population, serves for all.
        by: ``"age"``, ``"year"``, ``"population"``, ``"amount"``, any other column of the records,
            or a list of them. By default there is one row.
        band: The edges between bands of the amount, of another column or of age, such as
            ``[5_000, 20_000]``; or the number of ages in a row; or a dict of these by column.

    Returns:
        A row for each group that has exposure: ``actual`` and ``expected``, in deaths or in
        amounts; their ``ratio``, with its ``lower`` and ``upper`` limits; and its ``credibility``,
        from 0 to 1. `mortkit.plot` draws it. It remembers its standard and its exposures, also
        when it is saved, so that `mortkit.basis` can restate it.

    >>> denmark = mk.datasets.denmark().select(ages=range(60, 90), populations="male")
    >>> study = mk.experience(denmark.select(years=2012), denmark.select(years=2002))
    >>> study[["ratio", "lower", "upper"]].round(2).values.tolist()
    [[0.76, 0.75, 0.77]]
    """
    return compared(observe(records, by, band, weight, start, end, **options), table, level)


class Observed(NamedTuple):
    """Deaths and exposures: a table for each kind of person that a study tells apart."""

    tables: list[MortalityData]
    kinds: Sequence[dict[str, tuple[Any, Rule]]]  # each one's label and rule, by column
    by: list[str]
    bands: dict[str, Any]
    period: list[str]

    @property
    def total(self) -> MortalityData:
        """All the kinds together."""
        first = self.tables[0]
        counts = {name: sum(part.counts[name] for part in self.tables) for name in first.counts}
        axes = {"ages": first.ages, "years": first.years, "populations": first.populations}
        whole = MortalityData.from_arrays(**counts, **axes, name=first.name)  # type: ignore[arg-type]
        return replace(whole, account=first.account)


def observe(
    records: pd.DataFrame | PathLike | MortalityData,
    by: str | Sequence[str] | None,
    band: Band,
    weight: str | None,
    start: When,
    end: When,
    /,
    **options: Any,
) -> Observed:
    """The first half of `experience`, which needs no standard."""
    groups = [_USUAL.get(plain(name), name) for name in ([by] if isinstance(by, str) else by or [])]
    bands = {"age": 1, "year": 1} | bands_of(groups, band)
    if isinstance(records, MortalityData):
        data = _checked(records, groups, weight, start, end, options)
        return Observed([data], [{}], groups, bands, [str(data.years[0]), str(data.last_year)])
    columns = {name: bands.get(name) for name in groups if name not in DIMS}
    spells = read_spells(records, start, end, weight, columns, **options)
    return Observed(tabulate_groups(spells), spells.groups or [{}], groups, bands, spells.period())


def compared(observed: Observed, table: Rates, level: float) -> pd.DataFrame:
    """The second half: the deaths against those that the standard expects."""
    parts, kinds, groups, bands, period = observed
    data = parts[0]
    exposed = np.array([np.nan_to_num(p.cubes["exposure"]) * (p.cubes["m"] >= 0) for p in parts])
    standard, mu = table_of(table), forces(table, data, exposed.sum(axis=0))
    deaths = np.array([np.nan_to_num(p.cubes["deaths"]) * (p.cubes["m"] >= 0) for p in parts])
    squares = exposed * mu * np.array([part.variance_ratio for part in parts])
    rows, kinds = _rows(data, kinds, groups, bands)
    cubes = {"actual": deaths, "expected": exposed * mu, "squares": squares}
    sums = pd.DataFrame({name: np.bincount(rows.ravel(), v.ravel()) for name, v in cubes.items()})
    labels = pd.DataFrame([{name: kind[name][0] for name in groups} for kind in kinds])
    names = (
        pd.MultiIndex.from_frame(labels)
        if len(groups) > 1
        else labels.get(groups[0] if groups else "")
    )
    sums.index = pd.Index(["all"]) if names is None else names
    if (unexpected := (sums["expected"] == 0) & (sums["actual"] > 0)).any():
        raise DataError(
            f"The table expects no deaths in {listed(sums.index[unexpected])}, which has "
            "some. Smooth it first."
        )
    kept = np.flatnonzero(sums["expected"] > 0)
    study = _with_ratio_and_limits(sums.iloc[kept], data.by_amounts, level)
    for text in standard.mismatches(data.take(t=anywhere(exposed > 0, (0, 1, 3))), "standard"):
        warn(text, PlausibilityWarning)
    about: dict[str, Any] = {
        "weight": "amounts" if data.by_amounts else "lives",
        "level": level,
        "period": period,
    }
    about["standard"] = standard.name, int(standard.mid_years[0]), int(standard.mid_years[-1])
    study.attrs = dict(about)
    if "year" not in groups:  # one by year cannot be restated
        about["standard"] = getattr(table, "sentence", standard.name + _for_the_year(standard))
        study.attrs[ROWS] = {
            repr(index): StudyRow.of(
                data,
                np.where(rows == i, exposed, 0).sum(axis=0),
                mu,
                {name: kinds[i][name][1] for name in groups},
                {**about, **study.loc[index], **sums.iloc[i]},
            ).to_json()
            for i, index in zip(kept, study.index)
        }
    return study


def _for_the_year(table: MortalityData) -> str:
    return f" for {table.years[0]}" if len(table.years) == 1 and table.years[0] else ""


def _rows(
    data: MortalityData, kinds: Sequence[dict[str, Any]], groups: list[str], bands: dict[str, Any]
) -> tuple[Array, list[dict[str, Any]]]:
    """The study's row for each (kind of person, age, year, population), and what each row is."""
    places = np.indices((len(kinds), *data.shape), sparse=True)
    axes = dict(zip(DIMS, (data.ages, data.years, np.array(data.populations))))
    codes, choices = [places[0]], [kinds]
    for name in (name for name in groups if name in DIMS):
        found, rules = classify(axes[name], bands.get(name))
        codes.append(found[places[1 + DIMS.index(name)]])
        choices.append([{name: pair} for pair in rules.items()])
    # The rows are sorted as the groups were named. The columns of the records go together.
    place = next((i for i, name in enumerate(groups) if name not in DIMS), 0)
    codes.insert(place, codes.pop(0))
    choices.insert(place, choices.pop(0))
    rows = np.ravel_multi_index(codes, list(map(len, choices)))
    every = [dict(ChainMap(*parts)) for parts in product(*choices)]
    used, rows = np.unique(np.broadcast_to(rows, (len(kinds), *data.shape)), return_inverse=True)
    return rows.reshape(len(kinds), *data.shape), [every[i] for i in used]


def _checked(
    records: MortalityData,
    groups: list[str],
    weight: str | None,
    start: When,
    end: When,
    options: dict[str, Any],
) -> MortalityData:
    """A table of deaths and exposures, given in place of records."""
    for name in groups:
        one_of("For a table, by", name, DIMS)
    if not records.has_counts or records.cohort:
        raise DataError("A study needs records, or deaths and exposures by calendar year.")
    if weight and not records.by_amounts:
        raise DataError("These deaths and exposures count lives. To weight them, give the records.")
    if options or start is not None or end is not None:
        given = listed([*options, *["start"] * (start is not None), *["end"] * (end is not None)])
        raise DataError(f"{given} goes with records. From a table, choose the years with select.")
    if "population" not in groups and len(records.populations) > 1 and records.total is not None:
        return _without_double_counting(records, records.total)
    return records


def _without_double_counting(data: MortalityData, total: int) -> MortalityData:
    """The parts of a total, which can each have their own standard; or the total, if it is more."""
    parts = data.take(p=np.arange(len(data.populations)) != total)
    whole_group, of_parts = (np.nansum(t.cubes["exposure"]) for t in (data.take(p=[total]), parts))
    return parts if np.isclose(whole_group, of_parts, rtol=1e-3) else data.take(p=[total])


def _with_ratio_and_limits(sums: pd.DataFrame, by_amounts: bool, level: float) -> pd.DataFrame:
    actual, expected, squares = sums.to_numpy().T
    ratio = actual / expected
    se = np.sqrt(ratio * squares) / expected
    unit = squares / expected  # the amount that is worth one death
    limits = unit * poisson_limits(actual / unit, level) / expected
    if by_amounts:  # with no deaths the normal interval has no width, so the Poisson one stays
        normal = (ratio + np.outer(ndtri(tails(level)), se)).clip(min=0)
        limits = np.where(actual > 0, normal, limits)
    credibility = np.sqrt(actual / unit) * _MARGIN / ndtri(tails(_CONFIDENCE)[1])
    columns = {"ratio": ratio, "lower": limits[0], "upper": limits[1]}
    return sums[["actual", "expected"]].assign(**columns, credibility=credibility.clip(max=1))


def forces(table: Rates, data: Grid, exposure: Array) -> Array:
    """The standard's mu in each of a grid's cells that has exposure."""
    exposed = exposure > 0
    ages = data.ages[anywhere(exposed, (1, 2))]
    if table_of(table).cohort or ages[0] < table_of(table).ages[0]:
        raise DataError(
            f"The study has exposure by calendar year from age {ages[0]}, and the table has "
            f"{table_of(table).describe()}. Select the ages of exposure() that it has, or extend a "
            "basis down with " + advice("first_age", int(ages[0])) + "."
        )
    ends = np.minimum(data.ages + data.widths, max(121, data.ages[-1] + 1)).astype(int)
    source = Source(table, int(ages[0]), int(ends[data.ages == ages[-1]][0]))
    shares = _shares_of_years(source.data, data, anywhere(exposed, (0, 2)))
    used = np.flatnonzero(shares.any(axis=1)).tolist()
    source.keep(used, source.data.counterparts(data).tolist())
    q, closed = source.single_ages()
    q = np.where(q < 1, q, _HIGHEST_Q)
    mu, assumed = np.zeros((2, len(data.ages), *q.shape[1:]))
    for x in np.flatnonzero(np.isin(data.ages, ages)):
        # In an age group, the table's own survivors say how the exposure is spread.
        rows = np.arange(data.ages[x], ends[x]).clip(max=ages[0] + len(q) - 1) - ages[0]
        force = -np.log1p(-q[rows])
        lived = survivors(q[rows]) * (1 - q[rows] / 2)
        mu[x], assumed[x] = (np.average(v, 0, lived) for v in (force, force * closed[rows]))
    mu, assumed = (shares[used].T @ cube for cube in (mu, assumed))
    share = (assumed * exposure).sum() / max((mu * exposure).sum(), 1e-300)
    if share > _NOTICEABLE:
        warn(
            f"{share:.0%} of the expected deaths are at ages past the table's own, where it "
            "was closed.",
            PlausibilityWarning,
        )
    return mu


def _shares_of_years(table: MortalityData, data: Grid, exposed: Array) -> Array:
    """How much each of the table's periods counts in each of the data's."""
    if len(table.years) == 1:
        return np.ones((1, len(data.years)))
    if data.last_year == 0:
        raise DataError(
            f"The study has no calendar years, and the table has {runs(table.covered_years)}. "
            "Select one year of the table."
        )
    shares = np.zeros((len(table.years), len(data.years)))
    for t in np.flatnonzero(exposed):
        years = data.calendar_years[t]
        if not np.isin(years, table.covered_years).all():
            raise DataError(
                f"The study has exposure in {runs(data.years[exposed])}, and the table has "
                f"{runs(table.covered_years)}. Select one year of the table to serve for all, or "
                "narrow the study with " + advice("start") + " and " + advice("end") + "."
            )
        np.add.at(
            shares[:, t], abs(table.mid_years[:, None] - years).argmin(axis=0), 1 / len(years)
        )
    return shares
