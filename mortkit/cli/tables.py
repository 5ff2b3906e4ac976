"""The commands that make a table: of the future, of the past, or graduated."""

from __future__ import annotations

from typing import Annotated

import pandas as pd
from typer import Option

from mortkit import models
from mortkit._common import DataError, listed, one_of, span
from mortkit.cli import arguments as arg
from mortkit.cli.console import named_models, named_table, say, show, write
from mortkit.export import check_target
from mortkit.lifetable import expectancy, life_table


def forecast(
    data: arg.Data = None,
    names: arg.Models = None,
    ages: arg.Ages = None,
    years: arg.Years = None,
    populations: arg.Populations = None,
    nahead: Annotated[int, Option(help="Years to forecast.")] = 10,
    ktmethod: arg.Ktmethod = "arima010",
    order: arg.Order = None,
    jump_off: arg.JumpOff = None,
    lookback: arg.Lookback = None,
    exclude: arg.Exclude = None,
    values: arg.Values = None,
    columns: arg.Columns = None,
    reading: arg.Reading = None,
    seed: arg.Seed = 0,
    out: arg.Out = None,
    force: arg.Force = False,
) -> None:
    """Forecast the probability of death, with 80% and 95% intervals.

    By default it uses the ensemble. A workbook has the life tables too, on a second sheet.
    """
    if out:
        check_target(out, force)
    table = named_table(data, ages, years, populations, values, columns, reading)
    options = arg.forecast_options(ktmethod, order, jump_off, lookback, exclude)
    rates, tables = {}, {}
    # The ensemble's members have their own index models, so a chosen ktmethod means CFM.
    for name, spec in named_models(
        arg.items(names) or ["ensemble" if ktmethod == "arima010" else "CFM"], seed
    ).items():
        future = spec.fit(table).forecast(nahead, **options)
        rows = rates[name] = future.to_frame()
        age = table.ages[abs(table.ages - 65).argmin()]
        say(
            "",
            f"{name} forecast for {span(future.years)}. "
            f"The probability of death q at age {age} in {future.years[-1]}:",
        )
        show(
            rows[(rows["age"] == age) & (rows["year"] == future.years[-1])].drop(
                columns=["age", "year", "width"], errors="ignore"
            )
        )
        try:
            tables[name] = life_table(future)
        except DataError as error:
            say(f"There is no life table: {error}")
            continue
        years_left = expectancy(future, int(age))[-1].to_series()
        each = listed(f"{population} {years:.1f}" for population, years in years_left.items())
        say(f"Life expectancy at {age} then: {each}.", f"Closure: {tables[name].attrs['closure']}.")
    sheets = {"forecast": rates, "life table": tables}
    write(
        {
            key: pd.concat(parts, names=["model"]).droplevel(1)
            for key, parts in sheets.items()
            if parts
        },
        out,
        force,
    )


def lifetable(
    data: arg.Data = None,
    ages: arg.Ages = None,
    years: arg.Years = None,
    populations: arg.Populations = None,
    cohort: Annotated[bool, Option("--cohort", help="Follow cohorts through the years.")] = False,
    close: Annotated[str, Option(help="Past the data: kannisto or constant.")] = "kannisto",
    values: arg.Values = None,
    columns: arg.Columns = None,
    reading: arg.Reading = None,
    out: arg.Out = None,
    force: arg.Force = False,
) -> None:
    """Make the life table of each year and population, from the crude rates."""
    if out:
        check_target(out, force)
    rows = life_table(
        named_table(data, ages, years, populations, values, columns, reading),
        cohort=cohort,
        close=close,
    )
    _excerpt(rows, ["qx", "lx", "ex"])
    write(rows, out, force)


def _excerpt(rows: pd.DataFrame, columns: list[str]) -> None:
    last = rows[
        (rows["year"] == rows["year"].max()) & (rows["population"] == rows["population"][0])
    ]
    say(f"Some rows for {last['population'].iloc[0]}. Closure: {rows.attrs['closure']}.")
    show(
        last.iloc[:: 10 if len(last) > 30 else 2][["year", "age", *columns]]
        .round({"lx": 0, "ex": 2, "ex_lower": 2, "ex_upper": 2})
        .round(5),
        "{:.6g}",
    )


def graduate(
    data: arg.Data = None,
    model: Annotated[
        str, Option(help="HP (Heligman-Pollard) or DLM (the dynamic smoother).")
    ] = "HP",
    ages: arg.Ages = None,
    years: Annotated[
        str | None, Option("--years", "--year", help="The years to graduate [the last].")
    ] = None,
    populations: arg.Populations = None,
    likelihood: Annotated[
        str | None, Option(help="For HP: lognormal, binomial or poisson.")
    ] = None,
    delta: Annotated[float | None, Option(help="For DLM: the discount factor [0.85].")] = None,
    close: Annotated[str, Option(help="hp, plateau, linear or gompertz.")] = "gompertz",
    x0: Annotated[
        int | None, Option(help="The age at which to close [the last with deaths].")
    ] = None,
    k: Annotated[int, Option(help="Blend over x0 - k to x0 + k.")] = 7,
    max_age: Annotated[int, Option(help="The last age of the table.")] = 120,
    level: Annotated[float, Option(help="The level of the intervals.")] = 0.95,
    values: arg.Values = None,
    columns: arg.Columns = None,
    reading: arg.Reading = None,
    seed: arg.Seed = 0,
    out: arg.Out = None,
    force: arg.Force = False,
) -> None:
    """Smooth one year's rates, and close them into a life table with intervals."""
    if out:
        check_target(out, force)
    table = named_table(data, ages, years, populations, values, columns, reading)
    if years is None and len(table.years) > 1:
        table = table.select(years=table.years[-1])
        say(f"This graduates the last year, {table.years[0]}; --years chooses others.")
    model = one_of("--model", model, ["HP", "DLM"])
    given = {
        "likelihood": likelihood,
        "delta": delta,
        "reduced": model == "HP" and table.ages[0] >= 15 or None,
    }
    fit = models.fit(
        table, model, seed=seed, **{key: value for key, value in given.items() if value is not None}
    )
    closed = fit.close(close, x0, k, max_age=max_age)
    print(closed)
    rows = life_table(closed)
    for name, values_of in closed.to_frame(level).filter(regex="lower|upper").items():
        rows[f"qx_{name}"] = values_of
    _, lower, upper = expectancy(closed, closed.ages, level=level, seed=seed).values
    rows["ex_lower"], rows["ex_upper"] = lower.T.ravel(), upper.T.ravel()
    _excerpt(rows, ["qx", "qx_lower", "qx_upper", "ex", "ex_lower", "ex_upper"])
    write(
        {"life table": rows, "parameters": fit.summary(level).rename_axis("parameter")}, out, force
    )
