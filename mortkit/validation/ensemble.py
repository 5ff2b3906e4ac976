"""An average of several models' forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from mortkit._common import Array, DataError, one_of
from mortkit.data import MortalityData
from mortkit.forecast import Forecast, Mixture
from mortkit.models import MODELS, model
from mortkit.models.base import BaseFit, Spec
from mortkit.models.options import ForecastOptions
from mortkit.validation import loop, splits

# Chosen on US, Danish and European data; the book's performance page has the method and results.
DEFAULT_MEMBERS = ("additive", "CFM", "LC")
DEFAULT_OPTIONS = {"ktmethod": "arima010", "drift": True, "smoothing": 0.3, "jump_off": "auto"}


@dataclass(frozen=True, repr=False)
class Ensemble(Spec):
    """A weighted mean of the q that its members forecast.

    Args:
        members: Names or specifications, each with its own forecast options. By default the
            additive, common-factor and Lee-Carter models, each with ``smoothing=0.3`` and
            ``jump_off="auto"``.
        weights: ``"equal"``; a number for each member; or ``"learned"``: in inverse proportion
            to each member's MSE on the last years of the data that the ensemble is fitted to.
    """

    members: Any = None
    weights: Any = "equal"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.members is not None and not (isinstance(self.members, tuple) and self.members):
            raise DataError(f"members must be a list of models, not {self.members!r}.")
        count = len(self._members())
        if isinstance(self.weights, str):
            object.__setattr__(
                self, "weights", one_of("weights", self.weights, ["equal", "learned"])
            )
        elif (
            np.shape(self.weights) != (count,) or min(self.weights) < 0 or not sum(self.weights) > 0
        ):
            raise DataError(
                f"The {count} members need {count} weights from 0 up, not {self.weights}."
            )

    def _members(self) -> list[Any]:
        members = self.members or [model(name, **DEFAULT_OPTIONS) for name in DEFAULT_MEMBERS]
        # The ensemble's own window and jump-off act on the whole; the other options pass down.
        passed = {
            k: v for k, v in self.forecast_options if k not in ("jump_off", "lookback", "exclude")
        }
        return [loop.prepare(member, passed) for member in members]

    @property
    def equation(self) -> str:
        return f"q = the mean of {', '.join(map(loop.label, self._members()))}"

    def estimate(self, data: MortalityData) -> EnsembleFit:
        members = self._members()
        fits = [loop.fit_model(member, data) for member in members]
        weights = (
            np.ones(len(members))
            if isinstance(self.weights, str)
            else np.array(self.weights, float)
        )
        if self.weights == "learned":
            weights = _learn(members, data)
        weights /= weights.sum()
        fitted = sum(w * _in_sample(fit, data) for w, fit in zip(weights, fits))
        problems = [
            f"its member {loop.label(m)}: {getattr(fit, 'problem', 'not converged')}"
            for m, fit in zip(members, fits)
            if not getattr(fit, "converged", True)
        ]
        return EnsembleFit(
            self, data, np.asarray(fitted), "".join(problems[:1]), tuple(fits), weights
        )


def _in_sample(fit: Any, data: MortalityData) -> Array:
    """A member's fitted q. Where it has none, as outside its window, the crude q stands in."""
    q: Array = model("naive").estimate(data).q.copy()
    if isinstance(fit, BaseFit):
        q[:, np.isin(data.years, fit.data.years)] = getattr(fit, "bounded", fit).q
    return q


def _learn(members: list[Any], data: MortalityData) -> Array:
    """Up to three folds at the end of the training years. With too few years, equal weights."""
    years, nahead = data.years, int(np.clip(len(data.years) // 5, 1, 5))
    origins = [len(years) - i * nahead for i in (3, 2, 1)]
    folds = tuple(
        splits.Fold(years[:i], years[i : i + nahead]) for i in origins if i >= splits.MIN_TRAIN
    )
    if not folds:
        return np.ones(len(members))
    specs = {str(i): member for i, member in enumerate(members)}
    results = loop.validate(data, specs, splits.Folds(folds, "inner")).values()
    weights = np.array([1 / (r.score("MSE") + 1e-30) if r.complete else 0 for r in results])
    return weights if weights.any() else np.ones(len(members))


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleFit(BaseFit):
    """The members' fits, and their weights."""

    model: Ensemble
    members: tuple[Any, ...]
    weights: Array

    @property
    def n_params(self) -> int:
        return sum(getattr(fit, "n_params", 0) for fit in self.members)

    def _predict(self, years: Array, options: ForecastOptions) -> Forecast:
        given = {
            key: value
            for key, value in vars(options).items()
            if value != getattr(ForecastOptions, key)
        }
        specs = model(self.model, **given)._members()
        parts = [
            loop.forecast_years(spec, fit, self.data, years)
            for spec, fit in zip(specs, self.members)
        ]
        q = np.average([part.q for part in parts], axis=0, weights=self.weights).clip(0, 1)
        spreads = [part.spread for part in parts if part.spread]
        # A mixture of the members' futures is wider where the members disagree.
        spread = Mixture(spreads, self.weights) if len(spreads) == len(parts) else None
        return Forecast(self.data, years, q, self.model.name, spread, self.q)


MODELS["ensemble"] = Ensemble
