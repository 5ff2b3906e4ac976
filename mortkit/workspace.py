"""Give readers their own copy of the book's notebooks."""

from __future__ import annotations

from pathlib import Path

from mortkit._common import DataError
from mortkit._files import atomic

BOOK_PARTS = ("welcome.ipynb", "chapters", "cases", "reference")


def book_folder() -> Path:
    """The book of a source checkout, or else the copy in the installed wheel."""
    root = Path(__file__).resolve().parent.parent
    return root / ("book" if (root / "_toc.yml").is_file() else "mortkit_book")


def copy_new(source: Path, target: Path) -> tuple[int, int]:
    """Copy a file or a folder, but never over a file. It counts the files copied and kept."""
    if source.is_dir():
        counts = [copy_new(p, target / p.name) for p in source.iterdir() if p.name[0] not in "._"]
        return sum(copied for copied, _ in counts), sum(kept for _, kept in counts)
    if target.exists() or target.is_symlink():
        return 0, 1
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with atomic(target) as scratch:
            # An assignment's links lead to the chapters, which are copied beside it.
            scratch.write_bytes(
                source.read_bytes().replace(b"(../../../chapters/", b"(../book/chapters/")
            )
    except OSError as error:
        raise DataError(
            f"Cannot copy {source.name} to {target.parent}: {error.strerror}."
        ) from error
    return 1, 0


def copy_book(folder: Path) -> tuple[int, int]:
    """The chapters, the case studies and the reference pages."""
    copied, kept = zip(*(copy_new(book_folder() / part, folder / part) for part in BOOK_PARTS))
    return sum(copied), sum(kept)


def copy_coursework(folder: Path) -> tuple[int, int]:
    """The students' versions of the assignments, and the book that they refer to."""
    copied, kept = copy_new(book_folder() / "coursework" / "student", folder)
    book = copy_book(folder / "book")
    return copied + book[0], kept + book[1]
