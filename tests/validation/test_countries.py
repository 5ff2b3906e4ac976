import gzip
import itertools
import pickle
import shutil
import zipfile

import joblib
import numpy as np
import pandas as pd
import pytest
from countries import Slope, correlated, share_called_different
from scipy import stats
from support import data_folder, expects, hmd, small, with_counts

import mortkit as mk

pytestmark = expects("Some forecasts raise concerns")
MODELS = ["auto", "LC", "naive"]


def three():
    sizes = {"north": (2, range(60, 75)), "south": (1, range(55, 80)), "west": (2, range(60, 70))}
    return {
        name: small(seed, n_regions=count, n_years=20, ages=ages)
        for seed, (name, (count, ages)) in enumerate(sizes.items())
    }


@pytest.fixture(scope="module")
def board():
    return mk.compare(three(), MODELS, 10, 4, step=3)


def test_a_dict_gives_each_tables_own_scores(board):
    for name, table in three().items():
        alone = mk.compare(table, MODELS, 10, 4, step=3)
        for measure in mk.MEASURES:
            expected = alone.score(measure)
            assert list(board.score(measure, "table").loc[name]) == list(expected)
            assert list(board.of_table(name).score(measure)) == list(expected)


def test_scores_by_several_things_at_once(board):
    cells = board.score("MAE", ["table", "origin", "population", "horizon", "age"])["LC"]
    table, fold = three()["south"], board.folds[1]
    forecast = mk.fit(table.select(years=fold.train)).forecast(4)
    errors = abs(forecast.qx - table.qx).transpose("population", "year", "age")
    np.testing.assert_allclose(cells["south", fold.train[-1]], errors.values.ravel())
    for groups in (["horizon", "table"], ["origin"], ["age", "origin"]):
        # Cells are averaged in each table and fold, then tables, and then folds.
        means = cells
        for kept in (["table", "origin"], ["origin"], []):
            means = means.groupby(list(dict.fromkeys([*groups, *kept]))).mean()
        found = board.score("MAE", groups)["LC"]
        pd.testing.assert_series_equal(found.sort_index(), means, check_index_type=False)
    with pytest.raises(mk.DataError, match="by must be one of.*origin, table"):
        board.score("MAE", ["table", "country"])
    with pytest.raises(mk.DataError, match="cannot be split by age"):
        board.score("CRPS_e", ["table", "age"])


def test_a_table_is_left_out_of_folds_whose_years_it_lacks():
    tables = three()
    years = tables["north"].years
    tables["south"], tables["west"] = (
        tables["south"].select(years=years[2:]),
        tables["west"].select(years=years[:-2]),
    )
    board = mk.compare(tables, ["LC", "naive"], 8, 4, False)
    scores = board.score("MSE", ["table", "fold"])
    assert list(scores.loc["south"].index) == [2, 3] and list(scores.loc["west"].index) == [1, 2]
    assert "Of the 3 folds, south misses 1, west misses 1." in repr(board)
    assert "north has ages 60-74, and south has ages 55-79" in repr(board)
    np.testing.assert_allclose(board.score(), scores.groupby("fold").mean().mean())
    # Training sets that all begin in one year begin with the latest table.
    growing = mk.compare(tables, ["LC", "naive"], 8, 4)
    assert growing.folds[0].train[0] == years[2]
    assert f"No year before {years[2]} is used: south has none" in repr(growing)
    with pytest.raises(mk.DataError, match="No table has all the years"):
        mk.compare(tables, "LC", folds=[(years[:5], [years[-1] + 1])])


def test_bad_dicts_are_refused():
    table = small(n_years=20)
    for data, message in [
        ({}, "at least one table"),
        ([table, table], "as a dict"),
        ({"a": table, "b": table.group_years(5)}, "same periods in every table"),
        ({"a": table, "b": "file.csv"}, "MortalityData"),
    ]:
        with pytest.raises(mk.DataError, match=message):
            mk.compare(data, "LC")
    with pytest.raises(mk.DataError, match="either folds, or step"):
        mk.compare(table, "LC", folds=mk.holdout(table.years), step=2)


def test_countries_in_one_table_draw_a_remark():
    for names, expected in [
        (["Sweden", "Norway", "Japan"], True),
        (["SWE female", "SWE male", "FRATNP male"], True),
        (["Sweden female", "Sweden male", "Sweden total"], False),
        (["Spain", "Galicia", "Madrid"], False),
    ]:
        board = mk.compare(with_counts(small(), populations=names), "CFM")
        assert ("give a dict of tables" in repr(board)) == expected


def test_the_p_value_is_a_t_test_over_origins():
    board = mk.compare(correlated(1), {"a": Slope(0), "b": Slope(0.01)}, 20, 5, False)
    ranking = board.ranking("MSE_log")
    by_origin = board.score("MSE_log", ["origin", "table"]).groupby("origin").mean()
    gaps, row = by_origin[ranking.index[1]] - by_origin[ranking.index[0]], ranking.iloc[1]
    t = gaps.mean() / gaps.std() * np.sqrt(row["effective folds"])
    assert row["p-value"] == pytest.approx(2 * stats.t.sf(t, row["effective folds"] - 1))
    assert (row["verdict"] == "clearly behind") == (row["p-value"] < 0.05)
    by_table = board.score("MSE_log", "table")
    assert ranking["tables won"]["a"] == (by_table["a"] < by_table["b"]).sum()
    assert ranking["tables won"].sum() == 6


@pytest.mark.slow
@pytest.mark.parametrize(("nahead", "step"), [(5, 5), (10, 5)])
def test_equally_good_models_are_seldom_called_different(nahead, step):
    assert share_called_different((-0.005, 0.005), nahead, step, runs=150, count=3) <= 0.08


@pytest.mark.slow
def test_a_model_that_misses_the_trend_is_found_out():
    assert share_called_different((0, 0.03), 5, 5, runs=30, count=3) > 0.7


class Together:
    """A global model. Every table gets the mean of all the tables' drifts."""

    def __init__(self):
        self.seen = []

    def fit_many(self, tables):
        self.seen.append(pickle.dumps(tables))
        drift = np.mean([np.diff(np.log(t.cubes["q"]), axis=1).mean() for t in tables.values()])
        return {name: Slope(drift + 0.02, table) for name, table in tables.items()}


@pytest.mark.parametrize("fixed_train_origin", [True, False])
def test_a_global_model_never_sees_a_later_year(fixed_train_origin):
    def marker(year):
        return np.float64(1000 + np.sqrt(year + np.pi))

    tables = {}
    for name, table in three().items():
        deaths = table.deaths.values.copy()
        deaths[0] = marker(table.years)[:, None]
        tables[name] = with_counts(table, deaths)
    tables["west"] = tables["west"].take(t=slice(-3))
    model = Together()
    board = mk.compare(tables, {"together": model}, 8, 3, fixed_train_origin)
    assert len(model.seen) == len(board.folds) == 4 and board.complete
    for fold, seen in zip(board.folds, model.seen):
        assert len(pickle.loads(seen)) == (2 if fold is board.folds[-1] else 3)
        for year in tables["north"].years:
            assert (marker(year).tobytes() in seen) == (year in fold.train)


def test_a_global_model_is_not_given_the_truth_of_a_simulation():
    model = Together()
    mk.compare(three(), model, 15, 5)
    assert all(table.truth is None for table in pickle.loads(model.seen[0]).values())


def test_a_global_model_works_on_one_table_and_reports_its_failures():
    class Forgets(Together):
        def fit_many(self, tables):
            return dict(list(super().fit_many(tables).items())[1:])

    table = three()["north"]
    assert mk.fit(table, Together()).forecast(2).q.shape[1] == 2
    one, as_dict = (mk.cross_validate(d, Together(), 10, 5) for d in (table, {"north": table}))
    assert one.score() == as_dict.score()
    with pytest.warns(mk.ConvergenceWarning, match="fold 1 of north.*a fit for each of north"):
        board = mk.compare(three(), [Forgets(), "naive"], 10, 5)
    assert list(board.ranking()["verdict"]) == ["leader", "incomplete"]


@pytest.mark.slow
def test_workers_and_dask_give_the_same_scores(board):
    from distributed import Client, LocalCluster

    def scores():
        found = mk.compare(three(), [*MODELS, Together()], 10, 4, step=3, n_jobs=2)
        return found.table(["MSE", "CRPS", "CRPS_e65"]).loc[MODELS]

    expected = board.table(["MSE", "CRPS", "CRPS_e65"]).loc[MODELS]
    pd.testing.assert_frame_equal(scores(), expected)
    settings = {"processes": False, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=2, protocol="tcp://", **settings) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(scores(), expected)


@pytest.mark.data
def test_three_origins_give_the_errors_of_a_backtest_by_hand():
    def lived(q):
        alive = np.cumprod(1 - q[65:], axis=0)
        return alive.sum(axis=0) + (1 - alive[-1]) / 2

    tables = {
        code: hmd(code, "hmd-1950").select(range(90), range(1960, 2020), ["female", "male"])
        for code in ("EST", "USA")
    }
    result = mk.cross_validate(tables, "LC", 30, 20, False, step=10)
    scores = result.score("MAE_e65", ["table", "origin", "horizon"])
    for (code, table), origin in itertools.product(tables.items(), (1989, 1999, 2009)):
        later = table.select(years=range(origin + 1, min(origin + 21, 2020)))
        fit = mk.model("LC").estimate(table.select(years=range(origin - 29, origin + 1)))
        errors = lived(fit.project(later.years, fit.model).q) - lived(later.qx.values)
        np.testing.assert_allclose(scores[code, origin], abs(errors).mean(axis=1))


@pytest.mark.data
@pytest.mark.slow
@pytest.mark.parametrize("zipped", [False, True])
def test_the_command_takes_hmd_countries(tmp_path, zipped):
    from typer.testing import CliRunner

    from mortkit.cli import app

    place = tmp_path / "countries"
    place.mkdir()
    for code in ("NOR", "EST"):
        for file in (data_folder() / "hmd-1950").glob(f"{code}.*"):
            shutil.copy(file, place)
    if zipped:
        with zipfile.ZipFile(tmp_path / "hmd.zip", "w") as archive:
            for file in place.iterdir():
                archive.writestr(f"all/{file.stem}", gzip.decompress(file.read_bytes()))
        place = tmp_path / "hmd.zip"
    options = "--ages 60-89 --years 1970-2019 --models LC,naive --trainset1 30 --nahead 10 --step 5"
    out = tmp_path / "ranking.csv"
    command = ["compare", str(place), *options.split(), "--measure", "MAE_e65", "--out", str(out)]
    result = CliRunner().invoke(app, command)
    assert result.exit_code == 0 and "2 tables: EST, NOR" in result.output
    tables = {
        code: hmd(code, "hmd-1950").select(range(60, 90), range(1970, 2020), ["female", "male"])
        for code in ("EST", "NOR")
    }
    expected = mk.compare(tables, ["LC", "naive"], 30, 10, step=5).ranking("MAE_e65")
    saved = pd.read_csv(out, index_col="model")
    np.testing.assert_allclose(saved[["MAE_e65", "p-value"]], expected[["MAE_e65", "p-value"]])
