"""Read a scheme's members. Every row is valued, or else named."""

import datetime as dt
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mortkit._utils.advice import advice
from mortkit._utils.common import Array, PathLike, listed
from mortkit.data import MortalityData
from mortkit.data.labels import find_population
from mortkit.data.vocabulary import plain, section
from mortkit.io.layout import names, qualifiers
from mortkit.io.people.dates import DAYS, NO_DAY, one_date, years_between
from mortkit.io.people.header import ANSWERS
from mortkit.io.people.rows import Layout, People, Reading
from mortkit.lifetable.contracts import spouses
from mortkit.lifetable.schedule import OLDEST
from mortkit.records.groups import Rule, belongs

ROLES = (
    *("id", "age", "born", "population", "amount", "pension_age", "escalation", "guarantee"),
    *("percent", "rating"),
    *("spouse_share", "spouse_age", "spouse_born", "spouse_population", "married"),
    *("status", "died", "alive", "death_date"),
)
PART = "part_of_basis"
DERIVED = "row", "deferment", PART  # columns of `Members.rows` that no file of members gives
_HUSBAND_OLDER = 3  # years, where a spouse's age is not given
_PLACEHOLDER = np.datetime64("1902-01-01")  # an earlier date of death stands for none
_MOST_ESCALATION, _LONGEST_GUARANTEE = 0.2, 40
# These also count inside a word, as in "Garantiemonate".
_MONTHS = re.compile("|".join(w.strip("*") for w in section("time_units")["months"] if len(w) > 3))
_OLDEST_MEMBER = 110  # up to this age, a year of birth with two digits may be of either century


@dataclass(frozen=True)
class Members:
    """One row for each member, in the columns that a valuation needs, and what was assumed."""

    rows: pd.DataFrame
    notes: tuple[str, ...]
    by_birth: bool  # whether ages were worked out from dates


def read_members(
    members: pd.DataFrame | PathLike,
    table: MortalityData,
    date: dt.date,
    escalation: float,
    reading: Reading,
    parts: Sequence[Mapping[str, Rule]] = ({},),
) -> Members:
    """The living members, at their nearest birthdays on ``date``, each in one of the ``parts``."""
    if reading.columns and "sex" in reading.columns:
        named = {
            "population" if key == "sex" else key: column for key, column in reading.columns.items()
        }
        reading = reading._replace(columns=named)
    people = People(members, "members", [Layout(ROLES, [["age", "born"], ["amount"]])], reading)
    for role in sorted({"guarantee", "percent", "rating"} - set(reading.columns or ())):
        if role in people and not people.each(role, _is_a_number).any():
            people.drop(role)  # a flag, a date or a word gives no number
    _drop_deceased(people, date)
    groups = {name: people.column(name, isinstance(rule, list)) for name, rule in parts[0].items()}
    _warn_of_unused_columns(people)
    rows = pd.DataFrame(index=people.body.index.rename("row"))
    if "id" in people:
        rows["id"] = people.cells("id").to_numpy()
    rows["population"] = _populations(people, "population", table)
    rows["age"] = _ages(people, "age", "born", table, date)
    people.flag_rows(
        people.empty("age") & people.empty("born"), "born" if "born" in people else "age", ""
    )
    rows["amount"] = people.numbers("amount", 0, 1e15)
    pension_age = _whole_years(
        people, "pension_age", people.numbers("pension_age", 0, OLDEST, default=0)
    )
    rows["deferment"] = (pension_age - rows["age"]).clip(lower=0)
    rows["escalation"] = people.numbers(
        "escalation", -_MOST_ESCALATION, _MOST_ESCALATION, escalation
    )
    if "guarantee" in people:
        per_year = 12 if _MONTHS.search(plain(people.names["guarantee"])) else 1
        length = people.numbers("guarantee", 0, per_year * _LONGEST_GUARANTEE, default=0)
        rows["guarantee"] = _whole_years(people, "guarantee", length / per_year)
    _add_adjustments(people, rows, table.ages[0])
    if groups:
        rows = rows.assign(**{name: column for name, column in groups.items() if name not in rows})
        rows[PART] = _parts(people, groups, parts)
    rows["spouse_share"] = _spouse_shares(people)
    _add_spouses(people, rows, table, date)
    if groups and rows["spouse_share"].any():
        people.notes.append(f"A spouse is put in the member's group, by {listed(groups)}.")
    _flag_duplicates(people, rows)
    people.refuse_bad_rows(_below_first_age(people, rows, table.ages[0]))
    _warn_of_statuses(people, rows)
    whole = dict.fromkeys(
        rows.columns.intersection(["age", "deferment", "spouse_age", "guarantee", "rating"]), int
    )
    return Members(rows.astype(whole), tuple(people.notes), "born" in people)


def _is_a_number(cell: object) -> bool:
    return bool(re.fullmatch(r"[-+−]?\d{0,4}([.,]\d+)? ?%?", text := str(cell).strip()) and text)


def _add_adjustments(people: People, rows: pd.DataFrame, first_age: int) -> None:
    """A member's own percentage of the basis and age rating. The spouse has neither."""
    if "percent" in people:
        rows["percent"] = (100 * people.numbers("percent", 0.05, 10, default=1)).round(9)
    if "rating" in people:
        rows["rating"] = _whole_years(
            people, "rating", people.numbers("rating", -30, 30, default=0)
        )
        too_young = (rows["age"] + rows["rating"] < first_age) & (rows["age"] >= first_age)
        people.flag_rows(too_young.to_numpy(), "rating", f"leads below the table's age {first_age}")
    for role, usual in {"percent": 100, "rating": 0}.items():
        if role in rows and (own := rows[role][rows[role] != usual]).size:
            people.notes.append(
                f"{len(own):,} members have their own {role}, from {own.min():g} to {own.max():g}. "
                "It applies on top of the basis and of any study, and not to their spouses."
            )


def _parts(
    people: People, groups: dict[str, pd.Series], parts: Sequence[Mapping[str, Rule]]
) -> Array:
    """Each member's part of the basis. One whom no part of the study is like gets the last."""
    found = np.full(len(people.body), len(parts))
    for i, part in enumerate(parts):
        found[np.all([belongs(groups[name], rule) for name, rule in part.items()], axis=0)] = i
    for name, column in groups.items():
        known = list(dict.fromkeys(rule for part in parts if isinstance(rule := part[name], str)))
        if known:
            wrong = ~np.any([belongs(column, rule) for rule in known], axis=0) & ~people.empty(name)
            people.flag_rows(wrong, name, f"is not in the study, which has {listed(known)}")
            found[wrong] = 0  # refused, so they draw no warning too
    if (unstudied := found == len(parts)).any():
        people.warn(
            f"The study had nobody like {people.rows_of(unstudied)}. They get the table itself."
        )
    return found


def _whole_years(people: People, role: str, years: Array) -> Array:
    rounded = np.floor(years + 0.5)
    if count := (abs(rounded - years) > 0.01).sum():
        people.notes.append(
            f"{people.names[role]} is rounded to whole years for {count:,} members."
        )
    return rounded


def _warn_of_unused_columns(people: People) -> None:
    unused = list(people.unused)
    if "married" in people and "spouse_share" not in people:
        unused.append(people.names["married"])
    if unused:
        text = f"These columns were not used: {listed(unused, 12)}."
        if telling := [
            n for n in unused if ANSWERS["valuable"].search(qualifiers.words_of(names.spaced(n)))
        ]:
            text += f" {listed(telling, 12)} may change the value, which does not allow for it."
        people.warn(text)


def _drop_deceased(people: People, date: dt.date) -> None:
    """By a status, a flag or a date of death. One who died after the valuation date counts."""
    dead = people.says("alive", "no") | people.dead_by_status()
    for role in (role for role in ("died", "death_date") if role in people):
        flagged = people.says(role, "yes") | people.says(role, "dead")
        days = people.dates(role).up_to(np.datetime64(date) + np.timedelta64(3650, "D"))
        living = people.empty(role) | people.says(role, "no") | people.says(role, "paid")
        people.flag_rows(np.isnat(days) & ~flagged & ~living, role, "is not yes, no or a date")
        days = np.where(days < _PLACEHOLDER, NO_DAY, days)
        dead = (dead | flagged | (days < np.datetime64(date))) & ~(days >= np.datetime64(date))
    people.refuse_bad_rows()
    if dead.all():
        raise people.sheet.error(None, "every member is deceased")
    if dead.any():
        spouse = " A spouse who lives on needs a row of their own." * ("spouse_share" in people)
        people.warn(f"{dead.sum():,} deceased left out: {people.rows_of(dead)}.{spouse}")
        people.body = people.body[~dead]


def _below_first_age(people: People, rows: pd.DataFrame, first: int) -> str:
    """Who is below the table's first age, how much rests on them, and what to do."""
    ages = rows[["age", "spouse_age"]].min(axis=1)
    young = ((ages < first) & (ages >= 0)).to_numpy()
    if not young.any():
        return ""
    share = rows["amount"][young].sum() / (rows["amount"].sum() or 1)
    return (
        f" Below age {first} are {young.sum():,} of the members or their spouses "
        f"({people.rows_of(young)}), with {share:.1%} of the pensions. Give a table that begins "
        "younger, or extend this one with " + advice("first_age", int(ages[young].min())) + "."
    )


def _warn_of_statuses(people: People, rows: pd.DataFrame) -> None:
    """A member who is deferred, or has transferred out, is not simply paid from today."""
    if "status" not in people:
        return
    widowed = people.each("status", lambda cell: bool(ANSWERS["widowed"].search(plain(cell))))
    if (twice := widowed & (rows["spouse_share"] > 0).to_numpy()).any():
        people.warn(
            f"Widows or widowers have a spouse's share: {people.rows_of(twice)}. It is valued."
        )
    waiting = people.says("status", "deferred") & (rows["deferment"] > 0).to_numpy()
    if (odd := ~(people.says("status", "paid") | people.empty("status") | waiting)).any():
        found = listed(map(repr, people.cells("status")[odd].astype(str).unique()))
        people.warn(
            f"{people.names['status']} is {found} for {odd.sum():,} members, which may change the "
            "value. They are valued like the others."
        )


def _flag_duplicates(people: People, rows: pd.DataFrame) -> None:
    """One id may have several pensions, but not the same one twice."""
    # A column that most rows share, such as a group policy's number, is no member's id.
    if "id" in people and 4 * rows["id"].nunique() >= len(rows):
        again = rows.duplicated().to_numpy() & ~people.empty("id")
        people.flag_rows(again, "id", "is in an earlier row too, with the same details")


def _ages(people: People, role: str, born: str, table: MortalityData, date: dt.date) -> Array:
    """At the nearest birthday. A date of birth comes before a stated age, which goes stale."""
    ages, dated, first = people.numbers(role, 0, OLDEST, np.nan), ~people.empty(born), table.ages[0]
    if role in people and (then := people.labels[role].date):
        # A year alone says only that the age was reached in it.
        since = (
            date.year - int(then)
            if len(then) == 4
            else (date - one_date(people.names[role], then, True)).days / DAYS
        )
        ages = ages + since
        if abs(since) >= 0.5:
            people.warn(f"{people.names[role]} is brought to {date}, by {since:+.1f} years.")
    if dated.any():
        ages = np.where(dated, _from_births(people, born, dated, date, first), ages)
        if role in people:
            people.notes.append(f"Where a row has both, {born} is used and not {role}.")
    ages = np.floor(ages + 0.5)
    for where, column in ((dated, born), (~dated, role)):
        outside = where & ((ages < first) | (ages > OLDEST))
        people.flag_rows(outside, column, f"is outside the table's ages, {first} to {OLDEST}")
    return ages


def _from_births(people: People, born: str, dated: Array, date: dt.date, first: int) -> Array:
    """Exact ages. Of two centuries, the one is taken that gives an age within the table."""
    dates, today = people.dates(born), np.datetime64(date)
    days = dates.up_to(today - np.timedelta64(int(min(first, _OLDEST_MEMBER - 99) * DAYS), "D"))
    ages, older = (years_between(birth, today) for birth in (days, dates.earlier))
    people.flag_rows(dated & np.isnan(ages), born, "is not a date such as 1958-04-30")
    people.flag_rows(
        (ages < older) & (older <= _OLDEST_MEMBER),
        born,
        "may be in either century; write its year in full",
    )
    return ages


def _populations(people: People, role: str, table: MortalityData) -> Array:
    """The table's population for each row: by its name, or else by its sex."""
    if role not in people:
        if len(table.populations) > 1:
            problem = f"a column sex or population has to say who is {listed(table.populations)}"
            raise people.sheet.error(None, problem)
        return np.full(len(people.body), table.populations[0], dtype=object)
    sex_of = people.sexes(role)

    def match(cell: object) -> str:
        sex = sex_of(cell)  # in some languages M is a woman, so the other sex's names are left out
        allowed = {p: s for p, s in zip(table.populations, table.sexes) if s in (sex, "")}
        place = find_population(str(cell), list(allowed), sex, allowed.values())
        place = 0 if sex and table.sexes == ("",) else place  # one table for both sexes
        return "" if place is None else list(allowed)[place]

    found = people.each(role, match).astype(object)
    wrong = (found == "") & (role == "population" or ~people.empty(role))
    people.require_a_key(role, wrong)
    people.flag_rows(
        wrong, role, f"is not in the mortality table, which has {listed(table.populations)}"
    )
    return found


def _spouse_shares(people: People) -> Array:
    """A flag says who has a spouse, and not how much the spouse gets."""
    shares, place = (
        people.numbers("spouse_share", 0, 1, default=0),
        people.labels.get("spouse_share"),
    )
    if place and "married" in people:
        return np.where(people.says("married", "no"), 0, shares)
    if (
        place
        and names.key(people.names["spouse_share"]) == "spouse"
        and not people.reading.columns
        and set(shares) <= {0, 1}
        and shares.any()
    ):
        remedy = advice("columns", {"spouse_share": people.names["spouse_share"]})
        people.warn(
            "The spouse's share is 1 or 0 throughout, so spouses get the whole pension. If 1 only "
            "means married, put the share in its place. If not, give " + remedy + "."
        )
    return shares


def _add_spouses(people: People, rows: pd.DataFrame, table: MortalityData, date: dt.date) -> None:
    """A spouse who is not described is of the other sex, and a husband is a little older."""
    married = (rows["spouse_share"] > 0).to_numpy()
    others = dict(zip(table.populations, (table.populations[p] for p in spouses(table))))
    rows["spouse_population"] = rows["population"].map(others)
    if "spouse_population" in people:
        given = _populations(people, "spouse_population", table)
        rows["spouse_population"] = np.where(given == "", rows["spouse_population"], given)
    elif married.any() and len(table.populations) == 1:
        people.notes.append(f"Spouses have the table's only mortality, {table.populations[0]}.")
    sex = dict(zip(table.populations, table.sexes))
    member, other = (rows[key].map(sex) for key in ("population", "spouse_population"))
    gap = np.select([member == other, member == "male"], [0, -_HUSBAND_OLDER], _HUSBAND_OLDER)
    ages = _ages(people, "spouse_age", "spouse_born", table, date)
    assumed = (rows["age"] + gap).clip(table.ages[0], OLDEST)
    rows["spouse_age"] = np.where(married, np.where(np.isnan(ages), assumed, ages), rows["age"])
    if count := (married & np.isnan(ages)).sum():
        people.notes.append(
            f"{count:,} spouses have no age: a husband is taken to be {_HUSBAND_OLDER} years "
            "older than his wife, and other couples to be of one age."
        )
    if "spouse_share" not in people and not np.isnan(ages).all():
        raise people.sheet.error(None, "spouses have ages, but no column gives their spouse_share")
