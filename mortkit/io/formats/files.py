"""Open a file, work out its kind from its first bytes, and find the tables in it."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from mortkit._utils import limits
from mortkit._utils.common import DataError, listed
from mortkit.data.vocabulary import CELL_WORDS, any_of
from mortkit.io.formats import actuarial
from mortkit.io.formats.encoding import decode
from mortkit.io.formats.rfiles import r_sheets
from mortkit.io.formats.text import text_sheet
from mortkit.io.formats.workbook import workbook_sheets
from mortkit.io.layout.sheet import Account, NoTable, Sheet

MAX_BYTES = limits.FILE_BYTES
SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".xlsx", ".xls", ".xlsb", ".ods", ".xml"),
    *(".rda", ".rdata", ".rds", ".dta", ".parquet", ".gz", ".zip"),
)
_PACKED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_NOTES = re.compile(any_of(CELL_WORDS["notes"]))
_WORKBOOK = re.compile(r"xl/workbook\.(xml|bin)|content\.xml", re.I)
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00")
# HMD gives the same counts in many forms, beside births and head counts.
_HMD_FORMS = r"(?<![a-z])(Deaths|Exposures)_1x1", r"(?<![a-z])Mx_1x1"
_HMD_OTHERS = re.compile(r"_(5x\d+|1x5|1x10|lexis)|ltper_|\b(Births|Population5?|E0per)\.txt")


@dataclass(frozen=True)
class Opener:
    """Turns files into sheets. ``wanted`` are the columns that the user has named."""

    wanted: Mapping[str, str]
    encoding: str | None
    account: Account

    def open(self, path: Path) -> list[Sheet]:
        """The tables of one file."""
        if not path.is_file():
            raise DataError(f"There is no file {path}.")
        if path.stat().st_size > MAX_BYTES:
            raise _too_large(path)
        try:
            content = path.read_bytes()
        except OSError as error:
            raise DataError(f"{path} cannot be read: {error}.") from error
        return self._sheets(content, str(path), path.stem)

    def _sheets(self, content: bytes, source: str, stem: str, inner: bool = False) -> list[Sheet]:
        content = _unpacked(content, source)
        if content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            sheets = self._archive(content, source, inner)
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            sheets = workbook_sheets(content, source, self.wanted, self.account)
        elif re.match(rb"RD[XAB][23]\r?\n|X\n\0|A\r?\n[23]\r?\n", content):
            sheets = r_sheets(content, source, stem, self.account)
        elif content.startswith(b"PAR1") or _STATA.match(content):
            sheets = [Sheet.from_frame(_frame(content, source), source, self.account)]
        elif content.startswith(b"%PDF"):
            raise DataError(f"{source} is a PDF. Download the table as CSV or as a workbook.")
        else:
            sheets = self._text(content, source)
        for sheet in sheets:
            sheet.stem = sheet.stem or stem
        return sheets

    def _text(self, content: bytes, source: str) -> list[Sheet]:
        text, guessed = decode(content, source, self.encoding)
        if re.match(r"\s*<[?!a-zA-Z]", text):
            return actuarial.xml_sheets(text, source, self.account)
        if re.match(r'\s*(\[\s*)?\{\s*"', text):
            raise DataError(f"{source} is JSON. Download the table as CSV or as a workbook.")
        if actuarial.is_table_service(text):
            return actuarial.csv_sheets(text, source, self.account)
        sheet = text_sheet(text, source, self.wanted, self.account)
        sheet.guessed_encoding = guessed
        return [sheet]

    def _archive(self, content: bytes, source: str, inner: bool) -> list[Sheet]:
        """A workbook, or a zip file of tables."""
        try:
            archive = zipfile.ZipFile(io.BytesIO(content))
            members = {one.filename: one for one in archive.infolist() if not one.is_dir()}
            is_workbook = any(map(_WORKBOOK.fullmatch, members))
            chosen = list(members) if is_workbook else tables_among(members, source, self.account)
            if sum(members[name].file_size for name in chosen) > MAX_BYTES:
                raise _too_large(f"Unpacked, {source}")
            contents = {} if is_workbook else {name: archive.read(name) for name in chosen}
        except DataError:
            raise
        except Exception as error:  # a damaged archive can fail in any part of zipfile
            raise DataError(f"{source} cannot be read as a zip file: {error}.") from error
        if is_workbook:
            return workbook_sheets(content, source, self.wanted, self.account)
        if inner or (
            any(part.startswith(tuple(_PACKED)) for part in contents.values())
            and (len(contents) > 1)
        ):
            raise DataError(f"{source} holds further archives. Unpack it, and name the files.")
        sheets, passed_over = [], []
        for name, part in contents.items():
            try:
                sheets += self._sheets(part, f"{source}, {name}", PurePosixPath(name).stem, True)
            except NoTable as error:
                passed_over.append(error)
                self.account.add(source, name, "left out: it has no table of numbers")
        if not sheets:
            raise passed_over[0]
        return sheets


def tables_among(names: Any, source: str, account: Account) -> list[str]:
    """The files of a folder or an archive that hold tables. Of HMD's many, the finest."""
    names = sorted(name for name in names if not re.search(r"(^|/)(\.|~\$|__MACOSX)", name))
    chosen = [
        name
        for name in names
        if name.lower().endswith(SUFFIXES) and not _NOTES.search(name.lower())
    ]
    if any(map(_HMD_OTHERS.search, chosen)):
        finest = ([name for name in chosen if re.search(form, name)] for form in _HMD_FORMS)
        chosen = next(filter(None, finest), chosen)
    if not chosen:
        raise DataError(f"{source} has no file that ends in {', '.join(SUFFIXES)}.")
    if others := [name for name in names if name not in chosen]:
        account.add(source, listed(others), "left out: notes, or other forms of the same table")
    return chosen


def _too_large(what: object) -> DataError:
    return DataError(f"{what} is larger than the limit of {MAX_BYTES // 10**6} MB.")


def _unpacked(content: bytes, source: str) -> bytes:
    try:
        for magic, unpack in _PACKED.items():
            if content.startswith(magic):
                with unpack(io.BytesIO(content)) as stream:
                    content = stream.read(MAX_BYTES + 1)
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        raise DataError(f"{source} cannot be read: {error}.") from error
    if len(content) > MAX_BYTES:
        raise _too_large(source)
    return content


def _frame(content: bytes, source: str) -> pd.DataFrame:
    """A Stata or a Parquet file."""
    kind = "Parquet" if content.startswith(b"PAR1") else "Stata"
    try:
        if kind == "Stata":
            with warnings.catch_warnings(action="ignore"):  # about the encoding of labels
                return pd.read_stata(io.BytesIO(content))
        from pyarrow import parquet

        about = parquet.read_metadata(io.BytesIO(content))
        groups = (about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        if about.num_rows * about.num_columns > limits.FILE_CELLS or sum(groups) > MAX_BYTES:
            raise ValueError(f"it passes the limit of {limits.FILE_CELLS:,} cells")
        if any(field.type.num_fields for field in about.schema.to_arrow_schema()):
            raise ValueError("a column holds lists or records, and not single values")
        return pd.read_parquet(io.BytesIO(content))
    except ImportError:
        raise DataError(f'To read {source}, run: pip install "mortkit[parquet]".') from None
    except Exception as error:  # a damaged file can fail in any part of the parser
        raise DataError(f"{source} cannot be read as a {kind} file: {error}.") from error
