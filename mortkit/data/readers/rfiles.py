"""R data files: data frames, matrices and StMoMo data."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortkit._common import DataError, listed
from mortkit.data.readers.sheet import Sheet


def r_objects(path: Path, content: bytes | None = None) -> dict[str, Any]:
    """The objects of an .rda or .rds file, by name."""
    import rdata

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # R classes that are read as plain lists
            raw = content or path.read_bytes()
            single = raw.startswith(b"X\n")
            parsed = rdata.parser.parse_data(raw, extension=".rds" if single else ".rda")
            objects = rdata.conversion.convert(parsed)
    except Exception as error:  # a damaged file can fail in any part of the parser
        raise DataError(f"{path} cannot be read as an R data file: {error!r}.") from error
    return {path.stem: objects} if single else dict(objects)


def r_sheets(content: bytes, path: Path) -> list[Sheet]:
    """The objects that are tables."""
    objects = r_objects(path, content)
    frames = {name: _frame(value, path) for name, value in objects.items()}
    sheets = [
        Sheet.from_frame(frame, f"{path}, object {name}", stem=name)
        for name, frame in frames.items()
        if frame is not None
    ]
    if not sheets:
        raise DataError(
            f"{path} holds {listed(objects)}, but no data frame, StMoMo data, or matrix with ages "
            "and years as its names. Give plain vectors to MortalityData.from_arrays."
        )
    return sheets


def _frame(value: Any, path: Path) -> pd.DataFrame | None:
    if isinstance(value, pd.DataFrame):
        return value
    if isinstance(value, xr.DataArray) and value.ndim == 2 and len(value.coords) == 2:
        return value.to_pandas().rename_axis("age")
    if not isinstance(value, dict) or not {"Dxt", "Ext", "ages", "years"} <= value.keys():
        return None
    deaths, exposure = (np.asarray(value[key], dtype=float) for key in ("Dxt", "Ext"))
    if not deaths.shape == exposure.shape == (len(value["ages"]), len(value["years"])):
        raise DataError(f"{path}: Dxt and Ext do not match the StMoMo data's ages and years.")
    if value.get("type", ["central"])[0] == "initial":
        exposure = exposure - deaths / 2
    index = pd.MultiIndex.from_product([value["ages"], value["years"]], names=["age", "year"])
    population = str(value.get("series", ["total"])[0])
    columns = {"deaths": deaths.ravel(), "exposure": exposure.ravel(), "population": population}
    return pd.DataFrame(columns, index)
