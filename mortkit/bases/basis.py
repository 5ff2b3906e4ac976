"""A stated basis: a percentage of a table, an age rating, and improvement.

    q(x, t) = min(1, percent / 100 * table(x + rating) * the improvement of age x up to year t)

The book's chapter is "Valuing a pension scheme".
"""

import contextlib
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mortkit._utils import limits
from mortkit._utils.advice import advice
from mortkit._utils.common import (
    DataError,
    PathLike,
    PlausibilityWarning,
    between,
    listed,
    span,
    warn,
)
from mortkit._utils.protocols import Forecasts
from mortkit.bases.disclosure import doubts_of_the_levels, remarks, unstudied_populations
from mortkit.bases.levels import Levels
from mortkit.bases.restating import restated
from mortkit.bases.scales import Scale, Taper
from mortkit.bases.stated import Basis, Stated
from mortkit.data import MortalityData
from mortkit.data.aligning import by_population
from mortkit.data.labels import MAX_AGE, YEARS, find_population
from mortkit.forecasting import projection
from mortkit.forecasting.forecast import Forecast
from mortkit.forecasting.sources import as_forecast, far_ahead
from mortkit.lifetable.source import HasRates, Rates, table_of, to_the_end_of_life
from mortkit.records.study_rows import StudyRow, study_rows

_FEW_DEATHS = 2000
_PERCENTS, _MOST_RATING = (5, 1000), 30
_MOST = {"first_age": MAX_AGE, "year": YEARS[-1], "start": YEARS[-1], "nahead": limits.NAHEAD}


def basis(
    table: Rates | Forecasts | PathLike | Sequence[PathLike],
    year: int | None = None,
    percent: float | Mapping[str, float] | pd.DataFrame | PathLike = 100,
    rating: int | Mapping[str, int] = 0,
    improvement: Any = None,
    *,
    first_age: int | None = None,
    start: int | None = None,
    nahead: int | None = None,
    taper: Taper = None,
    level_sd: float | Levels | None = None,
    scale: str | None = None,
) -> Basis:
    """A forecast from a published table, as an actuary states it.

    ``percent``, ``rating`` and ``improvement`` may each be a dict by population or by sex.

    Args:
        table: A table, its file, a fit or a graduation. Or a forecast, to adjust all of its years;
            a fit with no ``year`` and no ``improvement`` is forecast.
        year: The year to which the table's rates apply; by default the table's own, or its last.
        percent: Of the table's q. Or a study from `experience`, or its file. Its ratios are
            restated against this basis, moved towards 1 as far as they lack credibility, and
            applied to the force of mortality. A ratio to ``table``'s own rates of the study's years
            is not restated. A study by a column of the records gives a population for each
            group, and `value` puts each member and their spouse in the member's.
        rating: Years to add to each age. -1 gives a person the rates of one who is a year younger.
        improvement: A yearly rate such as 0.015; a scale, as a file or as rates by age and year;
            or a forecast or a fit, whose paths the basis then carries. By default there is none.
        first_age: Extend the table down to this age. q falls by 9% for each year, to 0.0002.
        start: The forecast's first year; by default ``year``. An earlier one undoes improvement.
        nahead: Its years: by default 160, or as many as a given forecast has.
        taper: Two ages, such as ``(85, 110)``. A stated improvement is whole up to the first, and
            falls linearly to zero at the second.
        level_sd: The standard deviation of schemes' true log levels about the table, such as 0.15.
            It gives `value` its level risk, and a study Buhlmann's credibility. Without it a study
            keeps its own credibility and level risk assumes 0.15; a plain percentage has none.
        scale: Which scale to use, where the file of ``improvement`` has several for each sex.

    Returns:
        A `Forecast` at single ages, by (age, year, population), which prints as a sentence.

    >>> men = mk.datasets.denmark().select(range(60, 99), 2012, "male")
    >>> mk.basis(men, percent=95, rating=-1, improvement=0.015)
    95% of Denmark (Statistics Denmark) for 2012, rated down 1 year, improved by 1.50% a year.
    """
    forecast = as_forecast(table)
    source = forecast.origin.base_table(year, improvement is not None)
    if source is not None:
        year = _base_year(table_of(source), year)
    elif year is None and start is None and nahead is None:
        source = far_ahead(forecast)
    else:
        raise DataError("year, start and nahead go with a table. A forecast has its own years.")
    rates = table_of(to_the_end_of_life(source))
    if rates.cohort:
        raise DataError("A basis needs a table by calendar year, and not by year of birth.")
    study = study_rows(percent) if isinstance(percent, pd.DataFrame | str | os.PathLike) else []
    by_name = {str(row.by["population"]): 100 for row in study if "population" in row.by}
    options = {"percent": 100 if study else percent, "rating": rating, "improvement": improvement}
    kept = _covered(rates, options | ({"percent": by_name} if by_name else {}))
    percents, ratings, given = (
        by_population(option, rates.take(p=kept), name) for name, option in options.items()
    )
    _check_numbers(percents, ratings, first_age=first_age, year=year, start=start, nahead=nahead)
    # Each file is read once, and each fit forecast once.
    if scale is not None and not any(isinstance(one, str | os.PathLike) for one in given):
        raise DataError("scale picks one of the scales in a file, and improvement is no file.")
    ready = {key: _improvement(one, rates, scale) for key, one in {id(g): g for g in given}.items()}
    improvements = [ready[id(one)] for one in given]
    _check_taper(taper, improvements)
    ranges = first_age, year, start, nahead, taper
    stated = Stated(source, kept, percents, ratings, improvements, *ranges)
    stated = _with_levels(stated, study, level_sd, rates.take(p=kept))
    doubts = list(_doubts_of_the_table(stated))
    for text in doubts:
        warn(text, PlausibilityWarning)
    return replace(stated, notes=(*doubts, *stated.notes)).basis()


def _with_levels(
    stated: Stated, study: list[StudyRow], level_sd: float | Levels | None, table: MortalityData
) -> Stated:
    """The basis with the level that a study gives it, or with the error of a stated level."""
    if isinstance(level_sd, Levels):  # from `basis_arguments`: it has been restated already
        notes = remarks(level_sd, list(level_sd.rows)) if level_sd.from_a_study else []
        return replace(stated, levels=level_sd, notes=tuple(notes))
    between("level_sd", level_sd, 0, 1, "a fraction such as 0.15")
    if (study or level_sd) and stated.year is None and has_its_own_level(stated.source):
        raise DataError(
            "A forecast of auto with a reference has the scheme's own level already, and its paths "
            "have that level's error. Leave out the study and " + advice("level_sd") + "."
        )
    if not study:
        levels = Levels.unstudied(stated.percents, table, level_sd) if level_sd else None
        return replace(stated, levels=levels)
    if level_sd == 0:
        raise DataError("With a level_sd of 0 the table is taken as right, and no study counts.")
    rows, doubts = restated(study, stated)
    levels = Levels.of(rows, table, level_sd)
    doubts += doubts_of_the_levels(levels)
    if not (
        _PERCENTS[0] <= 100 * levels.multiples.min() <= 100 * levels.multiples.max() <= _PERCENTS[1]
    ):
        raise DataError(
            f"The study gives levels of {listed(levels.multiples[:-1].round(2))} times the table."
        )
    for text in doubts:
        warn(text, PlausibilityWarning)
    told = *doubts, *remarks(levels, study), *unstudied_populations(levels, table)
    return replace(stated, levels=levels, notes=told)


def has_its_own_level(forecast: Forecast) -> bool:
    """Whether it is that of a small population's own deaths, fitted beside a reference."""
    parent, base_year = forecast.origin.trend
    if parent is None:
        return getattr(forecast.maker, "reference", None) is not None
    return base_year == -np.inf and has_its_own_level(parent)


def _check_taper(taper: Taper, improvements: list[Any]) -> None:
    if taper is None:
        return
    if (
        np.shape(taper) != (2,)
        or np.array(taper).dtype.kind not in "if"
        or not 0 <= taper[0] < taper[1]
    ):
        raise DataError(f"taper is two rising ages, such as (85, 110), and not {taper!r}.")
    if not any(improvements) or any(isinstance(one, Forecast) for one in improvements):
        raise DataError("taper goes with an improvement that is a rate or a scale.")


def _doubts_of_the_table(stated: Stated) -> Iterator[str]:
    """One year's crude rates make a poor base if they are thin, or if the year was no usual one."""
    if not (isinstance(stated.source, MortalityData) and stated.source.has_counts):
        return
    data = stated.table().data
    if np.nansum(data.cubes["deaths"] / data.variance_ratio, axis=(0, 1)).min() < _FEW_DEATHS:
        yield (
            f"The base table is crude, and has under {_FEW_DEATHS:,} deaths in a population. "
            "Smooth it first."
        )
    if data.lies_within(np.arange(2020, 2023)).all():
        yield f"The base year is {stated.year}, so any excess of the pandemic is kept for ever."


def _covered(table: MortalityData, options: Mapping[str, Any]) -> list[int]:
    """The populations of the basis. A total is left out where the options are by sex."""
    total = table.total if len(table.populations) > 1 else None
    unnamed = total is not None and any(
        find_population(table.populations[total], list(map(str, given))) is None
        for given in options.values()
        if isinstance(given, Mapping)
    )
    return [p for p in range(len(table.populations)) if not (unnamed and p == total)]


def _check_numbers(percents: list[Any], ratings: list[Any], **whole_numbers: int | None) -> None:
    for percent in percents:
        between("percent", percent or 0, *_PERCENTS, "a number such as 95, from 5 to 1000")
    for rating in ratings:
        limits.at_most("rating", rating, _MOST_RATING, -_MOST_RATING)
    for name, number in whole_numbers.items():
        if number is not None:
            limits.at_most(name, number, _MOST[name], int(name == "nahead"))


def _base_year(table: MortalityData, year: int | None) -> int:
    if year is None and table.years[-1] == 0:
        raise DataError(
            "The table names no year. Give the one that its rates are for as "
            + advice("year")
            + "."
        )
    if year is not None and len(table.years) > 1 and year not in table.covered_years:
        raise DataError(f"The base year is {year}, and the table has {span(table.covered_years)}.")
    return int(table.mid_years[-1]) if year is None else year


def _improvement(
    given: Any, table: MortalityData, scale: str | None = None
) -> Scale | Forecast | None:
    """A forecast or a fit is followed with its paths. Anything else becomes a scale."""
    if isinstance(given, str | os.PathLike):
        with contextlib.suppress(DataError):  # then it is a scale, or that reader says why not
            forecast = as_forecast(given)
            given = forecast if forecast.origin.base_table(None, False) is None else given
    if given is None or isinstance(given, Scale):
        return given
    if not isinstance(given, MortalityData | HasRates | Forecasts):
        return Scale.of(given, table, wanted=scale)
    forecast = far_ahead(as_forecast(given))
    if not forecast.origin.open_ended:
        return forecast
    if forecast.origin.base_table(None, False) is not None:
        raise DataError(
            "A table or a graduation has no future improvement. Give a forecast, a fit that can "
            "forecast, or the rates that mortkit.improvement finds in it."
        )
    rates = projection.improvement(to_the_end_of_life(forecast)).sel(age=slice(None, 99))
    return Scale.of(rates, table, f"the rates of {forecast.origin.describe(forecast)}")
