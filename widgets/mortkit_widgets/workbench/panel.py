"""The workbench: from files to a ranking, a forecast and a scheme's value, with no code."""

import contextlib
import os
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import ipywidgets
import numpy as np
import pandas as pd

import mortkit as mk
from mortkit._utils.advice import Advice, worded
from mortkit._utils.common import PathLike
from mortkit.io.people.status import COLUMNS as STATUSES
from mortkit.models import MULTI_POPULATION
from mortkit.models.spec import require_data
from mortkit.records.members import ROLES as MEMBER_ROLES
from mortkit.records.times import DATES
from mortkit.validation.splits import MIN_TRAIN
from mortkit_widgets.boards import FOR_ONE_POPULATION, keywords
from mortkit_widgets.controls import Downloads, put
from mortkit_widgets.drawing.views import View
from mortkit_widgets.fans import YOUNGEST_PRICED
from mortkit_widgets.panel import ControlError, Panel, row
from mortkit_widgets.sources import DATA_SETS, UPLOADS, kept, load
from mortkit_widgets.workbench import downloads, state
from mortkit_widgets.workbench.file_lists import (
    OF_A_TABLE,
    OF_PEOPLE,
    OF_RECORDS,
    FileList,
    advised,
    kind_of,
)
from mortkit_widgets.workbench.inputs import (
    FIRST_DATA,
    OF_AUTO,
    REFERENCES,
    STEPS,
    UPLOADED,
    all_controls,
    countries,
    shock_years,
    uses_auto,
)
from mortkit_widgets.workbench.settings import Given, Settings
from mortkit_widgets.workbench.steps import Steps

_OF_A_TABLE = ("age", "year", "population", "qx", "mx", "deaths", "exposure")
_OF_MEMBERS = [role for role in MEMBER_ROLES if role not in ("id", "married", "died", "alive")]
_OF_RECORDS = (*DATES, "entry_age", "exit_age", "time", *STATUSES, "population", "amount")
_FILES = {
    "mortkit.xlsx": "Download the workbook",
    "mortkit.html": "Download the report",
    state.SAVED: "Save the workbench",
}
_WORDS = {"step": "", "annuitant": "Age now (age)"}
# Each place for files: the prefix of its menus, its words, its columns and its questions, and
# whether it takes several files.
_FILE_LISTS: dict[str, tuple[str, str, Sequence[str], Sequence[str], bool]] = {
    "data": (
        "",
        "Drop a table, members, records or a saved workbench here, or ",
        _OF_A_TABLE,
        OF_A_TABLE,
        True,
    ),
    "reference": (
        "reference ",
        "Drop the large population's files here, or ",
        _OF_A_TABLE,
        OF_A_TABLE,
        True,
    ),
    "records": (
        "records ",
        "Drop a file of people's records here, or ",
        _OF_RECORDS,
        OF_RECORDS,
        False,
    ),
    "members": ("members ", "Drop a file of members here, or ", _OF_MEMBERS, OF_PEOPLE, False),
}
_PART = "ages", "years", "populations"
_BY_THE_TABLE = (*_PART, "country", "population", "age", "annuitant", "trainset1", "nahead")
_STEP_OF = {"data": "Data", "records": "Records", "members": "Scheme"}
People: TypeAlias = pd.DataFrame | PathLike | None


class Workbench(Panel):
    """See `workbench`."""

    def __init__(self, data: Any, name: str, members: People, records: People) -> None:
        self.variable, self.users_table = name, data if isinstance(data, mk.MortalityData) else None
        self.whole: mk.MortalityData | None = None  # as it was read
        self.part: mk.MortalityData | None = None  # the ages, years and populations chosen
        self.reading: FileList | None = None  # the files that an error would be about
        self.read, self.steps = lru_cache(4)(self._read), lru_cache(3)(self._steps)
        self.controls = all_controls()
        self.file_lists = {
            name: FileList(*_FILE_LISTS[name], partial(self.receive, file_list=name), self._change)
            for name in _FILE_LISTS
        }
        # The table's own menu of years would have the name of the slider.
        menus = {
            k: c for file_list in self.file_lists.values() for k, c in file_list.controls.items()
        }
        menus["only"] = menus.pop("years")
        self.frames = {}
        for key, given in {"members": members, "records": records}.items():
            if isinstance(given, pd.DataFrame):
                self.frames[key] = given
            elif given is not None:
                self.file_lists[key].hold([given])
        self.file_lists["data"].hold(data if isinstance(data, list | tuple) else [])
        self.questions, self.plain = self.file_lists["data"].questions, list(self.controls)
        self._offer_users_data()
        self.by_user: dict[str, Any] = {}  # the settings that differ from what the table suggests
        self.parts: dict[str, dict[str, Any]] = {}  # the ages, years and populations, by data set
        self.place: Path | None = None
        super().__init__({**self.controls, **menus}, self._describe)
        given = [one for one in (data, members, records) if not isinstance(one, pd.DataFrame)]
        place = state.place_for(*(getattr(one, "portable_digest", one) for one in given))
        if place and place.exists():
            self._change(lambda: self._restore(state.from_text(place.read_text("utf-8"))))
        self.place = place

    def arranged(self) -> list[Any]:
        for name, words in _WORDS.items():
            self.controls[name].description = words
        self.controls["step"].add_class("mk-steps")
        for file_list in self.file_lists.values():
            file_list.name_the_menus()
        data, reference, *people = self.file_lists.values()
        of_auto = [row(*(self.controls[name] for name in OF_AUTO)), reference.upload]
        self.assumptions = ipywidgets.Accordion(
            [ipywidgets.VBox(of_auto)], titles=["Assumptions of auto"]
        )
        others = row(*(self.controls[name] for name in self.plain[1:] if name not in OF_AUTO))
        top = [self.controls["step"], *(file_list.upload for file_list in (data, *people)), others]
        questions = [file_list.questions for file_list in self.file_lists.values()]
        return [*top, self.assumptions, self.canvas, *questions, Downloads(_FILES, self.file)]

    def receive(self, contents: dict[str, bytes], file_list: str = "data") -> None:
        """Take uploaded files, by name. People and a saved workbench are recognised as such."""

        def take() -> None:
            for name, content in sorted(contents.items()):
                if saved := state.unpacked(content):
                    self._restore(saved)
                    continue
                path = kept(name, content)
                kind = kind_of(path) if file_list == "data" else file_list
                new.setdefault(kind, []).append(path)
            for kind, paths in new.items():
                self.file_lists[kind].add(paths)
            if new and file_list not in new:
                self.controls["step"].value = self.by_user["step"] = _STEP_OF[min(new)]
            if "data" in new:
                self._offer_users_data()

        new: dict[str, list[Path]] = {}
        self._change(take)

    def _change(self, action: Callable[[], None]) -> None:
        """Add or remove files, and draw again."""
        self.cause, before = "", self.file_lists["data"].paths
        with self.working():
            action()
            if set(before) > set(self.file_lists["data"].paths):
                self._offer_users_data()
            self.canvas.status = ""
            self.constrain()
            self.canvas.view = self.describe(**self.settings())
        self._keep()

    def move(self, **values: Any) -> None:
        if "country" in values and self.whole is not None:
            everybody = self.whole.populations
            values["populations"] = countries(everybody).get(values.pop("country"), everybody)
        for name, value in values.items():
            if name in _PART:
                self.parts.setdefault(self._data_set(values.get("data")), {})[name] = value
            elif name in self.plain:
                self.by_user[name] = value
        super().move(**values)
        self._keep()

    def _data_set(self, label: str | None = None) -> str:
        """The chosen one. All uploads count as one, since a file may replace another."""
        return str(label or self.controls["data"].value).partition(":")[0]

    def _state(self) -> state.State:
        return {
            "files": {name: list(map(str, one.paths)) for name, one in self.file_lists.items()},
            "answers": {name: one.answers() for name, one in self.file_lists.items()},
            "parts": self.parts,
            "settings": {**self.by_user, "data": self.controls["data"].value},
        }

    def _keep(self) -> None:
        """So that running the cell again restores the work."""
        if self.place:
            with contextlib.suppress(OSError):  # a folder that cannot be written to
                self.place.parent.mkdir(exist_ok=True)
                self.place.write_text(state.as_text(self._state()), "utf-8")

    def _restore(self, saved: state.State) -> None:
        settings = saved["settings"]
        if str(settings.get("data")).startswith("Your table") and self.users_table is None:
            raise mk.DataError(
                "This workbench was saved with a table that a notebook gave it, and the file does "
                "not hold that table. Open it in a workbench that has been given the same table."
            )
        for name, file_list in self.file_lists.items():
            file_list.hold(saved["files"].get(name, []))
            file_list.answer(saved["answers"].get(name, {}))
        self._offer_users_data()
        self.parts, self.whole = saved["parts"], None
        self.by_user = {k: tuple(v) if isinstance(v, list) else v for k, v in settings.items()}
        self.chosen = dict(self.by_user)
        # A control that the user never moved goes back to its start. The table sets the others.
        for name, fresh in all_controls().items():
            if name not in _BY_THE_TABLE:
                put(self.controls[name], self.by_user.get(name, fresh.value))
            fresh.close()

    def _offer_users_data(self) -> None:
        """Put the user's own table in the menu, and choose it."""
        files = self.file_lists["data"].files
        offered = [f"Your data: {files.label}"] if files else []
        offered += [f"Your table: {self.variable}"] * (self.users_table is not None)
        self.controls["data"].options = [*offered, *DATA_SETS]
        self.controls["data"].value = [*offered, FIRST_DATA][0]

    def _from_files(self, name: str) -> tuple[mk.MortalityData, str]:
        self.reading = file_list = self.file_lists[name]
        found = self.read(name, file_list.files, repr(file_list.options()))
        self.reading = None
        return found

    def _read(self, name: str, files: Any, answers: str) -> tuple[mk.MortalityData, str]:
        self.canvas.status = f"Reading {files.label}…"
        return files.read(self.file_lists[name].options(), name)

    def _table(self) -> tuple[mk.MortalityData, str]:
        label = self.controls["data"].value
        if label in DATA_SETS:
            return load(label)
        if label.startswith("Your table") and self.users_table is not None:
            return self.users_table, f"data = {self.variable}\n"
        return self._from_files("data")

    def _steps(self, whole: mk.MortalityData, code: str, *part: Any) -> Steps:
        (first_age, last_age), (first_year, last_year), populations = part
        if not populations:
            raise ControlError("Tick at least one population.", "populations")
        chosen: dict[str, Any] = {
            "ages": range(first_age, last_age + 1),
            "years": range(first_year, last_year + 1),
            "populations": [name for name in whole.populations if name in populations],
        }
        table = whole.select(**chosen)
        if table.shape != whole.shape:
            code += f"data = data.select({keywords(chosen)})\n"
        return Steps(table, code, lambda text: setattr(self.canvas, "status", text))

    def _show(self) -> None:
        """Only what the present step needs."""
        controls, self.reading = self.controls, None
        step = controls["step"].value
        for name in set(self.plain) - {"step", *OF_AUTO}:
            controls[name].layout.display = None if name in STEPS[step] else "none"
        of_auto = uses_auto(self.settings(), step)
        self.assumptions.layout.display = None if of_auto else "none"
        self.file_lists["reference"].show(of_auto and controls["reference"].value == UPLOADED)
        for name, its_step in _STEP_OF.items():
            self.file_lists[name].show(step == its_step)

    def constrain(self) -> None:
        self._show()
        controls, (whole, code) = self.controls, self._table()
        if whole is not self.whole:
            self.whole, self.part = whole, None
            self._offer_parts(whole, self.parts.get(self._data_set(), {}))
        self._offer_countries(whole)
        part = (controls[name].value for name in _PART)
        self.current = self.steps(whole, code, *part)
        if self.current.table is not self.part:
            self._suit(self.current.table, first=self.part is None)
        years = len(self.current.table.years)
        self.limit("trainset1", years - 1)
        self.limit("nahead", years - controls["trainset1"].value)

    def _offer_parts(self, whole: mk.MortalityData, before: dict[str, Any]) -> None:
        """All of a table, or what the user chose of it before, if it has that."""
        for name in _PART:
            control, labels = self.controls[name], np.asarray(getattr(whole, name)).tolist()
            control.options, wanted = labels, tuple(before.get(name, ()))
            everything = tuple(labels) if name == "populations" else (labels[0], labels[-1])
            if name != "populations":
                control.index = 0, len(labels) - 1
            control.value = wanted if wanted and set(wanted) <= set(labels) else everything

    def _offer_countries(self, whole: mk.MortalityData) -> None:
        found, ticked = countries(whole.populations), countries(self.controls["populations"].value)
        chosen = next(iter(ticked)) if len(ticked) == 1 else ""
        self._choose("country", [("as each row says", ""), *zip(found, found)], chosen)
        if len(found) == 1:
            self.controls["country"].layout.display = "none"

    def _suit(self, table: mk.MortalityData, first: bool) -> None:
        """Fit the later steps' controls to the table, and keep what the user chose where it can."""
        self.part, ages = table, table.ages[table.closed_ages].tolist() or table.ages.tolist()
        priced = [age for age in ages if age >= YOUNGEST_PRICED] or [YOUNGEST_PRICED]
        for name, options in (("age", ages), ("annuitant", priced)):
            wanted = self.chosen.get(name, 65)
            self._choose(name, options, min(options, key=lambda age: abs(age - wanted)))
        wanted = self.chosen.get("population")
        self._choose(
            "population", table.populations, wanted if wanted in table.populations else None
        )
        if "models" not in self.chosen:
            several = ("auto", *MULTI_POPULATION, "naive")
            self.controls["models"].value = (
                FOR_ONE_POPULATION if len(table.populations) == 1 else several
            )
        if first and len(table.years) > MIN_TRAIN:
            fold = mk.folds(table.years)[0]
            self.chosen |= {"trainset1": len(fold.train), "nahead": len(fold.test)} | self.by_user

    def _choose(self, name: str, options: Sequence[Any], value: Any) -> None:
        with self.controls[name].hold_sync():
            self.controls[name].options = options
            self.controls[name].value = options[0] if value is None else value

    def _of_auto(self, s: dict[str, Any]) -> Given:
        """The options of auto that differ from its defaults, and the code of any reference."""
        options: dict[str, Any] = {
            "long_term_rate": None if s["long_term_rate"] == "" else s["long_term_rate"]
        }
        options["shocks"] = shock_years(s["shocks"]) if s["shocks"].strip() else None
        options["half_life"] = None if s["half_life"] == 1 else s["half_life"]
        table, code = None, ""
        if s["reference"] in REFERENCES:
            loader = REFERENCES[s["reference"]]
            table, code = getattr(mk.datasets, loader)(), f"reference = mk.datasets.{loader}()\n"
        elif s["reference"] and self.file_lists["reference"].files:
            table, code = self._from_files("reference")
        elif s["reference"]:
            raise ControlError("Drop the files of the large population below.", "reference")
        return Given(table, code, {k: v for k, v in options.items() if v is not None})

    def _people(self, name: str) -> Given | None:
        file_list = self.file_lists[name]
        if file_list.files and len(file_list.paths) > 1:
            raise mk.DataError(f"The {name} have to be in one file. Remove the others.")
        if file_list.files:
            return Given(
                file_list.files.argument,
                f"{name} = {file_list.files.argument!r}\n",
                file_list.options(),
            )
        if name in self.frames:
            return Given(
                self.frames[name], f"# {name} is the DataFrame that the workbench was given.\n", {}
            )
        return None

    def _inputs(self, values: dict[str, Any], step: str = "") -> Settings:
        """The settings, with the files and the assumptions that a step needs; by default all."""
        given = {
            field.name: values[field.name] for field in fields(Settings) if field.name in values
        }
        for name, its_step in (("records", "Records"), ("members", "Scheme")):
            if step in ("", its_step, "Scheme"):
                given[name] = self._people(name)
        if any(uses_auto(values, one) for one in ([step] if step else STEPS)):
            given["auto"] = self._of_auto(values)
        return Settings(**given)

    def _describe(self, **settings: Any) -> View:
        step, steps = settings["step"], self.current
        s = self._inputs(settings, step)
        if step == "Data":
            return self._data(s)
        if step in ("Records", "Scheme"):
            name = "records" if step == "Records" else "members"
            if s.members is not None and step == "Scheme":
                steps.valued_on(s)  # so that an error of the model's is not laid at the file's door
            self.reading = self.file_lists[name] if self.file_lists[name].files else None
        work = {"Compare": steps.compare, "Forecast": steps.forecasting, "Price": steps.price}
        view = (work | {"Records": steps.experience, "Scheme": steps.scheme})[step](s)
        view["notes"] = [worded(note, self._as_a_control) for note in view["notes"]]
        return view

    def _data(self, s: Settings) -> View:
        view, files = self.current.data(s), self.file_lists["data"].files
        if files and s.data.startswith("Your data"):
            view["notes"] += files.remarks
            if any(UPLOADS in path.parts for path in files.paths):
                view["notes"].append(
                    f"Uploads are kept in the folder {UPLOADS}, for the Python below."
                )
            view["details"] = files.plain(str(self.current.table.account)).splitlines()
        return view

    def _as_a_control(self, advice: Advice) -> str:
        option, value = advice
        if option not in self.plain:
            return f"the option {option}"
        place = f'"{self.controls[option].description}"'
        if option == "first_age" and value is not None:
            return f"age {value // 10 * 10} in {place}"
        return place if value is None or option == "refits" else f"{value} in {place}"

    def failure(self, error: Exception) -> View:
        if isinstance(error, OSError):
            name = Path(error.filename or "A file").name
            return super().failure(mk.DataError(f"{name} cannot be opened: {error.strerror}."))
        unmatched = "is not in the mortality table" in str(error) or "should follow" in str(error)
        if unmatched and len(countries(self.current.table.populations)) > 1:
            error = ControlError("Choose the country or region whose rates apply.", "country")
        file_list, options = self.reading, advised(error)
        own = [name for name in options if name in self.plain and name != "years"]
        own = [error.control] if isinstance(error, ControlError) else own
        if own or file_list is None:
            text = worded(error, self._as_a_control)
            text = file_list.files.plain(text) if file_list and file_list.files else text
            cause = next(iter(own), self.cause if self.cause != "step" else "")
            return super().failure(ControlError(text, cause))
        if file_list is self.file_lists["data"]:
            for name in STEPS["Data"][1:]:  # they still describe the table before
                self.controls[name].layout.display = "none"
        return file_list.refusal(error, self._as_a_control)

    def file(self, name: str) -> bytes | None:
        """The workbook, the report or the workbench itself, for the present settings."""
        with self.working():
            if name == state.SAVED:
                return state.packed(self._state())
            self.constrain()
            return downloads.content(name, self.current, self._inputs(self.settings()))
        return None


def workbench(
    data: mk.MortalityData | PathLike | Sequence[PathLike] | None = None,
    *,
    name: str = "data",
    members: People = None,
    records: People = None,
) -> Workbench:
    """Read a table, compare models, forecast, value pensions and download it all, with no code.

    Args:
        data: A table, a file, or several files such as HMD's two. Files can also be dropped on the
            panel, which keeps them in the folder ``mortkit-uploads``. It starts on Danish data.
            In a notebook, running the cell again restores the files and the settings.
        name: What the table's variable is called, for the Python that the panel shows.
        members: A scheme's members, as `mortkit.value` takes them.
        records: People's records, as `mortkit.experience` takes them.
    """
    if isinstance(data, str | os.PathLike):
        data = [data]
    if not (data is None or isinstance(data, list | tuple)):
        require_data(data)
    return Workbench(data, name, members, records)
