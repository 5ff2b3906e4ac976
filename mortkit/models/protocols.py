"""All that cross-validation asks of a model. Anything with these methods can take part."""

from collections.abc import Mapping
from typing import Protocol, TypeVar, runtime_checkable

from mortkit.data import MortalityData
from mortkit.forecasting.forecast import Forecast

Result = TypeVar("Result", covariant=True)


@runtime_checkable
class Fit(Protocol):
    """A fitted model.

    To be tested on gaps between its training years, it also needs ``predict(years)``, which returns
    a `Forecast` of those years.
    """

    def forecast(self, nahead: int) -> Forecast:
        """The next ``nahead`` periods. `Forecast.from_rates` makes one from an array."""


@runtime_checkable
class Model(Protocol):
    """A model that holds no data. A ``name`` attribute, if it has one, labels it in tables."""

    def fit(self, data: MortalityData) -> Fit:
        """Estimate the model from ``data`` alone."""


@runtime_checkable
class GlobalModel(Protocol):
    """A model that learns from several tables at once. It needs no ``fit``.

    In each fold it gets the training years of the tables that take part, and nothing later.
    """

    def fit_many(self, tables: dict[str, MortalityData]) -> Mapping[str, Fit]:
        """A fit for each table, under the table's own key."""


class Fitter(Protocol[Result]):
    """For type checkers: any model, with the kind of fit that it gives."""

    def fit(self, data: MortalityData) -> Result:
        """Estimate the model."""
