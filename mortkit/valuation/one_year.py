"""What a forecast might be in a year's time, once one more year of deaths has been seen.

    one-year margin = 99.5% quantile of the value after a simulated year and a refit - value today

The method is that of Richards, Currie and Ritchie (2014), and the chapter "Longevity risk".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mortkit._utils.advice import advice
from mortkit._utils.common import Array, DataError
from mortkit._utils.parallel import in_order, one_thread
from mortkit.data import MortalityData
from mortkit.data.rates import initial_exposure, modelled_q, q_to_m
from mortkit.forecasting.forecast import Forecast, next_years
from mortkit.forecasting.noise import dispersion, effective_lives, resample
from mortkit.forecasting.projection import cells_to_follow
from mortkit.models.auto import Auto
from mortkit.models.auto.fit import AutoFit
from mortkit.models.auto.revising import revised
from mortkit.valuation.mortality import SchemeMortality

_REFITS_AT_ONCE, _STEPS_AT_ONCE, _FEWEST_PARTS = 10, 100, 3


def in_a_year(
    future: SchemeMortality,
    refits: int,
    rng: np.random.Generator,
    n_jobs: int | None,
    progress: bool | None,
) -> Array:
    """The best estimate after each of so many simulated years."""
    first, base_year = leader(future.forecast)
    assert isinstance(future.closed, Forecast)
    spec, fit, drawn = first.maker, None, first
    # A window or a jump-off moves with the new year, which one step of the filter cannot follow.
    if isinstance(spec, Auto) and not (
        spec.reference or spec.settings.lookback or spec.settings.decays
    ):
        fit = spec.estimate(first.history)
        drawn = fit.project(first.years[:1], spec)
    truths = np.concatenate([part[:, :, :1].copy() for part in drawn.batches(refits, rng)])
    parts = np.array_split(truths, -(-refits // (_STEPS_AT_ONCE if fit else _REFITS_AT_ONCE)))
    seeds = np.random.SeedSequence(rng.integers(2**63)).spawn(len(parts))
    revision = Revision(future.closed, first, future.present_values, base_year, fit)
    tasks = list(zip(parts, seeds))
    if fit is None or len(parts) < _FEWEST_PARTS:
        return np.concatenate(in_order(revision, tasks, "refits", n_jobs, progress))
    # The steps are so quick that valuing would take most of the time. A year's revisions are small,
    # so the value is all but a parabola in its first-order change, and some exact values fix that.
    roughly = replace(revision, value=future.first_order())
    changes = np.concatenate([roughly(*task) for task in tasks])
    exact = revision(*tasks[0])
    return np.polynomial.Polynomial.fit(changes[: len(exact)], exact, 2)(changes)


def leader(forecast: Forecast) -> tuple[Forecast, float]:
    """The forecast whose trend this one has, and the year up to which it takes none of it."""
    parent, base_year = forecast.origin.trend
    if parent is not None:
        first, parents_base_year = leader(parent)
        return first, base_year if np.isfinite(base_year) else parents_base_year
    if (maker := forecast.maker) is None:
        raise DataError(
            "The one-year margin refits the model, so it needs all improvement to be that of a "
            "built-in one, from a fit or a forecast. " + advice("refits", 0) + " leaves it out."
        )
    if isinstance(maker, Auto) and forecast.yearly and forecast.trend_from is not None:
        # The large table itself, with periods like its own, since one of those will be added.
        table = forecast.trend_from
        alone = replace(maker, reference=None).with_options({"lookback": None})
        nahead = max(2, forecast.years[-1] - table.years[-1])
        forecast = alone.estimate(table).project(next_years(table, nahead), alone)
    if forecast.history.step != 1 or forecast.fitted is None:
        raise DataError(
            "The one-year margin needs yearly data, and a model that smooths them. "
            + advice("refits", 0)
            + " leaves it out."
        )
    return forecast, -np.inf


@dataclass(frozen=True)
class Revision:
    """Refit ``first`` to a simulated year, and pass the change in its rates on to ``forecast``."""

    forecast: Forecast
    first: Forecast
    value: Callable[[Array], Array]  # of paths of q, shaped (age, year, population, path)
    base_year: float = -np.inf
    fit: AutoFit | None = None  # if the refit is one more step of its filter

    def __call__(self, truths: Array, seed: np.random.SeedSequence) -> Array:
        """The value after each of several next years, given by their true q."""
        rng, first = np.random.default_rng(seed), self.first
        assert first.fitted is not None
        # Next year's data scatter about the model as past years' did, by misfit as well as chance.
        lives = effective_lives(first.history, dispersion(first.history, first.fitted))
        crude = [resample(truth, lives, rng) for truth in truths]
        later = self._stepped(crude) if self.fit else np.stack(list(map(self._refitted, crude)), -1)
        q, before = np.concatenate([np.moveaxis(truths, 0, -1), later], axis=1), first.q[..., None]
        q = np.where(np.isnan(q) | np.isnan(before), before, q)
        return self.value(q if first is self.forecast else self._passed_on(q))

    def _refitted(self, crude: Array) -> Array:
        first, spec = self.first, self.first.maker
        if spec.settings.bootstrap:  # only the central forecast is wanted
            spec = spec.with_options({"bootstrap": 0})
        data = with_year(first.history, first.years[0], crude)
        return np.asarray(spec.estimate(data).project(first.years[1:], spec).q)

    def _stepped(self, crude: list[Array]) -> Array:
        assert self.fit is not None
        data, dates = self.fit.data, self.first.rates.mid_years[1:]
        m = q_to_m(np.concatenate(crude, axis=1), data.widths, data.uniform)[data.closed_ages]
        with one_thread():
            change = revised(self.fit, m, dates) - self.fit.rates_at(dates)[0][..., None]
        return _changed(self.first.rates.take(t=slice(1, None)), np.exp(change))

    def _passed_on(self, q: Array) -> Array:
        table, first = self.forecast.rates, self.first.rates
        change = q_to_m(q, first.widths, first.uniform) / first.cubes["m"][..., None]
        # The years that the large table has already seen are not revised.
        change = np.concatenate([np.ones_like(change[:, :1]), change], axis=1)
        after = np.searchsorted(first.mid_years, [self.base_year, *table.mid_years], "right")
        rows, columns = cells_to_follow(table, self.first)
        change = change[np.ix_(rows, after, columns)]
        return _changed(table, change[:, 1:] / change[:, :1])


def _changed(table: MortalityData, factors: Array) -> Array:
    """q by (age, year, population, path), with m at the closed ages multiplied by factors."""
    m = np.moveaxis(table.cubes["m"][table.closed_ages, ..., None] * factors, -1, 0)
    q = np.moveaxis(modelled_q(m, table.widths, table.uniform), 0, -1)
    return np.where(table.cubes["q"][..., None] == 1, 1, q)


def with_year(data: MortalityData, year: int, q: Array) -> MortalityData:
    """The table with a further year, in which as many people as in the last have these crude q."""
    last = {key: cube[:, -1:] for key, cube in data.cubes.items()}
    drawn = {**last, "q": q, "m": q_to_m(q, data.widths, data.uniform)}
    if data.has_counts:
        drawn["deaths"] = drawn["m"] * last["exposure"]
        lives = initial_exposure(drawn["deaths"], last["exposure"], q, data.widths)
        drawn["w"] = lives / last.get("unit", 1)
    simulated = data.usable[:, -1:] & np.isfinite(drawn["m"])
    cubes = {
        key: np.concatenate([cube, np.where(simulated, drawn[key], last[key])], axis=1)
        for key, cube in data.cubes.items()
    }
    return replace(data, years=np.append(data.years, year), cubes=cubes, simulated_years=(year,))
