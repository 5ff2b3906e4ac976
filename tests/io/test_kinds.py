"""Kinds of table, scale and curve that are easy to misread, each in several wordings."""

import json
import re
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import ROOT

import mortkit as mk
from mortkit.data.labels import parse_age
from mortkit.io.curves import read_curve

INPUTS = ROOT / "tests" / "inputs"
AGES = np.arange(60, 90)
M = (0.008 * 1.1 ** (AGES - 60.0)).round(6)
Q = (M / (1 + M / 2)).round(6)


@pytest.fixture
def file(tmp_path):
    def file(header, *columns, name="table.csv"):
        rows = [",".join(map(str, row)) for row in zip(*columns)]
        (tmp_path / name).write_text("\n".join([header, *rows]) + "\n", "utf-8")
        return tmp_path / name

    return file


def outcome(case, path):
    if case.get("call") == "exposure":
        return getattr(mk.exposure(path), case["quantity"]).sum().item()
    if case.get("call") == "curve":
        return read_curve(path) == read_curve(INPUTS / case["same_as"])
    if case.get("call") == "basis":
        data = mk.basis(INPUTS / case["table"], improvement=path, **case["options"]).rates
    else:
        data = mk.read(path, **case["options"])
    assert not data.cohort and len(data.populations) == case.get("populations", len(data.sexes))
    if "span" in case:
        return data.spans[0]
    place = [case["population"] in (None, *name.lower().split()) for name in data.populations]
    cells = getattr(data, case["quantity"]).sel(age=case["age"]).isel(population=place.index(True))
    return (cells.sel(year=case["year"]) if case["year"] else cells[0]).item()


@pytest.mark.filterwarnings("ignore:.*were not used")
@pytest.mark.parametrize(
    "case", json.loads((INPUTS / "expected-3.json").read_text()), ids=lambda case: case["file"]
)
def test_small_files_of_each_kind(case):
    path = INPUTS / case["file"]
    if words := case.get("refusal") or case.get("or_refusal"):
        with pytest.raises(mk.DataError) as error:
            outcome(case, path)
        assert re.search(words, str(error.value).replace(str(path), "").lower())
    else:
        expected = next((case[key] for key in ("value", "total", "span") if key in case), True)
        assert outcome(case, path) == pytest.approx(expected, rel=case.get("within", 1e-4))


@pytest.mark.parametrize("name", ["haz", "mi", "Risiko", "y1"])
def test_advice_lists_what_unnamed_rates_may_be(file, name):
    with pytest.raises(mk.DataError, match='"qx":.*"mx":.*improvement='):
        mk.read(file(f"age,{name}", AGES, M))
    assert_allclose(
        mk.read(file(f"age,{name}", AGES, M), columns={"mx": name}).mx.values.ravel(), M
    )


def test_a_named_column_is_still_tested_against_its_numbers(file):
    falling = np.interp(AGES, [70, 95], [0.015, 0]).round(5)
    with pytest.raises(mk.DataError, match="improvement scale"):
        mk.read(file("age,mi", AGES, falling), columns={"qx": "mi"})
    with pytest.warns(UserWarning, match="hardly rise with age"):
        mk.read(file("age,mi", AGES, 0.01 + (AGES % 3) / 1000), columns={"qx": "mi"})
    with pytest.raises(mk.DataError, match="q is .* times what m implies"):
        mk.read(file("age,mx,other", AGES, M, Q / 1000), columns={"qx": "other"})


@pytest.mark.parametrize(
    ("header", "m", "q", "per"),
    [
        ("age,mx,qx", 1000, 1, 1000),
        ("age,mx,qx", 1, 1000, 1000),
        ("age,mx,qx", 1e5, 1e5, 100_000),
        ("age,mx,qx", 100, 1, 100),
        ("age,mx,qx (per 1000)", 1e5, 1000, 100_000),
    ],
)
@pytest.mark.filterwarnings("error")
def test_per_applies_where_it_can_be_true(file, header, m, q, per):
    data = mk.read(file(header, AGES, (m * M).round(6), (q * Q).round(6)), per=per)
    assert_allclose([data.mx.values.ravel(), data.qx.values.ravel()], [M, Q])


def test_a_per_that_nothing_needs_is_not_applied(file):
    with pytest.warns(UserWarning, match="per=1000: not used for qx"):
        assert_allclose(mk.read(file("age,qx", AGES, Q), per=1000).qx.values.ravel(), Q)
    with pytest.warns(UserWarning, match="person-years already"):
        mk.read(file("age,deaths,exposure", AGES, 1e4 * M, 0 * M + 1e4), per=1000)
    young = np.arange(20, 30)  # all below 1, and per mille all the same
    data = mk.read(file("age,qx", young, young / 50), per=1000)
    assert_allclose(data.qx.values.ravel(), young / 50_000)


@pytest.mark.parametrize(
    ("title", "years", "cohort"),
    [
        ("Death rates by year of birth", "1920,1921", True),
        ("Cohort life table: death rates by year of birth", "2020,2021", True),
        ("Death rates by year of birth", "2005,2006", None),
        ("Sterbeziffern nach Geburtsjahr", "2018,2019", None),
        ("Death rates (age by year of birth) for each age and year", "1920,1921", None),
    ],
)
def test_a_title_makes_cohorts_only_if_the_columns_agree(file, title, years, cohort):
    path = file(f"{title}\n\nage,{years}", AGES, M, M)
    if cohort is None:
        with pytest.raises(mk.DataError, match="cohort=False or cohort=True"):
            mk.read(path)
        assert not mk.read(path, cohort=False).cohort
    else:
        assert mk.read(path).cohort


@pytest.mark.parametrize(
    "header", ["age,qx born 1960,qx 2015", ",Geburtsjahr 1960,\nAlter,qx,qx 2015"]
)
def test_a_period_beside_a_cohort_is_refused(file, header):
    with pytest.raises(mk.DataError, match="by cohort.*by calendar year"):
        mk.read(file(header, AGES, 0.9 * Q, Q))


@pytest.mark.parametrize(
    ("periods", "spans"),
    [
        ("1990-2000,2000-2010", [10, 10]),
        ("2000-05,2005-10", [5, 5]),
        ("2000-2004,2005-2009", [5, 5]),
        ("2019-2020,2020-2021", [2, 2]),
        ("2017-2019,2018-2020", [3, 3]),
    ],
)
def test_periods_that_touch_do_not_overlap(file, periods, spans):
    assert list(mk.read(file(f"age,{periods}", AGES, M, M), values="mx").spans) == spans


@pytest.mark.parametrize(
    ("header", "ages"),
    [("age", range(62, 90, 5)), ("age (midpoint)", range(55, 90, 10)), ("age", [62.5, 67.5, 72.5])],
)
def test_mid_points_are_not_first_ages(file, header, ages):
    with pytest.raises(mk.DataError, match="mid-point"):
        mk.read(file(f"{header},mx", ages, M[::5]))


def test_specimen_ages_are_no_mid_points(file):
    data = mk.read(file("age,mx", AGES[2::5], M[2::5]), one_year=True)
    assert list(data.widths) == [1] * 6


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        (["'5-9", '="05-09"', "05-09’", "from 5 to 9", "van 5 tot 9 jaar"], (5, 5)),
        (
            ["Within the first year", "Pendant la 1re année", "Durante el primer año de vida"],
            (0, 1),
        ),
        (
            ["ab 90", "from 90 years", "à partir de 90 ans", "vanaf 90 jaar", "från 90"],
            (90, np.inf),
        ),
    ],
)
def test_age_labels(labels, expected):
    assert [parse_age(label) for label in labels] == [expected] * len(labels)


@pytest.mark.parametrize("mark", ["- 7 -", "Page 7 of 12", "Seite 7", "[7]", "7", "\f  61"])
def test_page_numbers_are_no_ages(tmp_path, mark):
    rows = [f"  {age} {q}" for age, q in zip(AGES, Q)]
    lines = ["Age qx", *rows[:9], "", f"   {mark}", "", "Age qx", *rows[9:], "", f"   {mark}", ""]
    (tmp_path / "print.txt").write_text("\n".join(lines))
    assert_allclose(mk.read(tmp_path / "print.txt").qx.values.ravel(), Q)


def test_a_quoted_cell_may_hold_a_line_break(file):
    remarks = ['"two\nlines, and a ""quote"""', '5" of rain', *[""] * 27, '"last\n\n90,0.5"']
    assert_allclose(
        mk.read(file('age,"qx\n(crude)",remark', AGES, Q, remarks)).qx.values.ravel(), Q
    )


def test_names_are_merged_alike_in_tables_members_and_records():
    spellings = ["Île-de-France 1", "Île-de-France 1", "ile de france １", "ILE DE FRANCE 1."]
    names = [*np.resize(spellings, 30), *["A+"] * 30, *["A-"] * 30]
    rows = pd.DataFrame({"age": [*AGES] * 3, "population": names, "qx": [*Q] * 3})
    table = mk.MortalityData.from_frame(rows)
    people = rows[["population", "age"]].assign(time_years=0.5, died=1)
    assert set(table.populations) == set(mk.exposure(people).populations) == {names[0], "A+", "A-"}
    with warnings.catch_warnings(action="ignore", category=mk.PlausibilityWarning):
        valued = mk.value(table, rows.drop(columns="qx").assign(amount=1), date=2020).members
    assert list(valued["population"].value_counts()) == [30] * 3


@pytest.mark.parametrize(
    ("header", "kind"),
    [
        ("age,Trend low,Trend high", "trend high"),
        ("Alter,Starttrend,Zieltrend", "Zieltrend"),
        ("age,improvement,long run", "long run"),
        ("age,male,male high", "high"),
    ],
)
def test_one_of_several_scales_has_to_be_chosen(file, header, kind):
    table = mk.MortalityData.from_arrays(qx=Q, ages=AGES, years=[2020], populations="male")
    path = file(header, AGES, 0.01 + 0 * M, 0.02 + 0 * M)
    with pytest.raises(mk.DataError, match="several scales.*scale="):
        mk.basis(table, improvement=path)
    improved = mk.basis(table, improvement=path, scale=kind).qx.sel(age=70, year=2021)
    assert improved.item() == pytest.approx(0.98 * Q[10])
    with pytest.raises(mk.DataError, match="no scale 'other'"):
        mk.basis(table, improvement=path, scale="other")


@pytest.mark.parametrize(
    ("header", "terms", "years"),
    [
        ("Tenor", ["ON", "2W", "90D", "1Y6M"], [1 / 365.25, 14 / 365.25, 90 / 365.25, 1.5]),
        ("Maturité", ["7J", "1S", "6M", "2 ans"], None),
        ("Maturité", ["3J", "1S", "6M", "2 ans"], [3 / 365.25, 7 / 365.25, 0.5, 2]),
        ("Laufzeit", ["30 Tage", "6 Monate", "1J", "2 Jahre"], [30 / 365.25, 0.5, 1, 2]),
        ("Term (days)", [30, 90, 365, 730], np.array([30, 90, 365, 730]) / 365.25),
        ("Term", ["1Q", "1Y", "2Y", "3Y"], None),
    ],
)
def test_terms_in_any_unit(file, header, terms, years):
    path = file(f"{header},rate", terms, [0.01, 0.02, 0.03, 0.04])
    if years is None:
        with pytest.raises(mk.DataError, match="given twice|a term such as"):
            read_curve(path)
    else:
        assert_allclose(list(read_curve(path)), years)


def test_eiopas_workbook(tmp_path):
    book, terms = openpyxl.Workbook(), np.arange(1, 151)
    book.active.title = "Main_Menu"
    book.active.append(["", "Risk-free interest rate term structures"])
    parameters = {"Coupon_freq": 1, "LLP": 20, "Convergence": 40, "UFR": 3.3, "alpha": 0.11}
    for i, name in enumerate(["RFR_spot_no_VA", "RFR_spot_with_VA", "Spot_NO_VA_shock_UP"]):
        sheet = book.create_sheet(name)
        sheet.append([])
        sheet.append([None, "Main menu", "Euro", "Borealia", "Czech Republic"])
        sheet.append([None, None, *(f"{c}_30_06_2025_SWP_LLP_20_EXT_40_UFR_3.3" for c in "EBC")])
        for label, value in {**parameters, "CRA": 10, "VA": [None, 20, "n/a"][i]}.items():
            sheet.append([None, label, *[value] * 3])
        for term in terms.tolist():
            rates = [0.02 + i / 100 + j / 1000 + term / 1e5 for j in range(3)]
            sheet.append([None, term, *(["#N/A"] * 3 if i == 2 else rates)])
    shocks = book.create_sheet("Shocks")
    for row in [["Maturity", "Down", "Up"], [1, 0.75, 0.7], [2, 0.65, 0.7]]:
        shocks.append(row)
    book.save(path := tmp_path / "Term_Structures.xlsx")
    men = mk.datasets.denmark().select(years=2012, populations="male")
    with pytest.raises(mk.DataError, match='several curves.*curve="RFR_spot_no_VA: Euro"'):
        mk.annuity(men, 65, path)
    with pytest.raises(mk.DataError, match="RFR_spot_no_VA: Borealia, RFR_spot_with_VA: Borealia"):
        mk.annuity(men, 65, path, curve="borealia")
    with pytest.raises(mk.DataError, match="row 11"):
        mk.annuity(men, 65, path, curve="Spot_NO_VA_shock_UP: Euro")
    name, rates = "RFR_spot_with_VA: Borealia", 0.031 + terms / 1e5
    for price in (mk.annuity, mk.assurance):
        assert price(men, 65, path, curve=name).item() == pytest.approx(
            price(men, 65, rates).item()
        )
    members = pd.DataFrame({"age": [70], "amount": [1]})
    value = mk.value(men, members, path, curve=name).present_value
    assert value == pytest.approx(mk.value(men, members, rates).present_value)
    with pytest.raises(mk.DataError, match="interest is no file"):
        mk.annuity(men, 65, 0.03, curve=name)


@pytest.mark.parametrize("header", ["Laufzeit (M),rate", "term_m,rate", "Löptid (mån),rate"])
def test_a_header_may_abbreviate_its_months(file, header):
    assert read_curve(file(header, [12, 24], [0.02, 0.03])) == {1: 0.02, 2: 0.03}


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("term,rate", ([12, 24, 60, 120], [0.02] * 4), "do not look like years"),
        ("term,rate", ([1, 2], [2.0, 2.2]), "put % in the header"),
        ("term,rate", (["4W", "1Y", "2Y"], ["#DIV/0!", 0.02, 0.02]), "row of 4W"),
        ("Date,1 Yr,2 Yr,5 Yr", (["2025-06-30"], [2.0], [2.1], [2.2]), "along a row"),
    ],
)
def test_a_curve_is_refused_for_its_true_cause(file, header, columns, cause):
    with pytest.raises(mk.DataError, match=cause):
        read_curve(file(header, *columns))


def test_curves_under_one_another(file):
    path = file("currency,term,rate (bp)", ["GBP", "GBP", "EUR", "EUR"], [1, 2] * 2, [3, 4, 5, 6])
    with pytest.raises(mk.DataError, match="Choose from GBP, EUR"):
        read_curve(path)
    assert read_curve(path, "eur") == {1: 0.0005, 2: 0.0006}


@pytest.mark.parametrize(
    ("header", "scale"),
    [("F1(x),F1(y),F2(x),F2(y)", "F2"), ("low M,low F,high M,high F", "high")],
)
def test_a_chosen_scale_keeps_its_two_sexes(file, header, scale):
    table = file("age,qx male,qx female", AGES, Q, Q)
    scales = file(
        f"age,{header}", AGES, *([r] * 30 for r in (0.03, 0.03, 0.02, 0.01)), name="s.csv"
    )
    q = mk.basis(table, year=2020, improvement=scales, scale=scale).rates.qx.sel(age=70)
    ratio = q.sel(year=2021) / q.sel(year=2020)
    assert_allclose(ratio.sel(population=["male", "female"]), [0.98, 0.99])


def test_q_in_per_cent_beside_m_per_mille_is_refused(file):
    with pytest.raises(mk.DataError, match="another unit"):
        mk.read(file("age,qx,mx", AGES, Q * 100, M * 1000), per=1000)


def test_a_title_and_a_number_on_each_printed_page(tmp_path):
    rows = [f"{age} {q}" for age, q in zip(AGES, Q)]
    pages = [
        "\n".join(["Sterbetafel 2018", "", "Alter qx", *part]) for part in (rows[:9], rows[9:])
    ]
    (tmp_path / "t.txt").write_text("\n\n  1\n".join(pages) + "\n")
    assert_allclose(mk.read(tmp_path / "t.txt").qx.values.ravel(), Q)


def test_a_blocks_labels_may_stand_in_a_row_of_their_own(file):
    path = file("sex,year,age,qx\nmale,2001,,", ["male"] * 30, [2001] * 30, AGES, Q)
    assert_allclose(mk.read(path).qx.values.ravel(), Q)
