"""A Sphinx extension that puts functions, glossary terms and models first in a search.

Sphinx ranks pages by the words in them, so a name's own entry is lost among its uses. This writes
a list of the names and their places, and finding.js puts an exact match above Sphinx's results.
"""

import html
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from docutils import nodes

from mortkit.models.catalogue import CATALOGUE

GLOSSARY = "book/reference/glossary"
Entry = tuple[list[str], str, str, str, str]  # its names, page, anchor, title and description


def _anchor(term: str) -> str:
    return nodes.make_id(f"term {term}")


def _glossary_rows(tree: Any) -> Iterator[tuple[Any, Any]]:
    """Each term's node, and its meaning's."""
    for row in tree.findall(nodes.row):
        if term := row[0].next_node(nodes.strong):
            yield term, row[1]


def _anchor_the_terms(app: Any, tree: Any, page: str) -> None:
    if page == GLOSSARY and app.builder.name == "html":
        for term, _ in _glossary_rows(tree):
            term.parent["ids"].append(_anchor(term.astext()))
            term.parent["classes"].append("term")


def _entries(app: Any) -> Iterator[Entry]:
    """The last comes first, if several have one name."""
    for name, one in app.env.domains["py"].objects.items():
        if one.objtype != "module" and not one.aliased:
            short = name.removeprefix("mortkit.")
            written = name if short == name else f"mk.{short}"
            yield [name, written, short], one.docname, one.node_id, written, one.objtype
    for page in sorted(page for page in app.env.found_docs if "/chapters/" in page):
        title = app.env.titles[page].astext()  # such as "The Lee-Carter model"
        yield [title, re.sub(r"^The | (model|law)s?$", "", title)], page, "", title, "chapter"
    for name, model in CATALOGUE.items():
        page = next(p for p in app.env.found_docs if re.search(rf"/\d\d-{model.chapter}$", p))
        title = f"{name}: {app.env.titles[page].astext()}"
        yield [name, f"{name} model"], page, "", title, model.description
    for term, meaning in _glossary_rows(app.env.get_doctree(GLOSSARY)):
        # "age-period-cohort model (APC)" and "AIC and BIC" each have several names.
        parts = [term.astext(), *re.split(r"[(),]| and | or ", term.astext())]
        names = [name for part in parts for name in (part, part.strip().removesuffix(" model"))]
        words = (
            re.sub(r"\\[a-z]+(?={)|[\\{}]", "", text)
            if isinstance(text.parent, nodes.math)
            else text
            for text in meaning.findall(nodes.Text)
        )
        yield names, GLOSSARY, _anchor(term.astext()), term.astext(), "".join(words)


def _add_the_script(app: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    if page != "search":
        return
    entries = [
        (*place, html.escape(title), html.escape(text)) for *place, title, text in _entries(app)
    ]
    script = Path(__file__).with_suffix(".js").read_text("utf-8")
    path = Path(app.outdir) / "_static" / "finding.js"
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"const ENTRIES = {json.dumps(entries)};\n{script}", "utf-8")
    app.add_js_file(path.name, loading_method="defer")


def setup(app: Any) -> dict[str, Any]:
    """Sphinx calls this."""
    app.connect("doctree-resolved", _anchor_the_terms)
    app.connect("html-page-context", _add_the_script)
    return {"parallel_read_safe": True}
