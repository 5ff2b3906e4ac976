"""Ways to split years into training and test sets. They know nothing of models.

An origin is the last period that a fold trains on. `folds` makes all three schemes from one rule:

    fixed origin     one origin
    rolling origin   the origin moves on, and training always begins with the first year
    rolling window   the origin moves on, and training is the ``trainset1`` periods up to it

``fixed_train_origin`` speaks of the first training year: True gives a rolling origin, and False or
``"add_remove1"`` a rolling window. `loop` refits a model on each fold. The source is Atance and
Debón (2025), and the book has a chapter for each scheme.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import overload

import numpy as np
import pandas as pd

from mortkit._utils import limits
from mortkit._utils.common import (
    Array,
    DataError,
    Seed,
    Shown,
    frozen,
    generator,
    listed,
    runs,
    span,
    whole,
)
from mortkit.data.labels import year_step

MIN_TRAIN = 3


@dataclass(frozen=True, eq=False)
class Fold:
    """The years to fit on, and the years to score on. They never overlap."""

    train: Array
    test: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "train", frozen(sorted(self.train), int))
        object.__setattr__(self, "test", frozen(sorted(self.test), int))
        if both := set(self.train.tolist()) & set(self.test.tolist()):
            raise DataError(f"A fold cannot both train and test on {listed(sorted(both))}.")
        if not len(self.train) or not len(self.test):
            raise DataError("A fold needs at least one training year and one test year.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Fold) and repr(self) == repr(other)

    def __repr__(self) -> str:
        return f"Fold(train={_runs(self.train)}, test={_runs(self.test)})"


def _runs(years: Array) -> str:
    return runs(years, most=len(years))


@dataclass(frozen=True, repr=False)
class Folds(Shown):
    """A sequence of folds, with the name of its scheme."""

    items: tuple[Fold, ...]
    scheme: str

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Fold]:
        return iter(self.items)

    @overload
    def __getitem__(self, position: int) -> Fold: ...
    @overload
    def __getitem__(self, position: slice) -> tuple[Fold, ...]: ...
    def __getitem__(self, position: int | slice) -> Fold | tuple[Fold, ...]:
        return self.items[position]

    def describe(self) -> str:
        """The scheme and the number of folds."""
        return f"{self.scheme}, {len(self)} {'folds' if len(self) > 1 else 'fold'}"

    def summary_lines(self) -> list[str]:
        return [self.describe() + (" (the first 30 are shown)" if len(self) > 30 else "")]

    def summary_table(self) -> pd.DataFrame:
        rows = [(_runs(fold.train), _runs(fold.test)) for fold in self.items[:30]]
        return pd.DataFrame(rows, range(1, len(rows) + 1), ["train", "test"]).rename_axis(
            columns="fold"
        )


def _years(years: Iterable[int]) -> Array:
    values = np.array([whole("A year", year, 0) for year in np.asarray(list(years)).tolist()], int)
    if (np.diff(values) <= 0).any():
        raise DataError(f"The years must rise, each once, and they are {listed(values)}.")
    year_step(values)
    if len(values) <= MIN_TRAIN:
        raise DataError(f"Validation needs at least {MIN_TRAIN + 1} years, not {len(values)}.")
    return values


def folds(
    years: Iterable[int],
    trainset1: int | None = None,
    nahead: int | None = None,
    fixed_train_origin: bool | str = True,
    *,
    step: int | None = None,
) -> Folds:
    """The folds of Atance and Debón (2025).

    With the years 1 to 8, ``trainset1=3`` and ``nahead=2``, they are (train | test)::

        True            False           "add_remove1"
        123 | 45        123 | 45        123 | 45
        12345 | 67      345 | 67        234 | 56
        1234567 | 8     567 | 8         345 | 67
                                        456 | 78

    Args:
        years: The years of the data, evenly spaced.
        trainset1: The periods in the first training set; at least 3. By default a third of them.
        nahead: The periods in each test set. By default 5, or as many as are left.
        fixed_train_origin: True to let the training set grow, False to move it by ``nahead``,
            ``"add_remove1"`` to move it by one.
        step: The periods from one origin to the next, in place of ``nahead`` or one. Below
            ``nahead`` the test sets overlap, which gives long horizons enough folds.

    Returns:
        A sequence of folds, each with the calendar years of its ``train`` and its ``test``.

    >>> list(mk.folds(range(2001, 2009), trainset1=4, nahead=2))
    [Fold(train=2001-2004, test=2005-2006), Fold(train=2001-2006, test=2007-2008)]
    """
    values = _years(years)
    n = len(values)
    if nahead is not None:
        whole("nahead", nahead)
    if trainset1 is None:
        trainset1 = max(MIN_TRAIN, min(n // 3, n - (nahead or 1)))
    whole("trainset1", trainset1, MIN_TRAIN)
    nahead = nahead or max(1, min(5, n - trainset1))
    if trainset1 + nahead > n:
        raise DataError(
            f"trainset1 = {trainset1} and nahead = {nahead} need {trainset1 + nahead} periods, "
            f"but the data have {n} ({span(values)})."
        )
    mode = fixed_train_origin
    if not isinstance(mode, bool | np.bool_) and mode != "add_remove1":
        raise DataError(f'fixed_train_origin must be True, False or "add_remove1", not {mode!r}.')
    sliding = mode == "add_remove1"
    growing = bool(mode) and not sliding
    usual = 1 if sliding else nahead
    step = usual if step is None else whole("step", step)
    origins = range(trainset1, n - nahead + 1 if sliding else n, step)
    items = tuple(
        Fold(
            values[0 if growing else origin - trainset1 : origin], values[origin : origin + nahead]
        )
        for origin in origins
    )
    if not growing:
        return Folds(items, "rolling window")
    if len(items) == 1:
        return Folds(items, "fixed origin")
    special = {trainset1: "k-fold", 1: "leave-one-out"}
    return Folds(items, special.get(nahead if step == usual else 0, "rolling origin"))


def _training_size(n: int, train_fraction: float) -> int:
    size = round(n * train_fraction) if 0 < train_fraction < 1 else 0
    if not MIN_TRAIN <= size < n:
        raise DataError(
            f"train_fraction = {train_fraction} trains on {size} of {n} years; "
            f"it has to be from {MIN_TRAIN} to {n - 1}."
        )
    return size


def holdout(years: Iterable[int], train_fraction: float = 0.75) -> Folds:
    """One fold: train on the first years, and test on the rest.

    >>> mk.holdout(range(2001, 2009))[0]
    Fold(train=2001-2006, test=2007-2008)
    """
    values = _years(years)
    size = _training_size(len(values), train_fraction)
    return folds(values, size, len(values) - size)


def repeated_holdout(
    years: Iterable[int], repeats: int = 100, seed: Seed = None, train_fraction: float = 0.75
) -> Folds:
    """Test years drawn at random, again and again. This measures interpolation, not forecasting.

    >>> mk.repeated_holdout(range(2001, 2009), repeats=3, seed=1)[0]
    Fold(train=2001-2003, 2005-2007, test=2004, 2008)
    """
    values, rng = _years(years), generator(seed)
    size = _training_size(len(values), train_fraction)
    orders = (
        rng.permutation(values) for _ in range(limits.at_most("repeats", repeats, limits.REFITS))
    )
    return Folds(tuple(Fold(order[:size], order[size:]) for order in orders), "repeated hold-out")


def blocked_folds(years: Iterable[int], k: int = 5) -> Folds:
    """Cut the years into k + 1 blocks, and forecast each block from all before it.

    Spare years go to the first block and then the last ones, as in the 2020 paper.

    >>> list(mk.blocked_folds(range(2001, 2010), k=2))
    [Fold(train=2001-2003, test=2004-2006), Fold(train=2001-2006, test=2007-2009)]
    """
    values = _years(years)
    size, spare = divmod(len(values), whole("k", k) + 1)
    sizes = np.full(k + 1, size)
    sizes[-np.arange(spare)] += 1
    if sizes[0] < MIN_TRAIN:
        raise DataError(
            f"k = {k} leaves {sizes[0]} of {len(values)} years in the first block, "
            f"and it needs {MIN_TRAIN}."
        )
    ends = sizes.cumsum()
    return Folds(tuple(Fold(values[:a], values[a:b]) for a, b in zip(ends, ends[1:])), "k-fold")
