"""Fit, forecast and cross-validate mortality models.

>>> import mortkit as mk
>>> data = mk.datasets.usa().select(ages=range(91), years=range(1991, 2021))
>>> mk.compare(data, ["additive", "CFM", "naive"], trainset1=15, nahead=5).table().index[0]
'naive'
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from mortkit import coursework, datasets, terms, timeseries
from mortkit._utils.common import ConvergenceWarning, DataError, PlausibilityWarning
from mortkit._utils.former import keep_former_paths
from mortkit.bases.basis import basis
from mortkit.data import MortalityData
from mortkit.data.rates import average_to_rates, rates_to_average
from mortkit.export.saving import save
from mortkit.forecasting.forecast import Forecast
from mortkit.forecasting.projection import improvement, project
from mortkit.lifetable import annuity, assurance, expectancy, life_table
from mortkit.lifetable.comparing import decompose, standardise
from mortkit.lifetable.excess import excess
from mortkit.models import Fit, GlobalModel, Model, fit, model
from mortkit.models.options import ForecastOptions
from mortkit.plots.palette import colour
from mortkit.reading import read
from mortkit.records.experience import experience
from mortkit.records.exposure import exposure
from mortkit.records.survival import Survival, survival
from mortkit.smoothing.adherence import graduation_tests
from mortkit.smoothing.smoothed import smooth
from mortkit.smoothing.ungrouping import ungroup
from mortkit.validation import (
    MEASURES,
    Comparison,
    CrossValidation,
    Fold,
    Folds,
    accuracy,
    blocked_folds,
    compare,
    cross_validate,
    folds,
    holdout,
    repeated_holdout,
    study,
    wins,
)
from mortkit.valuation import Valuation, revalue, value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__version__ = "0.4.0"
__all__ = [
    "MEASURES",
    "Comparison",
    "ConvergenceWarning",
    "CrossValidation",
    "DataError",
    "Fit",
    "Fold",
    "Folds",
    "Forecast",
    "ForecastOptions",
    "GlobalModel",
    "Model",
    "MortalityData",
    "PlausibilityWarning",
    "Survival",
    "Valuation",
    "accuracy",
    "annuity",
    "assurance",
    "average_to_rates",
    "basis",
    "blocked_folds",
    "colour",
    "compare",
    "coursework",
    "save",
    "cross_validate",
    "datasets",
    "decompose",
    "excess",
    "expectancy",
    "experience",
    "exposure",
    "fit",
    "folds",
    "graduation_tests",
    "holdout",
    "improvement",
    "life_table",
    "model",
    "plot",
    "project",
    "rates_to_average",
    "read",
    "repeated_holdout",
    "revalue",
    "smooth",
    "standardise",
    "study",
    "survival",
    "terms",
    "timeseries",
    "ungroup",
    "value",
    "wins",
]
keep_former_paths()


def plot(result: object, kind: str | None = None, **options: Any) -> Figure:
    """Draw a result, and return the matplotlib Figure. The first kind of each is the default.

    ===================== ================================================ =========================
    result                kinds                                            options
    ===================== ================================================ =========================
    data                  rates, surface, improvement, expectancy          population, years
    smoothed table        fitted, improvement, expectancy                  population, years
    Lee-Carter, cohort or parameters, residuals, fitted, improvement,      population, years, by,
    functional fit        expectancy, map                                  components
    fit of auto           improvement, excess, fitted, expectancy          population, years
    affine fit            parameters, residuals, fitted, mape, history     population, years
    its uncertainty       draws
    Bayesian Lee-Carter   parameters, improvement, fitted, trace,          population, years, params
                          expectancy
    graduation            curves, trace, expectancy                        level, observed, points,
                                                                           params
    list or dict of them  curves, expectancy                               level, observed, points
    forecast              fan, survival, improvement, expectancy           age, population, year
    folds                 folds
    cross-validation      errors, coverage, calibration, folds, map        measure, by, level
    comparison            the same, and skill                              the same; models, against
    a study's table       radar, populations                               measure
    expectancy, annuity,  years, caterpillar                               year
    standardised rate
    fitted law            fitted, expectancy                               population, years
    survival              survival, hazard
    experience            ratio
    excess                excess, caterpillar
    decomposition         ages
    valuation             fan, risks
    a Series by region    map                                              title
    ===================== ================================================ =========================

    >>> figure = mk.plot(mk.datasets.denmark(), "surface", population="male")
    >>> type(figure).__name__
    'Figure'
    """
    from mortkit.plots.kinds import draw  # matplotlib is slow to import, so it waits until now

    return draw(result, kind, **options)


def load_ipython_extension(ipython: Any) -> None:
    """``%load_ext mortkit`` adds the ``%mortkit`` magic."""
    from mortkit_widgets.magic import register

    register(ipython)
