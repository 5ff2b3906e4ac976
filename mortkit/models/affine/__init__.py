"""Affine mortality models (Ungolo, Garces, Sherris and Zhou, 2023)."""

from mortkit.models.affine.fit import AffineFit
from mortkit.models.affine.spec import Affine
from mortkit.models.affine.structures import NAMES
from mortkit.models.affine.uncertainty import Uncertainty

__all__ = ["NAMES", "Affine", "AffineFit", "Uncertainty"]
