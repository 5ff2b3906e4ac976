"""Files that appear whole or not at all, and checkpoints built on them."""

from __future__ import annotations

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mortkit._common import DataError

PathLike = str | os.PathLike[str]
CHECKPOINT_VERSION = 1


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Give a scratch file to write, which takes the place of ``path`` only if all goes well."""
    target = Path(path)
    if not target.parent.is_dir():
        raise DataError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    scratch = target.with_name(f".{uuid.uuid4().hex}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    finally:
        scratch.unlink(missing_ok=True)


class Checkpoint:
    """The finished pieces of a long job, kept in a JSON file if a path is given.

    ``job`` describes the data and the settings. A file from another job is refused, and never
    written over.
    """

    def __init__(self, path: PathLike | None, kind: str, job: dict[str, Any]) -> None:
        self.path = None if path is None else Path(path)
        self.header = {
            "format": f"mortkit-{kind}",
            "version": CHECKPOINT_VERSION,
            "job": json.loads(json.dumps(job)),  # as it will read back: tuples become lists
        }
        self.done: dict[str, Any] = {}
        if self.path is not None and self.path.exists():
            self.done = self._read(self.path)
        else:
            self._write()  # a path that cannot be written should fail before the work, not after

    def _read(self, path: Path) -> dict[str, Any]:
        advice = "It was left as it is. Name another checkpoint file, or delete this one."
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            kind, version = stored["format"], stored["version"]
            job, done = dict(stored["job"]), dict(stored["done"])
        except (ValueError, KeyError, TypeError, OSError) as error:
            raise DataError(f"{path} is not a mortkit checkpoint. {advice}") from error
        if (kind, version) != (self.header["format"], CHECKPOINT_VERSION):
            raise DataError(
                f"{path} is a {kind} checkpoint of version {version}, and this job reads "
                f"{self.header['format']} of version {CHECKPOINT_VERSION}. {advice}"
            )
        changed = [key for key, value in self.header["job"].items() if job.get(key) != value]
        if changed:
            raise DataError(f"{path} was made with other {' and '.join(changed)}. {advice}")
        return done

    def add(self, key: str, result: Any) -> None:
        """Record one finished piece."""
        self.done[key] = result
        self._write()

    def _write(self) -> None:
        if self.path is not None:
            with atomic(self.path) as scratch:
                scratch.write_text(json.dumps({**self.header, "done": self.done}), "utf-8")
