"""The workbench's controls, and the step that each belongs to."""

import re
from collections.abc import Sequence
from typing import Any

import ipywidgets

import mortkit as mk
from mortkit.io.layout import names
from mortkit.validation.splits import MIN_TRAIN
from mortkit_widgets.boards import FORECASTERS, scheme_controls
from mortkit_widgets.controls import CheckBox, TextBox, Ticks, menu, percent_slider, slider
from mortkit_widgets.fans import LONGEST
from mortkit_widgets.panel import ControlError
from mortkit_widgets.sources import DATA_SETS
from mortkit_widgets.workbench.steps import AUTOMATIC

_PAYING = ("interest", "escalation", "frequency", "percent")
# The controls that each step shows.
STEPS = {
    "Data": ("data", "ages", "years", "populations", "population"),
    "Compare": ("trainset1", "nahead", "fixed_train_origin", "measure", "models"),
    "Forecast": ("model", "population", "age", "horizon"),
    "Price": ("model", "population", "annuitant", *_PAYING),
    "Records": ("country", "by", "bands", "weight", "start", "end"),
    "Scheme": ("country", "model", "date", *_PAYING, "level", "level_sd", "first_age", "refits"),
}
OF_AUTO = ("long_term_rate", "shocks", "half_life", "reference")
REFERENCES = {"United States": "usa", "Denmark": "denmark"}
UPLOADED = "your own files"
FIRST_DATA = "Denmark, ages 0-90"


def _text(description: str, hint: str) -> Any:
    return TextBox(description=description, placeholder=hint, continuous_update=False)


def all_controls() -> dict[str, Any]:
    """By the names of `Settings`."""
    rates = [("learned from the data", ""), *((f"{n / 4:g}%", n / 400) for n in range(13))]
    return {
        "step": ipywidgets.ToggleButtons(options=list(STEPS)),
        "data": menu(DATA_SETS, FIRST_DATA),
        "ages": ipywidgets.SelectionRangeSlider(options=[0], continuous_update=False),
        "years": ipywidgets.SelectionRangeSlider(options=[0], continuous_update=False),
        "populations": Ticks(),
        "population": menu([""], "", "Show"),
        "country": menu([""], "", "Country or region"),  # it ticks that one's populations
        **scheme_controls(MIN_TRAIN + 1, MIN_TRAIN, 1, True),
        "measure": menu([AUTOMATIC, *mk.MEASURES], AUTOMATIC),
        "models": Ticks(options=list(FORECASTERS)),
        "model": menu(FORECASTERS, "auto"),
        "age": slider([0], 0),
        "horizon": slider(range(1, LONGEST + 1), 20),
        "annuitant": slider([0], 0, "Age now"),
        "date": _text("Valuation date", "the day after the data"),
        "interest": percent_slider(range(0, 81, 5), 0.03),
        "escalation": percent_slider(range(0, 51, 5), 0.0),
        "frequency": menu([1, 2, 4, 12], 1),
        "percent": ipywidgets.IntSlider(100, 30, 200, description="% of the table"),
        "first_age": menu(
            [("no", ""), *((f"to age {a}", a) for a in range(60, -1, -10))],
            "",
            "Extend the table down",
        ),
        "refits": menu([("no", 0), ("yes", 1000)], 0, "One-year margin"),
        "more": CheckBox(),  # never shown: programs may set it, and all the steps are there anyway
        "by": menu(["population", "age", "year", "amount"], "population", "A row for each"),
        "bands": _text("Edges between amounts", "such as 5000, 20000"),
        "level": menu(
            [("the records' study, if any", "study"), ("the table", "table")], "study", "Level from"
        ),
        "level_sd": menu(
            [("not stated", ""), *((f"{n}%", n / 100) for n in (5, 10, 15, 20, 30))],
            "",
            "Spread of schemes' levels",
        ),
        "weight": menu([("lives", ""), ("amounts", "amount")], "", "Count"),
        "start": _text("First day", "all of the records"),
        "end": _text("Last day", "all of the records"),
        "long_term_rate": menu(rates, "", "Long-term rate"),
        "shocks": _text("Shock years", "found; or 2020-2022, or none"),
        "half_life": menu([0.5, 1.0, 2.0, 3.0, 5.0, 10.0], 1.0, "Years for a shock to halve"),
        "reference": menu(
            [("none", ""), *((n, n) for n in (*REFERENCES, UPLOADED))], "", "Borrow the trend of"
        ),
    }


def shock_years(text: str) -> list[int]:
    """From 2003, 2020-2022."""
    if text.strip().lower() == "none":
        return []
    parts = [
        re.fullmatch(r"(\d{4})(?:-(\d{4}))?", part) for part in re.split(r"[,\s]+", text.strip())
    ]
    if not all(parts):
        problem = f"Write shock years as 2003, 2020-2022, or as none, and not {text!r}."
        raise ControlError(problem, "shocks")
    spans = [range(int(part[1]), int(part[2] or part[1]) + 1) for part in parts if part]
    if not all(spans):
        raise ControlError(
            f"In {text!r} a span runs backwards. Put its first year first.", "shocks"
        )
    return [year for span in spans for year in span]


def countries(populations: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The populations whose names differ only in their sex, by what the names share."""
    found: dict[str, tuple[str, ...]] = {}
    for name in populations:
        shared = " ".join(word for word in name.split() if not names.sex(word)) or "all"
        found[shared] = (*found.get(shared, ()), name)
    return found


def uses_auto(settings: dict[str, Any], step: str) -> bool:
    """Whether a step fits the model auto, so that its assumptions apply."""
    if step == "Compare":
        return "auto" in settings["models"]
    return "model" in STEPS[step] and settings["model"] == "auto"
