"""Decide what each column of numbers holds, and which labels its header gives to them."""

import re
from typing import Any

import pandas as pd

from mortkit._utils.advice import advice, either
from mortkit._utils.common import DataError, listed
from mortkit.data.labels import Period, parse_age, parse_period, sex_in
from mortkit.data.vocabulary import unmarked
from mortkit.io.layout import names, qualifiers, sexes
from mortkit.io.layout.columns import Column, Columns, what_it_holds
from mortkit.io.layout.find import is_numeric
from mortkit.io.layout.numbers import MISSING, lenient, looks_like_rates
from mortkit.io.layout.quantities import choose
from mortkit.io.layout.sheet import NoTable
from mortkit.io.layout.titles import HEAD_COUNTS, ONLY_A_SCALE, Title, period_in

Stacks = dict[int, list[str]]  # each column's labels, from the top down
_FOLLOWS = "it follows from the rates"
_STEEPEST_SCALE = 2  # its last rate over its first
_SCALE = "it is an improvement scale"


def find_values(columns: Columns, title: Title) -> None:
    """Fill in ``columns.values``, or refuse a sheet that has none."""
    stacks = _without_scales(columns, _stacks(columns, title))
    found = {i: one for i in stacks if (one := _meaning(columns, i, stacks[i]))}
    chosen = choose({} if columns.options.values == names.SCALE else found)
    columns.left_out |= {i: _FOLLOWS for i, one in chosen.items() if one.quantity == "derived"}
    values = [
        Column(place, one.quantity, one.population, word=one.word)
        for place, one in chosen.items()
        if one.quantity != "derived"
    ]
    if not any(column.quantity in names.QUANTITIES for column in values):
        told = bool(columns.options.values or title.holds)
        values = _unnamed(columns, {i: s for i, s in stacks.items() if i not in chosen}, told)
    labelled = [
        _labelled(columns, c._replace(labels=tuple(stacks.get(c.position, ())))) for c in values
    ]
    columns.values = _told_apart(columns, labelled)
    columns.roles = {role: places for role, places in columns.roles.items() if places}
    _require_ages_and_values(columns, title)
    sure = {one.quantity for one in chosen.values() if one.sureness <= names.EXACT}
    if {"deaths"} in ({column.quantity for column in columns.values}, sure):
        _refuse_head_counts(columns)


def _stacks(columns: Columns, title: Title) -> Stacks:
    """The labels of the columns that may hold numbers, with their letters and symbols spelled."""
    sheet = columns.sheet

    def may_hold_numbers(place: int) -> bool:
        cells = columns.samples[place]
        all_missing = bool(cells) and all(cell.lower() in MISSING for cell in cells)
        named = columns.header[place] and (len(sheet.levels) == 1 or all_missing)
        return bool(named) or columns.mostly(place, is_numeric)

    stacks = {i: stack for i, stack in sheet.stacks(columns.free).items() if may_hold_numbers(i)}
    labels = [label for stack in stacks.values() for label in stack]
    spelled = sexes.in_labels(labels, sheet, columns.options.sexes)
    # The title's key explains a symbol that is unknown, or that has two meanings.
    for label in labels:
        if names.key(label) in title.key and (
            names.key(label) in ("e", "ex") or not names.meaning(label)
        ):
            spelled[label] = title.key[names.key(label)]
    return {i: [spelled.get(label, label) for label in stack] for i, stack in stacks.items()}


def _without_scales(columns: Columns, stacks: Stacks) -> Stacks:
    """The columns of mortality; or, for a caller who wants a scale, those of improvement."""
    scales = {
        place: stack
        for place, stack in stacks.items()
        if any(map(qualifiers.is_scale, stack))
        and not columns.given(place)
        and names.key(stack[-1]) not in ("qx", "mx")
    }
    if columns.options.values == names.SCALE:
        # Under "Trend", one column may have the word and its neighbour not. Both are scales.
        return {
            i: s
            for i, s in stacks.items()
            if not scales or i in scales or _may_be_a_scale(columns, i, s)
        }
    columns.left_out |= dict.fromkeys(scales, _SCALE)
    return {place: stack for place, stack in stacks.items() if place not in scales}


def _may_be_a_scale(columns: Columns, place: int, stack: list[str]) -> bool:
    """Fractions that have no other name, and do not rise as rates of death do."""
    cells = columns.samples[place]
    if _meaning(columns, place, stack) or not looks_like_rates(cells * 2):
        return False
    first, *_, last = lenient(columns.sheet, pd.DataFrame(cells * 2), None)
    return not abs(last) > _STEEPEST_SCALE * abs(first)


def _meaning(columns: Columns, place: int, stack: list[str]) -> names.Meaning | None:
    """The most telling of a column's labels. Under qx, "rate" is only a unit."""
    wanted = columns.options.columns
    given = columns.given(place) or next(filter(None, map(wanted.get, map(names.key, stack))), None)
    if given in names.QUANTITIES:
        return names.Meaning(str(given), names.GIVEN, columns.header[place])
    found = [one for one in map(names.meaning, stack[::-1]) if one and one.quantity != names.SCALE]
    if len(stack) > 1:  # here a lone m is the men
        found = [one._replace(sureness=names.EXACT) for one in found if names.key(one.word) != "m"]
    best = min(found, key=lambda one: names.key(one.word) in ("rate", "rates"), default=None)
    if best is None or (best.sureness == names.INSIDE and not columns.mostly(place, is_numeric)):
        return None
    # S(x) counts survivors in France, and is a chance of survival elsewhere.
    chance = names.key(best.word) == "sx" and looks_like_rates(columns.samples[place])
    return best._replace(quantity="derived") if chance else best


def _unnamed(columns: Columns, stacks: Stacks, told: bool) -> list[Column]:
    """Columns that are named for years, ages, sexes or places, and not for what they hold."""
    roles = columns.roles
    if not roles["indicator"]:
        named = (i for i in columns.free if any(map(_is_quantity, columns.samples[i][:40])))
        roles["indicator"] = [i for i in named if not columns.mostly(i, is_numeric)][:1]
    if value := roles.pop("value", None):
        return [Column(value[0])]
    free = set(columns.free)
    stacks = {place: stack for place, stack in stacks.items() if place in free}
    if columns.dates and not roles["age"]:
        return _named_for_ages(columns, stacks)
    return _named_for_years(columns, stacks) or _named_for_populations(columns, stacks, told)


def _named_for_years(columns: Columns, stacks: Stacks) -> list[Column]:
    years = [place for place, stack in stacks.items() if any(map(_period, stack))]
    if not years or columns.dates:
        return []
    if not columns.roles["age"]:  # the corner cell may be empty, or say anything
        columns.roles["age"] = [place for place in columns.free if place < years[0]][-1:]
    with columns.sheet.located("in the header, "):
        for place in sorted(set(columns.free) - set(years) - columns.left_out.keys()):
            if re.match(r"\d{3}", columns.header[place]):
                parse_period(columns.header[place])  # a mistyped year must not lose its column
    return [Column(place) for place in years]


def _named_for_ages(columns: Columns, stacks: Stacks) -> list[Column]:
    header = columns.header
    ages = [
        place for place in stacks if re.search(r"\d", header[place]) or names.is_age(header[place])
    ]
    with columns.sheet.located("in the header, "):
        return [
            Column(place, age=_age_in(header[place]) or parse_age(header[place])) for place in ages
        ]


def _named_for_populations(columns: Columns, stacks: Stacks, told: bool) -> list[Column]:
    by_sex = [place for place, stack in stacks.items() if any(map(_sex, stack))]
    numeric = [place for place in stacks if columns.mostly(place, is_numeric)]
    if columns.roles["indicator"] and len(by_sex) <= 1:  # INE calls its values Total
        return [Column(place, word="value") for place in by_sex or numeric[-1:]]
    if by_sex and columns.options.values == names.SCALE:  # a caller has to choose among them all
        return [Column(i) for i in numeric if i in by_sex or _may_be_a_scale(columns, i, [])]
    if by_sex or not told:
        return [Column(place) for place in by_sex]
    if not columns.roles["age"] and numeric[1:] and columns.mostly(numeric[0], names.is_age):
        columns.roles["age"] = [numeric.pop(0)]
    return [Column(place) for place in numeric]


def _labelled(columns: Columns, column: Column) -> Column:
    """Add the sex, the year and the age that the column's labels give."""
    if column.word == "value":
        return column
    others = [label for label in column.labels[::-1] if label != column.word or len(label) > 1]
    period = None if columns.dates else next(filter(None, map(_period, others)), None)
    age = None if columns.roles["age"] else next(filter(None, map(_age_in, others)), None)
    # In qx_2020 and deaths_60, what follows the quantity is no population.
    is_name = not ((period and _period(column.population)) or (age and _age_in(column.population)))
    population, sex = column.population * is_name, next(filter(None, map(_sex, others)), "")
    if not population or (len(column.labels) > 1 and sex and not _sex(population)):
        population = sex  # under "Base rates", the sexes matter and "Base" may not
    return column._replace(population=population, period=period, age=column.age or age)


def _told_apart(columns: Columns, values: list[Column]) -> list[Column]:
    """Where columns would hold the same cells, their other labels are populations."""
    keys = [(c.quantity, c.population, c.period and c.period.first, c.age) for c in values]
    if len(set(keys)) == len(keys):
        return values
    # Only if need be does a label that names a quantity, as "Crude rates" does, name a population.
    of_scales = columns.options.values == names.SCALE
    for telling in (
        lambda c, s: not names.meaning(s),
        lambda c, s: s != c.labels[-1],
        lambda c, s: of_scales,
    ):
        rest = [
            [s for s in c.labels if telling(c, s) and not (_period(s) or names.sex(s))]
            for c in values
        ]
        common = set.intersection(*map(set, rest))
        for depth in range(1, len(columns.sheet.levels) + 1):
            places = [
                " ".join([unmarked(s) for s in stack if s not in common][:depth]) for stack in rest
            ]
            if len(set(zip(keys, places))) == len(keys):
                full = (f"{place} {c.population}".strip() for place, c in zip(places, values))
                return [column._replace(population=name) for column, name in zip(values, full)]
    raise _alike(columns, values, keys)


def _alike(columns: Columns, values: list[Column], keys: list[Any]) -> DataError:
    """The refusal of two columns that hold the same cells. Its advice keeps all the others."""
    sheet, twice = columns.sheet, next(key for key in keys if keys.count(key) > 1)
    both = " and ".join(
        [sheet.name(c.position) for c, key in zip(values, keys) if key == twice][:2]
    )
    if (what := twice[0]) not in names.QUANTITIES:
        return sheet.error(None, f"the columns {both} have the same labels; drop one")
    candidates = [
        (key, sheet.handle(c.position)) for key, c in zip(keys, values) if c.quantity == what
    ]
    choices = (list(dict(order).values()) for order in (candidates[::-1], candidates))
    first, last = (advice("columns", {what: one[0] if len(one) == 1 else one}) for one in choices)
    problem = f"the columns {both} both look like {what}; choose with "
    return sheet.error(None, problem + first + " or " + last)


def _require_ages_and_values(columns: Columns, title: Title) -> None:
    sheet, values = columns.sheet, columns.values
    dated = values and columns.dates  # as a table with its ages in the header is
    shown = listed(map(sheet.name, range(len(columns.header))), 12)
    if not values and (title.scale or _SCALE in columns.left_out.values()):
        raise sheet.error(None, ONLY_A_SCALE, NoTable)
    if "age" not in columns.roles and not (dated and all(column.age for column in values)):
        likely = [sheet.handle(i) for i in columns.unused if columns.mostly(i, names.is_age)]
        options = [advice("columns", {"age": name}) for name in likely[:3]]
        problem = f"none of the columns {shown} is the age; name it with "
        raise sheet.error(None, problem + (either(options) or advice("columns")), NoTable)
    if not values:
        likely = [sheet.handle(i) for i in columns.unused if looks_like_rates(columns.samples[i])]
        problem = f"none of the columns {shown} is qx, mx, deaths or exposure. "
        remedy = what_it_holds(likely) if likely else "Say which is with " + advice("columns")
        raise sheet.error(None, problem + remedy, NoTable)


def _refuse_head_counts(columns: Columns) -> None:
    """Beside deaths, a "population" of many different numbers counts people."""
    for place in [*columns.roles.get("heads", []), *columns.roles.get("population", [])]:
        name, count = columns.header[place], len(columns.samples[place])
        many = (
            count > min(len(columns.sheet.body), 4 if names.key(name) == "population" else 50) / 2
        )
        if (
            (many or names.role(name) == "heads")
            and columns.mostly(place, is_numeric)
            and not columns.given(place)
        ):
            remedy = "If they are mid-year counts, give " + advice("columns", {"exposure": name})
            raise columns.sheet.error(None, f"the column {name} {HEAD_COUNTS}. " + remedy)


def _is_quantity(label: str) -> bool:
    found = names.meaning(label)
    return found is not None and found.quantity in names.QUANTITIES and len(label) > 1


def _sex(label: str) -> str:
    return names.sex(label) or sex_in(names.spaced(label))


def _period(label: str) -> Period | None:
    return parse_period(label) if names.is_year(label) else period_in(label)


def _age_in(label: str) -> tuple[int, float] | None:
    """The age in a label such as "Death rate - Sex: all - Age: 1-4", or "deaths_85_plus"."""
    text = re.sub(r"(?<=\d)_(?=\d)", "-", names.spaced(label)).replace("_", " ")
    for part in re.split(r" - |[,;:()\[\]|]", re.sub(r"(?i)\bper [\d, .]+", "", text))[::-1]:
        words = part.split()
        # The longest run of words that is an age, so that "85 and over" is not 85.
        for size in range(min(len(words), 6), 0, -1):
            runs = (" ".join(words[i : i + size]) for i in range(len(words) - size + 1))
            if age := next(filter(names.is_age, runs), None):
                return parse_age(age)
    return None
