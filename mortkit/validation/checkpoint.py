"""The finished forecasts of a comparison, in a file from which it can resume.

The file is JSON Lines: a header, and then one line for each table, fold and model. A line is found
by a digest of all that made it, so a changed table or model can never be given an old result.
"""

import base64
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import product
from types import SimpleNamespace
from typing import Any

import numpy as np

from mortkit._utils.common import Array, DataError, PathLike, anywhere, listed, warn
from mortkit._utils.files import atomic, check_writable, digest
from mortkit.data import MortalityData
from mortkit.forecasting.forecast import Forecast
from mortkit.models.adapters import Candidate, UserModel
from mortkit.models.spec import Spec
from mortkit.validation.outcome import Outcome, Recomputed, scorable
from mortkit.validation.tasks import Done, Place, Task

_CANNOT_TELL = (
    "cannot tell whether a model of your own has changed. Give the model an attribute revision, "
    "and change that with its code."
)
_HEADER = {"format": "mortkit-comparison", "version": 1}


def plain(value: Any) -> Any:
    """Models and their options in JSON's types, for a checkpoint to recognise."""
    if isinstance(value, Spec):
        return [value.name, plain(tuple(value.options))]
    if isinstance(value, MortalityData):
        return value.portable_digest
    if isinstance(value, tuple):
        return [plain(item) for item in value]
    if isinstance(value, UserModel) and hasattr(value.model, "revision"):
        from joblib import hash as hash_of

        with suppress(Exception):  # a user's attributes can fail to be pickled in any way
            attributes = hash_of(getattr(value.model, "__dict__", {}))
            labels = type(value.model).__name__, str(value.model.revision), attributes
            return plain((*labels, value.options))
    if not isinstance(value, str | int | float | None):
        raise DataError(f"A checkpoint {_CANNOT_TELL}")
    return value


def _identity(model: Candidate) -> Any:
    """What tells this model from any other; None if a change to it could not be seen."""
    with suppress(DataError):
        return [plain(model), model.revision if isinstance(model, Spec) else 0]
    return None


def _keys(tasks: list[Task], models: Mapping[str, Candidate]) -> dict[Place, str]:
    """A digest of the model, the fold, and that fold's years of each table that the model sees."""
    identities = {label: _identity(model) for label, model in models.items()}
    if unknown := [label for label, found in identities.items() if found is None]:
        warn(f"The checkpoint does not keep {listed(unknown)}: it {_CANNOT_TELL}", UserWarning)
    keys: dict[Place, str] = {}
    for task in tasks:
        years = np.union1d(task.fold.train, task.fold.test)
        parts = (task.part(name, years) for name in task.tables)
        data = [[table.portable_digest, table.sexes, table.spans.tolist()] for table in parts]
        for label in task.models.keys() - unknown:
            key = digest([identities[label], repr(task.fold), data], [])
            keys |= {(name, task.number, label): f"{key} {name}" for name in task.tables}
    return keys


class SavedOutcomes:
    """A checkpoint. It only ever grows, and a file of another kind is refused."""

    def __init__(self, path: PathLike, tasks: list[Task], models: Mapping[str, Candidate]) -> None:
        self.path, self.keys = check_writable(path), _keys(tasks, models)
        if not self.path.exists():
            with atomic(path) as scratch:
                scratch.write_text(json.dumps(_HEADER), "utf-8")
        with self.path.open("rb") as file:
            if _parsed(file.readline()) != _HEADER:
                raise DataError(
                    f"{path} is not a {_HEADER['format']} checkpoint of version 1. It was left as "
                    "it is. Name another checkpoint file, or delete this one."
                )
            self.lines = {str(line.get("key")): line for line in map(_parsed, file)}

    def add(self, done: Done) -> None:
        """Append the outcomes that did not fail."""
        with self.path.open("a", encoding="utf-8") as file:
            for place, outcome in done.items():
                if place in self.keys and isinstance(outcome, Outcome):
                    # The line break comes first, so that a line which was cut short stays alone.
                    file.write("\n" + json.dumps({"key": self.keys[place], **_to_json(outcome)}))

    def resume(self, task: Task, done: Done) -> Task:
        """Add the task's stored outcomes to ``done``, and return what is left of it."""
        left = {}
        for (label, model), name in product(task.models.items(), task.tables):
            place = name, task.number, label
            try:
                done[place] = _from_json(self.lines[self.keys[place]], task, name, model)
            except (KeyError, TypeError, ValueError):  # it is not there, or not whole
                left[label] = model
        return replace(task, models=left)


def _to_json(outcome: Outcome) -> dict[str, Any]:
    """The statistics stand in for the paths. Of the fit, only what a board uses is kept."""
    forecast, fit = outcome.forecast, outcome.fit
    kinds = {"n_params": float, "converged": bool, "problem": str}
    return {
        "q": _encoded(forecast.q),
        "statistics": {name: _encoded(values) for name, values in outcome.statistics.items()},
        "fit": {key: kind(getattr(fit, key)) for key, kind in kinds.items() if hasattr(fit, key)},
        "history": forecast.history.years.tolist(),
        "paths": forecast.spread and forecast.spread.stored,
        "needs_noise": forecast.needs_noise,
        "given": forecast.given,
        "model": forecast.model,
        "concerns": forecast.concerns,
    }


def _from_json(line: dict[str, Any], task: Task, name: str, model: Candidate) -> Outcome:
    q = _decoded(line["q"])
    statistics = {key: _decoded(values) for key, values in line["statistics"].items()}
    forecast = Forecast(
        task.part(name, np.intersect1d(task.fold.train, line["history"])),
        task.fold.test,
        q,
        line["model"],
        Recomputed(partial(task.forecast, name, model), q, line["paths"]) if statistics else None,
        known_ages=~anywhere(np.isnan(q), 1),
        given=line["given"],
        smooth_paths=line["needs_noise"],
    )
    vars(forecast)["concerns"] = tuple(line["concerns"])  # some of them needed the fit itself
    test = scorable(task.part(name, task.fold.test), [forecast])
    return Outcome(test, forecast, SimpleNamespace(**line["fit"]), statistics)


def _parsed(line: bytes) -> dict[str, Any]:
    """A line that is damaged is empty, so its work is done again."""
    try:
        return dict(json.loads(line))
    except (ValueError, TypeError):
        return {}


def _encoded(values: Array) -> list[Any]:
    return [values.shape, base64.b64encode(values.astype("<f8").tobytes()).decode()]


def _decoded(stored: list[Any]) -> Array:
    shape, text = stored
    return np.frombuffer(base64.b64decode(text), "<f8").reshape(shape)
