"""A Sphinx extension that makes the widgets work on a page with no kernel and no network.

A stored widget is only a marked <div>. mortkit works out the view of every setting, and page.js
shows the one that the page's own controls ask for. The views are kept in ``book/_widgets``, and
are worked out again only if the widget's code, or a sample of its views, has changed.
"""

import base64
import gzip
import hashlib
import inspect
import itertools
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mortkit_widgets
from mortkit.models import MULTI_POPULATION
from mortkit_widgets import boards, fans
from mortkit_widgets.controls import labelled_options
from mortkit_widgets.drawing import views
from mortkit_widgets.drawing.scripts import STYLE, linked
from mortkit_widgets.panel import Panel, quietly

PUBLISHED = [name for name in mortkit_widgets.__all__ if name != "workbench"]
# The values that a page offers, where they are not all of the control's own.
_OFFERED: dict[str, dict[str, Any]] = {
    "explorer": {
        "trainset1": range(3, 30),
        "nahead": range(1, 28),
        "ktmethod": None,
        "measure": None,
        "data": None,
        "models": None,
    },
    "model_explorer": {
        "model": [*MULTI_POPULATION, "LC", "LC2", "CBD", "APC", "RH", "M7", "Plat", "HU"],
        "age": [65, 75, 85],
        "horizon": [10, 20, 30],
        "ktmethod": ["arima010", "arimapdq"],
    },
}
_FORMULAS = ("hp_explorer", "surface_explorer")  # see formulas.js
_SAMPLE = 3  # views


def _controls(name: str, panel: Panel) -> Iterator[dict[str, Any]]:
    for key, control in panel.controls.items():
        options = labelled_options(control)
        offered = _OFFERED.get(name, {}).get(key, [value for _, value in options])
        if offered is not None:
            labels = [
                next((text for text, v in options if v == value), str(value)) for value in offered
            ]
            kind = "range" if "Slider" in type(control).__name__ else "select"
            yield {
                "name": key,
                "label": control.description,
                "kind": kind,
                "values": list(offered),
                "labels": labels,
            }


def _settings(name: str, panel: Panel, controls: list[dict[str, Any]]) -> dict[str, Any]:
    """Each valid setting, by the positions of its controls."""
    start = panel.settings()
    if name in _FORMULAS:
        return {"start": start}
    settings = {}
    for places in itertools.product(*(range(len(control["values"])) for control in controls)):
        values = start | {c["name"]: c["values"][i] for c, i in zip(controls, places)}
        years = len(panel.table()[0].years) if name == "explorer" else 0
        if not years or values["trainset1"] + values["nahead"] <= years:
            settings[",".join(map(str, places))] = values
    return settings


def packed(name: str, *folders: Path) -> bytes:
    """A widget's controls and views as gzipped JSON: from the first folder that has them fresh."""
    widget = getattr(mortkit_widgets, name)
    panel = widget()
    controls = list(_controls(name, panel))
    settings = _settings(name, panel, controls)
    code = "".join(
        map(inspect.getsource, (inspect.getmodule(widget) or widget, boards, fans, views))
    )
    fresh = {"code": hashlib.sha256(code.encode()).hexdigest(), "controls": controls}

    def worked_out(keys: list[str]) -> Any:
        with quietly():
            return json.loads(json.dumps({key: panel.describe(**settings[key]) for key in keys}))

    sample = worked_out(list(settings)[:: -(-len(settings) // _SAMPLE)])
    for path in (folder / f"{name}.json.gz" for folder in folders):
        stored = json.loads(gzip.decompress(path.read_bytes())) if path.exists() else {"views": {}}
        kept = stored.pop("views")
        if stored == fresh and kept.keys() == settings.keys() and kept | sample == kept:
            return path.read_bytes()
    text = json.dumps({**fresh, "views": worked_out(list(settings))}, separators=(",", ":"))
    content = gzip.compress(text.encode(), mtime=0)
    folders[-1].mkdir(parents=True, exist_ok=True)
    (folders[-1] / f"{name}.json.gz").write_bytes(content)
    return content


def _drop_thebe(app: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """The book has no use for Thebe, whose script is added twice and then throws an error."""
    scripts = context.get("script_files", [])
    scripts[:] = [one for one in scripts if "thebe" not in str(vars(one)).lower()]


def static_files(names: list[str], app: Any) -> dict[str, str]:
    """The style and the scripts that bring these widgets to life, by file name, in their order."""
    for name in set(names) - app.mortkit_packed.keys():
        content = packed(name, Path(app.srcdir) / "book" / "_widgets", Path(app.doctreedir))
        app.mortkit_packed[name] = base64.b85encode(content).decode()
    # Plain scripts, not modules: a browser refuses modules on a page that is opened as a file.
    return {
        "style.css": STYLE,
        "page.js": f"(() => {{\n{linked('page.js')}}})();\n",
        **{f"{n}.js": f'mortkitShow("{n}", "{app.mortkit_packed[n]}");\n' for n in names},
    }


def _add_widgets(app: Any, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    names = sorted(
        set(re.findall(r'data-widget="(\w+)"', context.get("body", ""))) & set(PUBLISHED)
    )
    if not names:
        return
    folder = Path(app.outdir) / "_static" / "mortkit"
    folder.mkdir(parents=True, exist_ok=True)
    for name, text in static_files(names, app).items():
        (folder / name).write_text(text, "utf-8")
        if name.endswith(".css"):
            app.add_css_file(f"mortkit/{name}")
        else:
            app.add_js_file(f"mortkit/{name}", loading_method="defer")


def setup(app: Any) -> dict[str, Any]:
    """Sphinx calls this."""
    app.mortkit_packed = {}
    app.connect("html-page-context", _add_widgets)
    app.connect("html-page-context", _drop_thebe, priority=900)
    return {"parallel_read_safe": True}
