"""The command that sets people's records against a table."""

from pathlib import Path
from typing import Annotated, cast

import pandas as pd
from typer import Argument, Option

from mortkit.cli import arguments as arg
from mortkit.cli import bases
from mortkit.cli.advice import about_people
from mortkit.cli.console import named_table, say, show, write
from mortkit.io.layout.sheet import Account
from mortkit.lifetable.source import Rates
from mortkit.records import experience as studies
from mortkit.records.groups import Band, bands_of
from mortkit.records.study_rows import ROWS, for_saving


def experience(
    records: Annotated[
        Path, Argument(help="A file with each spell's sex, birth, entry, exit and died.")
    ],
    table: Annotated[list[str], Argument(help="The standard: files, or a data set's name.")],
    by: Annotated[
        str,
        Option(help="Any of age, year, population, amount and the records' columns, with commas."),
    ] = "population",
    band: Annotated[
        str | None,
        Option(help="The edges between bands, as in 5000,20000; or the ages in a row [5]."),
    ] = None,
    weight: Annotated[
        str | None, Option(help="amount, or a column's name, to count money.")
    ] = None,
    start: Annotated[str | None, Option(help="The study's first day, or year.")] = None,
    end: Annotated[str | None, Option(help="Its last day, or year.")] = None,
    level: Annotated[float, Option(help="The level of the intervals.")] = 0.95,
    percent: bases.Percent = None,
    rating: bases.Rating = None,
    improvement: bases.Improvement = None,
    scale: bases.ScaleName = None,
    base_year: bases.BaseYear = None,
    taper: bases.Taper = None,
    record_columns: Annotated[
        list[str] | None, Option(help="What a records' column holds, as in entry=Zugang.")
    ] = None,
    record_read: Annotated[
        list[str] | None,
        Option(
            help="For the records' file, as in dayfirst=True, unit=days or status=1:alive,2:dead."
        ),
    ] = None,
    ages: Annotated[str | None, Option(help="The ages to study, as in 60-89.")] = None,
    years: Annotated[
        str | None, Option(help="The table's years to keep. One serves for all.")
    ] = None,
    populations: arg.Populations = None,
    values: arg.Values = None,
    columns: arg.Columns = None,
    reading: arg.Reading = None,
    out: arg.Out = None,
    exposures: Annotated[
        Path | None, Option(help="Write the deaths and exposures to a .csv or .xlsx file.")
    ] = None,
    force: arg.Force = False,
) -> None:
    """Set the deaths in people's records against those that a table expects."""
    how, groups = arg.people_options("record-", record_columns, record_read), arg.items(by)
    given = named_table(table, None, years, populations, values, columns, reading)
    with about_people("record-"):
        observed = studies.observe(records, groups, _bands(band, groups), weight, start, end, **how)
    if chosen := arg.numbers("--ages", ages):
        kept = [age for age in chosen if age in observed.tables[0].ages]
        observed = observed._replace(tables=[part.select(ages=kept) for part in observed.tables])
    data, standard = observed.total, cast(Rates, given)
    stated = base_year, percent, rating, improvement, taper
    if any(option is not None for option in (*stated, scale)):
        first = min(data.years[0] or given.years[-1], base_year or given.years[-1])
        standard = bases.stated_basis(given, None, *stated, start=int(first), scale=scale)
        say(f"Standard: {standard}")
    parts = studies.compared(observed, standard, level)
    whole = studies.compared(observed._replace(tables=[data], kinds=[{}], by=[]), standard, level)
    assert isinstance(data.account, Account)
    account = [
        f"{part.capitalize()}: {use}."
        for _, part, use in data.account.entries
        if "column" not in part
    ]
    notes = [f"Records: {data.describe()}; by {whole.attrs['weight']}.", *account]
    say(*notes)
    everybody = [whole.assign(**dict.fromkeys(observed.by, "all"))] * bool(groups)
    rows = pd.concat(
        [for_saving(parts).reset_index(drop=not groups), *everybody], ignore_index=True
    )
    rows.attrs = {}
    show(
        rows.filter(regex=f"^(?!{ROWS})")
        .round({"actual": 1, "expected": 1})
        .astype({"actual": str, "expected": str}),
        "{:.3f}",
    )
    say(
        f"The ratio is actual over expected, with {level:.0%} limits. A credibility of 1 "
        "means that it is within 5% of the truth, nine times in ten."
    )
    about = pd.DataFrame({"notes": [f"Table: {given.name}: {given.describe()}.", *notes]})
    write({"experience": rows, "notes": about}, out, force)
    if exposures:
        write(data, exposures, force)


def _bands(text: str | None, groups: list[str]) -> Band:
    """One number is the ages in a row, unless the study is by amount."""
    numbers = [bases.number("--band", item) for item in arg.items(text)]
    if len(numbers) > 1 or (numbers and "age" not in groups) or (numbers and "amount" in groups):
        banded = bands_of(groups, numbers)
        return {"age": 5, **banded} if "age" in groups else banded
    return int(numbers[0]) if numbers else 5 if "age" in groups else 1
