"""The benchmark, whose figures are on the book's performance page.

python tests/benchmarks/run.py [part ...]

It needs the papers' data in MORTKIT_DATA. The parts table2 and stmomo run R beside mortkit if R
has gnm and forecast, and stmomo runs pystmomo if it is installed.
Each timing leaves out compiling, which the part startup measures.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["TQDM_DISABLE"] = "1"
sys.path.insert(0, str(Path(__file__).parent.parent))

import accuracy  # noqa: E402
import long_range  # noqa: E402
import numpy as np  # noqa: E402
import pandas as pd  # noqa: E402
import small_areas  # noqa: E402
import soundness  # noqa: E402
from schemes import calibration, calibration_of_auto  # noqa: E402
from support import FIVE, ROOT, reference, small  # noqa: E402

import mortkit as mk  # noqa: E402
from mortkit.models.engine.estimate import _cells, remembered  # noqa: E402


def timed(work, repeats=1):
    """The shortest time, and the result. Remembered fits are dropped first."""
    times = []
    for _ in range(repeats):
        remembered.cache_clear()
        _cells.cache_clear()
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


def fresh(code, source=ROOT):
    """Run code in a new Python that has compiled nothing: its seconds, peak MB and output."""
    peak = "print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"
    with tempfile.TemporaryDirectory() as cache:
        command = [sys.executable, "-W", "ignore", "-c", f"import mortkit as mk\n{code}\n{peak}"]
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache, "PYTHONPATH": str(source)}
        seconds, out = timed(
            lambda: subprocess.check_output(command, env=environment, cwd=cache, text=True)
        )
    *lines, kilobytes = out.splitlines()
    return seconds, int(kilobytes) / 1000, lines


def has_r(*packages):
    probe = ["Rscript", "-e", "; ".join(f"library({name})" for name in packages)]
    if shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode:
        return True
    print(f"R with {' and '.join(packages)} is not installed")
    return False


def table2():
    settings = [
        (mk.datasets.spain_regions("male"), FIVE, 8, 5),
        (mk.datasets.spain_regions("female"), FIVE, 10, 1),
    ]
    ours, _ = timed(
        lambda: [mk.compare(*setting, ktmethod="arimapdq").table() for setting in settings], 4
    )
    print(f"Table 2: {ours:.2f} s; {380 / ours:.0f} times the R package's recorded 380 s")
    if not has_r("gnm", "forecast"):
        return
    script = Path(__file__).with_name("table2.R")
    *entries, seconds = subprocess.check_output(
        ["Rscript", script, mk.datasets.fetch("spain_regions")], text=True
    ).splitlines()
    print(
        f"R in this run: {float(seconds):.0f} s; ratio {float(seconds) / ours:.0f}",
        *entries,
        sep="\n",
    )


RELEASE = "d25f288"  # 0.3.0
# What to prepare, and what to time. Each runs in a new Python, and leaves no fit to remember.
AGAINST_THE_RELEASE = {
    "Table 2": (
        f"tables = [mk.datasets.spain_regions(s) for s in ('male', 'female')]; five = {FIVE}",
        "[mk.compare(t, five, *s, ktmethod='arimapdq').table() "
        "for t, s in zip(tables, [(8, 5), (10, 1)])]",
        4,
    ),
    "an ensemble's forecast as a frame": (
        "data = mk.datasets.simulated_regions(30, 30, ages=range(91))\n"
        "fit = mk.fit(data, 'ensemble')",
        "fit.forecast(30).to_frame()",
        3,
    ),
    "10,000 rows of a life table as xlsx": (
        "rows = mk.life_table(mk.datasets.usa())[:10_000]",
        "mk.save(rows, 'rows.xlsx', overwrite=True)",
        3,
    ),
    "10,000 members on a basis with trend risk": (
        "data = mk.datasets.denmark().select(range(40, 99), populations=['female', 'male'])\n"
        "import pandas as pd\n"
        "members = pd.DataFrame({'age': [*range(55, 95)] * 250, 'sex': 'M', 'amount': 1})\n"
        "fit = mk.fit(data, 'LC')",
        "mk.value(mk.basis(fit, percent=90), members, seed=1).sensitivities",
        3,
    ),
    "a couple's annuity with its interval": (
        "data = mk.datasets.denmark().select(range(50, 99), populations=['female', 'male'])\n"
        "forecast = mk.fit(data, 'LC').forecast(60)",
        "mk.annuity(forecast, 65, cohort=True, spouse_age=62, spouse_share=0.5, level=0.95)",
        3,
    ),
}


def release():
    """Today's code against the release, turn and turn about."""
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", RELEASE, "mortkit"], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
        for name, (prepare, work, repeats) in AGAINST_THE_RELEASE.items():
            code = f"import timeit\n{prepare}\n"
            code += f"times = timeit.repeat(lambda: {work}, 'gc.enable()', number=1, "
            code += f"repeat={repeats})\nprint(min(times))"
            runs = [fresh(code, source) for _ in range(min(repeats, 3)) for source in (old, ROOT)]
            before, now = (min(float(lines[0]) for _, _, lines in runs[i::2]) for i in (0, 1))
            print(
                f"{name}: {before:.2f} s and {runs[0][1]:.0f} MB then, {now:.2f} s and "
                f"{runs[1][1]:.0f} MB now; {before / now:.1f} times as fast"
            )


def _beside_pystmomo(men):
    if not find_spec("pystmomo"):
        print("pystmomo is not installed")
        return
    import pystmomo

    deaths = men.deaths.values[..., 0]
    for name, link, exposure in (("LC", "log", men.exposure), ("CBD", "logit", men.weights)):
        arguments = deaths, exposure.values[..., 0], men.ages, men.years
        fit_theirs = partial(getattr(pystmomo, name.lower())(link).fit, wxt=np.ones(deaths.shape))
        theirs, peer = timed(partial(fit_theirs, *arguments), 10)
        ours, fit = timed(partial(mk.model(name, link=link).fit, men), 10)
        print(
            f"{name} beside pystmomo: {1e3 * ours:.1f} ms, ratio {theirs / ours:.1f}; deviances "
            f"{peer.deviance:.2f}, {fit.deviance:.2f}"
        )


def stmomo():
    """Against gnm in this run if R has it, and against StMoMo's recorded times."""
    tables = {
        "england_wales_male": mk.datasets.england_wales().select(range(55, 90)),
        "denmark_female": mk.datasets.denmark().select(range(50, 90), populations="female"),
    }
    rows, cases = [], reference("cohort_models.json")
    for case in cases:
        model = mk.model(case["model"], **case["options"])
        seconds, _ = timed(lambda model=model, case=case: model.fit(tables[case["case"]]), 5)
        name = "RH, cohort_trend" if "cohort_trend" in case["options"] else case["model"]
        rows.append({"model": name, "ms": 1e3 * seconds, "ratio": case["cpu_seconds"] / seconds})
    print(pd.DataFrame(rows).groupby("model", sort=False).agg(["min", "max"]).round(1))
    men = tables["england_wales_male"]
    fit = mk.fit(men, "M7", clip=3)
    seconds, _ = timed(lambda: fit.forecast(50).simulate(1000), 3)
    recorded = next(c[key] for c in cases if (key := "cpu_seconds_simulate_nsim1000_h50") in c)
    print(f"1,000 paths of M7: {seconds:.3f} s; ratio {recorded / seconds:.0f}")
    print(f"500 refits of M7: {timed(lambda: fit.forecast(50, bootstrap=500))[0]:.1f} s")
    _beside_pystmomo(men)
    if not has_r("gnm"):
        return
    subprocess.run(["Rscript", "-e", 'cat("R\'s BLAS:", extSoftVersion()[["BLAS"]], "\\n")'])
    with tempfile.TemporaryDirectory() as folder:
        table = mk.save(men, Path(folder) / "men.csv")
        script = Path(__file__).with_name("cohorts.R")
        for line in subprocess.check_output(["Rscript", script, table], text=True).splitlines():
            name, theirs, deviance = line.split()
            free = {"cohort_trend": True} if name == "RH" else {}
            model = mk.model(name, link="log", clip=3, **free)
            # Thirty fits take as long as gnm's three, so a busy moment weighs on both alike.
            ours, fit = timed(lambda model=model: model.fit(men), 30)
            ratio = float(theirs) / ours
            print(f"{name} beside gnm: ratio {ratio:.0f}; deviances {deviance}, {fit.deviance:.2f}")


def countries():
    """Five models on 21 countries and three origins, and on each country ten times."""
    code = f"""import sys, time, psutil
sys.path += [{str(ROOT / "tests")!r}, {str(ROOT / "tests/benchmarks")!r}]
from long_range import countries, long_folds
real = countries()
# Each copy has other exposures, so that no fit is remembered from another.
tables = {{f"{{code}} {{i}}": mk.MortalityData.from_arrays(
    deaths=t.deaths, exposure=t.exposure * (1 + i / 1000), ages=t.ages, years=t.years,
    populations=t.populations) for code, t in real.items() for i in range(COPIES)}}
mk.fit(real["SWE"], "auto")
start = time.perf_counter()
board = mk.compare(tables, ["auto", "LC", "CFM", "ACFM", "drift"], folds=long_folds(), n_jobs=2)
board.table(["MSE_log", "MAE_e", "MAE_e65"])
middle = time.perf_counter()
board.table(["CRPS", "CRPS_e", "CRPS_e65", "interval95", "interval95_e65"])
workers = sum(p.memory_info().rss for p in psutil.Process().children()) / 1e6
print(f"errors {{middle - start:.1f}} s; intervals, CRPS {{time.perf_counter() - middle:.1f}} s;",
      f"workers {{workers:.0f}} MB;")"""
    for copies in (1, 10):
        _, megabytes, lines = fresh(code.replace("COPIES", str(copies)))
        print(f"{21 * copies} tables:", *lines, f"main process {megabytes:.0f} MB")


def auto():
    for populations in (2, 20, 200):
        data = small(n_regions=populations, n_years=50, ages=range(100))
        seconds, forecast = timed(lambda data=data: mk.fit(data, "auto").forecast(50), 3)
        print(f"auto, {populations} populations, fit and 50 years: {seconds:.3f} s")
        if populations == 2:
            print(f"1,000 paths: {timed(lambda f=forecast: f.simulate(1000), 3)[0]:.2f} s")
    code = """import time
nation = mk.datasets.simulated_regions(1, 20, ages=range(100), seed=0)
data = mk.datasets.simulated_regions({}, 20, ages=range(100), size=200, seed=0)
start = time.perf_counter()
mk.expectancy(mk.fit(data, "auto", reference={}), level=0.95)
print(f"{{time.perf_counter() - start:.1f}} s")"""
    for count in (250, 1000, 2000):
        for reference_name in ("nation", "None"):
            _, megabytes, lines = fresh(code.format(count, reference_name))
            print(f"{count} districts, reference {reference_name}: {lines[0]}, {megabytes:.0f} MB")


def valuation():
    code = """import time, numpy as np, pandas as pd
rng = np.random.default_rng(0)
forecast = mk.fit(mk.datasets.denmark().select(populations=["female", "male"]), "auto").forecast(70)
for n, refits in ((10_000, 0), (100_000, 0), (100_000, 1000), (1_000_000, 0)):
    members = pd.DataFrame(dict(
        age=(age := rng.integers(40, 100, n)), sex=rng.choice(["F", "M"], n), pension_age=65,
        amount=rng.lognormal(9, 1, n), escalation=rng.uniform(0, 0.03, n),
        spouse_share=rng.choice([0, 0.5], n), spouse_age=age + rng.integers(-8, 9, n)))
    start = time.perf_counter()
    mk.value(forecast, members, frequency=12, refits=refits).sensitivities
    peak = next(line.split()[1] for line in open("/proc/self/status") if "VmHWM" in line)
    print(f"{n:,} members, {refits} refits: {time.perf_counter() - start:.1f} s, {peak} kB")"""
    print(*fresh(code)[2], sep="\n")
    code = """import time, numpy as np, pandas as pd
nation = mk.datasets.denmark().select(populations=["female", "male"])
lives = mk.datasets.simulated_records(nation.select(range(60, 99), range(2008, 2013)), 100_000)
study = mk.experience(lives, nation, ["population", "amount"], band=[4000, 7000, 10_000, 16_000])
basis = mk.basis(mk.fit(nation, "auto").forecast(60), percent=study, level_sd=0.15)
members = lives[["sex", "amount"]].assign(age=2013 - lives["birth"].dt.year)
start = time.perf_counter()
mk.value(basis, members).margins
print(f"100,000 members in five bands, with level risk: {time.perf_counter() - start:.1f} s")"""
    _, megabytes, lines = fresh(code)
    print(*lines, f"and {megabytes:.0f} MB")


def level_risk():
    """The margin against schemes whose true mortality is known."""
    bands = {"by": "amount", "band": [4000, 8000, 16_000]}
    cases = {
        "one ratio": {"shared": 1},
        "level_sd=0.15": {"shared": 1, "level_sd": 0.15},
        "by sex, one true level": {"by": "population", "shared": 1},
        "by sex, independent levels": {"by": "population", "shared": 0},
        "four bands": {"shared": 1, **bands},
    }
    routes = {name: partial(calibration, **options) for name, options in cases.items()}
    for name, route in {**routes, "auto with a reference": calibration_of_auto}.items():
        for size in (500, 3000, 20_000):
            error, ratio, short = route(size, 200, 1)
            print(f"{name}, {size:,}: error {error:.1%}; ratio {ratio:.2f}; short {short:.1%}")


def records():
    """Exposure beside R's pyears, on the same made-up lives."""
    nation = mk.datasets.denmark().select(range(60, 99), range(2003, 2013), ["female", "male"])
    with_r = has_r("survival")
    for n in (10**5, 10**6):
        rows = mk.datasets.simulated_records(nation, n)
        with tempfile.TemporaryDirectory() as folder:
            rows.to_pickle(pickled := Path(folder) / "records.pickle")
            rows.to_csv(path := Path(folder) / "records.csv", index=False)
            seconds, data = timed(lambda rows=rows: mk.exposure(rows), 3)
            by_amounts = timed(lambda rows=rows: mk.exposure(rows, weight="amount"), 3)[0]
            from_file = timed(lambda path=path: mk.exposure(path))[0]
            memory = fresh(f"import pandas\nmk.exposure(pandas.read_pickle({str(pickled)!r}))")[1]
            print(
                f"{n:,} records, {data.deaths.sum():,.0f} deaths: {seconds:.2f} s and {memory:.0f} "
                f"MB; {by_amounts:.2f} s by amounts; {from_file:.1f} s from a CSV file"
            )
            if with_r:
                command = ["Rscript", Path(__file__).with_name("pyears.R"), path]
                peer, deaths = map(float, subprocess.check_output(command, text=True).split())
                print(f"  pyears, {deaths:,.0f} deaths: {peer / seconds:.1f} times as long")


def scaling():
    for name in FIVE:
        tables = [small(n_regions=n, n_years=30, ages=range(60, 80), model=name) for n in (18, 180)]
        few, many = (
            timed(lambda table=table, name=name: mk.fit(table, name).forecast(5), 7)[0]
            for table in tables
        )
        print(
            f"{name}: 18 populations {few * 1e3:.0f} ms, 180 populations {many / few:.1f} "
            "times that"
        )
    seconds, memory, _ = fresh(
        "d = mk.datasets.simulated_regions(50, 70, 'ACFM', ages=range(111))\nfor m in "
        f"{FIVE}: mk.fit(d, m).forecast(10)"
    )
    print(f"111 ages x 70 years x 50 populations, five models: {seconds:.1f} s, {memory:.0f} MB")


def startup():
    seconds, _, _ = fresh("from mortkit.cli import app; app(['compare'], standalone_mode=False)")
    print(f"mortkit compare, first run: {seconds:.1f} s")
    affine_sizes = """data = mk.datasets.denmark().select(range(50, 60))
for n in range(1, 6):
    params = dict(x0=[0] * n, delta=[0] * n, kappa=[0] * n, sigma=[1] * n, r1=0, r2=0, rc=1)
    mk.model("BS", n_factors=n).loglik(data, params)"""
    for label, code in {
        "arimapdq": "mk.timeseries.auto_arima([1, 2, 4, 3, 6, 7, 9])",
        "every affine size": affine_sizes,
    }.items():
        print(f"compiling {label}: {fresh(code)[0] - fresh('')[0]:.1f} s")


def reading():
    with tempfile.TemporaryDirectory() as folder:
        for regions in (10, 100):
            path = Path(folder) / f"{regions}.csv"
            rows = small(n_regions=regions, n_years=100, ages=range(100)).to_frame()
            rows["exposure"] += np.random.default_rng(0).random(len(rows)).round(2)
            rows.drop(columns=["qx", "mx"]).to_csv(path, index=False)
            print(
                f"reading {len(rows):,} rows: {timed(lambda path=path: mk.read(path), 2)[0]:.2f} s"
            )


def explorer():
    from mortkit_widgets import explorer

    panel, times = explorer(mk.datasets.spain_regions(), FIVE), []
    for warm in (False, True):
        for name, values in (
            ("nahead", [4, 3, 2, 1]),
            ("trainset1", [8, 5, 3, 20, 10]),
            ("nahead", [5]),
        ):
            for value in values:
                seconds, _ = timed(
                    lambda name=name, value=value: setattr(panel.controls[name], "value", value)
                )
                times += [seconds] * warm
    print(
        f"explorer, a move once fitted: median {np.median(times) * 1e3:.0f} ms, slowest "
        f"{max(times) * 1e3:.0f} ms"
    )


def study():
    code = """import time, numpy as np
tables = {f"{code} {sex}": t.select(range(110), t.years[t.years <= 2016])
          for sex in ("female", "male") for code, t in mk.datasets.europe(sex).items()}
mk.timeseries.auto_arima([1, 2, 4, 3, 6, 7, 9])
start = time.perf_counter()
rows = mk.study(tables, n_jobs=JOBS)
print(time.perf_counter() - start)
import psutil
workers = sum(p.memory_info().rss for p in psutil.Process().children()) / 1e6
finite = np.isfinite(rows.select_dtypes("number")).all(axis=None)
print(f"workers {workers:.0f} MB; finite {finite};",
      rows[["folds", "not_converged", "failed"]].sum().to_dict())
print(mk.wins(rows))"""
    seconds = {}
    for jobs in (2, 1):
        _, memory, (seconds[jobs], *rest) = fresh(code.replace("JOBS", str(jobs)))
        print(
            f"study, {jobs} workers: {float(seconds[jobs]):.0f} s; main process {memory:.0f} MB;",
            "\n".join(rest),
        )
    print(f"two workers are {float(seconds[1]) / float(seconds[2]):.2f} times as fast")


def affine():
    data, cases = mk.datasets.usa_male_cohorts(), reference("affine.json")
    for n in range(1, 6):
        mk.fit(data, "BS", n_factors=n, n_starts=1)
    spec = mk.model("BS")
    seconds, _ = timed(lambda: [spec.loglik(data, cases[2]["params"]) for _ in range(1000)], 3)
    print(f"one three-factor log-likelihood: {seconds:.3f} ms")
    for case in cases:
        model = mk.model(case["model"], n_factors=case["n_factors"], dependent=case["dependent"])
        seconds, fit = timed(lambda model=model: model.fit(data))
        print(
            f"{model.name} {model.size} dependent={model.dependent}: {seconds:.1f} s; "
            f"{fit.loglik:.1f} ({fit.loglik - case['loglik']:+.2f})"
        )
    fit = spec.fit(data)
    seconds, result = timed(lambda: fit.uncertainty(n=500, n_jobs=2))
    print(
        f"500 bootstrap refits on two cores: {seconds:.0f} s; {result.not_converged} not converged"
    )


def bayes():
    us = mk.datasets.usa_counts().select(range(81), 1980, "total")
    for data, model in [
        (us, mk.model("HP", likelihood="lognormal")),
        (us, mk.model("DLM")),
        (mk.datasets.portugal(), mk.model("BLC")),
    ]:
        seconds, fit = timed(lambda data=data, model=model: mk.fit(data, model, seed=1), 3)
        print(
            f"{model.name}: {seconds:.2f} s; {fit.summary()['ess'].min() / seconds:.0f} "
            "effective draws a second"
        )


PARTS = [
    table2,
    release,
    stmomo,
    countries,
    valuation,
    scaling,
    startup,
    reading,
    records,
    explorer,
    study,
    affine,
    bayes,
    accuracy.ensemble,
    accuracy.coverage,
    soundness.sweep,
    soundness.false_alarms,
    soundness.cohort_curve,
    soundness.closure,
    long_range.backtest,
    long_range.recent,
    long_range.p_values,
    long_range.schemes,
    small_areas.districts,
    small_areas.excess,
    long_range.margins,
    level_risk,
    auto,
]

if __name__ == "__main__":
    warnings.simplefilter("ignore", mk.ConvergenceWarning)
    warnings.simplefilter("ignore", mk.PlausibilityWarning)
    pd.set_option("display.width", 200, "display.max_columns", 30)
    parts = {part.__name__: part for part in PARTS}
    for name in sys.argv[1:] or parts:
        parts[name]()
