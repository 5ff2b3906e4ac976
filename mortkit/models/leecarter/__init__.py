"""The Lee-Carter family: short specifications over one solver."""

from mortkit.models.leecarter.fit import LeeCarter, LeeCarterFit
from mortkit.models.leecarter.structures import STRUCTURES

__all__ = ["STRUCTURES", "LeeCarter", "LeeCarterFit"]
