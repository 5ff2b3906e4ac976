"""Advice in a message is data: an option and a value. Each front end words it in its own way.

>>> message = "Read it with " + advice("per", 1000) + "."
>>> print(message)
Read it with per=1000.
>>> worded(message, lambda one: f"--{one.option} {one.value}")
'Read it with --per 1000.'
"""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class Advice(NamedTuple):
    """An option to give. Its value is None where only the user can know it."""

    option: str
    value: Any = None

    def in_python(self) -> str:
        """As a keyword argument."""
        if self.value is None:
            return f"{self.option}="
        if isinstance(self.value, str | list | dict):
            return f"{self.option}={json.dumps(self.value, ensure_ascii=False)}"
        return f"{self.option}={self.value}"


class Message(str):
    """Text, as Python words it, that remembers its advice. Add to it with +, since f"" forgets."""

    parts: tuple[str | Advice, ...]

    def __new__(cls, *parts: str | Advice) -> Message:
        self = super().__new__(cls, "".join(_words(parts, Advice.in_python)))
        self.parts = tuple(inner for part in parts for inner in parts_of(part))
        return self

    def __add__(self, other: str) -> Message:
        return Message(self, other)

    def __radd__(self, other: str) -> Message:
        return Message(other, self)


def advice(option: str, value: Any = None) -> Message:
    """A piece of a message that names an option."""
    return Message(Advice(option, value))


def either(choices: Sequence[str]) -> str:
    """Pieces of advice as alternatives: a, b or c."""
    joints = ["", *[", "] * (len(choices) - 2), " or "]
    return Message(*(part for pair in zip(joints, choices) for part in pair))


def parts_of(text: object) -> tuple[str | Advice, ...]:
    """The words and the advice of a text, an error or a warning."""
    if isinstance(text, Exception) and len(text.args) == 1:
        text = text.args[0]
    if isinstance(text, Message):
        return text.parts
    return (text if isinstance(text, Advice) else str(text),)


def worded(text: object, word: Callable[[Advice], str]) -> str:
    """A text, an error or a warning, with each piece of advice in the words given."""
    return "".join(_words(parts_of(text), word))


def _words(parts: tuple[str | Advice, ...], word: Callable[[Advice], str]) -> list[str]:
    return [word(part) if isinstance(part, Advice) else part for part in parts]
