"""The models, and the table of their names."""

from inspect import cleandoc
from typing import Any, Literal, TypeVar, overload

from mortkit.data import MortalityData
from mortkit.models import adapters
from mortkit.models.affine import Affine, AffineFit
from mortkit.models.auto import Auto, AutoFit
from mortkit.models.base import BaseFit, Forecaster
from mortkit.models.bayes import (
    BayesianLeeCarter,
    BayesianLeeCarterFit,
    DynamicLinear,
    Graduation,
    HeligmanPollard,
)
from mortkit.models.benchmarks import Benchmark, BenchmarkFit
from mortkit.models.catalogue import CATALOGUE, MODELS, specify
from mortkit.models.ensemble import Ensemble, EnsembleFit
from mortkit.models.laws import Law, LawFit
from mortkit.models.leecarter import LeeCarter, LeeCarterFit
from mortkit.models.protocols import Fit, Fitter, GlobalModel, Model
from mortkit.models.spec import Spec, require_data

__all__ = ["MODELS", "MULTI_POPULATION", "Fit", "GlobalModel", "Model", "fit", "model"]

MULTI_POPULATION = ("multiplicative", "additive", "CFM", "joint-K", "ACFM")

# The overloads below tell an editor what each name gives.
_Papers = Literal["multiplicative", "additive", "CFM", "joint-K", "ACFM", "LC", "LC2", "LC2-O"]
_Standard = Literal["CBD", "M5", "APC", "RH", "M6", "M7", "M8", "Plat", "Plat-reduced"]
_LeeCarter = Literal[_Papers, _Standard, "HU", "product-ratio"]
_Affine = Literal["BS", "GMk", "AFNS", "AFGNS", "AFRNS", "AFUNS", "CIR"]
_Law = Literal["Gompertz", "Makeham", "Kannisto"]
_Benchmark = Literal["naive", "drift"]
Same = TypeVar("Same", bound=Spec | Model | GlobalModel)
Result = TypeVar("Result")


@overload
def model(name: _LeeCarter, /, **options: Any) -> LeeCarter: ...
@overload
def model(name: Literal["auto"], /, **options: Any) -> Auto: ...
@overload
def model(name: _Affine, /, **options: Any) -> Affine: ...
@overload
def model(name: _Law, /, **options: Any) -> Law: ...
@overload
def model(name: Literal["HP"], /, **options: Any) -> HeligmanPollard: ...
@overload
def model(name: Literal["DLM"], /, **options: Any) -> DynamicLinear: ...
@overload
def model(name: Literal["BLC"], /, **options: Any) -> BayesianLeeCarter: ...
@overload
def model(name: _Benchmark, /, **options: Any) -> Benchmark: ...
@overload
def model(name: Literal["ensemble"], /, **options: Any) -> Ensemble: ...
@overload
def model(name: str, /, **options: Any) -> Forecaster[BaseFit]: ...
@overload
def model(name: Same, /, **options: Any) -> Same: ...
def model(name: object, /, **options: Any) -> Spec | Model | GlobalModel:
    """The specification of a model: frozen, without data, and shown as its equation.

    Args:
        name: One of those below, in any letter case. Or a specification, to change its options.
        options: The family's own options, and any of `ForecastOptions` for its forecasts.

    Returns:
        A specification, which `fit`, `cross_validate` and `compare` take in place of a name.

    >>> mk.model("CFM", link="log")
    CFM: log m(x,t,i) = a(x,i) + b(x) k(t)
      link='log'
    """
    return specify(name, options)


model.__doc__ = cleandoc(model.__doc__ or "") + "\n"
model.__doc__ += "".join(f"\n- ``{name}``: {e.description}" for name, e in CATALOGUE.items())


@overload
def fit(data: MortalityData, model: _LeeCarter = "LC", **options: Any) -> LeeCarterFit: ...
@overload
def fit(data: MortalityData, model: Literal["auto"], **options: Any) -> AutoFit: ...
@overload
def fit(data: MortalityData, model: _Affine, **options: Any) -> AffineFit: ...
@overload
def fit(data: MortalityData, model: Literal["HP", "DLM"], **options: Any) -> Graduation: ...
@overload
def fit(data: MortalityData, model: _Law, **options: Any) -> LawFit: ...
@overload
def fit(data: MortalityData, model: Literal["BLC"], **options: Any) -> BayesianLeeCarterFit: ...
@overload
def fit(data: MortalityData, model: _Benchmark, **options: Any) -> BenchmarkFit: ...
@overload
def fit(data: MortalityData, model: Literal["ensemble"], **options: Any) -> EnsembleFit: ...
@overload
def fit(data: MortalityData, model: str, **options: Any) -> BaseFit: ...
@overload
def fit(data: MortalityData, model: Fitter[Result], **options: Any) -> Result: ...
def fit(data: MortalityData, model: Any = "LC", **options: Any) -> object:
    """Fit a model, given by name or as a specification, with the options of `model`.

    A one-population model fits each population on its own. A several-population model that is
    given one population is Lee-Carter.

    Returns:
        The family's fit. It has ``params``, the ``fitted`` q by (age, year, population) and, unless
        it is a graduation, ``forecast``.

    >>> men = mk.datasets.denmark().select(ages=range(60, 90), populations="male")
    >>> fit = mk.fit(men, "LC")
    >>> list(fit.params), round(fit.params["bx"].sum().item(), 6)
    (['ax', 'bx', 'kt'], 1.0)
    """
    spec = specify(model, options)
    if not isinstance(spec, Model):
        return adapters.fit_model(adapters.candidate(spec), require_data(data))
    return spec.fit(require_data(data))
