"""The parts of the benchmark that look for absurd numbers, and for warnings without cause."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from support import SYLLABUS, hmd, regrouped

import mortkit as mk
from mortkit.datasets.published import COUNTRIES

AGES = [None, range(90), range(20, 65), range(50, 100)]
MODELS = {
    **{name: name for name in ("auto", "ensemble", "LC", "LC2", "multiplicative", "additive")},
    **{name: name for name in ("CFM", "joint-K", "ACFM", "naive", "drift")},
    **{name: name for name in SYLLABUS},
    "BS": mk.model("BS", n_starts=4),
    "BS, random walk": mk.model("BS", n_starts=4, dynamics="random-walk"),
    "BLC": mk.model("BLC", draws=100, seed=1),
}


def _verdict(fit, horizon):
    """Whether a forecast is absurd, and whether the user is told."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            forecast = fit.forecast(horizon)
            told = bool(forecast.concerns)
            e65 = mk.expectancy(forecast, 65).values
        except mk.DataError:
            return "refused"
    q = forecast.q[forecast.history.ages < 100]
    if ((e65 >= 8) & (e65 <= 35)).all() and not np.isin(q, [0, 1]).any():
        return "sound"
    assert caught or not told
    return "absurd, with a concern" if told else "absurd, in silence"


def _country(code):
    warnings.simplefilter("ignore")
    found = Counter()
    for ages in AGES:
        for name, model in MODELS.items():
            populations = "male" if name.startswith("BS") else None  # they are slow
            fit = mk.fit(hmd(code).select(ages, populations=populations), model)
            found.update((name, _verdict(fit, horizon)) for horizon in (10, 50))
    return found


def sweep():
    """Absurd is an e65 outside 8-35 years, or a q of 0 or 1 below age 100."""
    found = sum(Parallel(n_jobs=-1)(delayed(_country)(code) for code in COUNTRIES), Counter())
    table = pd.Series(found).unstack(fill_value=0).loc[list(MODELS)]
    print(pd.concat([table, table.sum().to_frame("all").T]))


def false_alarms():
    """Ordinary work: usual models, on the years before the pandemic."""
    for horizon in (10, 50):
        drawn, count = Counter(), 0
        for code in COUNTRIES:
            for ages in (None, range(90), range(50, 100)):
                data = hmd(code).select(ages, hmd(code).years[hmd(code).years < 2020])
                for name in ("auto", "ensemble", "LC", "CFM"):
                    concerns = mk.fit(data, name).forecast(horizon).concerns
                    count += 1
                    if concerns:
                        drawn[code, name, "; ".join(text[:16] for text in concerns)] += 1
        print(f"{horizon} years: {drawn.total()} of {count} forecasts draw a concern")
        print(*(f"  {key} {n}" for key, n in drawn.items()), sep="\n")


def cohort_curve():
    """RH's gain in e65 over 20 years, for each sex of the 30 countries at ages 50-89."""
    warnings.simplefilter("ignore")
    tables = [hmd(code).select(range(50, 90), populations=["female", "male"]) for code in COUNTRIES]
    for model in (mk.model("RH"), mk.model("RH", cohort_curve=True), mk.model("LC")):
        fits = [model.fit(table) for table in tables]
        gains = np.array(
            [mk.expectancy(fit.forecast(20), 65)[-1] - mk.expectancy(fit, 65)[-1] for fit in fits]
        )
        print(
            f"{model.name} {model.options}: {sum(fit.converged for fit in fits)} countries "
            f"converge; gains of {gains.min():.1f} to {gains.max():.1f} years"
        )


def closure():
    """The errors of e65 from closing early, and of e0 and e65 from five-year groups."""
    whole = {code: mk.expectancy(hmd(code), [0, 65]) for code in COUNTRIES}
    for stop in (60, 65, 70, 80, 90):
        errors = np.concatenate(
            [(mk.expectancy(hmd(c).select(range(stop)), 65) - whole[c][1])[-10:] for c in COUNTRIES]
        )
        print(f"closed from {stop}: mean error {errors.mean():+.2f}, sd {errors.std():.2f}")
    starts = [0, 1, *range(5, 101, 5)]
    gaps = [abs(mk.expectancy(regrouped(hmd(c), starts), [0, 65]) - whole[c]) for c in COUNTRIES]
    print(
        f"groups, worst country: {max(gap.mean(['year', 'population']).max() for gap in gaps):.3f}"
    )
