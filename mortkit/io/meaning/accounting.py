"""Say what became of every column of a sheet."""

from collections import defaultdict

from mortkit._utils.common import listed
from mortkit.io.layout import names
from mortkit.io.layout.columns import Columns, what_it_holds
from mortkit.io.layout.find import is_numeric
from mortkit.io.layout.numbers import looks_like_rates
from mortkit.io.layout.titles import Title

_LIKE_RATES = "left out, but like rates"


def account_for(columns: Columns, held: object, title: Title, sex: str) -> None:
    """``held`` is the quantity of the columns that name none, and ``sex`` the title's."""
    sheet, first = columns.sheet, columns.values[0]
    for role, places in columns.roles.items():
        for place in (place for place in places if place < len(columns.header)):
            use = "left out: head counts" if role in ("heads", "value") else role
            sheet.note(f"column {sheet.name(place)}", use)
    for use, headers in _by_use(columns, held if isinstance(held, str) else "values").items():
        sheet.note(
            f"column{'' if len(headers) == 1 else 's'} {listed(headers, 8)}",
            use,
            use.startswith(_LIKE_RATES),
        )
    if not columns.dates and first.period is None:
        period = title.period
        sheet.note("the year", f"{period.first}, from the title" if period else "none is given")
    if sex and not first.population:
        sheet.note("the sex", f"{sex}, from the title")


def _by_use(columns: Columns, held: str) -> dict[str, list[str]]:
    groups = defaultdict(list)
    for column in columns.values:
        use = " of ".join(filter(None, [column.quantity or held, column.population]))
        groups[use].append(columns.sheet.name(column.position))
    for place in columns.unused:
        groups[_why_unused(columns, place)].append(columns.sheet.name(place))
    return groups


def _why_unused(columns: Columns, place: int) -> str:
    cells, name = columns.samples[place], columns.header[place]
    if place in columns.left_out:
        return f"left out: {columns.left_out[place]}"
    # Numbers under a sex or a year are most likely a part of the table that would be lost.
    lost = (len(name) > 1 and names.sex(name) in ("female", "male")) or names.is_year(name)
    if looks_like_rates(cells) or (lost and columns.mostly(place, is_numeric)):
        return _LIKE_RATES + ". " + what_it_holds([columns.sheet.handle(place)])
    flags = cells and all(len(cell) < 3 and not cell.isdigit() for cell in cells)
    return "left out, as flags" if flags else "left out"
