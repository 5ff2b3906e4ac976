"""The models of the family that take options of their own."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Self

from mortkit._common import DataError, one_of
from mortkit.data import MortalityData
from mortkit.models.leecarter import ridges, standard
from mortkit.models.leecarter.estimate import Estimate, design_for
from mortkit.models.leecarter.fit import LeeCarter, LeeCarterFit
from mortkit.models.leecarter.functional import HyndmanUllah, ProductRatio
from mortkit.models.leecarter.identify import completed
from mortkit.models.leecarter.structure import Restriction, Structure, unchanged
from mortkit.models.leecarter.structures import STRUCTURES
from mortkit.models.leecarter.svd import ADJUSTMENTS, by_svd
from mortkit.models.options import Options, Order
from mortkit.timeseries.estimate import check_order


@dataclass(frozen=True, repr=False)
class OneFactor(LeeCarter):
    """``LC``, which can also be fitted as Lee and Carter did in 1992.

    Args:
        method: ``"likelihood"``, or ``"svd"`` for least squares on log m.
        adjust: After the SVD, move each year's k until the fit has that year's total deaths
            (``"dt"``) or life expectancy (``"e0"``). The default is ``"none"``.
    """

    method: str = "likelihood"
    adjust: str = "none"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "method", one_of("method", self.method, ["likelihood", "svd"]))
        object.__setattr__(self, "adjust", one_of("adjust", self.adjust, ADJUSTMENTS))
        if self.method != "svd" and self.adjust != "none":
            raise DataError('adjust goes with method="svd".')
        if self.method == "svd" and (self.link != "log" or self.weights != "data" or self.clip):
            raise DataError(
                'method="svd" is plain least squares on log m. It takes no other link, no '
                "weights and no clip."
            )

    def _with(self, options: Options) -> Self:
        if str(options.get("adjust", "none")).lower() != "none":
            options = {"method": "svd", **options}
        if str(options.get("method")).lower() == "svd":
            options = {"link": "log", **options}
        return super()._with(options)

    def _structure_for(self, data: MortalityData) -> Structure:
        structure = super()._structure_for(data)
        # An adjusted k is left as it is found, and does not sum to zero.
        return replace(structure, identify=unchanged) if self.method == "svd" else structure

    def _solve(self, structure: Structure, data: MortalityData) -> Estimate:
        if self.method == "svd":
            return by_svd(data, self.adjust)
        return super()._solve(structure, data)


@dataclass(frozen=True, repr=False)
class Standard(LeeCarter):
    """A model of StMoMo's list."""

    @property
    def structure(self) -> Structure:
        return standard.STANDARD[self.name]


@dataclass(frozen=True, repr=False)
class WithCohorts(Standard):
    """A model with a cohort effect.

    Args:
        cohort_order: The (p, d, q) of the ARIMA model that forecasts the cohort effect. By
            default (2, 0, 0) for M7 and Plat's models, and (1, 1, 0) for the others.
    """

    cohort_order: Order | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cohort_order is not None:
            check_order(self.cohort_order)
            if not self.structure.cohort:
                raise DataError(f"{self.name} has no cohort term, and so no cohort_order.")

    def _structure_for(self, data: MortalityData) -> Structure:
        structure = super()._structure_for(data)
        return replace(structure, cohort_order=self.cohort_order or structure.cohort_order)


@dataclass(frozen=True, repr=False)
class RenshawHaberman(WithCohorts):
    """``RH``.

    Args:
        cohort_trend: Let the cohort effect have a trend. The likelihood then has a long ridge, on
            which k and g trade trends, and the fit says when it has ended far out on it.
        cohort_curve: Forecast the fitted k and g as they are, as StMoMo does. By default the
            slow curve of g is first handed to b and k, because the data hardly tell whose it is.
            It changes no parameter of the fit. With ``cohort_trend=True`` the default is True.
    """

    cohort_trend: bool = False
    cohort_curve: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cohort_trend not in (True, False):
            raise DataError(f"cohort_trend must be True or False, not {self.cohort_trend!r}.")
        if self.cohort_curve not in (True, False, None):
            raise DataError(f"cohort_curve must be True or False, not {self.cohort_curve!r}.")

    @property
    def structure(self) -> Structure:
        structure = standard.RH_WITH_TREND if self.cohort_trend else standard.RH
        kept = self.cohort_trend if self.cohort_curve is None else self.cohort_curve
        return replace(structure, cohort_curve=kept)

    def _estimate(self, data: MortalityData) -> LeeCarterFit:
        fit = super()._estimate(data)
        if self.cohort_trend:
            ridge = ridges.traded_trends(fit)
        else:
            if names := ridges.sacrificed(fit):
                fit = self._fitted(replace(fit.structure, spared=names), data)
            ridge = ridges.runaway_effect(fit)
        return replace(fit, problem=ridge) if ridge else fit


@dataclass(frozen=True, repr=False)
class FadingCohorts(WithCohorts):
    """``M8``.

    Args:
        xc: The age at which the cohort effect is gone; by default the last one.
    """

    xc: float | None = None

    def __post_init__(self) -> None:
        if self.xc is not None and not (isinstance(self.xc, numbers.Real) and 0 <= self.xc < 1000):
            raise DataError(f"xc must be an age, not {self.xc!r}.")
        super().__post_init__()

    @property
    def structure(self) -> Structure:
        return standard.m8(self.xc)


@dataclass(frozen=True, repr=False)
class OwnTerms(WithCohorts):
    """What `mortkit.terms.model` returns."""

    terms: Structure | None = None
    constraints: tuple[Restriction, ...] = ()

    @property
    def structure(self) -> Structure:
        assert self.terms is not None
        return self.terms

    def _structure_for(self, data: MortalityData) -> Structure:
        structure = super()._structure_for(data)
        weight = self._observations(data)[1]
        counted = weight[data.closed_ages].sum(axis=2) > 0
        return completed(structure, self.constraints, design_for(structure, data), counted)

    def _estimate(self, data: MortalityData) -> LeeCarterFit:
        fit = super()._estimate(data)
        on_cohorts = any("c" in one.parameter.axes for one in self.structure.restrictions)
        dodged = ridges.dodged_restriction(fit) if on_cohorts else ""
        return replace(fit, problem=dodged) if dodged else fit

    def _lines(self) -> list[str]:
        shown = [(key, value) for key, value in self.options if key not in ("terms", "constraints")]
        options = ", ".join(f"{key}={value!r}" for key, value in shown)
        return [f"{self.name}: {self.equation}", *([options] if options else [])]


SPECS: dict[str, type[LeeCarter]] = {
    **dict.fromkeys(STRUCTURES, LeeCarter),
    "LC": OneFactor,
    **{name: WithCohorts if one.cohort else Standard for name, one in standard.STANDARD.items()},
    "RH": RenshawHaberman,
    "M8": FadingCohorts,
    "HU": HyndmanUllah,
    "product-ratio": ProductRatio,
}
