"""What each column of a list of people holds. Every word of its name has to be understood."""

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from mortkit._utils.advice import advice
from mortkit._utils.common import DataError
from mortkit.data.vocabulary import any_of, plain, section
from mortkit.io.layout import names, qualifiers
from mortkit.io.layout.sheet import Sheet
from mortkit.io.people.dates import without_units

ROLES = names.Roles(
    "people", "people_otherwise", phrases=lambda _, words: list(map(qualifiers.words_of, words))
)
_OTHERWISE = names.Roles("people_otherwise")
ANSWERS = {kind: re.compile(any_of(words)) for kind, words in section("answers").items()}
_WORDS = {kind: "|".join(words) for kind, words in section("answers").items()}
_COMPOUND = re.compile(rf"(?<=[a-z]{{4}})(?=({_WORDS['compound']})\b)")
_MOMENTS = {role: re.compile(any_of(words)) for role, words in section("moments").items()}
_DATE = re.compile(r"\d[\d./-]{5,9}|\d\d? \w{3,9} \d{4}|\w{3,9} \d\d?,? \d{4}")
_DAY_FIRST = re.compile(r"\b(dd?|tt|jj|gg)\W?m{1,3}\W?[yjaå]{2,4}\b")
_OTHER_FORMATS = re.compile(r"\b(mm?\W?dd?\W?y{2,4})\b|\b[yja]{4}(\W?mm\W?\w\w)?\b")
_YES_OR_NO = re.compile(
    rf"= ?{ANSWERS['yes'].pattern}(?!\d)|\b[yjos]\w{{0,2}} ?/ ?n\w{{0,3}}\b|"
    + ANSWERS["flag"].pattern
)
_NUMBER = re.compile(rf"^({_WORDS['whose_id']})\w* ?({_WORDS['id']})$")
_ASIDE = re.compile(rf"\b({_WORDS['aside']})\b\.? \w+")
_WHOLE_NAMES = "id", "percent", "rating", "time"  # these are never found inside a longer name
_OF_DEATH = "status", "died", "alive", "death_date"
# These are checked cell by cell, so nothing in their names can make them mean something else.
_BY_THEIR_CELLS = "id", "population", "spouse_population", "status", "died", "alive", "married"


class Label(NamedTuple):
    """What a column's name says.

    Attributes:
        plain: Whether the name is one of the vocabulary's, but for its brackets.
        times: What the numbers are multiplied by; None if it gives no unit.
        date: At which an age was reckoned.
        unknown: The words that were not understood.
    """

    role: str
    plain: bool = True
    times: float | None = None
    percent: bool = False
    dayfirst: bool | None = None
    date: str = ""
    unknown: str = ""
    place: int = 0


def read_label(name: str, roles: Collection[str]) -> Label | None:
    """The role that a name has, if it has one of these, with what its other words say."""
    if "time" in roles and (role := _duration(name)):
        return Label(role)
    before, bracket = re.match(r"([^(\[]*)(.*)", name, re.S).groups()  # type: ignore[union-attr]
    if (
        ANSWERS["survivor"].search(plain(bracket))
        and ROLES.by_key.get(names.key(before)) in _OF_DEATH
    ):
        return None  # that is another person's
    if (
        "id" in roles
        and _NUMBER.search(plain(names.spaced(name)))
        and names.key(name) not in ROLES.by_key
    ):
        return Label("id", plain=False)
    for text, rest in ((name, ""), (bracket + before, ""), (before, bracket)):
        if (role := ROLES.by_key.get(names.key(text))) in roles:
            return qualified(str(role), name, rest, True)._replace(plain=not _OTHERWISE.of(text))
    words = _COMPOUND.sub(" ", qualifiers.words_of(names.spaced(before)))
    if not (inside := ROLES.within(words, (role for role in roles if role not in _WHOLE_NAMES))):
        return None
    role, phrase = inside[0]
    has_date = _DATE.search(plain(before))
    rest = plain(before).replace(phrase, "", 1) if has_date else words.replace(phrase, "", 1)
    label = qualified(role, name, f"{rest} {bracket}", False)
    return None if label.unknown and role in _BY_THEIR_CELLS else label


def _duration(name: str) -> str | None:
    """The role of an age or a time of follow-up, such as "Age at entry" or "time (days)"."""
    words = qualifiers.words_of(names.spaced(name))
    rest = qualifiers.without("last_birthday", without_units(words))
    rest = qualifiers.without("next_birthday", rest)
    role, is_age = None, ROLES.inside["age"].search(rest)
    moments = [role for role, pattern in _MOMENTS.items() if is_age and pattern.search(rest)]
    if len(moments) == 1:
        role, rest = moments[0], _MOMENTS[moments[0]].sub("", rest)
    bare = ANSWERS["linking"].sub("", ANSWERS["remarks"].sub("", rest) if is_age else rest)
    trimmed = re.sub(
        rf"^\s*{ANSWERS['linking'].pattern}|{ANSWERS['linking'].pattern}\s*$", "", rest
    )
    found = [ROLES.by_key.get(names.key(text)) for text in (words, rest, trimmed, bare)]
    known = next((one for one in found if one in ("age", "entry_age", "exit_age", "time")), None)
    return known and (role or known)


def dates_the_age(name: str, age: str) -> bool:
    """Whether a column is the date of the event in an age's name: "issue date" for "issue age"."""
    own, of_age = (qualifiers.words_of(names.spaced(text)) for text in (name, age))
    events = set(_MOMENTS["entry_age"].findall(of_age))
    rest = ANSWERS["linking"].sub("", " ".join(w for w in own.split() if w not in events)).strip()
    return bool(events & set(own.split()) and ANSWERS["date"].fullmatch(rest))


def qualified(role: str, name: str, rest: str, is_plain: bool) -> Label:
    """Read the ``rest`` of a name, which stands beside the words for its role."""
    label, rest = Label(role, is_plain), plain(rest)
    if role == "spouse_share" and _YES_OR_NO.search(rest):
        return Label("married")
    if role in _BY_THEIR_CELLS and is_plain:
        return label
    if _DAY_FIRST.search(rest):
        label = label._replace(dayfirst=True)
    elif found := _OTHER_FORMATS.search(rest):
        label = label._replace(dayfirst=False if found[1] else None)
    rest = _OTHER_FORMATS.sub("", _DAY_FIRST.sub("", rest))
    if role == "amount":
        rest = _ASIDE.sub("", rest)
        label, rest = _with_unit(label, name, rest)
    if date := _DATE.search(rest):
        label, rest = label._replace(date=date[0]), rest.replace(date[0], "")
    rest = qualifiers.words_of(rest)
    if role == "escalation" and qualifiers.factor("times_a_year", rest)[0] == 1:
        rest = qualifiers.factor("times_a_year", rest)[1]
    for kind in ("harmless", "percent", *(["remarks"] if is_plain else [])):
        rest = ANSWERS[kind].sub("", rest)
    year = re.search(r"\b(19|20)\d\d\b", rest)
    return label._replace(
        percent="%" in name or bool(ANSWERS["percent"].search(plain(name))),
        date=label.date or (year[0] if year else ""),
        unknown=" ".join(re.sub(r"\b((19|20)\d\d|0|1)\b", "", rest).split()),
    )


def _with_unit(label: Label, name: str, rest: str) -> tuple[Label, str]:
    """An amount may be for a month, or in thousands, or both."""
    rest = re.sub(r"\bt€", "teur", re.sub(r"[£$€] ?m\b", "million", rest))
    size, words = qualifiers.factor("multiples", rest)
    count = re.search(rf"(\d\d?) {ANSWERS['payments'].pattern}", words)  # 14 a year, in Spain
    words = words.replace(count[0], "") if count else words
    units = {qualifiers.factor("times_a_year", re.split(r"[(\[]", name)[0])[0]} & {1}
    while (found := qualifiers.factor("times_a_year", words))[0]:
        units, words = units | {found[0]}, found[1]
    paid, words = ANSWERS["instalments"].search(words), ANSWERS["instalments"].sub("", words)
    # "Pension (paid monthly)" may be a year's or a month's, unless it says "annual" too.
    units = {1} if 1 in units and (paid or count) else units
    if len(units) > 1 or ((paid or count) and not units) or (paid and units != {1}):
        return label, rest
    times = int(count[1]) if count and units != {1} else next(iter(units), None)
    if size is None and times is None:
        return label, rest
    return label._replace(times=(size or 1) * (times or 1)), words


def find_columns(
    sheet: Sheet, roles: Collection[str], wanted: Mapping[str, str]
) -> dict[str, list[Label]]:
    """The columns that may have each role, the likeliest first. ``wanted`` is by role."""
    found: dict[str, list[Label]] = {
        role: [as_given(sheet, role, name)] for role, name in wanted.items()
    }
    taken = {labels[0].place for labels in found.values()}
    for place, stack in sheet.stacks(range(len(sheet.header))).items():
        label = _of_stack(stack, roles) if sheet.header[place] and place not in taken else None
        if label and label.role not in wanted:
            found.setdefault(label.role, []).append(label._replace(place=place))
    return {
        role: sorted(labels, key=lambda one: (bool(one.unknown), not one.plain))
        for role, labels in found.items()
    }


def _of_stack(stack: list[str], roles: Collection[str]) -> Label | None:
    """Read a header of two rows, in which "Spouse" may stand over "Age"."""
    whole, lowest = (read_label(name, roles) for name in (" ".join(stack[-2:]), stack[-1]))
    return whole if whole and not (whole.unknown and lowest) else lowest


def as_given(sheet: Sheet, role: str, name: str) -> Label:
    """The user vouches for a column, and may add a unit to its name."""
    places = range(len(sheet.header))
    exact = [i for i in places if names.key(name) in map(names.key, sheet.keys(i))]
    alike = [
        i for i in places if names.key(names.bare(name)) == names.key(names.bare(sheet.header[i]))
    ]
    if not exact and len(alike) != 1:
        raise sheet.error(None, f"there is no column {name}")
    said = sheet.header[exact[0]] if exact else name
    bracket = said[len(names.bare(said)) :]
    label = qualified(role, said, _COMPOUND.sub(" ", plain(names.spaced(said))), True)
    if qualified(role, said, bracket, True).unknown:
        label = label._replace(times=1)  # half of a bracket must not be believed
    return label._replace(role=role, place=(exact or alike)[0], unknown="", times=label.times or 1)


def one_each(
    sheet: Sheet, found: Mapping[str, list[Label]], spare: Collection[str]
) -> dict[str, Label]:
    """One column for each role. A role in ``spare`` is dropped if its column is in doubt."""
    chosen = {}
    for role, (best, *others) in found.items():
        choices = [
            advice("columns", {role: sheet.handle(one.place)}) for one in (best, *others[:1])
        ]
        if best.unknown and (role in spare or not best.plain):
            continue
        if best.unknown:
            raise not_understood(sheet, best)
        if others and role != "id" and not others[0].unknown and others[0].plain == best.plain:
            both = " and ".join(sheet.name(one.place) for one in (best, others[0]))
            problem = f"the columns {both} both look like {role}; choose with "
            raise sheet.error(None, problem + choices[0] + " or " + choices[1])
        chosen[role] = best
    return chosen


def not_understood(sheet: Sheet, label: Label) -> DataError:
    """The refusal of a column whose name has a word that may change its meaning."""
    needed = {"age": "today's age", "amount": "today's amount"}.get(label.role, label.role)
    name = sheet.handle(label.place)
    remedy = "If it holds that, give " + advice("columns", {label.role: name})
    if label.role == "amount":
        choices = (f"{names.bare(name)} ({unit})" for unit in ("yearly", "monthly"))
        yearly, monthly = (advice("columns", {"amount": choice}) for choice in choices)
        remedy = "If it holds that, state its unit, as in " + yearly + " or " + monthly
    problem = f"in the column {sheet.name(label.place)}, {label.unknown!r} is not understood"
    return sheet.error(None, f"{problem}, and {needed} is needed. " + remedy)
