"""The resampling study of Atance, Debón and Navarro (2020): models x methods x populations."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from mortkit._utils import limits
from mortkit._utils.common import (
    ConvergenceWarning,
    DataError,
    PathLike,
    PlausibilityWarning,
    listed,
    one_of,
    warn,
    whole,
)
from mortkit._utils.files import Checkpoint
from mortkit._utils.parallel import run
from mortkit.data import MortalityData
from mortkit.models.adapters import Candidate, UserModel, is_global, share
from mortkit.models.options import NAMES, Options, combined, hashable
from mortkit.models.spec import Spec, require_data
from mortkit.validation import splits
from mortkit.validation.checkpoint import plain
from mortkit.validation.comparison import Models, labelled
from mortkit.validation.loop import check_years, validate
from mortkit.validation.measures import MEASURES
from mortkit.validation.verdicts import thin_ages

_CONNECT_SECONDS = 5
METHODS = ("hold-out", "repeated hold-out", "leave-one-out", "k-fold")
_AS_IN_THE_PAPER = {"ktmethod": "arimapdq"}
SEVEN = ("SSE", "MSE", "MAE", "MAPE", "R2", "AIC", "BIC")


def study(
    data: MortalityData | Mapping[str, MortalityData],
    models: Models = ("LC", "LC2", "LC2-O"),
    methods: Iterable[str] = METHODS,
    *,
    repeats: int = 100,
    seed: int = 0,
    n_jobs: int | None = None,
    checkpoint: PathLike | None = None,
    progress: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Score every model by every method on every population, each on its own years.

    Args:
        data: A table, or a dict of tables whose years need not agree.
        models: As for `compare`.
        methods: Any of ``"hold-out"`` (the last quarter of the years), ``"repeated hold-out"``,
            ``"leave-one-out"`` (from three years on) and ``"k-fold"`` (five blocks).
        repeats: The number of random hold-outs.
        seed: It fixes the random hold-outs, whatever ``n_jobs`` is.
        n_jobs: The number of joblib workers. Under ``joblib.parallel_config(backend="dask")``
            they are those of the cluster.
        checkpoint: A file that keeps finished work, from which the same call resumes. Rows of a
            model whose method has changed since are computed again, with a warning.
        progress: Whether to show a progress bar.
        options: As for `compare`. As in the paper, ``ktmethod`` is ``"arimapdq"`` by default.

    Returns:
        A row for each population, method and model, with the seven measures and the numbers of
        folds, of fits that did not converge, and of folds that failed. A model with a failed
        fold has no scores, and its ``error`` says why.

    >>> men = mk.datasets.denmark().select(ages=range(60, 90), populations="male")
    >>> rows = mk.study(men, ["LC", "LC2"], ["hold-out", "k-fold"], ktmethod="arima010")
    >>> rows[["method", "model", "folds"]].values.tolist()[1:3]
    [['hold-out', 'LC2', 1], ['k-fold', 'LC', 5]]
    """
    tables = _populations(data)
    given = labelled(models)
    specs = share(given, options, defaults=_AS_IN_THE_PAPER)
    check_years(specs, *tables.values())
    if joint := [label for label, spec in specs.items() if is_global(spec) and len(tables) > 1]:
        warn(
            f"A study fits {listed(joint)} to one population at a time. To have it learn from all "
            "the tables, give them to compare.",
            UserWarning,
        )
    chosen = [
        one_of("method", m, METHODS) for m in ([methods] if isinstance(methods, str) else methods)
    ]
    job = {
        "data": {name: table.portable_digest for name, table in tables.items()},
        "models": plain(tuple(specs.items())) if checkpoint else None,
        "methods": chosen,
        "repeats": limits.at_most("repeats", repeats, limits.REFITS),
        "seed": whole("seed", seed, 0),
    }
    tasks = {
        f"{name} | {method}": (name, method, table, _folds(method, name, table, repeats, seed))
        for name, table in tables.items()
        for method in chosen
    }
    version_1 = {
        "data": {name: table.fingerprint for name, table in tables.items()},
        "models": _models_in_version_1(given, specs, options) if checkpoint else None,
    }
    saved = Checkpoint(checkpoint, "study", job, version_1, latest=3)
    _set_aside_outdated(saved, tasks, specs)
    left_out = _without_gaps(specs, tables) if "repeated hold-out" in chosen else []
    waiting = {}
    # The longest tasks go first, so that no worker is left with one at the end.
    for key in sorted(tasks, key=lambda key: (-len(tasks[key][-1]), key)):
        done = {row["model"] for row in saved.done.get(key, ())}
        done.update(left_out if tasks[key][1] == "repeated hold-out" else ())
        if left := {label: spec for label, spec in specs.items() if label not in done}:
            waiting[key] = (*tasks[key], left)
    for key, rows in run(_score, waiting, n_jobs, progress, "study"):
        by_model = {row["model"]: row for row in (*saved.done.get(key, ()), *rows)}
        saved.add(key, [by_model[label] for label in specs if label in by_model])
    table = pd.DataFrame([row for key in tasks for row in saved.done.get(key, ())])
    if table.empty:
        raise DataError("No model can be scored by these methods.")
    table = table.drop(columns="revision", errors="ignore")
    if "thin" in table and (thin := table.pop("thin").eq(True)).any():  # version 1 did not say
        table.attrs["remark"] = (
            "Cells with few deaths decide the MSE for "
            f"{listed(table['population'][thin].unique(), 4)}. "
            "Leave out the oldest ages, or rank by the deviance with compare."
        )
        warn(table.attrs["remark"], PlausibilityWarning)
    if table["failed"].any():
        warn(
            f"{table['failed'].sum()} folds failed; see the columns failed and error.",
            ConvergenceWarning,
        )
    return table.astype(dict.fromkeys(SEVEN, float))


def _without_gaps(specs: Mapping[str, Candidate], tables: Mapping[str, MortalityData]) -> list[str]:
    """The user's models that forecast the years after a table, but fail on a year inside it."""
    own = {label: model for label, model in specs.items() if isinstance(model, UserModel)}
    table = next(iter(tables.values()))
    years, middle = table.years, len(table.years) // 2
    trials = (
        splits.Fold(np.delete(years, middle), years[[middle]]),
        splits.Fold(years[:-1], years[-1:]),
    )
    results = validate(table, own, splits.Folds(trials, "custom")) if own else {}
    failed = {label: r.failures[1] for label, r in results.items() if list(r.failures) == [1]}
    if failed:
        warn(
            f"The repeated hold-out leaves gaps in the years, so it has no rows for "
            f"{listed(failed)} ({next(iter(failed.values()))}).",
            UserWarning,
        )
    return list(failed)


def _revision(model: Candidate) -> int:
    return model.revision if isinstance(model, Spec) else 0


def _set_aside_outdated(
    saved: Checkpoint, keys: Iterable[str], specs: Mapping[str, Candidate]
) -> None:
    """Move the rows of models whose method has changed since to the file's entry "superseded"."""
    outdated = []
    for key in filter(saved.done.__contains__, keys):
        rows = saved.done[key]
        outdated += [r for r in rows if r.get("revision", 0) != _revision(specs[r["model"]])]
        saved.done[key] = [row for row in rows if row not in outdated]
    if outdated:
        saved.add("superseded", [*saved.done.get("superseded", ()), *outdated])
        warn(
            f"{saved.path} has {len(outdated)} rows from another release's method for "
            f"{listed(dict.fromkeys(row['model'] for row in outdated))}. They are computed again, "
            'and the file keeps the old ones under "superseded".',
            UserWarning,
        )


def _models_in_version_1(
    given: Mapping[str, Candidate], specs: Mapping[str, Candidate], options: Options
) -> Any:
    """Version 1 listed every forecast option beside every model, whether it was used or not."""
    general = {key: v for key, v in {**_AS_IN_THE_PAPER, **options}.items() if key in NAMES}
    listing: list[Any] = []
    for name, spec in specs.items():
        before = given[name]
        if not (isinstance(spec, Spec) and isinstance(before, Spec)):
            return None  # that version kept no model of a user's
        family = [pair for pair in spec.options if pair[0] in spec.own_fields()]
        others = {key: value for key, value in general.items() if key not in spec.own_fields()}
        later = sorted(combined(others, dict(before.forecast_options)).items())
        listing.append([name, [spec.name, plain(hashable([*family, *later]))]])
    return listing


@contextmanager
def cluster(scheduler: str | None) -> Iterator[None]:
    """Send joblib's work to the dask scheduler at this address, if one is given."""
    if scheduler is None:
        yield
        return
    from joblib import parallel_config

    try:
        from distributed import Client
    except ImportError as error:
        raise DataError('A scheduler needs dask: pip install ".[dask]" in the checkout.') from error
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, RuntimeError) as error:
        raise DataError(
            f"No dask scheduler answers at {scheduler!r}. An address looks like tcp://HOST:8786."
        ) from error
    with client, parallel_config(backend="dask"):
        yield


def _populations(data: MortalityData | Mapping[str, MortalityData]) -> dict[str, MortalityData]:
    tables = {}
    for key, table in data.items() if isinstance(data, Mapping) else [("", data)]:
        for i, population in enumerate(require_data(table).populations):
            alone = key != "" and len(table.populations) == 1
            tables[str(key) if alone else f"{key} {population}".strip()] = table.take(p=[i])
    if not tables:
        raise DataError("The study has no populations.")
    return tables


def _folds(method: str, name: str, table: MortalityData, repeats: int, seed: int) -> splits.Folds:
    try:
        if method == "repeated hold-out":  # seeded by name, so other populations do not matter
            return splits.repeated_holdout(table.years, repeats, [seed, zlib.crc32(name.encode())])
        if method == "leave-one-out":
            return splits.folds(table.years, splits.MIN_TRAIN, 1)
        return (splits.holdout if method == "hold-out" else splits.blocked_folds)(table.years)
    except DataError as error:
        raise DataError(f"{name}, {method}: {error}") from None


def _score(
    name: str, method: str, table: MortalityData, folds: splits.Folds, specs: dict[str, Candidate]
) -> list[dict[str, Any]]:
    rows, results = [], validate(table, specs, folds)
    thin = bool(thin_ages([result for result in results.values() if result.complete], "MSE"))
    for label, result in results.items():
        scores, error = dict.fromkeys(SEVEN), ""
        for measure in SEVEN:
            try:
                scores[measure] = result.score(measure)
            except DataError as problem:
                error = str(problem)
        counts = len(folds), len(result.not_converged), len(result.failures)
        labels = {"population": name, "method": method, "model": label}
        rows.append(
            {
                **labels,
                **scores,
                **dict(zip(("folds", "not_converged", "failed"), counts)),
                "error": error,
                "thin": thin,
                "revision": _revision(specs[label]),
            }
        )
    return rows


def wins(table: pd.DataFrame) -> pd.DataFrame:
    """From a study's table: for how many populations each model is best, by method and measure.

    A tie goes to the model that is listed first.

    Returns:
        Counts, with a row for each (method, model) and a column for each measure.

    >>> data = mk.datasets.denmark().select(ages=range(60, 90))
    >>> rows = mk.study(data, ["LC", "naive"], ["hold-out"], ktmethod="arima010")
    >>> mk.wins(rows)["MSE"].to_dict()
    {('hold-out', 'LC'): 3, ('hold-out', 'naive'): 0}
    """
    rows = table.reset_index(drop=True)
    index = pd.MultiIndex.from_frame(rows[["method", "model"]].drop_duplicates())
    counts = {}
    for measure in SEVEN:
        badness = MEASURES[measure].badness(rows[measure]).dropna()
        best = badness.groupby([rows["population"], rows["method"]]).idxmin()
        counts[measure] = (
            rows.loc[best].groupby(["method", "model"]).size().reindex(index, fill_value=0)
        )
    return pd.DataFrame(counts)
