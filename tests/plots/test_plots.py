import io
from dataclasses import replace

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from support import FIVE, ROOT, small, us_cohorts, with_counts

import mortkit as mk
from mortkit.plots import palette, style

pytestmark = pytest.mark.filterwarnings("ignore::mortkit.ConvergenceWarning")
DATA = with_counts(
    small(), populations=["$a_{$", "_b", "<b>"]
)  # names that matplotlib would misread
DANES = mk.datasets.denmark().select(range(70, 85), range(1995, 2013), ["female", "male"])
MEMBERS = pd.DataFrame({"age": [70, 75], "sex": ["F", "M"], "amount": [1, 2]})
YEAR = mk.datasets.denmark().select(years=2010, populations="male")
RESULTS = [
    (lambda: DATA, "rates surface expectancy"),
    *[
        (lambda name=name: mk.fit(DATA, name), "parameters residuals fitted")
        for name in [*FIVE, "LC2"]
    ],
    (lambda: mk.fit(small(n_regions=12), "ACFM").forecast(5), "fan survival expectancy"),
    *[
        (lambda name=name: mk.fit(DANES, name), "parameters residuals improvement")
        for name in ["M7", "RH", "product-ratio"]
    ],
    (lambda: mk.fit(DANES, "APC").forecast(5), "fan improvement"),
    (lambda: mk.smooth(DANES), "fitted improvement expectancy"),
    (lambda: mk.value(mk.fit(DANES), MEMBERS, paths=20, refits=2), "fan"),
    (lambda: mk.value(DANES, MEMBERS), "fan"),
    (lambda: DANES, "improvement"),
    (lambda: mk.fit(DATA, "auto"), "improvement excess fitted"),
    (lambda: mk.fit(DATA, "naive").forecast(5), "fan"),
    (lambda: mk.fit(us_cohorts(), "AFRNS"), "parameters residuals fitted mape history"),
    (lambda: mk.fit(us_cohorts(), "AFRNS").uncertainty(n=3), "draws"),
    (lambda: mk.fit(DATA, "BLC", draws=50), "parameters improvement fitted trace expectancy"),
    (lambda: mk.fit(YEAR, "HP", draws=50), "curves trace expectancy"),
    (
        lambda: [mk.fit(YEAR, "DLM", draws=50).close(how) for how in ("plateau", "linear")],
        "curves expectancy",
    ),
    (lambda: mk.repeated_holdout(DATA.years, 5), "folds"),
    (lambda: mk.compare(DATA, FIVE), "errors coverage calibration skill folds"),
    (lambda: mk.compare({"$a": DATA, "_b": small(1)}, ["LC", "CFM"]), "errors calibration skill"),
    (lambda: mk.study(DATA, methods=["hold-out", "k-fold"]), "radar populations"),
    (lambda: mk.annuity(mk.fit(DATA).forecast(5), 65, level=0.9), "years caterpillar"),
    (lambda: mk.standardise(small(n_regions=60)), "caterpillar"),
    (lambda: mk.excess(DATA, DATA.years[:8], total=True), "excess caterpillar"),
]


@pytest.mark.slow
@pytest.mark.parametrize(("make", "kinds"), RESULTS)
def test_every_kind_of_figure_renders(make, kinds):
    result = make()
    for kind in kinds.split():
        figure = mk.plot(result, kind)
        figure.savefig(io.BytesIO(), dpi=30)
        assert figure.axes[0].has_data()
    assert not plt.get_fignums()


def test_residuals_are_drawn_against_the_year_of_birth():
    fit = mk.fit(DANES.select(populations="male"), "CBD")
    born, shown = mk.plot(fit, "residuals", by="cohort").axes[0].lines[0].get_data()
    assert_allclose(shown[born == 1995 - 84], fit.residuals.sel(age=84, year=1995))
    assert len(mk.plot(fit, "residuals", by="all").axes) == 3


def test_figures_show_the_results_own_numbers():
    fit, cv = mk.fit(DATA, "additive"), mk.cross_validate(DATA, "CFM")
    assert_allclose(mk.plot(fit).axes[2].lines[0].get_ydata(), fit.params["kt"])
    assert_allclose(
        mk.plot(cv, by="year", measure="MAE").axes[0].lines[0].get_ydata(), cv.score("MAE", "year")
    )
    board = mk.compare({"a": DATA, "b": small(1)}, ["LC", "CFM"], 8, 3)
    axes = mk.plot(board, "skill", measure="MAE", against="LC").axes[0]
    rows = [label.get_text() for label in axes.get_yticklabels()]
    skill = board.skill("MAE", ["table", "horizon"], "LC")["CFM"].unstack().loc[rows]
    assert_allclose(axes.collections[0].get_array(), 100 * skill)
    below = mk.plot(board, "calibration").axes[1].lines[0].get_ydata()
    assert below[-1] - below[0] == pytest.approx(100 * board["LC"].score("coverage95_e"), abs=5)


@pytest.mark.data
def test_the_map_colours_each_region_by_its_own_value():
    fit = mk.fit(mk.datasets.spain_regions(), "additive")
    shown = mk.plot(fit, "map").axes[0].collections[0].get_array()
    assert_allclose(shown[[0, -1]], fit.params["Ii"].sel(population=["Andalucia", "LaRioja"]))


def test_unknown_kinds_and_options_are_named():
    with pytest.raises(mk.DataError, match="rates, surface, improvement, expectancy"):
        mk.plot(DATA, "fan")
    with pytest.raises(mk.DataError, match="not colour"):
        mk.plot(DATA, colour="red")


def test_a_sex_and_a_model_keep_their_colours_in_any_order_and_company():
    for populations in (["female", "male"], ["male", "female"]):
        axes = mk.plot(DANES.select(populations=populations)).axes[1]
        drawn = {line.get_label(): line.get_color() for line in axes.lines}
        assert drawn == {sex: mk.colour(sex) for sex in populations}
    models = {"mine": "drift", "naive": "naive", "LC": "LC"}
    axes = mk.plot(mk.compare(DANES, models, 12, 3), by="age").axes[0]
    drawn = {line.get_label(): line.get_color() for line in axes.lines}
    assert drawn["LC"] == mk.colour("LC") and drawn["naive"] == mk.colour("naive")
    assert drawn["mine"] not in palette.MODELS.values()
    with pytest.raises(mk.DataError, match="no colour of its own"):
        mk.colour("mine")


def test_every_model_has_a_colour_that_no_other_has():
    colours = [*palette.MODELS.values(), *palette.SEXES.values(), *palette.OTHERS]
    assert len(set(colours)) == len(colours) - 1  # M5 is CBD
    cycle = style.rc_params_from_file(ROOT / "mortkit/book.mplstyle")["axes.prop_cycle"]
    assert cycle.by_key()["color"] == palette.SERIES


def test_figures_spell_spains_regions():
    regions = replace(small(n_regions=2), populations=("CastillayLeon", "Cataluna"))
    legend = mk.plot(regions).axes[1].get_legend()
    assert [text.get_text() for text in legend.texts] == ["Castilla y León", "Cataluña"]


def test_a_caterpillar_plot_has_the_areas_in_order_and_names_the_gaps():
    values = mk.expectancy(mk.fit(small(n_regions=8), "auto"), level=0.9)
    values[..., 2] = float("nan")
    year = values["year"][3].item()
    figure = mk.plot(values, "caterpillar", year=year)
    known = values.sel(year=year).to_pandas().T.dropna().sort_values("estimate")
    axes = figure.axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == list(known.index)
    bars = {y: (a, b) for part in axes.collections for (a, y), (b, _) in part.get_segments()}
    assert_allclose([bars[y] for y in axes.get_yticks()], known[["lower", "upper"]])
    assert axes.get_xlabel().endswith(f"No result for {values['population'][2].item()}")
    with pytest.raises(mk.DataError, match="no year 1900"):
        mk.plot(values, "caterpillar", year=1900)


def test_a_caterpillar_plot_sets_each_area_against_its_own_sex():
    names = [f"{area} {sex}" for sex in ("female", "male") for area in "ABC"]
    values = xr.DataArray([[84, 85, 87, 78, 79, 81]], {"year": [2020], "population": names})
    lines = mk.plot(values, "caterpillar").axes[0].lines
    assert [line.get_xdata()[0] for line in lines[-2:]] == [79, 85]
