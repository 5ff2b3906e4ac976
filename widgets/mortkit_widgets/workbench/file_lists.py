"""A place for files in the workbench, with the menus that settle how they are read."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import ipywidgets

import mortkit as mk
from mortkit._utils.advice import Advice, parts_of, worded
from mortkit._utils.common import PathLike, span
from mortkit.io.people.dates import PER_YEAR
from mortkit.io.people.header import ROLES, find_columns
from mortkit.io.people.rows import Layout, Reading, open_list
from mortkit_widgets.controls import Upload, menu
from mortkit_widgets.drawing import views
from mortkit_widgets.drawing.views import View
from mortkit_widgets.panel import row
from mortkit_widgets.sources import Files, first_rows, noted

_UNSAID = ("as the file says", "")
_CODE_PAGES = "cp1252", "cp1250", "cp1251", "koi8-r", "cp1253", "cp932", "gb18030", "big5", "cp949"
_CODES = (1, 2), (2, 1), (1, 0), (0, 1), ("H", "M"), ("M", "V"), ("M", "K")  # men's, then women's
# Each question: the words on its menu, and the answers that it offers.
_QUESTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "values": (
        "The numbers are",
        {
            "probabilities, qx": "qx",
            "central rates, mx": "mx",
            "deaths, then exposures": ("deaths", "exposure"),
            "exposures, then deaths": ("exposure", "deaths"),
        },
    ),
    "per": ("Rates are per", {f"{n:,}": n for n in (1, 100, 1000, 100_000)}),
    "years": ("Years to read", {}),
    "one_year": ("In age groups, q is for", {"one year": True, "the whole group": False}),
    "cohort": ("The years are", {"years of birth": True, "calendar years": False}),
    "dayfirst": ("03/04/1958 is in", {"April": True, "March": False}),
    "sexes": (
        "Codes of the sexes",
        {f"{m} male, {f} female": {str(m): "male", str(f): "female"} for m, f in _CODES},
    ),
    "status": (
        "Codes of the status",
        {f"{dead} dead, all others alive": {dead: "dead", "else": "alive"} for dead in "120"}
        | {"0 alive, all others dead": {"0": "alive", "else": "dead"}},
    ),
    "unit": ("Times are in", {unit: unit for unit in PER_YEAR}),
    "decimal": ("Decimal mark", {"a point": ".", "a comma": ","}),
    "encoding": ("Code page", dict(zip(_CODE_PAGES, _CODE_PAGES))),
}
_OF_ANY = "sexes", "decimal", "encoding"
OF_A_TABLE = ("values", "per", "years", "one_year", "cohort", *_OF_ANY)
OF_PEOPLE = ("dayfirst", *_OF_ANY)
OF_RECORDS = ("status", "unit", *OF_PEOPLE)


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(f"{code} {sex}" for code, sex in value.items())
    if isinstance(value, range | list | tuple):
        return span(value) if isinstance(value[0], int) else " and ".join(map(str, value))
    return str(value)


class FileList:
    """The files of one input. ``prefix`` goes before the names of its controls."""

    def __init__(
        self,
        prefix: str,
        words: str,
        roles: Sequence[str],
        questions: Sequence[str],
        several: bool,
        receive: Callable[[dict[str, bytes]], None],
        changed: Callable[[Callable[[], None]], None],
    ) -> None:
        self.prefix, self.roles, self.several = prefix, roles, several
        self.files: Files | None = None
        self._answered: set[str] = set()  # the names of the files that the menus are about
        self.menus = {
            name: menu([_UNSAID], "")
            for name in (*(f"{role} column" for role in roles), *questions)
        }
        self.upload = Upload(
            receive,
            lambda place: changed(lambda: self.hold(self.paths[:place] + self.paths[place + 1 :])),
            words=words,
        )
        self.questions = ipywidgets.Accordion(
            [row(*self.menus.values())], titles=["How to read the file"]
        )
        self.hold([])

    @property
    def paths(self) -> list[Path]:
        """The files, in the order in which they came."""
        return self.files.paths if self.files else []

    @property
    def controls(self) -> dict[str, Any]:
        """The menus, by the names under which a panel moves them."""
        return {self.prefix + name: control for name, control in self.menus.items()}

    def name_the_menus(self) -> None:
        """In plain words, with the option's name."""
        for name, control in self.menus.items():
            words = f"{_QUESTIONS[name][0]} ({name})" if name in _QUESTIONS else name.capitalize()
            control.description = words.replace("_", " ") if name not in _QUESTIONS else words

    def add(self, new: list[Path]) -> None:
        """Take uploads. One with the name of an earlier file takes its place."""
        earlier = [path for path in self.paths if path.name not in {entry.name for entry in new}]
        self.hold([*earlier, *new] if self.several or len(new) > 1 else new)

    def hold(self, paths: Sequence[PathLike]) -> None:
        """Have these files, and no answers but those that still apply."""
        # A corrected file has the name of the one that it replaces, or that was removed before it.
        names = {Path(path).name for path in paths}
        keep = bool(self._answered & names if names else self._answered)
        self._answered = names or self._answered
        self.files = Files(paths) if paths else None
        self.upload.names = [path.name for path in self.paths]
        for name, control in self.menus.items():
            if not keep:
                control.options = [
                    _UNSAID,
                    *(_QUESTIONS[name][1].items() if name in _QUESTIONS else ()),
                ]
                control.value = ""
        if self.answers():
            self.questions.selected_index = 0  # so that it is seen which answers still apply
        self._offer_columns()

    def _offer_columns(self) -> None:
        for name in self.files.columns(self.menus["encoding"].value or None) if self.files else []:
            for role in self.roles:
                self._offer(f"{role} column", name)

    def _offer(self, name: str, value: Any) -> str:
        """Put an answer in a menu, unless it is there. Return its words."""
        control, value = self.menus[name], tuple(value) if isinstance(value, list) else value
        for words, known in control.options:
            if known == value:
                return str(words)
        chosen = control.value
        control.options = [*control.options, (_in_words(value), value)]
        control.value = chosen
        return _in_words(value)

    def answer(self, answers: Mapping[str, Any]) -> None:
        """Set the menus as they were when a state was saved."""
        for name, control in self.menus.items():
            self._offer(name, value := answers.get(name, ""))
            control.value = tuple(value) if isinstance(value, list) else value

    def answers(self) -> dict[str, Any]:
        """The menus that have been set."""
        return {name: control.value for name, control in self.menus.items() if control.value != ""}

    def options(self) -> dict[str, Any]:
        """The answers, as the options of the function that reads the files."""
        given = self.answers()
        named = {role: given.pop(key) for role in self.roles if (key := f"{role} column") in given}
        return {**given, "columns": named} if named else given

    def show(self, shown: bool) -> None:
        """Show or hide it. The menus wait for a file."""
        self.upload.layout.display = None if shown else "none"
        self.questions.layout.display = None if shown and self.files else "none"

    def refusal(self, error: Exception, otherwise: Callable[[Advice], str]) -> View:
        """The cause, with its advice in the words of the menus, and the files' first rows."""
        assert self.files is not None
        self._offer_columns()
        self.questions.selected_index = 0

        def as_a_menu(advice: Advice) -> str:
            option, value = advice
            if option != "columns" and option not in self.menus:
                return otherwise(advice)
            answers = (
                {option: value}
                if option != "columns"
                else {f"{role} column": entry for role, entry in (value or {}).items()}
            )
            words = []
            for name, entry in answers.items():
                if name in self.menus and (entry is None or entry in ("...", "NAME")):
                    words.append(f'an answer in the menu "{self.menus[name].description}"')
                elif name in self.menus:
                    words.append(
                        f'"{self._offer(name, entry)}" in the menu "{self.menus[name].description}"'
                    )
            return " and ".join(words) or "the menus for columns"

        notes = [self.files.plain(worded(error, as_a_menu))]
        notes.append(
            'Add a file that is missing, or say what each column is under "How to read the file".'
            if self.several
            else 'Say what each column is under "How to read the file".'
        )
        encoding = self.menus["encoding"].value or None
        tops = {path.name: first_rows(path, encoding) for path in self.paths[:3]}
        charts = [
            views.table(f"The first rows of {name}", [], rows)
            for name, rows in tops.items()
            if rows
        ]
        return {"title": "The file cannot be read yet", "notes": notes, "charts": charts}


def advised(error: Exception) -> list[str]:
    """The options that an error's advice names."""
    return [part.option for part in parts_of(error) if isinstance(part, Advice)]


def kind_of(path: Path) -> str:
    """``"records"`` or ``"members"`` for a list of people, and otherwise ``"data"``."""
    try:
        sheet = open_list(path, "people", [Layout(ROLES.inside, [["born", "age"]])], Reading())
    except mk.DataError:
        return "data"
    roles = find_columns(sheet, ROLES.inside, {}).keys()
    followed = roles & {"entry", "exit", "time", "exit_age"}
    if followed and roles & {"died", "death_date", "status", "alive"}:
        kind = "records"
    elif "amount" in roles and roles & {"born", "age"}:
        kind = "members"
    else:
        return "data"
    try:  # a table's "time" and "death" look like those of records
        with noted():
            mk.read(path)
    except mk.DataError:
        return kind
    return "data"
