"""The library's advice in the words of the command line."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from mortkit._utils.advice import Advice, worded
from mortkit._utils.common import DataError, span

# These share one flag.
_READ = "per", "decimal", "encoding", "dayfirst", "sexes", "status", "unit", "one_year", "cohort"


def _flag(advice: Advice, prefix: str) -> str:
    option, value = advice
    if option in ("sexes", "status") and value:
        value = ",".join(f"{code}:{meaning}" for code, meaning in value.items())
    if isinstance(value, str) and re.search(r"[\s()&;|<>]", value):
        value = f'"{value}"'
    if option in _READ:
        return f"--{prefix}read {option}={'' if value is None else value}"
    if option == "overwrite":
        return "--force"
    if isinstance(value, dict):
        named = {
            role: "+".join(names) if isinstance(names, list) else names
            for role, names in value.items()
        }
        value = '"' + ",".join(f"{role}={name}" for role, name in named.items()) + '"'
    elif isinstance(value, range):
        value = span(value)
    elif isinstance(value, list | tuple):
        value = ",".join(map(str, value)) or "none"
    name = (prefix if option == "columns" else "") + option.replace("_", "-")
    return f"--{name}" if value is None else f"--{name} {value}"


def for_the_command_line(message: object, prefix: str = "") -> str:
    """``per=1000`` becomes ``--read per=1000``. The members' file has flags with a ``prefix``."""
    return worded(message, partial(_flag, prefix=prefix))


@contextmanager
def about_people(prefix: str) -> Iterator[None]:
    """Word the errors and warnings that arise inside for the file of members or records."""
    show = warnings.showwarning

    def reworded(message: Any, *rest: Any, **more: Any) -> None:
        show(for_the_command_line(message, prefix), *rest, **more)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = reworded
            yield
    except DataError as error:
        raise DataError(for_the_command_line(error, prefix)) from None
