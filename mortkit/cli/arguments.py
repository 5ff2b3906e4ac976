"""The options that the commands share, and the data that they name."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from mortkit import datasets
from mortkit._utils.common import DataError
from mortkit.data import MortalityData
from mortkit.reading import read

NAMED: dict[str, Callable[[], MortalityData]] = {
    "usa": datasets.usa,
    "denmark": datasets.denmark,
    "simulated": datasets.simulated_regions,
    "spain-male": partial(datasets.spain_regions, "male"),
    "spain-female": partial(datasets.spain_regions, "female"),
    "usa-counts": datasets.usa_counts,
    "usa-male-cohorts": datasets.usa_male_cohorts,
    "portugal": datasets.portugal,
    "england-wales": datasets.england_wales,
}

Data = Annotated[
    list[str] | None,
    Argument(help=f"Files, a folder, or one of: {', '.join(NAMED)}.", show_default=False),
]
Models = Annotated[
    list[str] | None, Option("--models", "--model", help="Names, with commas between.")
]
Ages = Annotated[str | None, Option(help="The ages to keep, as in 0-90.")]
Years = Annotated[str | None, Option(help="The years to keep, as in 1991-2020.")]
Populations = Annotated[
    list[str] | None,
    Option("--populations", "--population", help="The populations to keep, with commas between."),
]
Reading = Annotated[
    list[str] | None,
    Option(
        "--read",
        help="An option of mortkit.read, as in per=1000, decimal=, or sexes=1:male,2:female.",
    ),
]
Values = Annotated[
    str | None, Option(help="What a wide table holds: qx, mx, or deaths,exposure for two files.")
]
Columns = Annotated[list[str] | None, Option(help="What a column holds, as in age=Alter,qx=risk.")]
Ktmethod = Annotated[str, Option(help="arima010, arimapdq, or arimauser with --order.")]
Order = Annotated[str | None, Option(help="The order for arimauser, as in 1,1,0.")]
JumpOff = Annotated[str | None, Option(help="Start from fitted, observed, recent or auto rates.")]
Lookback = Annotated[int | None, Option(help="Fit on only this many last years.")]
Exclude = Annotated[str | None, Option(help="Years to leave out of the fits, as in 2020-2021.")]
Reference = Annotated[
    list[str] | None,
    Option(help="For auto: a large population to borrow from. Repeat it for HMD's two files."),
]
Shocks = Annotated[
    str | None, Option(help="For auto: the years of shocks, or none [those that it finds].")
]
LongTermRate = Annotated[
    float | None, Option(help="For auto: the yearly improvement in the long run, as in 0.015.")
]
HalfLife = Annotated[
    float | None, Option(help="For auto: the years in which a shock's excess halves [1].")
]
Seed = Annotated[int, Option(help="The seed of anything random.")]
Jobs = Annotated[int, Option("--n-jobs", help="The number of workers; -1 for one on each core.")]
Checkpoint = Annotated[Path | None, Option(help="A file from which the work can resume.")]
Scheduler = Annotated[str | None, Option(help="The address of a dask scheduler to run on.")]
Out = Annotated[Path | None, Option(help="Write the result to a .csv, .xlsx, .tex or .md file.")]
Report = Annotated[
    Path | None, Option(help="Write a .csv, .xlsx, .tex or .md table, or an .html report.")
]
Force = Annotated[bool, Option("--force", help="Let --out replace a file that exists.")]


def items(given: list[str] | str | None) -> list[str]:
    """The words of an option that may be repeated, or hold commas, or both."""
    texts = [given] if isinstance(given, str) else given or []
    return [word.strip() for text in texts for word in text.split(",") if word.strip()]


def numbers(option: str, text: str | None) -> range | list[int] | None:
    """``0-90`` as a range, and ``1980,1990-1992`` as a list."""
    if text is None:
        return None
    parts = [
        re.fullmatch(r"(\d{1,4})(?:\s*(?:-|:|\.\.)\s*(\d{1,4}))?", part) for part in items(text)
    ]
    runs = [
        range(int(part[1]), int(part[2] or part[1]) + 1) if part else range(0) for part in parts
    ]
    if not runs or not all(runs):
        raise DataError(f"{option} takes numbers or rising ranges, as in 1991-2020, not {text!r}.")
    return runs[0] if len(runs) == 1 else [number for run in runs for number in run]


def pairs(option: str, words: list[str]) -> dict[str, str]:
    if wrong := [word for word in words if "=" not in word]:
        raise DataError(f"{option} takes name=value, not {wrong[0]!r}.")
    return dict(word.split("=", 1) for word in words)


def reading_options(
    years: str | None, values: str | None, columns: list[str] | None, reading: list[str] | None
) -> dict[str, Any]:
    """The keywords of `mortkit.read`."""
    held = items(values)
    return {
        **answers("--read", reading, ["per", "decimal", "encoding", "sexes", "one_year", "cohort"]),
        "columns": {role: text.split("+") for role, text in named("--columns", columns).items()},
        "values": held[0] if len(held) == 1 else held or None,
        "years": numbers("--years", years),
    }


def named(option: str, columns: list[str] | None) -> dict[str, str]:
    """Columns by role. A comma parts two only before a role, since a name may have commas too."""
    return pairs(
        option, [one for text in columns or [] for one in re.split(r",\s*(?=[a-z_]+=)", text)]
    )


def answers(option: str, words: list[str] | None, known: list[str]) -> dict[str, Any]:
    """The options that share one flag, as the library takes them."""
    given = pairs(option, words or [])
    try:
        parsers = {key: _ANSWERS[key][0] for key in known}
        return {key: parsers[key](text) for key, text in given.items()}
    except (ValueError, KeyError):
        examples = ", ".join(f"{key}={_ANSWERS[key][1]}" for key in known)
        raise DataError(f"{option} takes {examples}; not {' '.join(words or [])}.") from None


def _codes(text: str) -> dict[str, str]:
    return dict(pair.rsplit(":", 1) for pair in items(text))


def _true_or_false(text: str) -> bool:
    return {"true": True, "false": False}[text.lower()]


# How each is read, and an example.
_ANSWERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "per": (int, "1000"),
    "decimal": (str, ""),
    "encoding": (str, "cp1250"),
    "unit": (str, "days"),
    "sexes": (_codes, "1:male,2:female"),
    "status": (_codes, "1:alive,2:dead"),
    **dict.fromkeys(["one_year", "cohort", "dayfirst"], (_true_or_false, "True")),
}


def people_options(
    prefix: str, columns: list[str] | None, reading: list[str] | None
) -> dict[str, Any]:
    """The keywords for reading members or records."""
    known = ["decimal", "encoding", "dayfirst", "sexes"]
    known += ["status", "unit"] * (prefix == "record-")
    return {
        **answers(f"--{prefix}read", reading, known),
        "columns": named(f"--{prefix}columns", columns),
    }


def load(
    data: list[str],
    ages: str | None,
    years: str | None,
    populations: list[str] | None,
    values: str | None,
    columns: list[str] | None,
    reading: list[str] | None,
) -> MortalityData:
    """The table that the arguments name. A file comes before a data set of the same name."""
    name, chosen = data[0].lower().replace("_", "-"), numbers("--years", years)
    if len(data) == 1 and name in NAMED and not Path(data[0]).exists():
        table = NAMED[name]()
    else:
        table = read(data, **reading_options(years, values, columns, reading))
    whole_names = all(name in table.populations for name in populations or [])
    return table.select(
        numbers("--ages", ages),
        chosen,
        (populations if whole_names else items(populations)) or None,
    )


def forecast_options(
    ktmethod: str,
    order: str | None = None,
    jump_off: str | None = None,
    lookback: int | None = None,
    exclude: str | None = None,
    reference: list[str] | None = None,
    shocks: str | None = None,
    long_term_rate: float | None = None,
    half_life: float | None = None,
) -> dict[str, Any]:
    """The keywords of `ForecastOptions`, and of ``auto``, that were given."""
    in_words: dict[str, list[int] | None] = {"auto": None, "none": []}
    said = (shocks or "auto").lower()
    given = {
        "ktmethod": ktmethod,
        "order": numbers("--order", order),
        "jump_off": jump_off,
        "lookback": lookback,
        "exclude": numbers("--exclude", exclude),
        "reference": load(reference, None, None, None, None, None, None) if reference else None,
        "shocks": in_words[said] if said in in_words else numbers("--shocks", shocks),
        "long_term_rate": long_term_rate,
        "half_life": half_life,
    }
    return {key: value for key, value in given.items() if value is not None}
