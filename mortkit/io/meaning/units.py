"""What a sheet's numbers are, how sure that is, and their unit."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from mortkit._utils.advice import advice
from mortkit._utils.common import Array, listed, one_of
from mortkit.io.layout import names, qualifiers
from mortkit.io.layout.columns import Column, Columns, what_it_holds
from mortkit.io.layout.quantities import choose
from mortkit.io.layout.rows import each
from mortkit.io.layout.titles import Title, lines_of

# How far a sheet's numbers are known to be m. `guesses.settle_rates` asks the numbers themselves.
LIKELY, EITHER, UNNAMED = "likely", "either", "unnamed"
_MONTHS = 12


class Held(NamedTuple):
    """For columns that do not say what they hold: the rows to keep, their quantity and unit.

    Each of the last two is one for all rows, or an array.
    """

    body: pd.DataFrame
    quantity: Any = None
    per: Any = None


def check_values(values: str) -> str:
    """The quantity that ``values=`` names."""
    name = names.role(values) or values.replace(" ", "_")
    return one_of("values", name, [*names.QUANTITIES, "log_mx", "mu_bar", names.SCALE])


def quantities(columns: Columns, body: pd.DataFrame, title: Title) -> Held:
    """From the columns' own names, an indicator column, the user, or else the title."""
    given, named = columns.options.values, {column.quantity for column in columns.values}
    if None not in named:
        _as_the_user_says(columns)
        return Held(body)
    if "indicator" in columns.roles:
        return _from_the_indicator(columns, body)
    return Held(body, given or title.holds or "mx")


def _as_the_user_says(columns: Columns) -> None:
    """values= overrules a word such as "rate", but not a symbol such as mx."""
    given, named = columns.options.values, {column.quantity for column in columns.values}
    if not given or given in named:
        return
    main = named - {"lx", "expectancy"} or named
    in_words = [c for c in columns.values if c.quantity in main and len(names.key(c.word)) > 3]
    if len(main) > 1 or not in_words:
        columns.sheet.note(
            advice("values", given), "not used: the columns say what they hold", True
        )
    else:
        columns.values = [
            c._replace(quantity=given) if c in in_words else c for c in columns.values
        ]


def _from_the_indicator(columns: Columns, body: pd.DataFrame) -> Held:
    sheet, options = columns.sheet, columns.options
    labels = each(columns, body[columns.roles["indicator"][0]], lambda label: str(label).strip())
    codes, distinct = pd.factorize(labels)
    chosen = _chosen_indicators(list(distinct), options.columns, options.values)
    if not set(chosen.values()) - {"expectancy"}:
        problem = f"none of {listed(distinct)} is qx, mx, deaths or exposure. "
        raise sheet.error(
            None, problem + what_it_holds([distinct[0] if len(distinct) == 1 else "NAME"])
        )
    for label in distinct:
        sheet.note(f"rows of {label[:70]}", chosen.get(label, "left out"))
    # INE prints its rates per mille, and does not say so.
    usual = 1000 if "funciones" in map(names.key, columns.header) else 1
    held = np.array([chosen.get(label, "") for label in distinct], dtype=object)[codes]
    per = np.array([names.per(label) or usual for label in distinct])[codes]
    return Held(body[held != ""], held[held != ""], per[held != ""])


def _chosen_indicators(labels: list[str], wanted: Any, given: str | None) -> dict[str, str]:
    found = {label: one for label in labels if (one := names.meaning(label))}
    scales = [label for label, one in found.items() if one.quantity == names.SCALE]
    if given == names.SCALE or (given and len(labels) == 1 and not scales):
        return dict.fromkeys(scales or labels, given)
    for label in labels:
        if names.key(label) in wanted:
            found[label] = names.Meaning(wanted[names.key(label)], names.GIVEN, label)
    unused = "derived", names.SCALE
    return {k: one.quantity for k, one in choose(found).items() if one.quantity not in unused}


def doubt(columns: Columns, title: Title) -> str:
    """Whether rates that are taken for m may be q. Only a symbol, or "central", is sure.

    Returns:
        Nothing if it is sure. `LIKELY` for words such as "death rate"; `EITHER` where a title has
        only "rates", or is an actuary's; and `UNNAMED` where nothing says what the numbers are.
    """
    rates = [column for column in columns.values if column.quantity in (None, "mx")]
    if columns.options.values or not rates or "indicator" in columns.roles or title.country:
        return ""
    first, lines = rates[0], lines_of(columns.sheet)
    if first.quantity is None and title.holds != "mx":
        return "" if title.holds else UNNAMED
    word = names.key(first.word or title.word)
    if (
        columns.given(first.position)
        or len(word) < 4
        or qualifiers.says("central", *first.labels, *lines)
    ):
        return ""
    vague = word in ("rate", "rates") or qualifiers.says("actuarial", *lines)
    return EITHER if vague and first.quantity is None else LIKELY


def converted(
    columns: Columns, column: Column, values: Array, held: Held, title: Title
) -> tuple[Any, Array]:
    """A column's quantity, and its numbers as deaths, person-years or plain fractions."""
    quantity = column.quantity or held.quantity
    # A population's name, such as MO, is no unit.
    relevant = [label for label in column.labels if names.meaning(label) or label[0] in "(["]
    said = " ".join(relevant).replace(column.population or "\0", "")
    if (is_rate := np.isin(quantity, ["qx", "mx", names.SCALE])).any():
        per = _per(
            columns, column, said, values[np.broadcast_to(is_rate, values.shape)], held, title
        )
        return quantity, values / np.where(is_rate, per, 1)
    if column.quantity not in ("deaths", "exposure"):
        return quantity, values
    size = None if names.per(said) else qualifiers.factor("multiples", said)[0]
    size = size if size in (1e3, 1e6) else 1
    if column.quantity == "exposure":
        size /= _MONTHS if qualifiers.says("months", said) else 1
        quantity = "initial" if qualifiers.says("initial", said) else quantity
    if size != 1:
        columns.sheet.note(
            f"the numbers under {columns.sheet.name(column.position)}", f"times {size:,.4g}"
        )
    return quantity, values * size


def _per(
    columns: Columns, column: Column, said: str, rates: Array, held: Held, title: Title
) -> Any:
    """What to divide rates by: the user's ``per``, or the one that their labels give."""
    sheet = columns.sheet
    if qualifiers.factor("times_a_year", said)[0] not in (None, 1):
        problem = f"the rates under {sheet.name(column.position)} are not yearly. Give yearly ones"
        raise sheet.error(None, problem)
    if re.search("[%‰]", "".join(columns.samples[column.position])):
        if columns.options.per:
            sheet.note(
                advice("per"),
                f"not used for {sheet.name(column.position)}, whose cells have a unit",
            )
        return 1
    per: Any = next(filter(None, map(names.per, column.labels[::-1])), None)
    # per= is for the columns that state no unit, if there are any.
    unstated = (
        c
        for c in columns.values
        if c.quantity in ("qx", "mx") and not any(map(names.per, c.labels))
    )
    if columns.options.per and not (per and any(unstated)):
        return columns.options.per
    per = per or max(qualifiers.factor("multiples", said)[0] or 1, 1)
    if held.per is not None and per == 1:
        per = held.per
    # A title's "per 100,000" may be about another column, so the numbers have to agree.
    if (
        np.all(per == 1)
        and (abs(rates) > (0.2 if columns.options.values == names.SCALE else 1)).any()
    ):
        stated = (names.per(cells[0]) for cells in columns.samples if len(cells) == 1)
        per = title.per or next(filter(None, stated), 1)
    entry = sheet.source, "rates", f"given per {np.max(per):,.0f}"
    if np.any(per != 1) and entry not in sheet.account.entries:
        sheet.account.add(*entry)
    return per
