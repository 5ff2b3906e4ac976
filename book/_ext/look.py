"""A Sphinx extension for what the theme's options cannot do to a page.

It marks the core chapters in the sidebar, folds the cells that only import a widget, and gives
each equation its number as an attribute, which book.css shows on a phone.
"""

import json
import re
from functools import cache
from pathlib import Path
from typing import Any

_PROMPT = "The code for this widget"
_MARK = """content: "core"; margin-left: 0.5em; padding: 0 0.45em; font-size: 0.7em;
font-weight: 600; color: var(--pst-color-primary); border: 1px solid; border-radius: 1em;"""
_EQUATION = re.compile(r'(<div class="amsmath math[^>]*)(>[^<]*?\\tag\{([\d.]+)\})')


@cache
def core_chapters(book: Path) -> list[str]:
    """Those that the welcome page lists as the core."""
    cells = json.loads((book / "welcome.ipynb").read_text("utf-8"))["cells"]
    text = "".join(line for cell in cells for line in cell["source"])
    return re.findall(r"chapters/([\w-]+)\.ipynb", text.split("## The core")[1].split("\n## ")[0])


def _fold_imports(app: Any, page: str, source: list[str]) -> None:
    if not str(app.env.doc2path(page)).endswith(".ipynb"):
        return
    notebook = json.loads(source[0])
    for cell in notebook["cells"]:
        if "".join(cell["source"]).startswith("from mortkit_widgets import"):
            cell["metadata"]["tags"] = ["hide-input", "widget"]
            cell["metadata"]["mystnb"] = {"code_prompt_show": _PROMPT, "code_prompt_hide": _PROMPT}
    source[0] = json.dumps(notebook)


def _finish(app: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    core = core_chapters(Path(app.srcdir) / "book")
    links = ['[href="#"]' if page.endswith(name) else f'[href$="{name}.html"]' for name in core]
    style = f"<style>.bd-sidenav a:is({', '.join(links)})::after {{ {_MARK} }}</style>"
    context["metatags"] = context.get("metatags", "") + style
    if "body" in context:
        context["body"] = _EQUATION.sub(r'\1 data-number="(\3)"\2', context["body"])


def setup(app: Any) -> dict[str, Any]:
    """Sphinx calls this."""
    app.connect("source-read", _fold_imports)
    app.connect("html-page-context", _finish)
    return {"parallel_read_safe": True}
