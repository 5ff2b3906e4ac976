"""Mortality tables: the labelled cube, and the ways to build one."""

from mortkit.data.table import DIMS, MortalityData

__all__ = ["DIMS", "MortalityData"]
