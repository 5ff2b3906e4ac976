"""All of mortkit's figures. `mortkit.plot` lists them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from mortkit._utils.common import DataError, listed, one_of
from mortkit.data import MortalityData
from mortkit.forecasting.forecast import Forecast
from mortkit.models.affine import AffineFit, Uncertainty
from mortkit.models.auto import AutoFit
from mortkit.models.base import BaseFit
from mortkit.models.bayes import BayesianLeeCarterFit, Graduation
from mortkit.models.laws import LawFit
from mortkit.models.leecarter import LeeCarterFit
from mortkit.plots import (
    areas,
    bayes,
    calibration,
    fits,
    forecasts,
    maps,
    observed,
    residuals,
    style,
    tables,
    validation,
)
from mortkit.records.survival import Survival
from mortkit.smoothing.smoothed import Smoothed
from mortkit.validation import Comparison, CrossValidation, Folds
from mortkit.valuation import Valuation

_RATES = {"fitted": tables.fitted, "expectancy": tables.expectancy}
_IMPROVEMENT = {"improvement": tables.improvement}
_SCORES: dict[str, Callable[..., Figure]] = {
    "errors": validation.errors,
    "coverage": calibration.coverage,
    "calibration": calibration.calibration,
    "folds": validation.folds,
    "map": maps.errors,
}
_KINDS: list[tuple[Any, Mapping[str, Callable[..., Figure]]]] = [
    (
        MortalityData,
        {
            "rates": tables.rates,
            "surface": tables.surface,
            **_IMPROVEMENT,
            "expectancy": tables.expectancy,
        },
    ),
    (
        LeeCarterFit,
        {
            "parameters": fits.lee_carter,
            "residuals": residuals.residuals,
            **_RATES,
            **_IMPROVEMENT,
            "map": maps.regional_index,
        },
    ),
    (
        AffineFit,
        {
            "parameters": fits.affine,
            "residuals": residuals.residuals,
            "mape": fits.mape,
            "history": fits.history,
            **_RATES,
        },
    ),
    (
        BayesianLeeCarterFit,
        {
            "parameters": bayes.lee_carter,
            "improvement": bayes.improvement,
            "trace": bayes.trace,
            **_RATES,
        },
    ),
    (AutoFit, {"improvement": fits.improvement, "excess": fits.excess, **_RATES}),
    (BaseFit | Smoothed, {**_RATES, **_IMPROVEMENT}),
    (Uncertainty, {"draws": fits.draws}),
    (Graduation, {"curves": bayes.curves, "trace": bayes.trace, "expectancy": tables.expectancy}),
    (list | tuple | dict, {"curves": bayes.curves, "expectancy": tables.expectancy}),
    (
        Forecast,
        {
            "fan": forecasts.fan,
            "survival": forecasts.survival,
            **_IMPROVEMENT,
            "expectancy": tables.expectancy,
        },
    ),
    (Valuation, {"fan": forecasts.valuation, "risks": forecasts.risks}),
    (Survival, {"survival": observed.survival, "hazard": observed.hazard}),
    (LawFit, _RATES),
    (Folds, {"folds": validation.folds}),
    (CrossValidation, _SCORES),
    (Comparison, {**_SCORES, "skill": validation.skill}),
    (pd.DataFrame, {"radar": validation.radar, "populations": validation.populations}),
    (
        xr.DataArray,
        {"years": forecasts.by_year, "caterpillar": areas.of_values, "map": maps.values},
    ),
    (pd.Series, {"map": maps.values}),
]


def _of_a_table(result: Any) -> Mapping[str, Callable[..., Figure]]:
    """Some results are plain tables, and are known by their columns."""
    if isinstance(result, xr.DataArray) and result.dims == ("age",):
        return {"ages": observed.ages} if result.name == "decomposition" else {}
    if not isinstance(result, pd.DataFrame) or "lower" not in result:
        return {}
    if "excess" in result:
        return {"excess": observed.excess, "caterpillar": areas.of_excess}
    return {"ratio": observed.ratio} if "ratio" in result else {}


def draw(result: Any, kind: str | None = None, **options: Any) -> Figure:
    """See `mortkit.plot`."""
    kinds = _of_a_table(result) or next((k for types, k in _KINDS if isinstance(result, types)), {})
    if not kinds:
        raise DataError(f"There is no plot for a {type(result).__name__}.")
    kind = one_of("kind", kind or next(iter(kinds)), kinds)
    takes = list(inspect.signature(kinds[kind]).parameters)[1:]
    if unknown := options.keys() - set(takes):
        raise DataError(
            f"The {kind} plot takes {listed(takes) or 'no option'}, not {listed(unknown)}."
        )
    with plt.rc_context(style.SETTINGS):
        figure = kinds[kind](result, **options)
        first = figure.axes[0]
        if not (figure.legends or first.get_legend()) and first.get_legend_handles_labels()[0]:
            first.legend()
    # Only a window needs pyplot to keep the figure. A notebook would otherwise show it twice.
    if (
        type(figure.canvas).required_interactive_framework is None
        and "widget" not in mpl.get_backend()
    ):
        plt.close(figure)
    return figure
