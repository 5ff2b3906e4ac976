"""Countries of the Human Mortality Database, from its downloads as they come."""

import os
import re
import tempfile
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from mortkit._utils.common import DataError, PathLike, listed, one_of
from mortkit._utils.limits import FILE_BYTES
from mortkit.data import MortalityData
from mortkit.datasets.published import COUNTRIES
from mortkit.reading import read

_FILE = re.compile(r"(?:(.+)[._ -])?(Deaths|Exposures)_1x1\.txt(?:\.gz)?")
# The HMD's own folders, which name no country.
_FOLDERS = re.compile(r"STATS|(Deaths|Exposures)(_1x1)?", re.I)


def europe(sex: str = "total", folder: PathLike | None = None) -> dict[str, MortalityData]:
    """One table for each country that the HMD's files hold, keyed by its code.

    The countries' years differ, so they do not make one cube. Nothing is downloaded: the HMD asks
    each user to get their own copy.

    Args:
        sex: ``"female"``, ``"male"`` or ``"total"``; or ``"both"`` for two populations in a table.
        folder: A folder or a zip file; by default ``hmd`` under ``MORTKIT_DATA``. Each country's
            ``Deaths_1x1.txt`` and ``Exposures_1x1.txt`` may lie at any depth, in folders or zip
            files. The code comes from the file's name, its folder, or its column of countries.

    >>> mk.datasets.europe("female")["SWE"].populations
    ('SWE',)
    """
    sex = one_of("sex", sex, ["male", "female", "total", "both"])
    place = Path(folder or Path(os.environ.get("MORTKIT_DATA", ".")) / "hmd").expanduser()
    tables: dict[str, MortalityData] = {}
    with tempfile.TemporaryDirectory() as scratch:
        for code, files in sorted(countries_in(place).items()):
            if len(files) < 2:
                raise DataError(f"{code} needs deaths and exposures, and has {listed(files)} only.")
            table = read([_unpacked(files[kind], code, Path(scratch)) for kind in sorted(files)])
            tables |= _by_country(table, code, sex)
    if not tables:
        raise DataError(
            f"There are no HMD files in {place}. Register at https://www.mortality.org, and put "
            "its downloads there, with each country's Deaths_1x1.txt and Exposures_1x1.txt. The "
            f"2020 study uses {', '.join(COUNTRIES)}."
        )
    return tables


def countries_in(place: Path) -> dict[str, dict[str, Path | zipfile.Path]]:
    """The files of deaths and of exposures under a folder or in a zip file, by country."""
    found: dict[str, dict[str, Path | zipfile.Path]] = defaultdict(dict)
    for file, folder in _files(place, place.absolute().stem):
        if name := _FILE.fullmatch(file.name):
            found[name[1] or folder].setdefault(name[2], file)
    return found


def _files(place: Path | zipfile.Path, folder: str) -> Iterator[tuple[Path | zipfile.Path, str]]:
    """Every file, with the nearest name above it that may be a country's."""
    name = place.name.removesuffix(".zip")
    if isinstance(place, Path) and place.suffix == ".zip" and zipfile.is_zipfile(place):
        place = zipfile.Path(place)
    if not place.is_dir():
        yield place, folder
        return
    entries: Iterator[Path | zipfile.Path] = place.iterdir()
    for inner in sorted(entries, key=str):
        if not inner.name.startswith((".", "__MACOSX")):
            yield from _files(inner, folder if _FOLDERS.fullmatch(name) else name or folder)


def _unpacked(file: Path | zipfile.Path, code: str, scratch: Path) -> Path:
    """A file on disk. Only the members that are needed are taken out of a zip file."""
    if isinstance(file, Path):
        return file
    try:
        with file.open("rb") as packed:
            (scratch / file.name).write_bytes(packed.read(FILE_BYTES + 1))
    except Exception as error:  # a damaged archive can fail in any part of zipfile
        raise DataError(f"{file} of {code} cannot be unpacked: {error}.") from error
    return scratch / file.name


def _by_country(table: MortalityData, code: str, sex: str) -> Iterator[tuple[str, MortalityData]]:
    """A bulk file has populations such as "SWE female", each with years of its own."""
    sexes = ("female", "male") if sex == "both" else (sex,)
    for population in table.populations:
        country, _, last = population.rpartition(" ")
        if last == sexes[0]:
            part = table.select(populations=[f"{country} {one}".strip() for one in sexes])
            years = np.flatnonzero(np.isfinite(part.cubes["exposure"]).any(axis=(0, 2)))
            part = part.take(t=slice(years[0], years[-1] + 1))
            name = country or table.name
            if sex == "both":
                yield country or code, replace(part, populations=sexes, name=name)
            else:
                labels = (country or code,)
                yield country or code, replace(part, populations=labels, name=f"{name}, {sex}")
