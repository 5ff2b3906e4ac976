"""Read users' tables. A file becomes sheets, a sheet becomes records, records become a cube."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mortkit._common import DataError
from mortkit._files import PathLike
from mortkit.data.readers.assemble import assemble
from mortkit.data.readers.files import SUFFIXES, open_file
from mortkit.data.readers.layouts import Options, records
from mortkit.data.readers.names import check_columns
from mortkit.data.readers.sheet import Sheet
from mortkit.data.table import MortalityData


def read(
    paths: PathLike | Sequence[PathLike],
    *,
    columns: Mapping[str, Any] | None = None,
    values: str | Sequence[str] | None = None,
    per: float | None = None,
    years: Iterable[int] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    cohort: bool | None = None,
) -> MortalityData:
    """Read a file, several files or a folder. The content tells the format, not the name.

    It reads CSV, TSV and xlsx (long or wide), HMD text files, the layouts of the SSA, INE and
    Eurostat, and R data files. The limits are 500 MB a file and 50 million cells a table.

    Args:
        paths: One path or several, such as HMD deaths and exposures.
        columns: What unusual columns hold, as in ``{"age": "Alter", "qx": "risk"}``. The keys
            are age, year, population (one column or a list), qx, mx, deaths, exposure and lx.
        values: What a wide table holds: ``"qx"``, ``"mx"``, ``"deaths"``, ``"exposure"``,
            ``"log_mx"`` or ``"mu_bar"``. For several files, one for all or one for each.
        per: 1000 for rates per mille, 100 for rates per cent.
        years: Read these years only.
        decimal: ``"."`` or ``","``, where the numbers leave it open.
        encoding: The code page of a text file that is not Unicode.
        cohort: Whether the years are years of birth, where the file does not say.

    Raises:
        DataError: If a file is ambiguous or wrong. It names the file, the row and the cause.
    """
    files = _files(paths)
    holds = [values] * len(files) if values is None or isinstance(values, str) else list(values)
    if len(holds) != len(files):
        raise DataError(f"values names {len(holds)} quantities for {len(files)} files.")
    wanted = check_columns(columns)
    pieces, guessed = [], set()
    for file, held in zip(files, holds):
        for sheet in open_file(file, wanted, encoding):
            pieces.append(records(sheet, Options(wanted, held, per, decimal)))
            guessed |= {sheet.guessed_encoding} - {""}
    data = assemble(pieces, years, cohort)
    if guessed and not "".join(data.populations).isascii():
        warnings.warn(
            f"The text is not Unicode and was read as {', '.join(guessed)}. If the names of "
            "the populations look wrong, give encoding=.",
            stacklevel=2,
        )
    return data


def read_frame(
    frame: pd.DataFrame,
    columns: Mapping[str, Any] | None = None,
    values: str | None = None,
    per: float | None = None,
    years: Iterable[int] | None = None,
    decimal: str | None = None,
    cohort: bool | None = None,
) -> MortalityData:
    """See `MortalityData.from_frame`."""
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"from_frame needs a pandas DataFrame, not {type(frame).__name__}.")
    options = Options(check_columns(columns), values, per, decimal)
    return assemble([records(Sheet.from_frame(frame, "The frame"), options)], years, cohort)


def _files(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    files = []
    for path in map(Path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        path = path.expanduser()
        if not path.is_dir():
            files.append(path)
            continue
        # Skip hidden files, Excel's lock files and the folder's own notes.
        inside = [
            file
            for file in sorted(path.iterdir())
            if file.suffix.lower() in SUFFIXES
            and not file.name.lower().startswith((".", "~$", "readme"))
        ]
        if not inside:
            raise DataError(f"The folder {path} has no file that ends in {', '.join(SUFFIXES)}.")
        files += inside
    if not files:
        raise DataError("No file was named.")
    return files
