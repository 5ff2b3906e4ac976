"""The commands that work on a table."""

from __future__ import annotations

import textwrap
import warnings
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
from typer import Exit, Option

from mortkit import datasets, models, validation
from mortkit._common import ConvergenceWarning, DataError, one_of, span
from mortkit.cli import arguments as arg
from mortkit.data import MortalityData
from mortkit.export import check_target, save
from mortkit.lifetable import expectancy, life_table
from mortkit.models import MULTI_POPULATION
from mortkit.validation import MEASURES, Comparison


def _say(*paragraphs: str) -> None:
    for paragraph in paragraphs:
        print(textwrap.fill(paragraph, 96, break_on_hyphens=False))


def _show(frame: pd.DataFrame, digits: str = "{:.4g}") -> None:
    print(f"\n{frame.to_string(index=False, float_format=digits.format, na_rep='')}\n")


def _table(
    data: list[str] | None, ages: str | None, years: str | None, *rest: Any
) -> MortalityData:
    if not data:
        _say("No data were named, so this uses the bundled US life tables.")
        data, ages, years = ["usa"], ages or "0-90", years or "1991-2020"
    table = arg.load(data, ages, years, *rest)
    _say(f"Data: {table.name}: {table.describe()}.")
    return table


def _specs(names: list[str], seed: int) -> dict[str, Any]:
    specs = [models.model(name) for name in names]
    return {s.name: models.model(s, seed=seed) if hasattr(s, "seed") else s for s in specs}


def _write(result: Any, out: Path | None, force: bool, measure: str = "MSE") -> None:
    _say(
        f"Wrote {save(result, out, overwrite=force, measure=measure)}."
        if out
        else "Add --out FILE to save the whole result."
    )


def compare(
    data: arg.Data = None,
    names: arg.Models = None,
    ages: arg.Ages = None,
    years: arg.Years = None,
    populations: arg.Populations = None,
    trainset1: Annotated[
        int | None, Option(help="Years in the first training set [a third].")
    ] = None,
    nahead: Annotated[int | None, Option(help="Years in each test set [5].")] = None,
    fixed_train_origin: Annotated[
        str,
        Option(help="true: the training set grows. false: it moves by nahead. add_remove1: by 1."),
    ] = "true",
    ktmethod: arg.Ktmethod = "arima010",
    order: arg.Order = None,
    jump_off: arg.JumpOff = None,
    lookback: arg.Lookback = None,
    exclude: arg.Exclude = None,
    measure: Annotated[str, Option(help=f"Rank by one of {', '.join(MEASURES)}.")] = "MSE",
    values: arg.Values = None,
    columns: arg.Columns = None,
    reading: arg.Reading = None,
    seed: arg.Seed = 0,
    n_jobs: arg.Jobs = 1,
    out: Annotated[
        Path | None, Option(help="Write a .csv or .xlsx table, or an .html report.")
    ] = None,
    force: arg.Force = False,
) -> None:
    """Rank models by their forecasts of years that they have not seen.

    By default: the five multi-population models, and the naive forecast of no change.
    """
    if out:
        check_target(out, force, report=True)
    modes: dict[str, bool | str] = {"true": True, "false": False, "add_remove1": "add_remove1"}
    mode, measure = (
        modes[one_of("--fixed-train-origin", fixed_train_origin, modes)],
        one_of("--measure", measure, MEASURES),
    )
    table = _table(data, ages, years, populations, values, columns, reading)
    usual = MULTI_POPULATION if len(table.populations) > 1 else ("LC", "LC2", "drift")
    specs = _specs(arg.items(names) or [*usual, "naive"], seed)
    options = arg.forecast_options(ktmethod, order, jump_off, lookback, exclude)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the remarks below say the same
        board = validation.compare(table, specs, trainset1, nahead, mode, n_jobs=n_jobs, **options)
    first = board.folds[0]
    _say(
        f"Test: {board.folds.describe()}. The first fits on {span(first.train)} and forecasts {span(first.test)}."
    )
    if board.complete:
        _explain(board, measure)
    _say(*board.remarks())
    if not board.complete:
        raise Exit(1)
    _write(board, out, force, measure)


def _explain(board: Comparison, measure: str) -> None:
    ranking = board.ranking(measure)
    shown = pd.DataFrame(
        {"rank": range(1, len(ranking) + 1), "model": ranking.index}, ranking.index
    )
    shown[measure] = ranking[measure]
    shown["typical error"] = board.score("MAPE").map("{:.1%}".format)
    if "skill" in ranking:
        shown["skill"] = ranking["skill"].dropna().map("{:+.0%}".format)
    if "standard error" in ranking:
        gaps = ranking[["behind", "standard error"]].dropna().iloc[1:]
        shown["behind the leader"] = pd.Series(
            {name: f"{b:.2g} +/- {se:.2g}" for name, (b, se) in gaps.iterrows()}
        )
    _show(shown.assign(verdict=ranking["verdict"]), "{:.3g}")
    leader, close = ranking.index[0], ranking.index[ranking["verdict"] == "within noise"]
    verdict = f"{leader} forecasts best here."
    if leader == "naive" and len(ranking) > 1:
        verdict = f"No model beats repeating the last year's rates here; {ranking.index[1]} comes closest."
    if len(close):
        verdict += f" The lead over {', '.join(close)} could be chance."
    elif (ranking["verdict"] == "too few folds to tell").any():
        verdict += " There are too few folds to tell whether the lead is chance."
    _say(
        verdict,
        f"{measure} is the {MEASURES[measure].meaning}; q is the probability of death. The typical error is the mean "
        "miss as a share of q (MAPE)."
        + " Skill is the share of naive's error that a model removes."
        * ("skill" in ranking),
    )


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
    table = _table(data, ages, years, populations, values, columns, reading)
    options = arg.forecast_options(ktmethod, order, jump_off, lookback, exclude)
    rates, tables = {}, {}
    # The ensemble's members have their own index models, so a chosen ktmethod means CFM.
    for name, spec in _specs(
        arg.items(names) or ["ensemble" if ktmethod == "arima010" else "CFM"], seed
    ).items():
        future = spec.fit(table).forecast(nahead, **options)
        rows = rates[name] = future.to_frame()
        age = table.ages[abs(table.ages - 65).argmin()]
        _say(
            "",
            f"{name} forecast for {span(future.years)}. The probability of death q at age {age} in {future.years[-1]}:",
        )
        _show(
            rows[(rows["age"] == age) & (rows["year"] == future.years[-1])].drop(
                columns=["age", "year", "width"], errors="ignore"
            )
        )
        try:
            tables[name] = life_table(future)
        except DataError as error:
            _say(f"There is no life table: {error}")
            continue
        years_left = expectancy(future, int(age))[-1].to_series().head(6)
        _say(
            f"Life expectancy at {age} then: {', '.join(f'{p} {e:.1f}' for p, e in years_left.items())} (closure: {tables[name].attrs['closure']})."
        )
    sheets = {"forecast": rates, "life table": tables}
    _write(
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
        _table(data, ages, years, populations, values, columns, reading), cohort=cohort, close=close
    )
    _excerpt(rows, ["qx", "lx", "ex"])
    _write(rows, out, force)


def _excerpt(rows: pd.DataFrame, columns: list[str]) -> None:
    last = rows[
        (rows["year"] == rows["year"].max()) & (rows["population"] == rows["population"][0])
    ]
    _say(f"Some rows for {last['population'].iloc[0]}. Closure: {rows.attrs['closure']}.")
    _show(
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
    x0: Annotated[int | None, Option(help="The age at which to close [the last].")] = None,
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
    table = _table(data, ages, years, populations, values, columns, reading)
    if years is None and len(table.years) > 1:
        table = table.select(years=table.years[-1])
        _say(f"This graduates the last year, {table.years[0]}; --years chooses others.")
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
    _write(
        {"life table": rows, "parameters": fit.summary(level).rename_axis("parameter")}, out, force
    )


def study(
    data: arg.Data = None,
    names: arg.Models = None,
    methods: Annotated[str, Option(help="With commas between.")] = ",".join(
        validation.studies.METHODS
    ),
    sex: Annotated[
        str, Option(help="For a folder of HMD files: female, male or total.")
    ] = "female,male",
    ages: arg.Ages = None,
    years: Annotated[str | None, Option(help="Keep each population's years within these.")] = None,
    populations: arg.Populations = None,
    repeats: Annotated[int, Option(help="The number of random hold-outs.")] = 100,
    ktmethod: arg.Ktmethod = "arimapdq",
    order: arg.Order = None,
    checkpoint: Annotated[
        Path | None, Option(help="A file from which the study can resume.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(help="The address of a dask scheduler to run on.")
    ] = None,
    values: arg.Values = None,
    columns: arg.Columns = None,
    reading: arg.Reading = None,
    seed: arg.Seed = 0,
    n_jobs: arg.Jobs = -1,
    out: arg.Out = None,
    force: arg.Force = False,
) -> None:
    """Score LC, LC2 and LC2-O by four resampling methods on every population.

    Given a folder of HMD files, it takes each country on its own years.
    """
    if out:
        check_target(out, force)
    tables: Any
    if data and len(data) == 1 and any(Path(data[0]).glob("*.Deaths_1x1.txt")):
        kept, codes = arg.numbers("--years", years), arg.items(populations)
        tables = {
            f"{code} {one}": table.select(
                arg.numbers("--ages", ages), kept and np.intersect1d(table.years, list(kept))
            )
            for one in arg.items(sex)
            for code, table in datasets.europe(one, data[0]).items()
            if code in codes or not codes
        }
    else:
        tables = _table(data, ages, years, populations, values, columns, reading)
    specs = _specs(arg.items(names) or ["LC", "LC2", "LC2-O"], seed)
    with validation.studies.cluster(scheduler):
        rows = validation.study(
            tables,
            specs,
            arg.items(methods),
            repeats=repeats,
            seed=seed,
            n_jobs=n_jobs,
            checkpoint=checkpoint,
            **arg.forecast_options(ktmethod, order, None, None, None),
        )
    _say(f"How many of the {rows['population'].nunique()} populations each model wins:")
    _show(validation.wins(rows).reset_index())
    _say(
        f"Of {rows['folds'].sum():,} fits, {rows['not_converged'].sum():,} did not converge and {rows['failed'].sum():,} failed."
    )
    _write(rows, out, force)
