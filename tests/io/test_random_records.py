"""Random records and curves in random layouts. Each comes back the same, or is refused."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mortkit as mk
from mortkit.io.curves import read_curve

NAMES = {
    "birth": ["birth", "DOB", "Geburtsdatum", "date de naissance"],
    "entry": ["entry", "Issue date", "Eintritt", "fecha de alta"],
    "exit": ["exit", "End date", "Austritt", "date de sortie"],
    "entry_age": ["age at entry", "IssueAge", "Eintrittsalter", "âge à l'entrée", "age_start"],
    "exit_age": ["age at exit", "age_end", "Alter bei Austritt", "edad de salida", "ageout"],
    "time": ["time", "Follow-up", "Dauer", "durée de suivi", "futime"],
    "status": ["status", "died", "event", "Statut", "outcome", "vital status"],
}
TIMES = [
    "birth entry exit",
    "entry_age entry exit",
    "exit_age entry exit",
    "entry_age entry time",
    "entry_age exit_age",
    "entry_age time",
    "birth entry_age exit_age",
    "birth entry time",
    "birth exit time",
]
# For a survivor and for a death. Only the first four are clear without the user's word.
CODES = [(0, 1), ("alive", "Dead"), ("FALSE", "TRUE"), ("lebend", "verstorben"), (1, 2), ("A", "D")]
UNITS = {"years": 1, "months": 12, "days": 365.25, "Monate": 12, "jours": 365.25}


def write(rng, frame, folder):
    frame = frame[rng.permutation(frame.columns)]
    if rng.random() < 0.05:
        frame.to_excel(folder / "t.xlsx", index=False)
        return folder / "t.xlsx"
    sep = rng.choice(list(",;\t"))
    text = frame.to_csv(index=False, sep=sep, decimal="," if sep == ";" else ".")
    (folder / "t.csv").write_text(rng.choice(["", "Made-up figures\n\n"]) + text, "utf-8-sig")
    return folder / "t.csv"


def records_come_back(rng, folder):
    ages, years = rng.uniform(40, 90, 12).round(4), rng.uniform(0.1, 12, 12).round(4)
    died, entries = np.arange(12) % 3 == 0, rng.uniform(2000, 2010, 12)
    values = {"birth": entries - ages, "entry": entries, "exit": entries + years}
    form = str(rng.choice(["", "%Y-%m-%d", "%d.%m.%Y"]))
    for role in values if form else ():
        days = pd.to_datetime((values[role] - 1970) * 365.25, unit="D")
        values[role] = days.strftime(form)
    values |= {"entry_age": ages, "exit_age": ages + years, "time": years}
    columns = {}
    for role in rng.choice(TIMES).split():
        name, unit = rng.choice(NAMES[role]), rng.choice(list(UNITS))
        if role == "time" or (role.endswith("age") and rng.random() < 0.3):
            name += rng.choice([" ({})", "_{}", " in {}", ""], p=[0.5, 0.2, 0.2, 0.1]).format(unit)
            values[role] = (values[role] * UNITS[unit]).round(4)
        columns[name] = values[role]
    codes = CODES[rng.integers(len(CODES))]
    columns[rng.choice(NAMES["status"])] = np.array(codes)[died.astype(int)]
    if rng.random() < 0.3:
        columns["Address"] = "1 High St\nLeeds"
    path = write(rng, pd.DataFrame(columns), folder)
    options = {"status": dict(zip(codes, ["alive", "dead"]))} if rng.random() < 0.5 else {}
    steps = mk.survival(path, **options).to_frame()
    assert_allclose(steps["age"], np.sort((ages + years)[died]), atol=0.015)
    assert mk.exposure(path, **options).exposure.sum() == pytest.approx(years.sum(), abs=0.05)


def curve_comes_back(rng, folder):
    spelled = {
        "Tenor": ("{}D", "{}W", "{}M", "{}Y"),
        "Maturity": ("{} days", "{} weeks", "{} months", "{} years"),
        "Laufzeit": ("{} Tage", "{} Wochen", "{} Monate", "{}J"),
        "Plazo": ("{} días", "{} semanas", "{} meses", "{}"),
    }
    header, counts = rng.choice(list(spelled)), [[3], [2], [3, 18], [2, 10, 30]]
    terms = [form.format(n) for form, some in zip(spelled[header], counts) for n in some]
    years = [3 / 365.25, 14 / 365.25, 0.25, 1.5, 2, 10, 30]
    rates, style = rng.uniform(0.005, 0.05, (3, 7)).round(4), int(rng.integers(3))
    names = ["Spot rate", "Euro", "Krone"][rng.integers(2) :][: rng.integers(1, 4)]
    written = rates * (100 if style else 1)
    cells = (
        [[f"{rate:.2f}%" for rate in row] for row in written] if style == 2 else written.round(4)
    )
    names = [name + " (%)" * (style == 1) for name in names]
    frame = pd.DataFrame({header: terms, **dict(zip(names, cells))})
    if rng.random() < 0.3:
        frame = pd.concat([pd.DataFrame({header: ["LLP", "UFR"], names[0]: [20, 3.3]}), frame])
    wanted = rng.integers(len(names))
    curve = read_curve(write(rng, frame, folder), names[wanted] if len(names) > 1 else None)
    assert_allclose([list(curve), list(curve.values())], [years, rates[wanted]])


@pytest.mark.slow
@pytest.mark.parametrize(("trial", "most"), [(records_come_back, 0.35), (curve_comes_back, 0.05)])
def test_the_same_numbers_or_a_refusal(tmp_path, trial, most):
    refusals = []
    for seed in range(200):
        try:
            with warnings.catch_warnings(action="ignore"):
                trial(np.random.default_rng(seed), tmp_path)
        except mk.DataError as error:
            refusals.append(f"{seed}: {error}")
    # Records are refused only for the codes and the units that were left open on purpose.
    assert [text for text in refusals if "status=" not in text and "unit=" not in text] == []
    assert len(refusals) <= 200 * most
