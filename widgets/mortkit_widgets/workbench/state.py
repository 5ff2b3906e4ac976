"""A workbench's files, answers and settings: kept beside the uploads, or saved as one zip."""

import hashlib
import io
import json
import os
import zipfile
from pathlib import Path
from typing import Any

from IPython.core.getipython import get_ipython

import mortkit as mk
from mortkit._utils import limits
from mortkit_widgets.sources import UPLOADS, kept

FORMAT, VERSION = "mortkit-workbench", 1
SAVED, _INSIDE = "mortkit-workbench.zip", "workbench.json"
_DAMAGED = "The saved workbench is damaged, and cannot be opened."
_WHOLE = "age", "annuitant", "trainset1", "nahead"
# Files and answers, by their input; the ages, years and populations (parts), by data set; settings.
State = dict[str, Any]


def place_for(*arguments: object) -> Path | None:
    """Where the running cell's workbench is kept. Outside a notebook it is not kept."""
    shell: Any = get_ipython()
    if not hasattr(shell, "kernel"):
        return None
    request = shell.get_parent()
    about = request.get("metadata", {})
    cell = (
        about.get("cellId") or about.get("colab", {}).get("cell_id") or request["content"]["code"]
    )
    notebook = Path(os.environ.get("JPY_SESSION_NAME", "")).name
    name = hashlib.sha256(repr((notebook, cell, arguments)).encode()).hexdigest()[:16]
    return Path.cwd() / UPLOADS / f".workbench-{name}.json"


def as_text(state: State) -> str:
    """JSON, with its format's name and version."""
    return json.dumps({"format": FORMAT, "version": VERSION, **state}, indent=1, default=list)


def from_text(text: str | bytes) -> State:
    """The reverse of `as_text`."""
    try:
        stored = json.loads(text)
        if stored["format"] != FORMAT:
            raise ValueError
        if stored["version"] > VERSION:
            raise mk.DataError("This workbench was saved by a later mortkit. Upgrade to open it.")
        settings = dict(stored["settings"])
        settings |= {name: int(settings[name]) for name in _WHOLE if name in settings}
        return {
            "files": dict(stored["files"]),
            "answers": {name: dict(one) for name, one in dict(stored["answers"]).items()},
            "parts": {name: dict(one) for name, one in dict(stored["parts"]).items()},
            "settings": settings,
        }
    except mk.DataError:
        raise
    except (ValueError, LookupError, TypeError):
        raise mk.DataError(_DAMAGED) from None


def packed(state: State) -> bytes:
    """A zip with the state and a copy of each file, which opens on any computer."""
    content, files = io.BytesIO(), {}
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, paths in state["files"].items():
            files[name] = [f"{name}/{i}/{Path(path).name}" for i, path in enumerate(paths)]
            for path, inside in zip(paths, files[name]):
                archive.writestr(inside, Path(path).read_bytes())
        archive.writestr(_INSIDE, as_text({**state, "files": files}))
    return content.getvalue()


def unpacked(content: bytes) -> State | None:
    """The state in an upload, whose files join the uploads. None if it is no saved workbench."""
    if not zipfile.is_zipfile(io.BytesIO(content)):
        return None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if _INSIDE not in archive.namelist():
                return None
            size = sum(entry.file_size for entry in archive.infolist())
            limits.at_most("The size of its files", size, limits.FILE_BYTES, 0)
            state = from_text(archive.read(_INSIDE))
            files = {
                name: [str(kept(inside, archive.read(inside))) for inside in paths]
                for name, paths in state["files"].items()
            }
    except (zipfile.BadZipFile, KeyError, TypeError):
        raise mk.DataError(_DAMAGED) from None
    return {**state, "files": files}
