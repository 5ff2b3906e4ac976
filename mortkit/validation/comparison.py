"""Several models on the same folds and cells: the leaderboard."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from mortkit._common import DataError, Shown, listed, one_of
from mortkit.data import MortalityData
from mortkit.models import MULTI_POPULATION, Model, model
from mortkit.models.base import Spec
from mortkit.models.options import NAMES
from mortkit.validation import loop
from mortkit.validation.loop import CrossValidation
from mortkit.validation.measures import BASIC, MEASURES
from mortkit.validation.splits import Fold, Folds

Models = str | Iterable[str | Model] | Mapping[str, str | Model]
FEWEST_FOLDS = 4  # with fewer, a standard error is hardly more than a guess


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Shown):
    """The results of several models. ``board["CFM"]`` is one model's `CrossValidation`."""

    data: MortalityData
    folds: Folds
    results: Mapping[str, CrossValidation]

    def __getitem__(self, name: str) -> CrossValidation:
        return self.results[
            name if name in self.results else one_of("The model", name, self.results)
        ]

    @property
    def scheme(self) -> str:
        """The name of the validation scheme."""
        return self.folds.scheme

    @property
    def complete(self) -> dict[str, CrossValidation]:
        """The models that gave a forecast on every fold."""
        return {name: result for name, result in self.results.items() if result.complete}

    @cached_property
    def _naive(self) -> CrossValidation:
        return loop.validate(self.data, {"naive": model("naive")}, self.folds)["naive"]

    def score(self, measure: str = "MSE", by: str | None = None) -> Any:
        """`CrossValidation.score` for each complete model: a Series, or a column for each."""
        scores = {name: result.score(measure, by) for name, result in self.complete.items()}
        return pd.DataFrame(scores) if by else pd.Series(scores, name=measure, dtype=float)

    def skill(self, measure: str = "MSE") -> pd.Series:
        """The share of the naive forecast's error that each model removes; negative if it adds."""
        ideal = MEASURES[one_of("measure", measure, MEASURES)].ideal
        naive = self._naive.score(measure) - ideal
        if naive == 0:
            raise DataError("The naive forecast has no error here, so skill is not defined.")
        return (1 - abs((self.score(measure) - ideal) / naive)).rename("skill")

    def table(self, measures: str | Iterable[str] = BASIC) -> pd.DataFrame:
        """A row for each model and a column for each measure, with the best first.

        ``measures`` is a name, several, or ``"all"``. The rows are ranked by MSE if it is among
        them, or else by the first. With ``naive`` on the board there is a column of skill. An
        incomplete model comes last, with no scores and its number of failed folds.
        """
        wanted = [measures] if isinstance(measures, str) else list(measures)
        names = (
            list(MEASURES)
            if wanted == ["all"]
            else [one_of("measure", m, MEASURES) for m in wanted]
        )
        first = "MSE" if "MSE" in names else names[0]
        table = pd.DataFrame({name: self.score(name) for name in names})
        if "naive" in self.complete and self._naive.score("MSE") > 0:
            table["skill"] = self.skill(first)
        table = table.sort_values(first, key=MEASURES[first].badness, kind="stable")
        failed = {name: len(r.failures) for name, r in self.results.items() if r.failures}
        if failed:
            table = table.reindex([*table.index, *failed])
            table["failed folds"] = [failed.get(name, 0) for name in table.index]
        return table.rename_axis("model")

    def ranking(self, measure: str = "MSE") -> pd.DataFrame:
        """Each model's paired difference from the leader, its standard error, and a verdict.

        The verdict is a t test at 5% over the folds. Folds that share test years count for less.
        """
        measure = one_of("measure", measure, MEASURES)
        table = self.table(measure).drop(columns="failed folds", errors="ignore")
        if not self.complete:
            return table.assign(verdict="incomplete")
        folds = MEASURES[measure].badness(self.score(measure, "fold"))
        behind = folds.sub(folds[table.index[0]], axis=0)
        tested = np.concatenate([fold.test for fold in self.folds])
        n = len(folds) * len(set(tested)) / len(tested)
        table["behind"] = behind.mean()
        verdict = pd.Series("too few folds to tell", table.index)
        if len(folds) > 1:
            table["standard error"] = behind.std() / np.sqrt(n)
        if n >= FEWEST_FOLDS:
            clear = table["behind"] > stdtrit(n - 1, 0.975) * table["standard error"]
            verdict = clear.map({True: "clearly behind", False: "within noise"})
        verdict.iloc[0] = "leader"
        return table.assign(verdict=verdict.where(table.index.isin(self.complete), "incomplete"))

    def remarks(self) -> list[str]:
        """Failed folds, unconverged fits and cells left out, in words."""
        trouble = [line for result in self.results.values() for line in result.remarks()]
        return trouble + next((result.left_out() for result in self.complete.values()), [])

    def _lines(self) -> list[str]:
        return [f"Comparison by {self.folds.describe()}", self.data.describe(), *self.remarks()]

    def _table(self) -> pd.DataFrame:
        return self.table()


def compare(
    data: MortalityData,
    models: Models = MULTI_POPULATION,
    trainset1: int | None = None,
    nahead: int | None = None,
    fixed_train_origin: bool | str = True,
    *,
    folds: Iterable[Fold] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    cache: loop.Cache | None = None,
    **options: Any,
) -> Comparison:
    """Cross-validate several models on the same folds, with the arguments of `cross_validate`.

    Args:
        models: Names and specifications, or a dict from labels to them.
        cache: A dict that you keep. Fits are stored in it by training window, for later calls.
        options: Each goes to the models that take it. A specification's own forecast options
            come first.
    """
    chosen = loop.choose_folds(data, trainset1, nahead, fixed_train_origin, folds)
    results = loop.validate(data, prepare_all(models, options), chosen, n_jobs, progress, cache)
    loop.warn(results.values())
    return Comparison(data, chosen, results)


def prepare_all(models: Models, options: Mapping[str, Any]) -> dict[str, Any]:
    """Each model by its label, with the options that it takes."""
    if isinstance(models, Mapping):
        specs = {str(name): model(value) for name, value in models.items()}
    else:
        given = [
            model(m)
            for m in (
                models if isinstance(models, Iterable) and not isinstance(models, str) else [models]
            )
        ]
        specs = {loop.label(spec): spec for spec in given}
        if len(specs) < len(given):
            names = listed(map(loop.label, given), 20)
            raise DataError(f"Two of the models {names} share a name. Give a dict of labels.")
    if not specs:
        raise DataError("No model was named.")
    takes = {
        name: {
            *NAMES,
            *(option.name for option in (fields(spec)[2:] if isinstance(spec, Spec) else ())),
        }
        for name, spec in specs.items()
    }
    if unknown := options.keys() - set().union(*takes.values()):
        raise DataError(f"None of the models {listed(specs)} has the option {listed(unknown)}.")
    return {
        name: loop.prepare(
            spec, {key: value for key, value in options.items() if key in takes[name]}
        )
        for name, spec in specs.items()
    }
