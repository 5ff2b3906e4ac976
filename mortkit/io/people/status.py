"""Who has died, by a column of flags or statuses. Every code in it has to be understood."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from mortkit._utils.advice import advice
from mortkit._utils.common import Array, DataError, listed
from mortkit.data.vocabulary import plain
from mortkit.io.layout import names, sexes
from mortkit.io.people.header import ANSWERS
from mortkit.io.people.rows import People, is_blank, speaks_of_death

COLUMNS = "died", "alive", "status"  # the first of these that a list has is used
_OTHERS = "else"  # in status=, the key for all the codes that are not named or understood
_KEY = re.compile(r"(\w+) ?[=:] ?([a-z][a-z -]*?) *(?=[,;/|)\]]|\w+ ?[=:]|$)")
Meanings = dict[str, bool | None]  # whether each code is a death; None if that is not known


def deaths(people: People, given: Mapping[Any, str] | None, dated: Array | None) -> Array:
    """Which rows say that the person died. ``dated`` are those that have a date of death."""
    named = [role for role in COLUMNS if role in (people.reading.columns or {})]
    role = next((role for role in (*named, *COLUMNS) if role in people), None)
    if role is None:
        if given:
            raise people.sheet.error(None, advice("status") + " needs a column of statuses")
        return np.zeros(len(people.body), bool)
    rows, cells = people.distinct(role)
    codes = ["" if is_blank(cell) else sexes.code(cell) for cell in cells]
    meanings = _by_their_words(codes, people.names[role], role, not given)
    if given:
        meanings = _as_given(meanings, given, people)
    elif role == "died" and _word(plain(people.names[role])) is False:
        problem = f"A 1 or a yes under {people.names[role]} is taken for a death. If it is a "
        people.warn(problem + "survivor, give " + advice("columns", {"alive": people.names[role]}))
    if dated is not None and dated.any():
        with_date, counts = _by_code(codes, rows[dated]), _by_code(codes, rows)
        shares = {code: with_date[code] / counts[code] for code in meanings}
        # If exactly the survivors have dates of death, the flags were read the wrong way round.
        inverted = not given and all(shares[code] == (not dead) for code, dead in meanings.items())
        for code, dead in meanings.items():
            if dead is None or (inverted and len(meanings) > 1 and _word(code) is None):
                meanings[code] = bool(shares[code]) if shares[code] in (0, 1) else None
    if None in meanings.values():
        raise _not_understood(people, role, meanings, codes)
    fatal = [code or "blank" for code, meaning in meanings.items() if meaning]
    if role == "status" or given:
        people.sheet.note(f"a death, under {people.names[role]}", listed(fatal) or "none")
    return np.array([meanings[code] for code in codes], bool)[rows]


def _by_code(codes: list[str], rows: Array) -> dict[str, int]:
    """How many of some rows have each code. Several spellings may share one."""
    counts = dict.fromkeys(sorted(codes), 0)
    for code, count in zip(codes, np.bincount(rows)):
        counts[code] += count
    return counts


def _by_their_words(codes: list[str], header: str, role: str, flags: bool) -> Meanings:
    """By the vocabulary and by a key in the header. With ``flags``, also as yes and no."""
    # As in "Status (1=in force, 2=dead)".
    key = sexes.key_in(header) | {c: w for c, w in _KEY.findall(plain(header)) if c in codes}
    words = {code: key.get(code, code) for code in sorted(set(codes))}
    meanings = {code: _word(word) for code, word in words.items()}
    rest = {code: word for code, word in words.items() if code and meanings[code] is None}
    if role == "status":
        # A lone letter may be any initial, and under "vital status" a 1 is often a survivor.
        initials = any(len(w) == 1 and w not in "01yn" for w in rest.values())
        flags = (
            flags and not initials and not ANSWERS["of_life"].search(plain(names.spaced(header)))
        )
    # A 1 or a yes is a death, unless the column's name or its key says otherwise.
    keyed = [
        (code, dead) for code in key.keys() & {"0", "1"} if (dead := _word(key[code])) is not None
    ]
    yes_is_dead = (keyed[0][0] == "1") == keyed[0][1] if keyed else role != "alive"
    answers = {code: _yes_or_no(word) for code, word in rest.items()} if flags else {}
    # Beside a 2, even a 0 and a 1 are in doubt. And a status of nothing but 1 may be R's survivor.
    numbers = [answer for code, answer in answers.items() if code.isdigit()]
    only_ones = role == "status" and set(words.values()) == {"1"}
    if None not in numbers and not only_ones:
        for code, answer in answers.items():
            meanings[code] = answer if answer is None else answer == yes_is_dead
    if "" in meanings and role != "alive" and all(v for code, v in meanings.items() if code):
        meanings[""] = False  # the column marks only the deaths
    return meanings


def _word(word: str) -> bool | None:
    if speaks_of_death(word):
        return True
    living = any(ANSWERS[kind].fullmatch(word) for kind in ("paid", "deferred", "censored"))
    return False if living else None


def _yes_or_no(word: str) -> bool | None:
    return (
        True if ANSWERS["yes"].fullmatch(word) else False if ANSWERS["no"].fullmatch(word) else None
    )


def _as_given(meanings: Meanings, given: Mapping[Any, str], people: People) -> Meanings:
    stated = {}
    if isinstance(given, Mapping):
        stated = {sexes.code(code): _word(plain(word)) for code, word in given.items()}
    if not stated or None in stated.values():
        example = advice("status", {"1": "alive", "2": "dead"})
        raise DataError("Say which codes are dead or alive, as in " + example + f", not {given!r}.")
    if absent := sorted(stated.keys() - meanings.keys() - {_OTHERS}):
        people.warn(advice("status") + f" names {listed(map(repr, absent))}, which no row has.")
    return {
        code: stated.get(code, stated.get(_OTHERS) if dead is None else dead)
        for code, dead in meanings.items()
    }


def _not_understood(people: People, role: str, meanings: Meanings, codes: list[str]) -> DataError:
    """The codes that were found, and the ways in which they may be meant."""
    rows, _ = people.distinct(role)
    counts = _by_code(codes, rows)
    unknown = [code for code, dead in meanings.items() if dead is None]
    first = people.body.index[np.isin(rows, np.flatnonzero(np.isin(codes, unknown))).argmax()]
    found = listed((f"{code or 'blank'} ({count:,})" for code, count in counts.items()), 12)
    # Whatever is given, the flags 0 and 1 then have to be named too.
    open_codes = [code for code in meanings if _word(code) is None]
    if len(open_codes) <= 2:
        readings = ("alive", "dead"), ("dead", "alive")
        one, other = (advice("status", dict(zip(open_codes, pair))) for pair in readings)
    else:
        one = advice("status", {open_codes[0]: "alive", _OTHERS: "dead"})
        other = advice("status", {open_codes[-1]: "dead", _OTHERS: "alive"})
    problem = (
        f"it is not known whether {listed(repr(code) for code in unknown)} in the column "
        f"{people.names[role]} is a death. Its codes, with their counts, are {found}. Say what "
        "each means, as in "
    )
    return people.sheet.error(first, problem + one + " or " + other)
