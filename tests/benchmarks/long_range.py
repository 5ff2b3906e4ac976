"""The parts of the benchmark that score long and recent forecasts, and small portfolios."""

import numpy as np
import pandas as pd
from countries import share_called_different
from recent import record, sexes, since_2010, slowdown
from support import SYLLABUS, data_folder, hmd, scheme_errors

import mortkit as mk
from mortkit.datasets.published import COUNTRIES

MEASURES = ["MSE_log", "MAE_e", "MAE_e65", "CRPS_e65", "interval95_e65"] + [
    f"coverage{level}{of}" for of in ("", "_e", "_e65") for level in (80, 95)
]
MODELS = {
    **{name: name for name in ("auto", "ensemble", "LC", "LC2", "multiplicative", "additive")},
    **{name: name for name in ("CFM", "joint-K", "ACFM", "drift", "naive")},
    "LC by SVD": mk.model("LC", method="svd", adjust="dt"),
    "HU": "HU",
    "HU, decay=0.9": mk.model("HU", decay=0.9),
    "product-ratio": "product-ratio",
    "BLC": mk.model("BLC", draws=200, seed=1),
}
OLD_AGE_MODELS = {
    "auto, 50-89": "auto",
    "LC, 50-89": "LC",
    "CBD, 50-89": "CBD",
    **{f"{name}, 50-89": mk.model(name, clip=3) for name in SYLLABUS[1:8]},
    "RH, cohort_curve, 50-89": mk.model("RH", clip=3, cohort_curve=True),
    "BS, 50-89": mk.model("BS", n_starts=4),
    "BS, random walk, 50-89": mk.model("BS", n_starts=4, dynamics="random-walk"),
}


def _codes(folder):
    return sorted({path.name.split(".")[0] for path in (data_folder() / folder).iterdir()})


def countries(ages=range(90)):
    return sexes(_codes("hmd-1950"), "hmd-1950", ages)


def long_folds(origins=(1989, 1999, 2009)):
    """30 training years where there are so many, and up to 20 years ahead."""
    return [
        (range(max(origin - 29, 1950), origin + 1), range(origin + 1, min(origin + 20, 2019) + 1))
        for origin in origins
    ]


def _scores(models, ages=range(90), origins=(1989, 1999, 2009)):
    """A row for each model, country, origin and horizon."""
    board = mk.compare(countries(ages), models, folds=long_folds(origins), n_jobs=-1)
    scores = {m: board.score(m, ["table", "origin", "horizon"]) for m in MEASURES}
    rows = pd.DataFrame({m: s.rename_axis(columns="model").stack() for m, s in scores.items()})
    return rows.reset_index().assign(band=lambda rows: pd.cut(rows["horizon"], [0, 5, 10, 20]))


def backtest():
    """21 countries, both sexes, 30 training years, and up to 20 years ahead."""
    rows = pd.concat([_scores(MODELS), _scores(OLD_AGE_MODELS, range(50, 90))])
    auto = rows[rows["model"] == "auto"]
    early = {year: _scores({"auto": "auto", "LC": "LC"}, origins=[year]) for year in (1969, 1979)}
    for title, part, by in [
        ("all horizons", rows, "model"),
        ("11-20 years", rows[rows["band"] == rows["band"].max()], "model"),
        ("auto by horizon", auto, "band"),
        *((f"from {year}", part, "model") for year, part in early.items()),
    ]:
        print(
            title, part.groupby(by, sort=False, observed=True)[MEASURES].mean().round(3), sep="\n"
        )


def recent():
    """Forecasts made since 2010, and those of countries that had no part in choosing auto."""
    names, fresh = ["auto", "LC", "drift"], sorted(set(COUNTRIES) - set(_codes("hmd-1950")))
    print(pd.DataFrame({name: since_2010(name, _codes("hmd-2024")) for name in names}).round(3))
    tables, to_90 = sexes(fresh, "hmd"), sexes(fresh, "hmd", range(90))
    rows = {
        name: slowdown(name, tables) | record("from 2004", name, to_90, [2004], range(2005, 2020))
        for name in names
    }
    print(" ".join(fresh), pd.DataFrame(rows).round(3), sep="\n")


def p_values():
    """How often the test calls two models different, in six correlated countries."""
    for nahead, step in ((1, 1), (5, 5), (10, 10), (10, 5)):
        cases = {"equal": ((-0.005, 0.005), 1000), "1 point": ((0, 0.01), 200)}
        cases["2 points"] = (0, 0.02), 200
        shares = {k: share_called_different(e, nahead, step, n) for k, (e, n) in cases.items()}
        print(f"nahead {nahead}, step {step}:", *(f"{k} {v:.1%}" for k, v in shares.items()))


def schemes():
    """The error of an annuity at 65, for schemes with 300 deaths a year."""
    nation = hmd("GBR_NP").select(range(60, 100), range(1990, 2020), "male")
    for name, options in (("ensemble", {}), ("auto", {}), ("auto", {"reference": nation})):
        errors = 100 * scheme_errors(nation, name, options, runs=100)
        print(
            f"{name} {list(options)}: mean {errors.mean():+.2f}%, mean size "
            f"{abs(errors).mean():.2f}%, largest {np.abs(errors).max():.2f}%"
        )


def margins():
    """auto's trend margin from ages 50-89, over that from ages 55-100."""
    members = pd.DataFrame({"age": [65, 70, 75, 80], "sex": list("MFMF"), "amount": 1})

    def margin(code, ages):
        data = hmd(code, "hmd-2024").select(ages, range(1990, 2020), ["female", "male"])
        return mk.value(mk.fit(data, "auto"), members, seed=1).margins["margin %"].iloc[1]

    ratios = [margin(c, range(50, 90)) / margin(c, range(55, 101)) for c in _codes("hmd-2024")]
    print(f"mean {np.mean(ratios):.2f}, from {min(ratios):.2f} to {max(ratios):.2f}")
