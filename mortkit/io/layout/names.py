"""What one label means."""

import re
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from mortkit._utils.common import DataError
from mortkit.data.labels import parse_age, parse_year, sex_in
from mortkit.data.vocabulary import CELL_WORDS, SEXES, any_of, plain, section, unmarked
from mortkit.data.vocabulary import key as key
from mortkit.io.layout import qualifiers

QUANTITIES = ("qx", "mx", "deaths", "exposure", "lx")
SCALE = "improvement"
MEASURED = (*QUANTITIES, "squares", "expectancy", "derived")
# How a quantity was recognised, from the surest way to the least sure.
GIVEN, EXACT, SPLIT, INSIDE = range(4)
_LONGEST = 200  # letters of a label
_SYMBOL = re.compile(r"^(\w{2,3}) +[-:–] |[\[(]\s*(n?[a-z]\(?[xy]\)?)\s*[\])]", re.I)

_SEAMS = re.compile(
    r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z]{2})(?=\d)|(?<=[A-Za-z])(?=\d{4})|(?<=\d{4})(?=[A-Za-z])"
)
_LONG_SEXES = "|".join(word for word in SEXES if len(word) > 2)
_GLUED = re.compile(
    rf"\b([qml]x(?=([mfhvwk]|{_LONG_SEXES})\b)|(?:{_LONG_SEXES})(?=[qml]x\b))", re.I
)
_CONTINUED = any_of(CELL_WORDS["continued"])


class Meaning(NamedTuple):
    """The quantity that a label names, and the population if it names that too."""

    quantity: str
    sureness: int
    word: str  # as it is written in the label
    population: str = ""


class Roles:
    """Reads which role a header names, by some sections of the vocabulary.

    Tables, lists of people and curves of interest each have one.

    Args:
        phrases: From a role and its names, those that also count inside a longer header.
    """

    def __init__(
        self, *sections: str, phrases: Callable[[str, list[str]], list[str]] = lambda _, w: w
    ) -> None:
        words: dict[str, list[str]] = {}
        for role, names in (item for name in sections for item in section(name).items()):
            words.setdefault(role, []).extend(names)
        self.by_key = {key(name): role for role, names in words.items() for name in names}
        self.inside = {role: re.compile(any_of(phrases(role, w))) for role, w in words.items()}

    def of(self, name: str) -> str | None:
        """The role of a header that is one of its names, with or without brackets after it."""
        return self.by_key.get(key(name)) or self.by_key.get(key(bare(name)))

    def within(self, text: str, roles: Iterable[str]) -> list[tuple[str, str]]:
        """Each of some roles that a text names, with that name. The longest name comes first."""
        found = [(role, m[0]) for role in roles if (m := self.inside[role].search(text))]
        return sorted(found, key=lambda pair: -len(pair[1]))


_TABLES = Roles(
    "labels",
    "quantities",
    phrases=lambda role, words: [w for w in words if len(w) >= (5 if role in MEASURED else 3)],
)
_WOMEN = {symbol: quantity for symbol, (quantity,) in section("women").items()}
_PER = re.compile(any_of(CELL_WORDS["per"]) + r"\.? ?(10*(?:[ ,.']000)+|100+)(?![\d,.]\d)")
_UNITS = {1000: f"‰|{any_of(CELL_WORDS['mille'])}", 100: f"%|{any_of(CELL_WORDS['cent'])}"}


@lru_cache(maxsize=4096)
def spaced(label: str) -> str:
    """A label with its glued words apart: ``qxMale2015`` is ``qx Male 2015``."""
    return _GLUED.sub(r"\1 ", _SEAMS.sub(" ", label[:_LONGEST]))


def uncontinued(name: str) -> str:
    """A heading without the word for "continued" at its end."""
    return re.sub(rf"\W+{_CONTINUED}\W*$", "", name, flags=re.I)


def bare(name: str) -> str:
    """A name without that word, its brackets, or its footnote's mark."""
    return re.sub(r"\s[(\[].*|\.\d$", "", uncontinued(unmarked(name[:_LONGEST])))


@lru_cache(maxsize=4096)
def role(name: str) -> str | None:
    """What a column of this name holds. `qualifiers` reads what stands in its brackets."""
    return _TABLES.of(name)


def around(text: str, kind: str) -> list[str]:
    """The words near each mention of age, year or the like, as far as the first number after it."""
    return [
        m[0]
        for m in re.finditer(
            rf"\D{{0,12}}{_TABLES.inside[kind].pattern}[^\d.;]{{0,30}}(31\.? \w+( \w+)?)?",
            plain(text),
        )
    ]


def mentions(name: str, kind: str) -> bool:
    """Whether a longer label has a word for age, year or the like in it."""
    return bool(_TABLES.inside[kind].search(plain(spaced(name))))


@lru_cache(maxsize=4096)
def meaning(label: str) -> Meaning | None:
    """From ``qx``, ``qx_male``, ``Überlebende [l(x)]`` or ``Deaths per 1,000 men``."""
    label = label[:_LONGEST].strip()
    if _TABLES.inside["derived"].search(plain(label)) and not role(label):
        return Meaning("derived", INSIDE, label)
    if whole := _as_a_whole(label):
        return whole
    if qualifiers.is_scale(label):
        return Meaning(SCALE, INSIDE, label)
    return None if role(label) else _with_a_sex_or_a_year(label) or _in_a_phrase(label)


def _as_a_whole(label: str) -> Meaning | None:
    """A label that is a quantity's name, or that gives its symbol."""
    symbol = _SYMBOL.search(label)
    for word in (*((symbol[1] or symbol[2],) if symbol else ()), label):
        if key(word) in _WOMEN:
            return Meaning(_WOMEN[key(word)], EXACT, word, "female")
        if (quantity := role(word)) in MEASURED:
            return _of_a_rate(Meaning(str(quantity), EXACT, word), label)
    return None


def _with_a_sex_or_a_year(label: str) -> Meaning | None:
    """A quantity's name with nothing but those, in any order: ``q_x_m``, ``MaleQx(2015)``."""
    words = re.findall(r"[^\W_]+", spaced(label))
    undated = [word for word in words if not re.fullmatch(r"(1[6-9]|2[01])\d\d", word)]
    choices = [(undated, "")] if len(words) - len(undated) == 1 else []
    for i in reversed(range(len(undated))):
        choices.append((undated[:i] + undated[i + 1 :], sex(undated[i])))
    for rest, population in choices:
        word = " ".join(rest)
        found = _as_a_whole(word) if population or rest is undated else None
        if found and found.quantity != "derived":
            return found._replace(sureness=SPLIT, population=population or found.population)
    return None


def _in_a_phrase(label: str) -> Meaning | None:
    """The longest name of a quantity inside a label."""
    found = _TABLES.within(plain(label), sorted(MEASURED, reverse=True))
    parts = _split(label) or (None if found else _split(spaced(label)))
    if parts and not per(label) and all(quantity == parts.quantity for quantity, _ in found):
        return parts
    if not found:
        return None
    quantity, word = found[0]
    return _of_a_rate(Meaning(quantity, INSIDE, word, sex_in(label)), label)


def _of_a_rate(found: Meaning, label: str) -> Meaning:
    """Deaths per thousand are a rate."""
    per_head = found.quantity == "deaths" and key(found.word) != "dx" and per(label)
    return found._replace(quantity="mx", sureness=INSIDE) if per_head else found


def _split(name: str) -> Meaning | None:
    """The quantity and the population in a name such as ``qx_male`` or ``Female deaths``."""
    for cut in re.finditer(r"[\s._-]+", name):
        before, after = name[: cut.start()], name[cut.end() :]
        for word, population in ((before, after), (after, before)):
            is_name = population and (sex(population) or not re.search(r"[(\[]|\bx\b", population))
            is_name = is_name and (sex(population) or role(population) not in MEASURED)
            if role(word) in (*QUANTITIES, "expectancy") and is_name:
                return Meaning(str(role(word)), SPLIT, word, sex(population) or population)
    return None


def sex(label: Any) -> str:
    """``"female"``, ``"male"`` or ``"total"`` if a label is that and nothing more."""
    return SEXES.get(plain(unmarked(label)).strip("() ."), "")


def per(label: str) -> int | None:
    """1000 for a label that says "per 1,000" or "per mille", and so on."""
    text = plain(label)
    if found := _PER.search(text):
        return int(re.sub(r"\D", "", found[1])[:10])
    return next((unit for unit, words in _UNITS.items() if re.search(words, text)), None)


@lru_cache(maxsize=4096)
def is_year(cell: Any) -> bool:
    """Whether a cell is a calendar year or a period, rather than an age or a word."""
    try:
        return parse_year(cell) >= 1000
    except DataError:
        return False


@lru_cache(maxsize=4096)
def is_age(cell: Any) -> bool:
    """Whether a cell can be read as an age or an age group."""
    try:
        return parse_age(cell)[0] >= 0
    except DataError:
        return False


def check_columns(columns: Mapping[str, Any] | None) -> dict[str, str]:
    """Turn the user's ``columns=`` into a map from a column's key to its role."""
    roles = ("age", "year", "cohort", "population", *QUANTITIES)
    found = {}
    for left, right in (columns or {}).items():
        if left not in roles and right in roles:  # written the way that pandas renames
            left, right = right, left
        if left not in roles:
            raise DataError(f"The keys of columns are {', '.join(roles)}, not {left!r}.")
        for name in right if isinstance(right, list | tuple) else [right]:
            found[key(name)] = left
    return found
