import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import assert_same_table, small

import mortkit as mk

build = mk.MortalityData.from_arrays


def test_rates_and_weights_from_counts():
    data = build(
        deaths=[[10], [0], [5], [3], [2]],
        exposure=[[995], [50], [2], [0], [4]],
        ages=[0, 1, 2, 3, "4+"],
        years=[2000],
    )
    assert_allclose(data.qx[:2, 0, 0], [0.01, 0])
    assert_allclose(data.mx[[0, 4], 0, 0], [10 / 995, 0.5])
    # q above 1, no exposure, and the open group have no weight.
    assert_allclose(data.weights[:, 0, 0], [1000, 50, 0, 0, 0])
    assert data.n_excluded == 3


def test_rates_alone_span_the_group_and_give_lx():
    data = build(mx=[0.01, 0.002, 0.001], ages=[0, 1, 5], widths=[1, 4, 5], years=[2000])
    assert_allclose(data.qx[:, 0, 0], 1 - np.exp([-0.01, -0.008, -0.005]))
    assert_allclose(data.weights[:, 0, 0], 1e5 * np.exp([0, -0.01, -0.018]))


def test_flat_vectors_run_through_ages_first():
    data = build(
        qx=np.arange(12) / 100, ages=[0, 1], years=[2000, 2001, 2002], populations=["a", "b"]
    )
    assert data.qx.sel(age=1, year=2001, population="b") == 0.09


def test_a_table_cannot_be_changed():
    source = np.full((2, 2), 0.1)
    data = build(qx=source, ages=[0, 1], years=[2000, 2001])
    source[:] = 0.5
    assert (data.qx == 0.1).all()
    with pytest.raises(ValueError, match="read-only"):
        data.qx.values[0] = 0


@pytest.mark.parametrize("data", [small(), mk.datasets.usa().select(years=range(2000, 2003))])
def test_grouping_keeps_survival(data):
    starts = data.ages[:-1:5]
    grouped = data.select(ages=range(starts[0], starts[-1] + 5)).group_ages(starts)
    assert_allclose(1 - grouped.qx[1], (1 - data.qx[5:10]).prod("age"))
    assert list(grouped.select(ages=range(starts[0], starts[0] + 10)).ages) == list(starts[:2])


def test_cohorts_follow_the_diagonal():
    data = small()
    cohorts = data.by_cohort()
    assert cohorts.qx.sel(age=63, year=1935).equals(
        data.qx.sel(age=63, year=1998).assign_coords(year=1935)
    )
    assert cohorts.weights[1:, -1].sum() == 0


def test_total_comes_first_and_only_once():
    data = small().with_total()
    assert_allclose(data.deaths[..., 0], small().deaths.sum("population"))
    assert data.with_total().populations == data.populations
    with pytest.raises(mk.DataError, match="only rates"):
        mk.datasets.usa().select(populations=["female", "male"]).with_total()


@pytest.mark.parametrize(
    "data", [small(), small().by_cohort(), small().group_ages([60, 61, 65]), mk.datasets.usa()]
)
def test_frame_round_trip(data):
    back = mk.MortalityData.from_frame(data.to_frame())
    assert back.cohort == data.cohort
    assert_same_table(back, data, rtol=0.01 if (data.widths[:-1] > 1).any() else 1e-9)


def test_average_force_round_trip():
    m = small().mx.values
    assert_allclose(mk.rates_to_average(m)[2], m[:3].mean(axis=0))
    assert_allclose(mk.average_to_rates(mk.rates_to_average(m)), m)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"qx": [0.1, 0.1, 0.1]}, r"shape \(3,\)"),
        ({"qx": [0.1, -0.1, 0.1, 0.1]}, "negative: -0.1 at age 1, year 2000"),
        ({"qx": [5, 7, 5, 7]}, "per mille"),
        ({"deaths": [1, 1, 1, 1]}, "nothing to divide"),
        ({"qx": [np.nan] * 4}, "no usable cell"),
        ({"qx": [0.1] * 4, "ages": [1, 1]}, "repeat 1"),
        ({"qx": [0.1] * 4, "ages": ["0-4", "3-9"]}, "overlap"),
        ({"qx": [0.1] * 8, "years": [2000, 2001, 2002, 2005]}, "2002 to 2005"),
        ({"qx": [0.1] * 4, "years": [1999, 19990]}, "19990"),
    ],
)
def test_bad_arrays(given, message):
    with pytest.raises(mk.DataError, match=message):
        build(**{"ages": [0, 1], "years": [2000, 2001], **given})


def test_selecting_what_is_absent_names_it():
    with pytest.raises(mk.DataError, match="no years 2023, 2024.*1933-2022"):
        mk.datasets.usa().select(years=range(2020, 2025))
    with pytest.raises(mk.DataError, match="no populations men.*total, female, male"):
        mk.datasets.usa().select(populations="men")
