"""The controls that ipywidgets lacks, and the plain names of all of them."""

import contextlib
import re
from collections.abc import Callable, Iterable
from typing import Any

import anywidget
import ipywidgets
import numpy as np
import traitlets
from ipywidgets.widgets.trait_types import InstanceDict, TypedTuple
from ipywidgets.widgets.widget_description import DescriptionStyle

from mortkit._utils import limits
from mortkit_widgets.drawing.scripts import linked

_IN_WORDS = {
    "trainset1": "Years to train on",
    "nahead": "Years to forecast",
    "fixed_train_origin": "Training years",
    "ktmethod": "Index model",
    "measure": "Rank by",
    "train_fraction": "Share to train on",
    "seed": "Random draw",
    "horizon": "Years ahead",
    "interest": "Interest rate",
    "escalation": "Yearly increase",
    "frequency": "Payments a year",
}


def label(name: str, words: str = "") -> str:
    """Plain words, with the argument's name beside them where it differs."""
    words = words or _IN_WORDS.get(name, "")
    if words.lower() in ("", name):
        return name[0].upper() + name[1:]
    return f"{words} ({name})"


def slider(values: Iterable[Any], value: Any, description: str = "") -> Any:
    """A slider over the given values."""
    # A label such as 5e-05 is written out.
    options = [
        (np.format_float_positional(v, trim="-"), v) if type(v) is float else v for v in values
    ]
    return ipywidgets.SelectionSlider(options=options, value=value, description=description)


def percent_slider(tenths: range, value: float, description: str = "") -> Any:
    """A slider over rates, which are given in tenths of a per cent."""
    return slider([(f"{n / 10:g}%", n / 1000) for n in tenths], value, description)


def menu(options: Iterable[Any], value: Any, description: str = "") -> Any:
    """A drop-down list."""
    return ipywidgets.Dropdown(options=list(options), value=value, description=description)


def labelled_options(control: Any) -> list[tuple[str, Any]]:
    """Each option's words and its value. A control without options has none."""
    return [o if isinstance(o, tuple) else (str(o), o) for o in getattr(control, "options", [])]


def typed(control: Any, text: str) -> Any:
    """The value of a slider for what was typed beside it: the nearest, or a rate as it is."""
    options = labelled_options(control)
    is_range = isinstance(control, ipywidgets.SelectionRangeSlider)
    wanted = _numbers(text.replace("-", " ") if is_range else text)
    known = [(found[0], value) for words, value in options if (found := _numbers(words))]
    if len(wanted) != 1 + is_range or not known:
        return control.value
    nearest = [min(known, key=lambda pair: abs(pair[0] - number)) for number in sorted(wanted)]
    if is_range:
        return tuple(value for _, value in nearest)
    (number,), ((shown, value),) = wanted, nearest
    if options[0][0].endswith("%") and known[0][0] < number < known[-1][0] and number != shown:
        value = round(number / 100, 10)
        control.options = sorted([*options, (f"{number:g}%", value)], key=lambda pair: pair[1])
    return value


def put(control: Any, value: Any) -> None:
    """Set a control to a stored value, if it still offers that."""
    if isinstance(control, ipywidgets.SelectionSlider) and isinstance(value, float):
        value = typed(control, f"{100 * value:.10g}")  # a rate may have been typed
    with contextlib.suppress(traitlets.TraitError):
        control.value = value


def _numbers(text: str) -> list[float]:
    text = re.sub(r"(?<=[1-9]),(?=\d{3}\b)|(?<=\d0),(?=\d{3}\b)", "", text).replace(",", ".")
    return list(map(float, re.findall(r"-?\d*\.?\d+", text)))


class _PlainStyle(traitlets.HasTraits):
    """Colab cannot draw the styles that ipywidgets 8 gives to text boxes and check boxes."""

    style = InstanceDict(DescriptionStyle).tag(sync=True, **ipywidgets.widget_serialization)


class TextBox(_PlainStyle, ipywidgets.Text):  # type: ignore[misc]
    """A line of text."""


class CheckBox(_PlainStyle, ipywidgets.Checkbox):  # type: ignore[misc]
    """A box to tick."""


def _script(name: str) -> str:
    return f"{linked('controls.js')}\nexport default {{ render: {name} }};"


class Ticks(anywidget.AnyWidget):  # type: ignore[misc]
    """Tick boxes. ``value`` is a tuple of the options that are ticked."""

    _esm = _script("ticks")
    description = traitlets.Unicode().tag(sync=True)
    options = TypedTuple().tag(sync=True)
    value = TypedTuple().tag(sync=True)


class Upload(anywidget.AnyWidget):  # type: ignore[misc]
    """Pick or drop files. They come in pieces, since a message to the kernel has a size limit."""

    _esm = _script("upload")
    most = traitlets.Int(limits.FILE_BYTES).tag(sync=True)
    words = traitlets.Unicode().tag(sync=True)
    names = traitlets.List(traitlets.Unicode()).tag(sync=True)  # of the files that are held

    def __init__(
        self, receive: Callable[[dict[str, bytes]], None], remove: Callable[[int], None], words: str
    ) -> None:
        super().__init__(words=words)
        self._receive, self._remove = receive, remove
        self._pieces: dict[str, list[bytes]] = {}
        self.on_msg(self._message)

    def _message(self, _: Any, message: dict[str, Any], buffers: list[Any]) -> None:
        if message["kind"] == "piece":
            self._pieces.setdefault(message["name"], []).extend(map(bytes, buffers))
            return
        pieces, self._pieces = self._pieces, {}
        if message["kind"] == "remove":
            self._remove(int(message["place"]))
        if message["kind"] == "end":
            self._receive({name: b"".join(entry) for name, entry in pieces.items()})


class Downloads(anywidget.AnyWidget):  # type: ignore[misc]
    """A button for each file. The file is made when it is asked for."""

    _esm = _script("downloads")
    files = traitlets.Dict().tag(sync=True)  # each one's name, and the words on its button

    def __init__(self, files: dict[str, str], make: Callable[[str], bytes | None]) -> None:
        super().__init__(files=files)
        self._make = make
        self.on_msg(self._message)

    def _message(self, _: Any, message: dict[str, Any], buffers: list[Any]) -> None:
        content = None
        try:
            content = self._make(message["name"]) if message["name"] in self.files else None
        finally:  # with no content, the page says that nothing was saved
            self.send(message, [] if content is None else [content])
