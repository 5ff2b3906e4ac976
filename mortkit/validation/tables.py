"""The tables of a comparison: which take part in each fold, and what to say about them."""

from collections.abc import Mapping

import numpy as np

from mortkit._utils.common import DataError, listed
from mortkit.data import MortalityData
from mortkit.data.labels import sex_in, without_sex
from mortkit.data.vocabulary import key, plain, section
from mortkit.models.spec import require_data
from mortkit.validation import splits
from mortkit.validation.splits import Fold, Folds

Tables = MortalityData | Mapping[str, MortalityData]
_COUNTRIES = {key(word) for words in section("countries").values() for word in words}


def checked(data: Tables) -> Tables:
    """One table; or a dict of them whose periods are alike, so that one fold fits them all."""
    if not isinstance(data, Mapping):
        if isinstance(data, list | tuple):
            raise DataError('Give several tables as a dict, as in {"Sweden": a, "Norway": b}.')
        return require_data(data)
    tables = {str(name): require_data(table) for name, table in data.items()}
    if not tables or len(tables) < len(data):
        raise DataError("The dict needs at least one table, and a different name for each.")
    (first, one), *others = tables.items()
    for name, other in others:
        if _periods(other) != _periods(one):
            raise DataError(
                f"A fold has the same periods in every table, and these differ. {first} has "
                f"{one.describe()}. {name} has {other.describe()}."
            )
    return tables


def _periods(table: MortalityData) -> tuple[object, ...]:
    return table.cohort, table.step, table.years[0] % table.step, table.spans.max()


def by_name(data: Tables) -> Mapping[str, MortalityData]:
    """The tables as a dict, even if there is only one."""
    return data if isinstance(data, Mapping) else {data.name: data}


def takes_part(table: MortalityData, fold: Fold) -> bool:
    """Whether the table has every year of the fold."""
    return set(table.years.tolist()).issuperset([*fold.train.tolist(), *fold.test.tolist()])


def folds_for(
    data: Tables, trainset1: int | None, nahead: int | None, mode: bool | str, step: int | None
) -> Folds:
    """`splits.folds` over the years of all the tables, without the folds that none of them has."""
    tables = by_name(data).values()
    years = np.unique(np.concatenate([table.years for table in tables]))
    found = splits.folds(years, trainset1, nahead, mode, step=step)
    if found.scheme != "rolling window":
        # Every fold begins in the same year, and a table that began later would be in none.
        needed = (trainset1 or splits.MIN_TRAIN) + (nahead or 1)
        start = max((t.years[0] for t in tables if len(t.years) >= needed), default=years[0])
        found = splits.folds(years[years >= start], trainset1, nahead, mode, step=step)
    kept = tuple(fold for fold in found if any(takes_part(table, fold) for table in tables))
    if not kept:
        raise DataError(f"No table has all the years of any fold, such as {found[0]}.")
    return Folds(kept, found.scheme)


def describe(data: Tables) -> str:
    """The data in one line."""
    if not isinstance(data, Mapping):
        return data.describe()
    return f"{len(data)} {'tables' if len(data) > 1 else 'table'}: {listed(data)}"


def imbalance_remarks(data: Tables, folds: Folds) -> list[str]:
    """The tables that are left out of folds or have other ages, and the years that none uses."""
    if not isinstance(data, Mapping):
        return []
    missed = {name: sum(not takes_part(t, fold) for fold in folds) for name, t in data.items()}
    counts = [f"{name} misses {count}" for name, count in missed.items() if count]
    sizes = [sum(takes_part(table, fold) for table in data.values()) for fold in folds]
    remarks = []
    if counts:
        remarks.append(
            "A table that lacks some of a fold's years is left out of that fold, for all the "
            f"models. Of the {len(folds)} folds, {listed(counts, 60)}."
        )
    if 2 * min(sizes) < max(sizes):
        remarks.append(
            f"Every fold has the same weight, though fold {np.argmin(sizes) + 1} has only "
            f"{min(sizes)} of the tables. Selecting years that most tables have would be fairer."
        )
    (name, one), *others = data.items()
    for other, table in [pair for pair in others if pair[1].age_labels != one.age_labels][:1]:
        remarks.append(
            f"The tables' ages differ, so their scores are of different things. {name} has "
            f"{one.describe().split(';')[0]}, and {other} has {table.describe().split(';')[0]}."
        )
    first = min(fold.train[0] for fold in folds)
    late = [name for name, table in data.items() if table.years[0] == first]
    if late and any(table.years[0] < first for table in data.values()):
        remarks.append(f"No year before {first} is used: {listed(late)} has none.")
    return remarks


def total_remark(data: Tables) -> list[str]:
    """A total is scored as one more population, so its parts count twice."""
    totals = dict.fromkeys(name for table in by_name(data).values() for name in _totals(table))
    if not totals:
        return []
    return [f"{listed(totals)} is scored beside its own parts, so the same deaths count twice."]


def _totals(data: MortalityData) -> list[str]:
    if data.total is not None and len(data.populations) > 1:
        return [data.populations[data.total]]
    parts = {without_sex(name) for name in data.populations if sex_in(name)}
    totals = [name for name in data.populations if plain(name).removesuffix(" total") in parts]
    return [name for name in totals if not sex_in(name)]


def countries_remark(data: Tables) -> list[str]:
    """Several countries in one table are one group to a model of several populations."""
    for table in by_name(data).values():
        places = {key(without_sex(name).removesuffix("total")) for name in table.populations}
        if len(places & _COUNTRIES) > max(1, len(places) / 2):
            return [
                f"The populations {listed(table.populations, 3)} are countries in one table. auto "
                "and the multi-population models forecast them as one coherent group. To fit each "
                'country on its own, give a dict of tables, as in {"Sweden": a, "Norway": b}.'
            ]
    return []
