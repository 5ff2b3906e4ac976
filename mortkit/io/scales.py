"""Read a file of an improvement scale."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mortkit._utils.common import DataError, PathLike, warn
from mortkit.data.grid import Grid
from mortkit.data.labels import TOTALS, age_widths, sex_in, without_sex
from mortkit.io.formats.files import Opener
from mortkit.io.layout import names, sexes
from mortkit.io.layout.choices import chosen
from mortkit.io.layout.sheet import Account, Sheet
from mortkit.io.meaning.assemble import Cells, named_errors
from mortkit.io.meaning.guesses import median
from mortkit.io.stages import checked, tables_in

_FASTEST = 0.1  # improvement, as a table's middle value


def read_scale(path: PathLike, table: Grid, wanted: str | None) -> Grid:
    """A grid whose one cube is ``improvement``. A scale by age alone has a single year.

    Where the file has several scales, for others than the table's populations, ``wanted`` picks.
    """
    account = Account()
    sheets = Opener({}, None, account).open(Path(path).expanduser())
    pieces = tables_in(sheets, checked(None, names.SCALE, None, None))
    with named_errors(pieces):
        draft = Cells(pieces, None, account).draft()
        rates, adult = draft.cubes[names.SCALE], (draft.ages >= 40) & (draft.ages < 100)
        with np.errstate(divide="ignore", invalid="ignore"):
            rise = np.diff(np.log(rates[adult]), axis=0) / np.diff(draft.ages[adult])[:, None, None]
        if median(rise) > 0.06 and (rates[adult] > 0).all():
            raise DataError("Its numbers rise with age as rates of death do, and are no scale.")
        if median(abs(rates[rates != 0])) > _FASTEST:
            raise DataError(
                "Its rates are too large for yearly improvement. If they are per cent, put % in "
                "its header."
            )
    for text in account.warnings:
        warn(text, UserWarning)
    populations = _with_sexes(draft.populations, pieces[0].sheet)
    axes = draft.ages, age_widths(draft.ages, draft.widths), draft.years, populations
    grid = Grid(*axes, {names.SCALE: rates}, name=pieces[0].sheet.called or Path(path).name)
    kinds = list(map(_kind, grid.populations))
    distinct, needed = list(dict.fromkeys(kinds)), set(map(_kind, table.populations))
    if wanted is None and (len(distinct) == 1 or needed <= set(distinct) - {"total"}):
        return grid
    kind = distinct[chosen("scale", wanted, [[one] for one in distinct], str(path))]
    kept = grid.take(p=np.array(kinds) == kind)
    plain_names = tuple(sex_in(name) or "total" for name in kept.populations)
    return replace(kept, populations=plain_names, name=f"{grid.name} ({kind})")


def _with_sexes(populations: Sequence[str], sheet: Sheet) -> tuple[str, ...]:
    """Names that differ only by M and F, or by the actuaries' x and y, are the two sexes."""
    spelled = sexes.in_labels(populations, sheet, {})
    for men in populations:
        found = re.fullmatch(r"(.+?)\W*x\)?", men)
        if found and (women := re.sub(r"x(?=\)?$)", "y", men)) in populations:
            spelled |= {men: f"{found[1]} male", women: f"{found[1]} female"}
    return tuple(spelled.get(name, name) for name in populations)


def _kind(population: str) -> str:
    """What is left of a name without its sex."""
    words = [word for word in without_sex(population).split() if word not in TOTALS]
    return re.sub(r"\(\W*\)", "", " ".join(words)).strip(" -:,") or "total"
