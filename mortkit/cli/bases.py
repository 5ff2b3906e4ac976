"""The options that state a basis, which a study and a valuation share."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mortkit._utils.common import DataError
from mortkit.bases.basis import basis
from mortkit.cli import arguments as arg
from mortkit.data import MortalityData
from mortkit.forecasting.forecast import Forecast
from mortkit.models.base import BaseFit

_EACH = " One for all, or one for each, as in female={},male={}."
Percent = Annotated[
    str | None, Option(help="Of the table's q; or a saved study's file." + _EACH.format(95, 100))
]
Rating = Annotated[str | None, Option(help="Years added to each age." + _EACH.format(-1, 0))]
Improvement = Annotated[
    str | None,
    Option(help="A stated rate, a scale's file, or none." + _EACH.format("1%", "m.xml")),
]
ScaleName = Annotated[str | None, Option(help="Which scale, if that file has several.")]
BaseYear = Annotated[int | None, Option(help="The year whose rates a basis starts from.")]
Taper = Annotated[
    str | None, Option(help="The ages over which that improvement falls to zero, as in 85,110.")
]


def number(flag: str, text: str) -> float:
    """From 0.03 or from 3%."""
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise DataError(f"{flag} takes numbers such as 0.03 or 3%, not {text!r}.") from None


def _by_population(text: str | None, one: Callable[[str], Any], default: Any) -> Any:
    """From 95, or from female=95,male=100."""
    if text is None or "=" not in text:
        return default if text is None else one(text)
    pairs = (item.partition("=") for item in arg.items(text))
    return {name.strip(): one(value.strip()) for name, _, value in pairs}


def stated_basis(
    table: MortalityData,
    fit: BaseFit | None,
    year: int | None,
    percent: str | None,
    rating: str | None,
    improvement: str | None,
    taper: str | None,
    **more: Any,
) -> Forecast:
    """The basis that the options state. Its improvement is the fit's, if there is one."""

    def scale(text: str) -> Any:
        if text.lower() == "none":
            return None
        return number("--improvement", text) if re.fullmatch(r"[-\d.]+%?", text) else text

    def years(text: str) -> int:
        if not re.fullmatch(r"[-+]?\d+", text):
            raise DataError(f"--rating takes whole years such as -1, not {text!r}.")
        return int(text)

    def percentage(text: str) -> float:
        return number("--percent", text.rstrip("%"))

    is_study = percent and (Path(percent).is_file() or re.search(r"\.(csv|xlsx)$", percent, re.I))
    ages = arg.numbers("--taper", taper)
    stated = {
        "percent": percent if is_study else _by_population(percent, percentage, 100),
        "rating": _by_population(rating, years, 0),
        "taper": (ages[0], ages[-1]) if isinstance(ages, range) else ages,
        **more,
    }
    if fit is None:
        return basis(table, year, **stated, improvement=_by_population(improvement, scale, None))
    return basis(fit, **stated) if year is None else basis(table, year, **stated, improvement=fit)
