"""The reader tests its guesses against the numbers, and its advice works. All is made up."""

import json
import re
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import ROOT, soa

import mortkit as mk
from mortkit._utils.advice import Advice, parts_of

INPUTS = ROOT / "tests" / "inputs"
CASES = [c for c in json.loads((INPUTS / "expected-2.json").read_text("utf-8")) if "call" not in c]
AGES = np.arange(60, 66)


def q_of(ages, women=False):
    return (-np.expm1(-(0.6 if women else 1) * 0.008 * 1.1 ** (ages - 60.0))).round(5)


MEN, WOMEN = q_of(AGES), q_of(AGES, True)


def table(header, *columns, sep=","):
    rows = (sep.join(map(str, row)) for row in zip(*columns))
    return "\n".join([header, *rows]) + "\n"


def long(header, men, women):
    return table(header, [*AGES, *AGES], [men] * 6 + [women] * 6, [*MEN, *WOMEN])


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table.csv").write_text(text, "utf-8")
        return mk.read(tmp_path / "table.csv", **options)

    return read


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_small_files_of_each_kind(case):
    if "value" not in case:
        words = case.get("refusal") or case["warns"]
        with (
            pytest.raises(mk.DataError) if "refusal" in case else pytest.warns(UserWarning)
        ) as said:
            mk.read(INPUTS / case["file"], **case["options"])
        assert re.search(words, str(said.value if "refusal" in case else said[0].message))
        return
    data = mk.read(INPUTS / case["file"], **case["options"])
    wanted = set((case.get("population") or "").split())
    (name, *_) = (
        name
        for name, sex in zip(data.populations, data.sexes)
        if wanted <= {sex, *name.lower().split()}
    )
    cell = {"age": case["age"], "year": case.get("year") or data.years[0], "population": name}
    assert getattr(data, case["quantity"]).sel(cell).item() == pytest.approx(case["value"], 1e-4)
    assert data.cohort == case.get("cohort", False)
    assert len(data.populations) == case.get("populations", len(data.populations))


BOTH_SEXES = [
    long("edad,sexo,qx", "V", "M"),
    long("Alter,Geschlecht,qx", "m", "w"),
    long("ålder,kön,qx", "M", "K"),
    long("età,sesso,qx", "U", "D"),
    long("ikä,sukupuoli,qx", "M", "N"),
    long("age,sex,qx", "M", "V"),
    long("age,S,qx", "H", "F"),
    long('age,"sex (1=men, 2=women)",qx', 1, 2),
    long('edad,"sexo (1=H, 2=M)",qx', 1, 2),
    long("age,sex (female = 1),qx", 0, 1),
    long("age,sex,qx", "Male", "Female").replace("62,Male", "62,M"),
    "Quotients de mortalité\n" + table("âge,H,F", AGES, MEN, WOMEN),
    "Probability of death\n" + table("age,M,F", AGES, MEN, WOMEN),
    *(
        table(header, AGES, MEN, WOMEN)
        for header in [
            "edad,qx_H,qx_M",
            "leeftijd,qxM,qxV",
            "x,qxmale,qxfemale",
            "Alter,QxMänner,QxFrauen",
            "x,m_q_x,f_q_x",
            "x,qx2021M,qx2021F",
            "age,qx2015,qy2015",
            "age,Male qx (2015),Female qx (2015)",
            ",H,F\nâge,qx,qx",
        ]
    ),
    table("age,1000 qx (men),1000 qx (women)", AGES, 1000 * MEN, 1000 * WOMEN),
    table("age,qx_male,qx_female,AA trend (men)", AGES, MEN, WOMEN, 0.02 - MEN),
    "Sterbewahrscheinlichkeit\n,Basistafel,,Trendfunktion,\n"
    + table("Alter,Männer,Frauen,Männer,Frauen", AGES, MEN, WOMEN, 0.03 - MEN, 0.03 - WOMEN),
    # A second page that has the sexes the other way round.
    table(",Men,Women\nAge,qx,qx", AGES[:3], MEN, WOMEN)
    + "\nPage 1\n"
    + table(",Women,Men\nAge,qx,qx", AGES[3:], WOMEN[3:], MEN[3:]),
    table("Age,qx,qy,,Radix,100000", AGES, MEN, WOMEN, [",Source,own", *[","] * 5]),
]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("text", BOTH_SEXES, ids=lambda text: text[:40])
def test_labels_are_read_together(read, text):
    data = read(text)
    assert sorted(data.sexes) == ["female", "male"] and data.ages.tolist() == AGES.tolist()
    for sex, expected in (("male", MEN), ("female", WOMEN)):
        assert_allclose(data.qx.values[:, 0, data.sexes.index(sex)], expected)


@pytest.mark.parametrize(
    ("header", "scale", "shift"),
    [
        ("Exposure (thousands)", 1e-3, 0),
        ("Exposure (000s)", 1e-3, 0),
        ("Exposure (months)", 12, 0),
        ("Initial exposure", 1, 20),
    ],
)
def test_a_qualifier_is_understood(read, header, scale, shift):
    data = read(table(f"age,deaths,{header}", AGES, [40] * 6, [5000 * scale + shift] * 6))
    assert_allclose(data.exposure, 5000)


@pytest.mark.parametrize(
    "header",
    [
        "Sterbewahrscheinlichkeit\n,Geburtsjahrgang,\nAlter,1950,1951",
        "Quotients de mortalité par génération\nÂge,1950,1951",
        "Probability of death\nAge,Born 1950,Born 1951",
        "Probability of death\nAge \\ year of birth,1950,1951",
    ],
)
def test_years_of_birth(read, header):
    data = read(table(header, AGES, MEN, WOMEN))
    assert data.cohort and data.years.tolist() == [1950, 1951] and data.populations == ("total",)


@pytest.mark.parametrize("title", ["Foreign-born men", "Life expectancy at birth, and"])
def test_a_title_can_speak_of_birth_and_mean_calendar_years(read, title):
    assert not read(table(f"{title} in 2020\nage,qx", AGES, MEN)).cohort


@pytest.mark.filterwarnings("error")
def test_sheets_of_different_quantities_lose_no_year(tmp_path):
    (tmp_path / "a.csv").write_text(table("year,age,qx", [2000] * 6, AGES, MEN))
    (tmp_path / "b.csv").write_text(table("year,age,mx", [2001] * 6, AGES, MEN / (1 - MEN / 2)))
    assert_allclose(mk.read(tmp_path).qx[..., 0].T, [MEN, MEN])
    counts = table("year,age,deaths,exposure", [2002] * 6, AGES, MEN, 1 - MEN / 2)
    (tmp_path / "c.csv").write_text(counts)
    with pytest.warns(UserWarning, match="used only as rates, since total in 2000-2001"):
        assert_allclose(mk.read(tmp_path).qx[..., 0].T, [MEN] * 3)


def test_the_size_of_q_tells_one_year_from_five(read):
    ages = np.arange(55, 95, 5)
    with pytest.warns(UserWarning, match="each is taken for one year"):
        assert (read(table("age,qx", ages, q_of(ages))).widths == 1).all()
    assert (read(table("age,qx", ages, 1 - (1 - q_of(ages + 2)) ** 5)).widths == 5).all()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            table("age,qx", range(60, 80), q_of(np.arange(60, 80)) * np.r_[1, 1, 10, [1] * 17]),
            "62.*mistyped",
        ),
        (table("age,qx", range(40, 50), 100 * q_of(np.arange(30, 40) + 10.0) / 2), "per=100"),
        (table("Leeftijd op 31 december,sterftekans", AGES, MEN), "half a year"),
        (
            long("age,region,qx", "North", "South").replace("62,North", "62,Nrth")
            + long("", "East", "West")[1:]
            + "66,North,0.02\n66,South,0.02\n",
            "slip for 'North'",
        ),
    ],
)
def test_an_odd_number_or_name_draws_a_word(read, text, words):
    with pytest.warns(UserWarning, match=words):
        read(text)


@pytest.mark.parametrize(
    "title",
    ["Taux d'amélioration de la mortalité", "Sterblichkeitsverbesserung", "Scale AA", "Rates"],
)
def test_a_scale_is_never_death_rates(read, title):
    with pytest.raises(mk.DataError, match="improvement scale"):
        read(table(f"{title}\nage,men,women", AGES, 0.03 - MEN, 0.02 - WOMEN), values="qx")


def test_rates_with_a_scale_applied_are_death_rates(read):
    text = table("Death rates with improvement to 2030\nage,men,women", AGES, MEN, WOMEN)
    assert_allclose(read(text).mx[:, 0, 0], MEN)


GROUPS = np.arange(60, 95, 5)
REFUSED = [
    table("age,2000,2001", AGES, MEN, WOMEN),
    table("Annuitant mortality rates\nage,men,women", AGES, MEN, WOMEN),
    table("age,men,women", AGES, 1e5 * MEN, 1e5 * WOMEN),
    table("age,men,women", AGES, range(9000, 3000, -1000), range(9000, 6000, -500)),
    table("age,qx", AGES, 100 * MEN + 1),
    table("age,qx,qx", AGES, MEN, WOMEN),
    table("age,qx_male,qx_female,q_male", AGES, MEN, WOMEN, MEN),
    table("wiek,qx", AGES, MEN),
    table("age,north,south", AGES, MEN, WOMEN),
    table("Age at entry,qx", AGES, MEN),
    table("age,deaths,exposure", AGES, [5000] * 6, range(40, 46)),
    table("age,qx,deaths,exposure", AGES, MEN * 100, (MEN * 1e4).round(), [10**4] * 6),
    table("age,qx", [f"{x}-{x + 4}" for x in GROUPS], q_of(GROUPS + 2)),
    table("edad,sexo,qx", AGES, "M" * 6, MEN),
    long("age,sex,qx", "V", "M"),
    long("age,district,qx", 1, 2),
    "age;deaths;exposure\n60;1;1.500\n",
]


def follow(path, options, seen=()):
    """Every table that some line of the advice ends in. No line may come round again."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return [mk.read(path, **options)]
    except mk.DataError as error:
        assert str(error) not in seen and len(seen) < 4, (options, error)
        given = [p for p in parts_of(error) if isinstance(p, Advice) and p.value is not None]
        assert given or not seen, (options, error)
        tables = []
        for option, value in given:
            value = {**options.get(option, {}), **value} if option == "columns" else value
            tables += follow(path, {**options, option: value}, (*seen, str(error)))
        return tables


@pytest.mark.parametrize("text", REFUSED, ids=lambda text: text[:40])
def test_each_line_of_advice_ends_with_the_file_read(tmp_path, text):
    (path := tmp_path / "table.csv").write_text(text)
    with pytest.raises(mk.DataError):
        mk.read(path)
    tables = follow(path, {})
    assert tables
    for data in tables:  # and with all of its sexes and years
        assert ("female" in data.sexes) >= ("women" in text or "female" in text)
        assert len(data.years) == 1 + ("2001" in text)


@pytest.mark.slow
def test_the_advice_on_every_test_file():
    no_mortality = "matrix|stmf|scale_alone|period_beside|ratetable"  # no option can mend these
    for path in INPUTS.iterdir():
        if not re.match("members|records|expected|curve|scale_(fx|short)", path.name):
            assert bool(follow(path, {})) != bool(re.match(no_mortality, path.name)), path


def cells_of(number):
    return [y.text for y in ElementTree.parse(soa(number)).iterfind(".//{*}Y")]


@pytest.mark.filterwarnings("ignore:.*select table")
@pytest.mark.parametrize("number", [4, 40, 202, 631, 811, 1501, 2319, 2371, 2585, 2965, 3039, 3215])
def test_the_societys_tables_agree_with_their_files(number):
    data = mk.read(soa(number))
    assert len(data.populations) == 1 and not data.cohort
    assert_allclose(data.qx.values.ravel(), np.array(cells_of(number)[-data.qx.size :], float))


@pytest.mark.filterwarnings("ignore:.*lx rises")
@pytest.mark.parametrize("number", [2718, 2745, 2921])
def test_the_societys_tables_of_survivors(number):
    lx = np.array(cells_of(number), float)
    assert_allclose(mk.read(soa(number)).qx.values.ravel()[:7], 1 - lx[1:8] / lx[:7])


def test_the_societys_table_by_generation():
    data = mk.read(soa(1577))
    assert data.cohort and 0.002 < data.qx.sel(age=65, year=1950).item() < 0.01


@pytest.mark.parametrize(
    ("number", "cause"),
    [
        (1504, "Remarriage"),
        (950, "remarriage"),
        (755, "Persistency"),
        (1584, "Recovery"),
        (1473, "monthly"),
        (2835, "adjustment factors"),
        (3610, "improvement scale"),
        (2153, "select"),
    ],
)
def test_the_societys_other_tables_are_refused_for_their_cause(number, cause):
    with pytest.raises(mk.DataError, match=cause):
        mk.read(soa(number))
