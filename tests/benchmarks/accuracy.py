"""The parts of the benchmark that measure forecasts, not seconds."""

from dataclasses import replace

import numpy as np
import pandas as pd
from support import FIVE, us_cohorts, usa

import mortkit as mk

REGIONS = {
    "west": "AUT BEL CHE DEUTNP FRATNP GBR_NP IRL ITA LUX NLD PRT GRC",
    "north": "DNK FIN ISL NOR SWE",
    "east": "CZE EST HUN LTU LVA POL SVK SVN",
}


def european_groups():
    """Groups of countries, shaped like the Spanish regions: a total first, and 20 age groups."""
    for sex in ("male", "female"):
        europe = mk.datasets.europe(sex)
        for region, codes in REGIONS.items():
            years = range(1990, 2021 if region == "north" else 2020)
            tables = [europe[code].select(range(95), years) for code in codes.split()]
            counts = {
                key: np.concatenate([getattr(t, key) for t in tables], axis=2)
                for key in ("deaths", "exposure")
            }
            data = mk.MortalityData.from_arrays(
                **counts, ages=range(95), years=years, populations=codes.split()
            )
            yield f"Europe {region}, {sex}", data.with_total().group_ages([0, 1, *range(5, 91, 5)])


def ensemble():
    """The ensemble's MSE over that of the best of the five models, picked with hindsight."""
    tables = {
        "US": usa(),
        "Denmark": mk.datasets.denmark().select(range(91)),
        **dict(european_groups()),
    }
    tables |= {f"Spain, {sex}": mk.datasets.spain_regions(sex) for sex in ("male", "female")}
    for name, data in tables.items():
        for setting in ((8, 5), (10, 1)):
            scores = mk.compare(data, [*FIVE, "ensemble", "naive"], *setting).score()
            five = min(
                scores[FIVE].min(),
                mk.compare(data, FIVE, *setting, ktmethod="arimapdq").score().min(),
            )
            ours = scores["ensemble"]
            print(
                f"{name} {setting}: {ours:.3g}; / best of five {ours / five:.2f}; / naive "
                f"{ours / scores['naive']:.2f}"
            )


def _lognormal(seed):
    rng, ages = np.random.default_rng(seed), np.arange(50, 80)
    trend = np.linspace(0.03, 0.01, 30)[:, None] * rng.normal(-1, 0.8, 35).cumsum()
    mx = np.exp(rng.normal((-10 + 0.09 * ages)[:, None] + trend, 0.03))
    return mk.MortalityData.from_arrays(mx=mx, ages=ages, years=range(1991, 2026))


def _affine(truth, seed):
    """Thirty-five cohorts from a fitted model's own state-space form, at ages 50-79."""
    system = truth.solutions[0].system
    average = np.random.default_rng(seed).standard_normal((35, 30))
    system.filter(average, rebuild=True)
    data = truth.data.take(t=np.zeros(35, int))
    mx = mk.average_to_rates(average.T).clip(min=1e-6)
    return replace(
        mk.MortalityData.from_arrays(mx=mx, ages=data.ages, years=range(1883, 1918)), cohort=True
    )


def coverage():
    """How often the 95% interval holds the crude rate, one to five years ahead."""
    truth = mk.fit(us_cohorts().select(ages=range(50, 80)), "AFRNS")
    simulated = {
        name: lambda seed, name=name: mk.datasets.simulated_regions(
            3, 35, name, seed, ages=range(50, 80)
        )
        for name in FIVE
    }
    simulated |= {
        "LC": simulated["joint-K"],
        "ensemble": simulated["additive"],
        "BLC": _lognormal,
        "AFRNS": lambda seed: _affine(truth, seed),
    }
    real = {
        "US": mk.datasets.usa().select(range(50, 90), range(1970, 2020)),
        "Denmark": mk.datasets.denmark().select(range(50, 90)),
    }
    rows = {}
    for name in [*simulated, "drift", "naive"]:
        model = mk.model(name, **({"seed": 1, "draws": 500} if name == "BLC" else {}))
        row = rows[name] = {
            key: mk.cross_validate(data, model, 20, 5).score("coverage95")
            for key, data in real.items()
        }
        if name in simulated:
            scores = [
                mk.cross_validate(simulated[name](seed), model, 30, 5).score("coverage95")
                for seed in range(150)
            ]
            row["simulated"], row["se"] = np.mean(scores), np.std(scores) / np.sqrt(len(scores))
    wide = mk.model("LC", bootstrap=50, seed=1)
    rows["LC, bootstrap"] = {
        key: mk.cross_validate(data, wide, 20, 5).score("coverage95") for key, data in real.items()
    }
    print(pd.DataFrame(rows).T.round(3))
