"""The ``%mortkit`` magic."""

from __future__ import annotations

from typing import Any

from IPython.core.error import UsageError

import mortkit as mk
from mortkit_widgets.exploring import Explorer, explorer


def register(ipython: Any) -> None:
    """Add the magic to a running IPython."""

    def mortkit(line: str) -> Explorer:
        """``%mortkit explore [variable]`` opens the explorer, on your data if you name them."""
        command, *names = line.split() or [""]
        if command != "explore" or len(names) > 1:
            raise UsageError("Write %mortkit explore, or %mortkit explore variable.")
        if not names:
            return explorer()
        if not isinstance(data := ipython.user_ns.get(names[0]), mk.MortalityData):
            raise UsageError(f"{names[0]} is not a variable that holds a MortalityData.")
        return explorer(data, name=names[0])

    ipython.register_magic_function(mortkit, "line")
