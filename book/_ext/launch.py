"""A Sphinx extension that opens each chapter in Colab and Binder, if the book has a repository.

The publishing workflow names the repository in ``GITHUB_REPOSITORY``. Both services read from
GitHub, and a notebook there cannot know which repository it is in. So the build writes copies that
install mortkit, into ``_build/notebooks``, and the workflow pushes them to a branch of their own.
"""

import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import nbformat

BRANCH = "published-notebooks"
_INSTALL = """\
# Install mortkit if it is missing, as it is on Colab.
from importlib.util import find_spec

if find_spec("mortkit") is None:
    %pip install -q --no-deps "{requirement}"
    %pip install -q {libraries}
""".rstrip()


@dataclass(frozen=True)
class Repository:
    url: str
    site: str
    requirement: str


def repository() -> Repository | None:
    """Where the book is published from, or None for a build on one's own machine."""
    if not (full_name := os.environ.get("GITHUB_REPOSITORY")):
        return None
    owner, name = full_name.split("/")
    url = f"https://github.com/{full_name}"
    host = f"{owner.lower()}.github.io"
    site = f"https://{host}/" if name.lower() == host else f"https://{host}/{name}/"
    # The very commit that the book was built from, so that a reader's numbers are the page's.
    commit = os.environ.get("GITHUB_SHA", "HEAD")
    return Repository(url, site, f"mortkit @ {url}/archive/{commit}.zip")


def libraries() -> str:
    """What mortkit needs, without JupyterLab: the notebook is running somewhere already."""
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    needed = [one for one in project["project"]["dependencies"] if not one.startswith("jupyterlab")]
    return " ".join(f'"{one}"' for one in needed)


def standalone(path: Path, page: str, home: Repository) -> str:
    """A notebook that needs no folder around it: it installs mortkit, and links to the site."""

    def on_the_site(link: re.Match[str]) -> str:
        return f"]({urljoin(home.site + page, link[1])}.html"

    notebook = nbformat.read(path, 4)
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            cell.source = re.sub(r"\]\(([\w./-]+)\.(?:ipynb|md)", on_the_site, cell.source)
    install = _INSTALL.format(requirement=home.requirement, libraries=libraries())
    notebook.cells.insert(1, nbformat.v4.new_code_cell(install, id="install"))
    return nbformat.writes(notebook)


def _is_lesson(app: Any, page: str) -> bool:
    """Assignments are left out, since marking would flag a cell that installs something."""
    return str(app.env.doc2path(page)).endswith(".ipynb") and "/coursework/" not in page


def _name_the_repository(app: Any, config: Any) -> None:
    if home := repository():
        config.html_theme_options.update(repository_url=home.url, repository_branch=BRANCH)
        config.html_theme_options["launch_buttons"] = {
            "binderhub_url": "https://mybinder.org",
            "colab_url": "https://colab.research.google.com",
            "notebook_interface": "jupyterlab",
        }


def _buttons(app: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    groups = {group["label"]: group for group in context.get("header_buttons", [])}
    if "launch-buttons" in groups and not _is_lesson(app, page):
        context["header_buttons"].remove(groups["launch-buttons"])
    if "download-buttons" in groups and (home := repository()):
        book = {"text": "Book", "tooltip": "Download the whole book", "icon": "fas fa-book"}
        link = {"type": "link", "url": f"{home.site}mortkit.pdf", "label": "download-book-button"}
        groups["download-buttons"]["buttons"].append(book | link)


def _write_notebooks(app: Any, error: Exception | None) -> None:
    if error or app.builder.name != "html" or not (home := repository()):
        return
    site = Path(app.outdir)
    branch = site.parent / "notebooks"
    for page in (page for page in app.env.found_docs if _is_lesson(app, page)):
        text = standalone(Path(app.env.doc2path(page)), page, home)
        for folder in (branch, site / "_sources"):  # the second is for the download button
            path = folder / f"{page}.ipynb"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")
    # Binder builds its machine from these two.
    (branch / "requirements.txt").write_text(f"{home.requirement}\nscikit-learn\n", "utf-8")
    (branch / "runtime.txt").write_text("python-3.11\n", "utf-8")


def setup(app: Any) -> dict[str, Any]:
    """Sphinx calls this."""
    app.connect("config-inited", _name_the_repository, priority=100)
    app.connect("html-page-context", _buttons, priority=900)
    app.connect("build-finished", _write_notebooks)
    return {"parallel_read_safe": True}
