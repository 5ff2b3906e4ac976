"""The models, and the table of their names."""

from __future__ import annotations

from dataclasses import fields, replace
from typing import Any

from mortkit._common import DataError, listed, one_of
from mortkit.data import MortalityData
from mortkit.models import affine, bayes
from mortkit.models import options as forecast_options
from mortkit.models.base import Spec, require_data
from mortkit.models.benchmarks import Benchmark
from mortkit.models.leecarter import STRUCTURES, LeeCarter
from mortkit.models.protocols import Fit, Model

__all__ = ["MODELS", "MULTI_POPULATION", "Fit", "Model", "fit", "model"]

MULTI_POPULATION = ("multiplicative", "additive", "CFM", "joint-K", "ACFM")
# The ensemble adds itself: it is built on cross-validation, which is built on this package.
MODELS: dict[str, type[Spec]] = {
    **dict.fromkeys(STRUCTURES, LeeCarter),
    **dict.fromkeys(affine.NAMES, affine.Affine),
    "HP": bayes.HeligmanPollard,
    "DLM": bayes.DynamicLinear,
    "BLC": bayes.BayesianLeeCarter,
    **dict.fromkeys(["naive", "drift"], Benchmark),
}


def model(name: str | Model, /, **options: Any) -> Any:
    """The specification of a model: frozen, without data, and shown as its equation.

    Args:
        name: In any letter case, ``multiplicative``, ``additive``, ``CFM``, ``joint-K``,
            ``ACFM``; ``LC``, ``LC2``, ``LC2-O``; ``BS``, ``GMk``, ``AFNS``, ``AFGNS``,
            ``AFRNS``, ``AFUNS``, ``CIR``; ``HP``, ``DLM``, ``BLC``; ``naive``, ``drift`` or
            ``ensemble``. Or a specification, to change some of its options.
        options: The family's own options, and any of `ForecastOptions` for its forecasts.
    """
    if isinstance(name, str):
        name = one_of("The model", name, MODELS)
        kind, given = MODELS[name], {}
    elif isinstance(name, Spec):
        kind, given = type(name), dict(name.forecast_options)
    elif isinstance(name, Model) and not isinstance(name, type) and not options:
        return name
    else:
        raise DataError(
            f"A model is a name, or an object with a method fit(data), not {name!r}."
            + " Options go with built-in models only." * bool(options)
        )
    own = [option.name for option in fields(kind)[2:]]
    later = {key: value for key, value in options.items() if key not in own}
    if unknown := later.keys() - (forecast_options.NAMES if kind.forecasts else ()):
        takes = f"It takes {', '.join(own) or 'none of its own'}"
        also = f", and for forecasts {', '.join(forecast_options.NAMES)}" * kind.forecasts
        raise DataError(
            f"{getattr(name, 'name', name)} has no option {listed(unknown)}. {takes}{also}."
        )
    now = {key: value for key, value in options.items() if key in own}
    now["forecast_options"] = sorted(forecast_options.merged(given, later).items())
    return kind(name, **now) if isinstance(name, str) else replace(name, **now)


_specify = model  # inside fit, the argument hides the function's name


def fit(data: MortalityData, model: str | Model = "LC", **options: Any) -> Any:
    """Fit a model, given by name or as a specification, with the options of `model`.

    A one-population model fits each population on its own. A several-population model that is
    given one population is Lee-Carter.
    """
    return _specify(model, **options).fit(require_data(data))
