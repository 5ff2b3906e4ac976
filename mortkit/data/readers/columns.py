"""Decide what each column of a sheet holds."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from mortkit._common import DataError, listed
from mortkit.data.labels import parse_age, parse_year, plain
from mortkit.data.readers import names
from mortkit.data.readers.sheet import Sheet

HEAD_COUNTS = (
    "holds head counts, not exposures (person-years). Use the exposures, or average the counts "
    "at the start and the end of each year"
)
_HMD_TITLE = re.compile(r"\W*(.+?),\s*(.+?)\s*\((period|cohort|abridged|1-year)?[^)]*\)(.*)", re.I)
_HMD_HOLDS = {"deaths": "deaths", "exposure to risk": "exposure", "death rates": "mx"}


@dataclass(frozen=True)
class Column:
    """A column of values, and the labels that its name gives to all of them."""

    position: int
    quantity: str | None  # None where an indicator column or values= has to say
    population: str = ""
    year: int | None = None
    age: tuple[int, float] | None = None


@dataclass(frozen=True)
class Title:
    """What the lines above the header say."""

    country: str = ""
    holds: str | None = None
    sex: str = ""
    cohort: bool = False


def read_title(sheet: Sheet) -> Title:
    """Understand the title of an HMD or an SSA file."""
    lines = [line.strip(' \t,;"') for line in sheet.title.splitlines()]
    for line in lines:
        hmd = _HMD_TITLE.match(line[:300])
        if hmd and hmd[3]:
            *place, what = (part.strip() for part in f"{hmd[1]}, {hmd[2]}".split(","))
            if plain(what).startswith("population size"):
                raise sheet.error(None, f"this file {HEAD_COUNTS}")
            sex = re.search(r"\b(females|males|total)\b", plain(hmd[4]))
            cohort = hmd[3].lower() == "cohort"
            return Title(
                ", ".join(place),
                _HMD_HOLDS.get(plain(what)),
                names.SEXES[sex[1]] if sex else "",
                cohort,
            )
    sexes = [names.SEXES[plain(line)] for line in lines if plain(line) in names.SEXES]
    return Title(sex=sexes[0] if len(sexes) == 1 else "")


def sort_columns(
    sheet: Sheet, wanted: Mapping[str, str]
) -> tuple[dict[str, list[int]], list[Column]]:
    """The columns of labels by their role, and the columns of values."""
    header = sheet.header
    roles: dict[str, list[int]] = defaultdict(list)
    for position, name in enumerate(header):
        role = wanted.get(names.key(name))
        if role is None and (role := names.role(name)) in wanted.values():
            role = None  # the user has named another column for this
        if role:
            roles[role].append(position)
    _drop_life_table_columns(roles, header, wanted)
    for role, places in roles.items():
        if len(places) > 1 and role != "population":
            both = " and ".join(header[place] for place in places)
            raise sheet.error(
                None, f"the columns {both} both look like {role}; choose with columns="
            )
    taken = {place for places in roles.values() for place in places}
    free = {i: name for i, name in enumerate(header) if i not in taken and name}
    bare = {role: roles.pop(role)[0] for role in names.QUANTITIES if role in roles}
    values = [Column(place, role) for role, place in bare.items()]
    if not values:
        values = _named_for_populations(free) or _spread(sheet, free, roles)
    if "age" not in roles and not (values and values[0].age):
        problem = f"none of the columns {listed(header, 12)} is the age; name it with columns="
        raise sheet.error(None, problem)
    if not values:
        raise sheet.error(
            None,
            f"none of the columns {listed(header, 12)} is qx, mx, deaths or exposure; "
            "say which is with columns=",
        )
    return dict(roles), values


def _drop_life_table_columns(
    roles: dict[str, list[int]], header: list[str], wanted: Mapping[str, str]
) -> None:
    """In a life table dx, Dx, ex and Lx are not the deaths, exposure and lx of real people."""
    if not roles.keys() & {"qx", "mx"}:
        return
    for role, letter in (("deaths", "dx"), ("exposure", "ex")):
        roles[role] = [
            i
            for i in roles[role]
            if letter in wanted
            or names.key(header[i]) != letter
            or ("lx" not in roles and header[i][0].isupper())
        ]
        if not roles[role]:
            del roles[role]
    if "qx" in roles and "mx" not in wanted.values() and "nx" in map(names.key, header):
        roles.pop("mx", None)  # beside N(x), M(x) is a commutation function
    if len(roles.get("lx", [])) > 1:
        roles["lx"] = [i for i in roles["lx"] if header[i][0] == "l"][:1] or roles["lx"][:1]


def _named_for_populations(free: Mapping[int, str]) -> list[Column]:
    """Columns such as qx_male and Dx.Female."""
    found = [Column(i, *parts) for i, name in free.items() if (parts := names.split(name))]
    populations = {column.population for column in found if column.quantity != "lx"}
    found = [column for column in found if column.population in populations]
    return found if len(populations) > 1 or populations <= set(names.SEXES.values()) else []


def _spread(sheet: Sheet, free: Mapping[int, str], roles: dict[str, list[int]]) -> list[Column]:
    """Columns that are named for years, sexes or ages, and not for what they hold."""
    if "indicator" in roles or "value" in roles:
        totals = roles.get("value") or [i for i, name in free.items() if plain(name) == "total"]
        if totals:
            return [Column(totals[-1], None)]
    dated = roles.keys() & {"year", "cohort"}
    years = [i for i, name in free.items() if names.is_year(name)]
    try:
        if years and not dated:
            if "age" not in roles:  # the corner cell may be empty, or say anything
                roles["age"] = [i for i in range(years[0]) if i not in roles.get("population", [])][
                    -1:
                ]
            numbered = {i: name for i, name in free.items() if i in years or name[0].isdigit()}
            columns = [Column(i, None, year=parse_year(name)) for i, name in numbered.items()]
            return columns if roles["age"] else []
        if dated and "age" not in roles and all(re.search(r"\d", name) for name in free.values()):
            return [Column(i, None, age=parse_age(name)) for i, name in free.items()]
    except DataError as error:
        raise sheet.error(None, f"in the header, {error}") from None
    return [
        Column(i, None, names.SEXES[plain(name)])
        for i, name in free.items()
        if plain(name) in names.SEXES
    ]
