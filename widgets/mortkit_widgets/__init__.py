"""Live widgets for mortkit. Each returns an ipywidgets box to show in a notebook."""

from mortkit_widgets.exploring import explorer, model_explorer
from mortkit_widgets.lessons import (
    affine_explorer,
    discount_explorer,
    holdout_explorer,
    hp_explorer,
)

__all__ = [
    "affine_explorer",
    "discount_explorer",
    "explorer",
    "holdout_explorer",
    "hp_explorer",
    "model_explorer",
]
