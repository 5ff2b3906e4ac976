"""Run the book's notebooks and store their outputs; make the students' coursework from its source.

python book/refresh.py             everything, and the views of the published widgets
python book/refresh.py FILE ...    these notebooks only
python book/refresh.py pages       only the bibliography and the problems, which any run rewrites
"""

import base64
import io
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from _ext import bibliography
from nbclient import NotebookClient
from PIL import Image

from mortkit_widgets.publish import PUBLISHED, packed

BOOK = Path(__file__).resolve().parent
COURSE = BOOK / "coursework"
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}
PROBLEMS = """# Problems

<!-- Written by book/refresh.py. Edit the folder problems. -->

These problems on [the core chapters](../welcome.ipynb#the-core) have no published answers.
A lecturer can set them [with other numbers](lecturers.md#problems), and gets the worked answers
with them. The numbers here are those of the seed `book`. Logarithms are natural. Round only at the
end. Use mortkit's default options unless a problem names others.

"""


def smaller(png: str) -> str:
    """A figure has few colours, and a palette makes it about a third of the size."""
    image, packed = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    image.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(
        packed, "png", optimize=True
    )
    return base64.b64encode(packed.getvalue()).decode()


def refresh(path: Path) -> None:
    """Run one notebook, and store only what does not change from run to run."""
    notebook, start = nbformat.read(path, 4), time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:
        client = NotebookClient(
            notebook, kernel_name="python3", timeout=900, record_timing=False, coalesce_streams=True
        )
        client.extra_arguments = ["--InlineBackend.figure_formats=retina"]  # for dense screens
        client.execute(cwd=scratch, env={**os.environ, "TQDM_DISABLE": "1"})
    notebook.metadata = {
        "kernelspec": KERNEL,
        "language_info": {"name": "python", "pygments_lexer": "ipython3"},
    }
    for number, cell in enumerate(notebook.cells):
        cell.id = f"cell-{number}"
        if "hide-cell" in cell.metadata.get("tags", []):  # fold a solution in JupyterLab too
            cell.metadata["jupyter"] = {"source_hidden": True, "outputs_hidden": True}
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                sys.exit(
                    f"{path}, cell {number}, warns (and a warning names a path): {output.text}"
                )
            data = output.get("data", {})
            data.pop("application/vnd.jupyter.widget-view+json", None)
            if "image/png" in data:
                data["image/png"] = smaller(data["image/png"])
    nbformat.write(nbformat.from_dict(notebook), path)
    print(f"{path.name}: {time.perf_counter() - start:.0f} s, {path.stat().st_size // 1000} kB")


def release(target: Path) -> None:
    """Have nbgrader take the solutions and the hidden checks out of each assignment."""
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(COURSE / "source", Path(scratch) / "source")
        shutil.copy(COURSE / "nbgrader_config.py", scratch)
        command = [sys.executable, "-m", "nbgrader", "generate_assignment", "*", "--log-level=WARN"]
        subprocess.run(command, cwd=scratch, check=True)
        shutil.copytree(Path(scratch) / "student", target, dirs_exist_ok=True)


def generated_pages() -> dict[Path, str]:
    """The pages that are written from something else, and what each should hold."""
    sys.path.append(str(COURSE))
    import problems

    return {
        BOOK / "reference/bibliography.md": bibliography.page(BOOK / "reference/references.bib"),
        COURSE / "problems.md": PROBLEMS + problems.page(),
    }


if __name__ == "__main__":
    for path, text in generated_pages().items():
        path.write_text(text, "utf-8")
    if sys.argv[1:] == ["pages"]:
        sys.exit()
    paths = [Path(name).resolve() for name in sys.argv[1:]]
    for path in paths or [BOOK / "welcome.ipynb", *sorted(BOOK.glob("c[ha]*/*.ipynb"))]:
        if COURSE not in path.parents:
            refresh(path)
    for name in [] if paths else PUBLISHED:
        packed(name, BOOK / "_widgets")
    if not paths or any(COURSE in path.parents for path in paths):
        release(COURSE / "student")
