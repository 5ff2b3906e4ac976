"""How forecasts made since 2010 turned out, and how far their prices moved."""

import warnings

import numpy as np
from support import hmd

import mortkit as mk

OTHER_AGES = range(50, 85), range(50, 95), range(60, 100)


def sexes(codes, folder, ages=range(100)):
    return {code: hmd(code, folder).select(ages, populations=["female", "male"]) for code in codes}


def bias(observed, forecast):
    """The forecast's years lived from 65, minus those that were observed."""

    def lived(q):
        alive = (1 - q.sel(age=slice(65, None))).cumprod("age")
        return alive.sum("age") + (1 - alive.isel(age=-1, drop=True)) / 2

    return lived(forecast.qx) - lived(observed.qx)


def record(name, model, tables, origins, years):
    """Each of the years is a fold of its own, so that a country is tested on those that it has."""
    first = max(table.years[0] for table in tables.values())
    last = max(table.years[-1] for table in tables.values())
    folds = [
        (range(max(origin - 29, first), origin + 1), [year])
        for origin in origins
        for year in years
        if origin < year <= last
    ]
    with warnings.catch_warnings(action="ignore", category=mk.PlausibilityWarning):
        result = mk.cross_validate(tables, model, folds=folds)
    measures = {"error": "MAE_e65", "bias": bias, "coverage": "coverage95_e65"}
    return {f"{name} {k}": result.score(m, ["table", "fold"]).mean() for k, m in measures.items()}


def slowdown(model, tables):
    """Forecasts from 2010, 2012, 2014 and 2016, against the years that followed up to 2019."""
    return record("slowdown", model, tables, range(2010, 2017, 2), range(2011, 2020))


def _price(model, data, origin, year):
    """100 times its logarithm, so that differences are in per cent."""
    fit = mk.fit(data.select(years=range(origin - 29, origin + 1)), model)
    return 100 * np.log(mk.annuity(fit.forecast(55), 65, cohort=True).sel(year=year).values)


def since_2010(model, codes):
    """The figures of the performance page, for countries whose data reach 2023."""
    tables, revisions, spreads = sexes(sorted(codes), "hmd-2024"), [], []
    for data in tables.values():
        prices = [_price(model, data, origin, 2025) for origin in range(2016, data.years[-1] + 1)]
        revisions += list(np.diff(prices, axis=0))
        parts = data, *map(data.select, OTHER_AGES)
        spreads.append(np.ptp([_price(model, part, 2019, 2020) for part in parts], axis=0))
    return {
        **slowdown(model, tables),
        **record("pandemic", model, tables, range(2019, 2024), [2023, 2024]),
        "revision rms": np.sqrt(np.mean(np.square(revisions))),
        "revision max": np.abs(revisions).max(),
        "ages mean": np.mean(spreads),
        "ages max": np.max(spreads),
    }
