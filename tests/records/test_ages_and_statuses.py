"""Records as survival analysts keep them: coded statuses, and ages in place of dates."""

import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mortkit as mk

pytestmark = pytest.mark.filterwarnings("ignore:.*were not used")
SPELLS = {"birth": 1940.5, "entry": 2010.0, "exit": [2011.0, 2012.0, 2014.0, 2018.0]}
AGES = pd.DataFrame({"start": [60.25, 61.5, 70.0], "years": [2.5, 0.75, 3.0], "died": [1, 0, 1]})


def dead(header, cells, **options):
    """Which of the four spells end in death."""
    data = mk.exposure(pd.DataFrame({**SPELLS, header: cells}), **options)
    return data.deaths.sum(["age", "population"]).sel(year=[2010, 2011, 2013, 2017]).values.tolist()


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("status", [1, 0, 0, 1]),
        ("Estado", [True, False, False, True]),
        ("status", ["Dead", "lapsed", "Lost to follow-up", "DECEASED "]),
        ("status", ["1", "alive", "0", "died of cancer"]),
        ("status", ["dead", "", "", "dead"]),
        ("Status (1=alive, 2=dead)", [2, 1, 1, 2]),
        ("vital status (0=dead, 1=alive)", [0, 1, 1, 0]),
        ("event", ["death", "censored", "withdrawn", "death"]),
        ("alive", ["no", "yes", "yes", "no"]),
    ],
)
def test_statuses_that_are_understood(header, cells):
    assert dead(header, cells) == [1, 0, 0, 1]


@pytest.mark.parametrize(
    ("header", "cells", "status"),
    [
        ("status", [2, 1, 1, 2], {1: "alive", 2: "dead"}),
        ("died", [2, 1, 1, 2], {1: "alive", 2: "dead"}),
        ("status", [2, 0, 1, 2], {2: "dead", "else": "alive"}),
        ("status", ["D", "A", "W", "D"], {"d": "dead", "else": "alive"}),
        ("status", ["C34", None, None, "I21"], {"": "alive", "else": "dead"}),
        ("status", ["dead", "alive", "alive", "daed"], {"daed": "dead"}),
        ("status", [1, 0, None, 1], {1: "dead", "else": "alive"}),
        ("vital status", [0, 1, 1, 0], {0: "dead", 1: "alive"}),
        ("event", [13, 0, 0, 162], {0: "censored", "else": "dead"}),
    ],
)
def test_other_statuses_stop_the_reading_until_they_are_mapped(header, cells, status):
    with pytest.raises(mk.DataError, match="Its codes, with their counts, are .*status="):
        dead(header, cells)
    assert dead(header, cells, status=status) == [1, 0, 0, 1]


def test_a_mapping_leaves_no_code_to_be_guessed():
    for cells, status in (([1, 0, 0, 1], {0: "dead"}), ([1] * 4, None)):
        with pytest.raises(mk.DataError, match="not known whether '1'"):
            dead("status", cells, status=status)
    with pytest.raises(mk.DataError, match="dead or alive"):
        dead("status", [1, 0, 0, 1], status={1: "perhaps"})
    with pytest.warns(UserWarning, match="names '9', which no row has"):
        dead("status", [1, 0, 0, 1], status={1: "dead", 9: "dead", "else": "alive"})


def test_dates_of_death_explain_the_codes():
    rows = pd.DataFrame({**SPELLS, "status": list("QRRQ"), "date of death": [2011, "", "", 2018]})
    assert mk.exposure(rows).deaths.sum() == 2


def test_records_without_a_death_draw_a_warning():
    with pytest.warns(mk.PlausibilityWarning, match="nobody dies.*column status"):
        dead("status", [0] * 4)


def test_records_without_dates_give_a_table_by_age_and_a_curve():
    rows = AGES.rename(columns={"start": "age"})
    data = mk.exposure(rows)
    assert list(data.years) == [0]
    assert_allclose(data.exposure.sel(age=[60, 61, 62, 72]).values.ravel(), [0.75, 1.5, 1, 1])
    assert_allclose(data.deaths.sel(age=[62, 72]).values.ravel(), [1, 1])
    assert list(mk.survival(rows).to_frame()["age"]) == [62.75, 73]
    men = mk.datasets.denmark().select(populations="male")
    expected = (data.exposure[:, 0, 0] * -np.log1p(-men.qx.sel(year=2012)[:, 0])).sum()
    study = mk.experience(rows, men.select(years=2012))
    assert study["expected"].item() == pytest.approx(float(expected), rel=0.002)
    with pytest.raises(mk.DataError, match="no calendar years.*Select one year"):
        mk.experience(rows, men)
    with pytest.raises(mk.DataError, match="no dates, so start and end"):
        mk.exposure(rows, end=2020)


def test_what_the_columns_leave_open_is_asked_for():
    start, years, died = (AGES[name] for name in AGES)
    dates = {"entry": "2010-03-01", "exit": "2012-03-01", "died": died}
    for columns, message in [
        ({"age": start, "time": years, "died": died}, 'time does not say.*unit="days"'),
        ({"entry age": 12 * start, "exit age": 12 * start + 9, "died": died}, "unit="),
        ({"age": start, **dates}, '"entry_age": "age".*"exit_age": "age"'),
        ({"entry": 0 * start, "exit": years, "died": died}, "neither dates nor years"),
        ({"years": years, "died": died}, "a date of birth or an age"),
        ({"age": [60, None, 70], "years": years, "died": died}, "row 1: age is empty.$"),
    ]:
        with pytest.raises(mk.DataError, match=message):
            mk.exposure(pd.DataFrame(columns))
    with pytest.warns(UserWarning, match="unit=.days. is not used"):
        mk.exposure(AGES.rename(columns={"start": "age"}), unit="days")


def test_a_whole_age_at_issue_has_its_birthday_on_the_anniversary():
    spell = {"issue date": ["2012-02-01"], "exit": "2016-09-20", "died": 1}
    by_age = mk.exposure(pd.DataFrame({**spell, "issue age": 70}))
    assert by_age == mk.exposure(pd.DataFrame({**spell, "birth": "1942-02-01"}))
    older = mk.survival(pd.DataFrame({**spell, "issue age (last birthday)": 70}))
    assert older.start_age == pytest.approx(70.5, abs=0.005)


@pytest.mark.parametrize(
    "spell",
    [
        {"birth": "1940-03-01", "entry": "2010-07-01", "exit": "2010-07-01"},
        {"birth": 1940.2, "entry": 2010.0, "exit": 2010.0},
        {"age": 70, "days": 0},
        {"entry age": 70, "entry": "2010-07-01", "days": 0},
    ],
)
def test_a_death_at_entry_has_half_a_day_of_exposure(spell):
    rows = pd.DataFrame([spell | {"died": 1}])
    data = mk.exposure(rows)
    assert data.deaths.sum() == 1 == mk.survival(rows).to_frame()["at_risk"].item()
    assert data.exposure.sum().item() == pytest.approx(0.5 / 365, rel=0.002)


def test_a_spreadsheets_count_of_days_may_be_before_1927():
    rows = {"birth": [9000, 15000, 16000], "entry": 36526, "exit": 36892, "died": 1}
    assert mk.exposure(pd.DataFrame(rows)).ages[-1] == 76  # day 9000 is in August 1924


# The columns from which R's own deaths and years are summed, and what each data set leaves open.
IN_R = {
    "lung": (
        "status == 2, time / 365.25",
        {"unit": "days", "status": {1: "alive", 2: "dead"}, "sexes": {1: "male", 2: "female"}},
    ),
    "mgus2": ("death, futime / 12", {"unit": "months"}),
    "flchain": ("death, futime / 365.25", {"unit": "days"}),
    "jasa": ("fustat, futime / 365.25", {"columns": {"entry": "accept.dt"}}),
}


@pytest.mark.skipif(not shutil.which("Rscript"), reason="R is not installed")
@pytest.mark.parametrize("name", IN_R)
def test_rs_own_records(tmp_path, name):
    sums, options = IN_R[name]
    code = f"x <- survival::{name}; save(x, file='x.rda'); cat(with(x, colSums(cbind({sums}))))"
    deaths, years = map(
        float, subprocess.check_output(["Rscript", "-e", code], cwd=tmp_path).split()
    )
    with warnings.catch_warnings(action="ignore"):
        data = mk.exposure(tmp_path / "x.rda", **options)
    assert data.deaths.sum() == deaths
    assert data.exposure.sum().item() == pytest.approx(years, rel=0.002)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("status (1=in force; 2=dead)", [2, 1, 1, 2]),
        ("status (1=in force; 0=dead)", [0, 1, 1, 0]),
        ("status (0=dead)", [0, 1, 1, 0]),
        ("status (1=censored)", [0, 1, 1, 0]),
        ("Status (0=died of disease, 1=no event)", [0, 1, 1, 0]),
    ],
)
def test_a_key_in_the_header_overrules_the_usual_flags(header, cells):
    assert dead(header, cells) == [1, 0, 0, 1]


def test_dates_of_death_show_which_flag_is_a_death():
    dates = {"status": [0, 1, 1, 0], "date of death": [2011.0, None, None, 2018.0]}
    assert mk.exposure(pd.DataFrame({**SPELLS, **dates})).deaths.sum() == 2


def test_a_flag_of_censoring_is_not_offered_as_a_death_alone():
    with pytest.raises(mk.DataError, match=r'"died": "NAME".*"alive": "NAME"'):
        dead("censored", [0, 1, 1, 0])
    with pytest.warns(UserWarning, match='"alive": "censored"'):
        dead("censored", [0, 1, 1, 0], columns={"died": "censored"})
    assert dead("censored", [0, 1, 1, 0], columns={"alive": "censored"}) == [1, 0, 0, 1]


@pytest.mark.parametrize(
    ("columns", "first_age"),
    [
        ({"issue age": 60, "issue date": 2000.0, "entry": 2010.0, "exit": 2015.0}, 70),
        ({"age at diagnosis": 60, "year of diagnosis": 2000, "entry": 2010, "exit": 2015}, 70),
        ({"issue age": 70, "issue date": 2010.0, "exit": 2015.0}, 70),
        ({"birth": 1940.0, "issue date": 2000.0, "entry": 2010.0, "exit": 2015.0}, 70),
        ({"entry age (next birthday)": 71, "years": 5}, 70),
        ({"id": 1, "age": [70, 72], "start (years)": [0, 2], "stop (years)": [2, 5]}, 70),
        ({"id": 1, "age": 69, "start (years)": [1, 2], "stop (years)": [2, 6]}, 70),
    ],
)
def test_an_age_is_tied_to_the_moment_that_it_names(columns, first_age):
    died = [0, 1] if "id" in columns else [1]
    data = mk.exposure(pd.DataFrame({**columns, "died": died}))
    assert data.ages[0] == first_age
    assert_allclose(data.exposure.sum(), 5)


def test_an_attained_age_may_be_either_end():
    records = pd.DataFrame({"attained age": [75], "years": 5, "died": 1})
    with pytest.raises(mk.DataError, match="at entry or at exit"):
        mk.exposure(records)


@pytest.mark.filterwarnings("ignore:.*Use fewer groups")
def test_a_study_without_dates_sets_the_level_of_a_basis(tmp_path):
    ages = np.arange(50, 111)
    mx = 0.01 * 1.1 ** (ages - 60.0).clip(max=45)
    table = mk.MortalityData.from_arrays(mx=mx[:, None], ages=ages, years=[2020])
    records = AGES.rename(columns={"start": "age"}).assign(section=["a", "b", "b"])
    records = pd.concat([records] * 30 + [records.assign(died=0)] * 150)
    study = mk.experience(records, table, by="section")
    mk.save(study, tmp_path / "study.csv")
    with pytest.warns(UserWarning, match="has no dates, so it is not restated"):
        basis = mk.basis(table, year=2020, improvement=0.01, percent=tmp_path / "study.csv")
    assert "section b" in str(basis)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/New_York", ""])
def test_times_from_r_keep_their_local_day(tmp_path, zone):
    script = f"""Sys.setenv(TZ = "Asia/Tokyo"); day <- function(x) as.POSIXct(x, tz = "{zone}")
    saveRDS(data.frame(birth = day("1940-06-01"), entry = day("2010-01-01"),
                       exit = day("2015-01-01"), died = 1), "r.rds")"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True)
    data = mk.exposure(tmp_path / "r.rds")
    assert (data.years[0], data.years[-1]) == (2010, 2015)
