"""The choices that turn a fit into a forecast."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from mortkit._common import DataError, listed, one_of, whole
from mortkit.timeseries.estimate import check_order

KTMETHODS = ("arima010", "arimapdq", "arimauser")
JUMP_OFFS: dict[str, tuple[float, ...]] = {
    "fitted": (),
    "observed": (0.0,),
    "recent": (0.7,),
    "auto": (0.0, 0.2, 0.4, 0.55, 0.7, 0.8, 0.9, 1.0),
}


@dataclass(frozen=True)
class ForecastOptions:
    """Keywords that ``forecast``, `mortkit.model`, `cross_validate` and `compare` all take.

    ``jump_off``, ``lookback`` and ``exclude`` serve every family. The others concern the period
    indices of the Lee-Carter family, and other families pass over them.

    Args:
        ktmethod: ``"arima010"`` (a random walk with drift), ``"arimapdq"`` (an automatic order)
            or ``"arimauser"`` (the given ``order``).
        order: One (p, d, q) for all indices, or a list with one for each.
        drift: Whether an index with d = 1 may drift.
        max_p: The largest AR order that ``arimapdq`` tries.
        max_q: The largest MA order that ``arimapdq`` tries.
        ic: The criterion of ``arimapdq``: ``"aicc"``, ``"aic"`` or ``"bic"``.
        smoothing: For ``arima010``, from 0 to below 1: start from a mean of the index's recent
            values, whose weights fall by this factor, so that one odd year counts for less.
        mean_revert: Forecast ACFM's population indices, and LC2's second, by a stationary AR(1).
            They then return to their past mean, which may undo a recent trend.
        bootstrap: How many refits to add parameter uncertainty to the intervals with.
        seed: The seed of the bootstrap.
        jump_off: Where the forecast starts: ``"fitted"`` rates, the last ``"observed"`` ones, or
            ``"recent"`` ones (weights fall by 0.7 a year). A number from 0 to 1 is that factor,
            and ``"auto"`` learns it from the training years.
        lookback: Fit again on only this many last periods.
        exclude: Fit again without these years, such as ``[2020]``.
    """

    ktmethod: str = "arima010"
    order: Any = None
    drift: bool = True
    max_p: int = 5
    max_q: int = 5
    ic: str = "aicc"
    smoothing: float = 0.0
    mean_revert: bool = False
    bootstrap: int = 0
    seed: int | None = None
    jump_off: str | float = "fitted"
    lookback: int | None = None
    exclude: Any = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "ktmethod", one_of("ktmethod", self.ktmethod, KTMETHODS))
        if (self.ktmethod == "arimauser") != (self.order is not None):
            raise DataError(
                f'order goes with ktmethod="arimauser", and each needs the other; here ktmethod '
                f"is {self.ktmethod!r} and order is {self.order!r}."
            )
        for order in self.orders:
            check_order(order)
        one_of("ic", self.ic, ["aicc", "aic", "bic"])
        for name in ("max_p", "max_q", "bootstrap"):
            whole(name, getattr(self, name), 0)
        if not 0 <= self.smoothing < 1:
            raise DataError(f"smoothing must be from 0 to below 1, not {self.smoothing}.")
        if self.lookback is not None:
            whole("lookback", self.lookback, 3)
        years = [] if self.exclude is None else np.ravel(self.exclude).tolist()
        object.__setattr__(self, "exclude", tuple(whole("exclude", year, 0) for year in years))
        if not all(0 <= decay <= 1 for decay in self.decays):
            raise DataError(f"As a number, jump_off lies from 0 to 1, not {self.jump_off}.")

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> ForecastOptions:
        """Check keywords, with a message that lists the known ones."""
        if unknown := given.keys() - NAMES:
            raise DataError(f"Unknown option {listed(unknown)}. Forecasts take {', '.join(NAMES)}.")
        return cls(**given)

    @property
    def orders(self) -> list[Any]:
        """The user's orders as a list, whether one was given or several."""
        if self.order is None:
            return []
        several = (
            isinstance(self.order, list | tuple) and self.order and not np.isscalar(self.order[0])
        )
        return list(self.order) if several else [self.order]

    @property
    def decays(self) -> tuple[float, ...]:
        """The factors by which the jump-off's weights may fall each period."""
        if isinstance(self.jump_off, int | float):
            return (float(self.jump_off),)
        return JUMP_OFFS[one_of("jump_off", self.jump_off, JUMP_OFFS)]


NAMES = tuple(field.name for field in fields(ForecastOptions))


def merged(general: Mapping[str, Any], specific: Mapping[str, Any]) -> dict[str, Any]:
    """The specific options win. A ktmethod among them also sets aside the general order."""
    kept = {key: v for key, v in general.items() if key != "order" or "ktmethod" not in specific}
    return {**kept, **specific}


def hashable(value: Any) -> Any:
    """Lists, arrays and dicts as tuples, so that a specification can be frozen."""
    if isinstance(value, Mapping):
        return tuple((key, hashable(item)) for key, item in value.items())
    if isinstance(value, np.ndarray | np.generic):
        return hashable(value.tolist())
    return tuple(map(hashable, value)) if isinstance(value, list | tuple | range | set) else value
