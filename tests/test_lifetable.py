import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit
from support import data_folder, small

import mortkit as mk

M, V = 0.05, 1 / 1.03
P = np.exp(-M)


def table(mx, ages, years=(2000,)):
    return mk.MortalityData.from_arrays(
        mx=np.broadcast_to(mx, (len(ages), len(years))), ages=ages, years=years
    )


@pytest.mark.parametrize("ages", [range(20, 90), range(20, 90, 5), [*range(20, 70), "70+"]])
def test_closed_forms_under_constant_mortality(ages):
    data, r = table(M, list(ages)), V * P
    for value, expected in [
        (mk.expectancy(data, 42), 1 / M),
        (mk.expectancy(data, 42, curtate=True), P / (1 - P)),
        (mk.expectancy(data, 42, max_age=52), (1 - P**10) / M),
        (mk.annuity(data, 42, 0.03), 1 / (1 - r)),
        (mk.annuity(data, 42, 0.03, due=False), r / (1 - r)),
        (mk.annuity(data, 42, 0.03, term=10), (1 - r**10) / (1 - r)),
        (mk.annuity(data, 42, 0.03, term=10, deferment=5, due=False), r**6 * (1 - r**10) / (1 - r)),
        (mk.annuity(data, 42, 0.03, deferment=90), r**90 / (1 - r)),
    ]:
        assert value.item() == pytest.approx(expected, rel=1e-8)
    assert_allclose(mk.life_table(data)[["mx", "ex"]], [[M, 1 / M]] * len(mk.life_table(data)))


@pytest.mark.data
def test_expectancy_agrees_with_the_hmd():
    path = data_folder().parent / "formats" / "fltper_1x1.txt"
    if not path.is_file():
        pytest.skip("formats/fltper_1x1.txt is not beside MORTKIT_DATA")
    data, printed = mk.read(path), pd.read_csv(path, sep=r"\s+", skiprows=2)
    rates_only = mk.MortalityData.from_arrays(mx=data.mx, ages=data.age_labels, years=data.years)
    for source in (data, rates_only):
        for age in (0, 65):
            assert_allclose(
                mk.expectancy(source, age)[:, 0],
                printed["ex"][printed["Age"] == str(age)],
                atol=0.02,
            )


def test_the_table_adds_up_and_survives_grouping():
    data = mk.datasets.usa().select(years=2000, populations="male")
    rows = mk.life_table(data)
    assert_allclose(rows["lx"][:100], data.weights[:100, 0, 0], atol=6)  # the HMD's own lx
    assert rows["dx"].sum() == pytest.approx(100_000)
    assert_allclose(rows["Tx"], rows["Lx"][::-1].cumsum()[::-1])
    assert_allclose(rows["ex"], mk.expectancy(data, data.ages).values.ravel())
    assert 0.1 < rows["ax"][0] < 0.15
    abridged = mk.life_table(data.group_ages([0, 1, *range(5, 111, 5)]))
    assert abridged["ex"][0] == pytest.approx(rows["ex"][0], abs=0.02)


def test_kannisto_closing_recovers_its_own_law_and_says_so():
    ages = np.arange(50, 121)
    force = expit(-10 + 0.1 * ages)[:, None]
    short = mk.expectancy(table(force[:36], ages[:36]), 65)
    assert short.item() == pytest.approx(mk.expectancy(table(force, ages), 65).item(), rel=1e-6)
    assert short.attrs["closure"] == "closed by Kannisto's curve from age 86"
    rows = mk.life_table(table(force[:36], ages[:36]))
    assert rows["age"][rows["closed"]].min() == 86


def test_cohorts_take_the_diagonal():
    forecast = mk.fit(small(), "additive").forecast(12)
    q = np.diag(forecast.q[5:, :, 1])
    expected = (V ** np.arange(8) * np.append(1, np.cumprod(1 - q[:7]))).sum()
    assert mk.annuity(forecast, 65, 0.03, term=8, cohort=True)[0, 1] == pytest.approx(expected)
    assert (mk.expectancy(forecast, 65, cohort=True)[0] > mk.expectancy(forecast, 65)[0]).all()
    with pytest.raises(mk.DataError, match="nahead=15"):
        mk.expectancy(forecast, 60, cohort=True)


def test_intervals_come_from_whole_paths():
    forecast = mk.fit(small(), "additive").forecast(5)
    result = mk.expectancy(forecast, 60, curtate=True, max_age=75, level=0.9, paths=500, seed=2)
    sums = (1 - forecast.simulate(500, 2)).cumprod("age").sum("age")
    assert_allclose(result.sel(statistic=["lower", "upper"]), sums.quantile([0.05, 0.95], "path"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mk.expectancy(small(), 30), "age = 30 is outside"),
        (lambda: mk.expectancy(small(), level=0.9), "simulated paths"),
        (lambda: mk.annuity(small(), 65, interest=3), "fraction"),
        (lambda: mk.expectancy(small().by_cohort()), "no rate at age 61"),
        (lambda: mk.expectancy(table(M, range(40))), "stop at age 39"),
        (lambda: mk.life_table(small().select(ages=[60, 70])), "skip"),
    ],
)
def test_impossible_tables(call, message):
    with pytest.raises(mk.DataError, match=message):
        call()
