"""The groups that a study is split into: the values of a column, or bands of them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from mortkit._utils.advice import advice
from mortkit._utils.common import Array, DataError, whole
from mortkit.data.vocabulary import commonest_spellings, name_key

Band = int | Sequence[float] | Mapping[str, int | Sequence[float]]
Rule = str | list[float]  # a group's value, or its band as [from, below]
NO_LIMIT = 1e300  # JSON has no infinity


def bands_of(groups: Sequence[str], band: Band) -> dict[str, Any]:
    """For each group that has bands, their edges; or their width, for ages."""
    if not isinstance(band, Mapping):
        columns = [name for name in groups if name not in ("age", "year", "population")]
        banded = "amount" if "amount" in groups else [*columns, "age"][0]
        band = (
            {} if np.ndim(band) == 0 and band == 1 else {banded if np.ndim(band) else "age": band}
        )
    for name, edges in band.items():
        if name not in groups or name in ("year", "population"):
            raise DataError("band groups ages or a column, as with " + advice("by", "age") + ".")
        if name == "age" and not np.ndim(edges):
            whole("band", edges)
        elif np.ndim(edges) != 1 or np.array(edges).dtype.kind not in "if" or _falls(edges):
            raise DataError(f"The bands of {name} need rising edges, and not {edges!r}.")
    if "amount" in groups and "amount" not in band:
        raise DataError("Give the edges between amounts, as in " + advice("band", [5000, 20000]))
    return dict(band)


def _falls(edges: Any) -> bool:
    return not (np.diff(edges, prepend=-np.inf, append=np.inf) > 0).all()


def classify(values: pd.Series | Array, band: Any = None) -> tuple[Array, dict[Any, Rule]]:
    """Each value's group as a position, and each group's label with its rule."""
    if band is None:
        codes, cells = pd.factorize(pd.Series(values))
        places, found = merged(list(map(_text, cells)), codes)
        return places, {text: text for text in found}
    if np.ndim(band) == 0:
        starts, codes = np.unique(values - values % band, return_inverse=True)
        return codes, {start: [start, start + band] for start in starts.tolist()}
    edges = [-NO_LIMIT, *map(float, band), NO_LIMIT]
    rules: dict[Any, Rule] = {label(list(pair)): list(pair) for pair in pairwise(edges)}
    return np.searchsorted(band, values, "right"), rules


def merged(names: list[str], codes: Array) -> tuple[Array, list[str]]:
    """Rows that have ``names[codes]``, with each name in one spelling: their places, and those."""
    counts = Counter[str]()
    for name, count in zip(names, np.bincount(codes).tolist()):
        counts[name] += count
    spelled = commonest_spellings(counts)
    found, places = np.unique([spelled[name] for name in names], return_inverse=True)
    return places[codes], found.tolist()


def _text(cell: object) -> str:
    return str(cell).strip().removesuffix(".0")


def label(rule: Rule) -> str:
    """A group in words."""
    if isinstance(rule, str):
        return rule
    low, high = (f"{edge:,.12g}" for edge in rule)
    if rule[0] == -NO_LIMIT:
        return f"under {high}"
    return f"{low} and over" if rule[1] == NO_LIMIT else f"{low} to under {high}"


def belongs(values: pd.Series, rule: Rule) -> Array:
    """Which values are in a group."""
    if isinstance(rule, str):
        return values.isin(
            [v for v in values.unique() if name_key(_text(v)) == name_key(rule)]
        ).to_numpy()
    return values.between(*rule, inclusive="left").to_numpy()
