"""Probabilistic scores, measures of one's own, and models of one's own."""

import pickle
from dataclasses import dataclass

import numpy as np
import pytest
import scoringrules
from scipy import stats
from support import expects, small, with_counts

import mortkit as mk
from mortkit.forecasting.noise import resample_quickly, sampling_dispersion

pytestmark = expects("Some forecasts raise concerns")


@dataclass
class Wrapped:
    """A built-in model, as a user's model."""

    name: str
    observed: bool = False
    paths: int = 1000
    inner: object = None

    def fit(self, data):
        return Wrapped(self.name, self.observed, self.paths, mk.model(self.name).estimate(data))

    def forecast(self, nahead):
        inner = self.inner.project(self.inner.next_years(nahead), self.inner.model)
        paths = inner.simulate(self.paths, seed=1, observed=self.observed) if self.paths else None
        return mk.Forecast.from_rates(self.inner.data, inner.qx, paths, observed=self.observed)


@pytest.mark.parametrize("paths", [2, 50, 700])
def test_crps_agrees_with_scoringrules(paths):
    data = small(ages=range(60, 80))
    result = mk.cross_validate(data, Wrapped("LC", True, paths), 10, 4)
    draws, seen = result.forecasts[0].spread.paths, data.cubes["q"][:, 10:]

    def lived(q):
        alive = np.cumprod(1 - q, axis=-3)
        return alive.sum(axis=-3) + (1 - alive[..., -1, :, :]) / 2

    views = {"CRPS": np.log, "CRPS_e": lived, "CRPS_e65": lambda q: lived(q[..., 5:, :, :])}
    for measure, view in views.items():
        expected = scoringrules.crps_ensemble(view(seen), view(draws), 0, estimator="fair")
        assert result.score(measure) == pytest.approx(expected.mean(), rel=1e-9)


def test_without_paths_crps_is_the_absolute_error():
    result = mk.cross_validate(small(), Wrapped("LC", paths=0), 10, 4)
    assert result.score("CRPS_e65") == result.score("MAE_e65")
    error = result.score(lambda observed, forecast: abs(np.log(forecast.qx / observed.qx)))
    assert result.score("CRPS") == pytest.approx(error)


def test_crps_is_finite_where_nobody_died():
    data = mk.datasets.simulated_portfolio(small(), lives=30, seed=1)
    assert (data.deaths == 0).any()
    scores = mk.compare(data, ["auto", "naive"], 10, 2).score("CRPS")
    assert 0 < scores["auto"] < scores["naive"] < 2


@pytest.mark.parametrize("name", ["LC", "CBD", "auto"])
def test_a_model_of_ones_own_is_scored_like_ours(name):
    # In so large a country CBD's misfit is far beyond its sampling noise.
    men = mk.datasets.usa().select(range(55, 90), range(1980, 2020), "male")
    models = {"ours": name, "smooth": Wrapped(name), "with noise": Wrapped(name, observed=True)}
    table = mk.compare(men, models, 25, 5).table(["coverage95", "CRPS", "interval95"])
    assert np.ptp(table["coverage95"]) < 0.03
    np.testing.assert_allclose(table["CRPS"], table["CRPS"]["ours"], rtol=0.04)
    np.testing.assert_allclose(table["interval95"], table["interval95"]["ours"], rtol=0.08)


@pytest.mark.parametrize(("lives", "ratio"), [(200, 1), (1e4, 1), (1e7, 1), (1e4, 3)])
def test_the_noise_is_measured_apart_from_the_trend_and_the_years_shocks(lives, ratio):
    rng, truth = np.random.default_rng(0), small(n_regions=10, n_years=40, ages=range(60, 90))
    q = np.exp(-10 + 0.09 * truth.ages[:, None, None] + rng.normal(-0.02, 0.03, (40, 10)).cumsum(0))
    deaths = ratio * rng.binomial(int(lives / ratio), q)
    found = sampling_dispersion(with_counts(truth, deaths, lives - deaths / 2))
    assert ratio * 0.95 < found.mean() < ratio * 1.25  # it is never let fall below 1


@pytest.mark.parametrize(("lives", "q"), [(300, 0.001), (1100, 0.01), (50, 0.4), (40, 0.95)])
def test_quick_noise_is_binomial(lives, q):
    paths = np.full((400, 500, 1, 1), q)
    resample_quickly(paths, np.array(lives), np.random.default_rng(0))
    counts = np.bincount((paths.ravel() * lives).round().astype(int), minlength=lives + 1)
    exact = stats.binom.cdf(np.arange(lives + 1), lives, q)
    assert abs(counts.cumsum() / paths.size - exact).max() < 0.005


@pytest.mark.parametrize("lives", [100, 100_000])
def test_the_true_model_is_calibrated(lives):
    """Its paths are the truth, so all the scatter is the noise that scoring adds."""
    truth = small(n_regions=40, n_years=60, ages=range(60, 80))
    q = np.broadcast_to(np.exp(-10 + 0.09 * truth.ages)[:, None, None], truth.shape)
    deaths = np.random.default_rng(1).binomial(lives, q)
    data = with_counts(truth, deaths, lives - deaths / 2)
    forecast = mk.Forecast.from_rates(data.take(t=slice(30)), q[:, :30], [q[:, :30]] * 400)
    outcome = mk.validation.outcome.Outcome(data.take(t=slice(30, None)), forecast, None)
    for quantity, allowed in (("", 0.03), ("_e", 0.08)):
        assert stats.kstest(outcome.statistic(f"pit{quantity}").ravel(), "uniform")[0] < allowed
    assert 0.94 < mk.accuracy(data, forecast, "coverage95") < 0.99


def squared(observed, forecast):
    return (forecast.qx - observed.qx) ** 2


def test_a_measure_of_ones_own():
    board = mk.compare(small(), ["LC", "naive"], 6, 2)

    def whole(observed, forecast):
        return squared(observed, forecast).mean()

    for by in (None, "age", ["population", "horizon"]):
        np.testing.assert_allclose(board.score(squared, by), board.score("MSE", by))
    np.testing.assert_allclose(board.score(whole, "origin"), board.score("MSE", "origin"))
    np.testing.assert_allclose(board.ranking(whole)["p-value"], board.ranking("MSE")["p-value"])
    assert list(board.table([squared, "MAE"])) == ["squared", "MAE", "skill"]
    assert list(board.table({"mine": lambda o, f: 1 + whole(o, f)})) == ["mine", "skill"]
    by_year = board.score(lambda o, f: squared(o, f).mean(["age", "population"]), "horizon")
    np.testing.assert_allclose(by_year, board.score("MSE", "horizon"))
    for call, message in [
        (lambda: board.score(whole, "age"), "one number for a fold"),
        (lambda: board.score(lambda o, f: np.nan), "NaN or infinite"),
        (lambda: board.score(lambda o, f: None), "must return a number"),
        (lambda: board.table([lambda o, f: 1, lambda o, f: 2]), "share a name"),
    ]:
        with pytest.raises(mk.DataError, match=message):
            call()


def test_paths_that_miss_the_central_forecast_are_scored_where_they_are():
    data = small()
    q = data.cubes["q"][:, 10:]
    forecast = mk.Forecast.from_rates(data.take(t=slice(10)), q, [2 * q] * 50)
    assert mk.accuracy(data, forecast, "coverage95") < 0.02


def test_a_ranking_by_crps_says_when_it_is_unfair():
    board = mk.compare(small(), {"bare": Wrapped("LC", paths=0), "LC": "LC"}, 8, 3)
    with pytest.warns(mk.PlausibilityWarning, match="bare has no paths"):
        board.ranking("CRPS")
    with pytest.raises(mk.DataError, match="bare: .*no intervals"):
        board.score("coverage95")
    assert {"AIC", "coverage95", "MAE_e"} & set(board.table("all")) == {"MAE_e"}
    men = mk.datasets.denmark().select(range(50, 90), populations="male")
    few = mk.compare(mk.datasets.simulated_portfolio(men, lives=60, seed=1), "auto", 20, 5)
    with pytest.warns(mk.PlausibilityWarning, match="paths of naive are far too wide"):
        few.skill("CRPS_e65")
    assert 0 < mk.compare(men, "auto", 20, 5).skill("CRPS_e65").item() < 1


def test_skill_against_another_model():
    board = mk.compare(small(), ["LC", "CFM"], 6, 2)
    scores = board.score("MAE", "horizon")
    expected = 1 - scores["CFM"] / scores["LC"]
    np.testing.assert_allclose(board.skill("MAE", "horizon", against="LC")["CFM"], expected)


def test_paths_are_not_kept_for_many_tables_but_can_be_had_again():
    tables = {name: small(seed) for seed, name in enumerate("ab")}
    result = mk.cross_validate(tables, Wrapped("LC"), 10, 4)
    alone = mk.cross_validate(tables["b"], Wrapped("LC"), 10, 4)
    assert len(pickle.dumps(result)) < len(pickle.dumps(alone)) / 5

    def width(observed, forecast):
        lower, upper = forecast.interval(0.5)
        return upper - lower

    for measure in (width, "CRPS", "coverage80", "interval95_e"):
        assert result.score(measure, "table")["b"] == alone.score(measure)


def test_a_model_that_cannot_fill_gaps_is_told_once():
    with pytest.warns(UserWarning, match="no rows for own.*no method predict") as caught:
        rows = mk.study(small(n_years=20), {"own": Wrapped("LC", paths=0), "LC": "LC"}, repeats=2)
    assert len(caught) == 1 and not rows["failed"].any()
    assert "repeated hold-out" not in set(rows["method"][rows["model"] == "own"])
    assert (rows["model"] == "LC").sum() == 12


def test_a_model_with_predict_fills_gaps_and_a_late_test_set_needs_none():
    class Mean:
        def fit(self, data):
            fit = Mean()
            fit.data = data
            return fit

        def predict(self, years):
            q = self.data.qx.mean("year").expand_dims(year=years)
            return mk.Forecast.from_rates(self.data, q, years=years)

        def forecast(self, nahead):
            return self.predict(self.data.years[-1] + np.arange(1, nahead + 1))

    data = small()
    for fold in (mk.repeated_holdout(data.years, 1, 0)[0], mk.Fold(data.years[:6], data.years[9:])):
        errors = data.qx.sel(year=fold.test) - data.qx.sel(year=fold.train).mean("year")
        score = mk.cross_validate(data, Mean(), folds=[fold]).score("MAE")
        assert score == pytest.approx(float(abs(errors).mean()))
