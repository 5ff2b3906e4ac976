"""Controls above a drawing: what every widget here is made of."""

import html
import json
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import anywidget
import ipywidgets
import traitlets

import mortkit as mk
from mortkit_widgets.controls import label, typed
from mortkit_widgets.drawing.scripts import STYLE, linked
from mortkit_widgets.drawing.views import View


class Canvas(anywidget.AnyWidget):  # type: ignore[misc]
    """Shows a view with draw.js, as the published book does."""

    _esm = linked("live.js")
    _css = STYLE
    view: View = traitlets.Dict().tag(sync=True)  # type: ignore[assignment]
    status = traitlets.Unicode().tag(sync=True)


class ControlError(mk.DataError):
    """A refusal of what one control holds. It is shown beside that control."""

    def __init__(self, message: str, control: str) -> None:
        super().__init__(message)
        self.control = control


@contextmanager
def quietly() -> Iterator[None]:
    """A view has its own notes, in place of warnings."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


class Panel(ipywidgets.VBox):  # type: ignore[misc]
    """Redraws when a control moves. ``panel.controls["nahead"].value = 3`` moves one from code.

    Args:
        controls: The ipywidgets controls, by the names of the arguments of ``describe``.
        describe: From the controls' values to a view.
        published: The name under which the book has this widget's results worked out already.
            Empty for a widget on other data.
    """

    def __init__(
        self, controls: Mapping[str, Any], describe: Callable[..., View], published: str = ""
    ) -> None:
        self.controls, self.describe, self.published = dict(controls), describe, published
        self.canvas, self._busy = Canvas(), False
        self.chosen: dict[str, Any] = {}  # where the user last put each control
        self.cause = ""  # the control that was moved last, while a view could still be drawn
        for place, (name, control) in enumerate(self.controls.items()):
            control.description = label(name, control.description)
            control.add_class(f"mk-place-{place}")  # by which live.js knows it
            control.add_class("mk-control" if hasattr(control, "style") else "mk-whole-row")
            if isinstance(control, ipywidgets.SelectionSlider | ipywidgets.SelectionRangeSlider):
                control.add_class("mk-options")
            control.observe(lambda change, name=name: self._moved(name, change["new"]), "value")
        super().__init__(self.arranged())
        self.add_class("mk-panel")
        self.canvas.on_msg(lambda _, message, buffers: self._from_the_page(message))
        self.refresh()

    def arranged(self) -> list[Any]:
        """The widgets from top to bottom."""
        return [row(*self.controls.values()), self.canvas]

    @property
    def view(self) -> View:
        """What is on the screen."""
        return self.canvas.view.copy()

    def settings(self) -> dict[str, Any]:
        """The value of each control."""
        return {name: control.value for name, control in self.controls.items()}

    def move(self, **values: Any) -> None:
        """Move several controls, and draw once."""
        self._busy = True
        if self.canvas.view.get("charts"):
            self.cause = next(iter(values)) if len(values) == 1 else ""
        try:
            for name, value in values.items():
                self.controls[name].value = self.chosen[name] = value
        finally:
            self._busy = False
        self.refresh()

    def _from_the_page(self, message: dict[str, Any]) -> None:
        """A chart was dragged or clicked, or something was typed beside a slider."""
        if "typed" not in message:
            self.move(**message)
            return
        name, control = list(self.controls.items())[message["place"]]
        self._busy = True  # the slider may be given a further option
        try:
            value = typed(control, message["typed"])
        finally:
            self._busy = False
        self.move(**{name: value})

    def _moved(self, name: str, value: Any) -> None:
        if not self._busy:
            self.move(**{name: value})

    def constrain(self) -> None:
        """Keep the controls from an impossible setting. By default all are possible."""

    def limit(self, name: str, most: int) -> None:
        """Shorten a slider. When it has room again, it goes back to where the user had it."""
        control = self.controls[name]
        wanted = self.chosen.setdefault(name, control.value)
        # One change at a time, each valid. Given both at once, the browser's slider may answer a
        # new length with its old value, which would pass for a move by the user.
        most = max(most, control.min)
        control.max = max(most, control.max)
        control.value = min(wanted, most)
        control.max = most

    def refresh(self, change: Any = None) -> None:
        """Draw the present setting, or say why it cannot be drawn."""
        if not self._busy:  # else constrain is moving other controls
            with self.working():
                self.constrain()
                self.canvas.view = self.describe(**self.settings())

    @contextmanager
    def working(self) -> Iterator[None]:
        """Show an error in the panel, and leave every control as it is."""
        self._busy = True
        try:
            with quietly():
                yield
        except (mk.DataError, OSError) as error:
            self.canvas.view = self.failure(error)
        except BaseException as error:  # the last result must not pass for this setting's
            self.canvas.view = Panel.failure(self, RuntimeError(f"It was stopped by {error!r}."))
            raise
        finally:
            self._busy, self.canvas.status = False, ""

    def failure(self, error: Exception) -> View:
        """What stands in place of a drawing that cannot be made."""
        view: View = {"title": "This cannot be shown", "notes": [str(error)], "charts": []}
        name = error.control if isinstance(error, ControlError) else self.cause
        if name and self.controls[name].layout.display != "none":
            view["control"] = list(self.controls).index(name)
        return view

    def _repr_mimebundle_(self, **options: Any) -> Any:
        """The widget, and a stand-in that the book's pages bring to life without a kernel."""
        start = html.escape(json.dumps(self.settings(), default=str)) if self.published else ""
        message = "Run this cell to start the widget."
        marks = f'class="mortkit-page" data-widget="{self.published}" data-start="{start}"'
        page = f"<div {marks}>{message}</div>"
        data = {**super()._repr_mimebundle_(**options), "text/html": page, "text/plain": message}
        metadata = self.canvas._repr_mimebundle_(**options)[1]  # Colab needs it to show a canvas
        return (data, metadata) if metadata else data


def row(*controls: Any) -> Any:
    """Controls side by side, as many as there is room for."""
    return ipywidgets.Box(list(controls), layout={"flex_flow": "row wrap"}).add_class("mk-row")
