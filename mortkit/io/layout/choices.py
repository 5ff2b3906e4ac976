"""Pick one of the curves or scales that a file holds. Nothing is picked unasked."""

from collections.abc import Sequence
from itertools import combinations

from mortkit._utils.advice import advice
from mortkit._utils.common import DataError, listed
from mortkit.data.vocabulary import name_key


def chosen(option: str, wanted: str | None, choices: Sequence[Sequence[str]], source: str) -> int:
    """The position of the choice that ``wanted`` names, by one or two of its labels."""
    labels = [[label for label in choice if label] for choice in choices]
    found = list(range(len(labels)))
    if wanted is not None:
        found = [i for i in found if name_key(wanted) in _spellings(labels[i])]
    if len(found) == 1:
        return found[0]
    depth = 1 if len({tuple(one[:1]) for one in labels}) == len(labels) else 2
    names = [": ".join(labels[i][:depth]) for i in found or range(len(labels))]
    problem = f"several {option}s" if found else f"no {option} {wanted!r}"
    raise DataError(
        f"{source} has {problem}. Choose from {listed(names, 12)}, as in "
        + advice(option, names[0])
        + "."
    )


def _spellings(labels: list[str]) -> set[str]:
    pairs = (a + " " + b for pair in combinations(labels, 2) for a, b in (pair, pair[::-1]))
    return set(map(name_key, [*labels, *pairs]))
