"""The Python that a widget shows, run on each kind of table, gives what the widget shows."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mortkit as mk
import mortkit_widgets as widgets
from mortkit_widgets.drawing.views import readable, unit

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]
USA = mk.datasets.usa().select(range(50, 100), populations=["female", "male"])
RECENT = USA.select(years=range(1996, 2020))
TABLES = {
    "single ages": RECENT,
    "age groups": RECENT.group_ages(range(50, 100, 5)),
    "every fifth year": USA.select(years=range(1960, 2020, 5)),
    "cohorts": USA.by_cohort().select(years=range(1890, 1921)),
    "rates alone": mk.MortalityData.from_arrays(
        qx=RECENT.qx.values, ages=RECENT.ages, years=RECENT.years, populations=RECENT.populations
    ),
}


def run(panel, data):
    exec(panel.view["code"], names := {"mk": mk} | ({} if data is None else {"data": data}))
    plt.close("all")
    return names


def same_ranking(view, names):
    scores = names["board"].table()["MSE"] * unit("MSE")[0]
    shown = {row["name"]: row["text"] for row in view["charts"][1]["rows"]}
    assert shown == {name: readable(score) for name, score in scores.items()}


def same_curve(view, names):
    curve = view["charts"][0]["series"][1]
    assert curve["y"] == pytest.approx(np.ravel(names["fit"].fitted), rel=1e-3)


def same_smooth(view, names):
    (curve,) = (one for one in view["charts"][0]["series"] if one["name"] == "your choice")
    assert curve["y"] == pytest.approx(1000 * names["fit"].rates.mx.values.ravel(), rel=1e-3)


def same_forecast(view, names):
    expected = names["forecast"].qx.sel(age=65).isel(population=0).values
    assert view["charts"][0]["series"][-1]["y"] == pytest.approx(expected, rel=1e-3)


CHECKS = {
    "explorer": same_ranking,
    "holdout_explorer": same_ranking,
    "model_explorer": same_forecast,
    "discount_explorer": same_curve,
    "smoothing_explorer": same_smooth,
}


@pytest.mark.parametrize("name", sorted(set(widgets.__all__) - {"workbench"}))
def test_the_code_of_each_widget_runs_by_itself(name):
    panel = getattr(widgets, name)()
    assert ("code" in panel.view) == (name in CHECKS)
    if name in CHECKS:
        CHECKS[name](panel.view, run(panel, None))


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("name", sorted(CHECKS.keys() - {"smoothing_explorer"}))
def test_the_code_of_a_widget_on_a_users_table(name, kind):
    panel = getattr(widgets, name)(TABLES[kind])
    if panel.view["charts"]:
        CHECKS[name](panel.view, run(panel, TABLES[kind]))
    else:
        assert name == "discount_explorer" and kind in ("age groups", "rates alone")


@pytest.mark.parametrize("kind", TABLES)
def test_the_code_of_the_workbench(kind):
    panel = widgets.workbench(data := TABLES[kind])
    panel.move(step="Compare", models=("LC", "drift"), population="male", measure="MSE")
    names = run(panel, data)
    same_ranking(panel.view, names)
    assert panel.view["title"].startswith(f"{names['board'].table().index[0]} forecasts best")

    panel.move(step="Forecast", horizon=10)
    names, (rate, life) = run(panel, data), panel.view["charts"]
    q, e = (chart["series"][-1]["y"] for chart in (rate, life))
    men = {"population": "male"}
    assert q == pytest.approx(1000 * names["forecast"].qx.sel(age=65, **men)[: len(q)].values, 1e-3)
    assert e == pytest.approx(names["expectancy"].sel(men).values[0, : len(e)], abs=0.006)
    assert ("within 5 years" in rate["title"]) == (kind == "age groups")

    panel.move(step="Price")
    price = run(panel, data)["price"].sel(men).values[:, 0]
    assert panel.view["title"].endswith("{:.2f}, between {:.2f} and {:.2f}".format(*price))
    assert ("born in" in panel.view["notes"][0]) == (kind == "cohorts")
