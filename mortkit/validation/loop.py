"""The one validation loop: fit on the training years, forecast the test years, and score."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from mortkit._utils.common import (
    ConvergenceWarning,
    DataError,
    PathLike,
    PlausibilityWarning,
    warn,
)
from mortkit._utils.parallel import run
from mortkit._utils.protocols import Trains
from mortkit.data import MortalityData
from mortkit.models import GlobalModel, Model, adapters
from mortkit.models import model as specify
from mortkit.models.adapters import Candidate
from mortkit.models.spec import Spec
from mortkit.validation.checkpoint import SavedOutcomes
from mortkit.validation.outcome import Outcome, scorable
from mortkit.validation.results import CrossValidation, concerns_remark
from mortkit.validation.splits import Fold, Folds
from mortkit.validation.tables import Tables, by_name, checked, folds_for, takes_part
from mortkit.validation.tasks import Cache, Done, run_task, tasks_for


def cross_validate(
    data: Tables,
    model: str | Model | GlobalModel,
    trainset1: int | None = None,
    nahead: int | None = None,
    fixed_train_origin: bool | str = True,
    *,
    step: int | None = None,
    folds: Iterable[Fold] | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    checkpoint: PathLike | None = None,
    **options: Any,
) -> CrossValidation:
    """Score one model's forecasts on years that it has not seen.

    Args:
        data: A table, or a dict of tables such as countries. Each of those is fitted on its own,
            and is left out of a fold whose years it lacks.
        model: A name, a specification, or an object that follows the `Model` or the `GlobalModel`
            protocol.
        trainset1: See `folds`, as for ``nahead``, ``fixed_train_origin`` and ``step``.
        folds: Folds of your own, in place of those four.
        n_jobs: How many joblib workers fit the models, and later draw their paths; -1 for one on
            each core. Under ``joblib.parallel_config(backend="dask")`` they are the cluster's.
        progress: Whether to show a progress bar. By default it appears for long work.
        checkpoint: A file that keeps each finished forecast for any later call that needs it. A
            model of your own is kept if it has an attribute ``revision``; change it with the code.
        options: Options of the model, and `ForecastOptions` such as ``ktmethod``.

    Returns:
        Each fold's fit, forecast and errors, from which ``score`` works out any measure.

    >>> men = mk.datasets.denmark().select(ages=range(60, 90), populations="male")
    >>> result = mk.cross_validate(men, "LC", trainset1=24, nahead=5)
    >>> result.scheme, list(result.score("MAPE", by="fold").round(2))
    ('rolling origin', [0.07, 0.07, 0.06])
    """
    data = checked(data)
    chosen = choose_folds(data, trainset1, nahead, fixed_train_origin, step, folds)
    candidate = adapters.candidate(specify(model))
    models = adapters.share({adapters.label(candidate): candidate}, options)
    check_years(models, *by_name(data).values())
    (result,) = validate(data, models, chosen, n_jobs, progress, checkpoint=checkpoint).values()
    if not result.scored_folds:
        raise DataError(f"{result.name} failed on every fold: {result.outcomes[0]}")
    report([result])
    return result


def choose_folds(
    data: Tables,
    trainset1: int | None,
    nahead: int | None,
    fixed_train_origin: bool | str,
    step: int | None,
    given: Iterable[Any] | None,
) -> Folds:
    """The user's own folds, checked against the data, or else the paper's."""
    if given is None:
        return folds_for(data, trainset1, nahead, fixed_train_origin, step)
    if trainset1 is not None or nahead is not None:
        raise DataError(f"Give either folds, or trainset1 = {trainset1} and nahead = {nahead}.")
    if step is not None:
        raise DataError(f"Give either folds, or step = {step}.")
    if fixed_train_origin is not True:  # only a warning, since such calls have always run
        warn(
            f"fixed_train_origin={fixed_train_origin!r} has no effect on given folds.", UserWarning
        )
    items = tuple(Fold(f.train, f.test) if isinstance(f, Trains) else Fold(*f) for f in given)
    if not items:
        raise DataError("There are no folds.")
    if isinstance(data, MortalityData):  # this names the years that are missing
        data.select(years={year for fold in items for year in (*fold.train, *fold.test)})
    for fold in items:
        if not any(takes_part(table, fold) for table in by_name(data).values()):
            raise DataError(f"No table has all the years of {fold}.")
    return Folds(items, given.scheme if isinstance(given, Folds) else "custom")


def check_years(models: Mapping[str, Candidate], *tables: MortalityData) -> None:
    """An excluded year has to be in the data, though not in every fold's training years."""
    for model in models.values():
        if isinstance(model, Spec):
            model.check_years(*tables)


def validate(
    data: Tables,
    models: Mapping[str, Candidate],
    folds: Folds,
    n_jobs: int | None = 1,
    progress: bool | None = False,
    cache: Cache | None = None,
    checkpoint: PathLike | None = None,
) -> dict[str, CrossValidation]:
    """Run every model on every fold of every table."""
    tasks, done = list(tasks_for(data, models, folds)), Done()
    saved = None if checkpoint is None else SavedOutcomes(checkpoint, tasks, models)
    if saved:
        tasks = [left for task in tasks if (left := saved.resume(task, done)).models]
    several = isinstance(data, Mapping)
    arguments = {i: (task, cache, several, bool(saved)) for i, task in enumerate(tasks)}
    for _, outcomes in run(run_task, arguments, n_jobs if cache is None else 1, progress, "folds"):
        done |= outcomes
        if saved:
            saved.add(outcomes)
    empty = CrossValidation("", data, folds, (), n_jobs, progress)
    rows = [_on_the_same_cells([done[(*case, name)] for name in models]) for case in empty.cases]
    results = {
        name: replace(empty, name=name, outcomes=outcomes)
        for name, outcomes in zip(models, zip(*rows))
    }
    first_fits = (next(filter(None, result.fits), None) for result in results.values())
    adapters.refuse_unused(models, filter(None, first_fits))
    return results


def report(results: Iterable[CrossValidation]) -> None:
    """One warning for all the failed and unconverged fits, and one for all the concerns."""
    results = list(results)
    if trouble := [line for result in results for line in result.trouble()]:
        warn(" ".join(trouble), ConvergenceWarning)
    for remark in concerns_remark(results):
        warn(remark, PlausibilityWarning)


def _on_the_same_cells(made: list[Outcome | str]) -> list[Outcome | str]:
    """Leave a cell that one model cannot forecast out of all their scores."""
    outcomes = [o for o in made if isinstance(o, Outcome)]
    if len(outcomes) < 2:
        return made
    test = scorable(outcomes[0].observed, [o.forecast for o in outcomes])
    return [
        o
        if isinstance(o, str) or o.observed.n_excluded == test.n_excluded
        else Outcome(test, o.forecast, o.fit)
        for o in made
    ]
