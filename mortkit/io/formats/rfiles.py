"""R data files: data frames, matrices, StMoMo data and demogdata."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from mortkit._utils.common import Array, DataError, listed
from mortkit.io.layout.sheet import Account, Sheet

_SECONDS_A_DAY = 86_400
_RATE_TABLE = (
    "a rate table of R's survival package (class ratetable), which cannot be read. Its rates are "
    "daily. In R, save as.data.frame.table(unclass(x) * 365.25, responseName = 'mx') in its place"
)


def r_objects(path: Path) -> dict[str, Any]:
    """The objects of an .rda or .rds file, by name."""
    return _objects(path.read_bytes(), str(path), path.stem)


def _objects(content: bytes, source: str, stem: str) -> dict[str, Any]:
    import rdata

    single = content.startswith((b"X\n", b"A\n", b"A\r\n"))
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": partial(_dates, seconds=_SECONDS_A_DAY),
        "POSIXct": partial(_dates, seconds=1),
        "ratetable": _refuse_a_rate_table,
    }
    try:
        with warnings.catch_warnings(action="ignore"):  # R classes that are read as plain lists
            parsed = rdata.parser.parse_data(content, extension=".rds" if single else ".rda")
            objects = rdata.conversion.convert(parsed, constructor_dict=classes)
        return {stem: objects} if single else dict(objects)
    except Exception as error:  # a damaged file can fail in any part of the parser
        if b"ratetable" in content:
            raise DataError(f"{source} holds {_RATE_TABLE}.") from error
        raise DataError(
            f"{source} cannot be read as an R data file ({error!r}). It is damaged, or has a "
            "function, a Surv column or another object that is not plain data. Save a data frame "
            "of plain columns alone."
        ) from error


def _dates(values: Any, attributes: Any, seconds: int) -> Array:
    """R counts from 1970, in days or in seconds."""
    counts: Array = np.ma.filled(np.ma.asarray(values, float), np.nan)
    dates = (np.nan_to_num(counts) * seconds).astype("M8[s]")
    if seconds == 1:
        dates = _local(dates, np.isfinite(counts), str(attributes.get("tzone", [""])[0]))
    return np.where(np.isfinite(counts), dates, np.datetime64("NaT", "s"))


def _local(moments: Array, known: Array, zone: str) -> Array:
    """R stores UTC, so a midnight in Berlin would fall on the day before."""
    if zone:
        return pd.DatetimeIndex(moments, tz="UTC").tz_convert(zone).tz_localize(None).to_numpy()
    # The zone was the computer's. Times that are all alike, but for summer time, are its midnights.
    midnights = len(set((moments - moments.astype("M8[D]"))[known])) <= 3
    return (
        (moments + np.timedelta64(11, "h")).astype("M8[D]").astype("M8[s]")
        if midnights
        else moments
    )


def _refuse_a_rate_table(values: Any, attributes: Any) -> NoReturn:
    raise ValueError(_RATE_TABLE)


def r_sheets(content: bytes, source: str, stem: str, account: Account) -> list[Sheet]:
    """The objects that are tables."""
    objects, sheets = _objects(content, source, stem), []
    for name, value in objects.items():
        try:
            frame = _demogdata(value) if _is_demogdata(value) else _frame(value)
        except (ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
            raise DataError(f"{source}, object {name}: {error}.") from error
        if frame is None:
            account.add(source, f"object {name}", "left out: it is no table")
        else:
            sheets.append(Sheet.from_frame(frame, f"{source}, object {name}", account, str(name)))
    if not sheets:
        raise DataError(
            f"{source} holds {listed(objects)}, but no data frame, StMoMo data, demogdata, or "
            "matrix with ages and years as its names. In R, put plain vectors in a data frame "
            "with the columns age and year."
        )
    return sheets


def _is_demogdata(value: Any) -> bool:
    return isinstance(value, dict) and {"type", "age", "year", "rate"} <= value.keys()


def _demogdata(value: dict[str, Any]) -> pd.DataFrame:
    """The demography package keeps a matrix of rates, and one of exposures, for each series."""
    if value["type"][0] != "mortality":
        raise ValueError(f"it holds {value['type'][0]}, and not mortality")
    parts = []
    for series, rates in value["rate"].items():
        named = isinstance(rates, xr.DataArray) and rates.dims[0] in rates.coords
        ages = rates[rates.dims[0]].values if named else value["age"]  # a name may say 110+
        index = pd.MultiIndex.from_product([ages, value["year"]], names=["age", "year"])
        columns = {"population": str(series), "mx": np.ravel(rates)}
        if series in (value.get("pop") or {}):
            columns["exposure"] = np.ravel(value["pop"][series])
        parts.append(pd.DataFrame(columns, index))
    return pd.concat(parts)


def _frame(value: Any) -> pd.DataFrame | None:
    if isinstance(value, pd.DataFrame):
        return value
    if isinstance(value, xr.DataArray) and value.ndim == 2 and len(value.coords) == 2:
        return value.to_pandas().rename_axis("age")
    if not isinstance(value, dict) or not {"Dxt", "Ext", "ages", "years"} <= value.keys():
        return None
    deaths, exposure = (np.asarray(value[key], dtype=float) for key in ("Dxt", "Ext"))
    if not deaths.shape == exposure.shape == (len(value["ages"]), len(value["years"])):
        raise ValueError("Dxt and Ext do not match the StMoMo data's ages and years")
    if value.get("type", ["central"])[0] == "initial":
        exposure = exposure - deaths / 2
    index = pd.MultiIndex.from_product([value["ages"], value["years"]], names=["age", "year"])
    population = str(value.get("series", ["total"])[0])
    columns = {"deaths": deaths.ravel(), "exposure": exposure.ravel(), "population": population}
    return pd.DataFrame(columns, index)
