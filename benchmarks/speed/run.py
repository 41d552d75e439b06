"""Time each task beside its rival, on one core, and check that both give the same statistic.

Run: python -m benchmarks.speed.run [row ...]
The rows that race R need Rscript with segmented and strucchange. The other files of this folder add their
rows to these, and say what they need.
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import importlib
import json
import shutil
import subprocess
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import optimize, special

import tohm_models as tm
from benchmarks.scenarios.plain import power_law
from tohm_models import densities as d

EVENTS = tm.datasets.make_bump(rng=0)["energy"].to_numpy()
GRID = np.linspace(1, 35, 100)
ROOTS, WEIGHTS = special.roots_legendre(64)
NODES = np.exp((1 + ROOTS) * np.log(35) / 2)


def timed(task, repeats=3, clock=time.process_time):
    """Return the shortest time and the result."""
    times = []
    for _ in range(repeats):
        start = clock()
        result = task()
        times.append(clock() - start)
    return min(times), result


def report(label, ours, theirs, target):
    print(
        f"{label:46} ours {ours:8.3f} s   rival {theirs:8.3f} s   {theirs / ours:7.2f} times faster   "
        f"target {target}",
        flush=True,
    )


def same(ours, theirs):
    assert abs(ours - theirs) < 1e-4 * max(abs(theirs), 1), f"the statistics differ: {ours} and {theirs}"


def bump(events, background=None):
    return tm.BumpMixture(
        events, support=(1, 35), background=background or d.PowerLaw(), signal=d.GaussianBump(rel_width=0.1)
    )


def pareto(y, phi):
    return phi * y ** -(phi + 1) / (1 - 35.0**-phi)


def curved(y, a, b):
    return -a * np.log(y) - b * np.log(y) ** 2


def curved_pdf(y, a, b):
    return np.exp(curved(y, a, b)) / (np.exp(curved(NODES, a, b)) * NODES @ WEIGHTS * np.log(35) / 2)


def rival_scan(y, pdf, start, bounds, grid=GRID):
    """One L-BFGS-B fit for each grid point, from the null's fit."""
    null = optimize.minimize(lambda x: -np.log(pdf(y, *x)).sum(), start, method="L-BFGS-B", bounds=bounds)
    gains = []
    for theta in grid:
        width = 0.1 * theta
        mass = special.ndtr((35 - theta) / width) - special.ndtr((1 - theta) / width)
        line = np.exp(-0.5 * ((y - theta) / width) ** 2) / (width * np.sqrt(2 * np.pi) * mass)

        def loss(x, line=line):
            return -np.log((1 - x[0]) * pdf(y, *x[1:]) + x[0] * line).sum()

        gains.append(
            null.fun
            - optimize.minimize(loss, [0.01, *null.x], method="L-BFGS-B", bounds=[(0, 0.999), *bounds]).fun
        )
    return 2 * max(gains)


@cache
def rival_recipe(custom=False):
    """Time the scan of the data and of 100 null samples."""
    arguments = (curved_pdf, [2.4, 0], [(0, 9), (-1, 1)]) if custom else (pareto, [1.4], [(0.1, 9)])
    rng = np.random.default_rng(0)
    samples = [EVENTS] + [power_law(rng, len(EVENTS), 1.377, 35) for _ in range(100)]
    seconds, statistics = timed(lambda: [rival_scan(y, *arguments) for y in samples], 1)
    return seconds, statistics[0]


def recipe(custom=False):
    background = d.Custom(curved, start={"a": 2.4, "b": 0}) if custom else None
    ours, test = timed(
        lambda: bump(EVENTS, background).tohm_test(grid=100, method="upcrossings", c0=0.1, n_sims=100, rng=0)
    )
    theirs, statistic = rival_recipe(custom)
    same(test.statistic, statistic)
    report(
        "Example 1, Custom background" if custom else "Example 1, the paper's recipe",
        ours,
        theirs,
        20 if custom else 100,
    )


def default():
    ours, test = timed(lambda: bump(EVENTS).tohm_test(), 10)
    same(test.statistic, rival_scan(EVENTS, pareto, [1.4], [(0.1, 9)], test.process.index))
    report("Example 1, default test", ours, rival_recipe(False)[0], 1000)


def deep():
    events = (1 - (np.arange(2338) + 0.5) / 2338 * (1 - 35**-1.35)) ** (-1 / 1.35)
    ours, tail = timed(lambda: bump(events).null_tail(38.326, grid=100, method="bootstrap", rng=0).iloc[0])
    assert abs(tail["pvalue"] - 1.16e-8) < 3 * np.hypot(tail["mc_se"], 0.03e-8), "the tail is wrong"
    assert tail["mc_se"] <= 0.05 * tail["pvalue"], "the tail is too rough"
    rng = np.random.default_rng(0)
    samples = [power_law(rng, len(events), 1.35, 35) for _ in range(5)]
    theirs, _ = timed(lambda: [rival_scan(y, pareto, [1.4], [(0.1, 9)]) for y in samples])
    report(
        f"True p-value, {tail['pvalue']:.3g} +/- {tail['mc_se'] / tail['pvalue']:.1%}, against 5 scans",
        ours,
        theirs,
        1,
    )


def in_r(frame, setup, timed_call, statistic):
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(Path(folder) / "data.csv", index=False)
        script = (
            f"d <- read.csv('data.csv'); {setup}; t <- system.time(r <- {timed_call}); cat(sum(t[1:2]), "
            f"format({statistic}, digits = 12))"
        )
        return map(
            float,
            subprocess.run(
                ["Rscript", "-e", script], cwd=folder, capture_output=True, text=True, check=True
            ).stdout.split(),
        )


def regressors(n, count):
    rng = np.random.default_rng(0)
    return rng, pd.DataFrame(rng.normal(size=(n, count)), columns=list("abcd"[:count]))


def logit():
    rng, frame = regressors(100_000, 4)
    frame["y"] = rng.binomial(1, special.expit(0.3 * frame.sum(axis=1) + 0.1 * np.maximum(frame.a, 0)))
    options = {"break_var": "a", "search": (-1.5, 1.5)}
    ours, test = timed(
        lambda: tm.BreakpointLogit.from_formula("y ~ a + b + c + d", frame, **options).tohm_test(grid=100)
    )
    setup = "library(segmented); fit <- glm(y ~ a + b + c + d, binomial, d)"
    theirs, statistic = in_r(
        frame,
        setup,
        "davies.test(fit, ~a, values = seq(-1.5, 1.5, length.out = 100))",
        "max(abs(r$process[, 2]))",
    )
    same(test.statistic, statistic)
    report("Logistic kink, n = 1e5, against davies.test", ours, theirs, 20)


def regime():
    rng, frame = regressors(10_000, 3)
    frame["y"] = frame.sum(axis=1) + rng.normal(size=len(frame)) + 0.08 * (frame.index > 6000)
    ours, test = timed(
        lambda: tm.BreakpointOLS.from_formula("y ~ a + b + c", frame, kind="regime").tohm_test(rng=0)
    )
    theirs, statistic = in_r(
        frame, "library(strucchange)", "sctest(Fstats(y ~ a + b + c, data = d))", "r$statistic"
    )
    same(test.statistic, statistic)
    report("OLS regime, n = 1e4, against Fstats", ours, theirs, 100)


def million():
    rng, frame = regressors(1_000_000, 3)
    exog = sm.add_constant(frame.to_numpy())
    y = exog.sum(axis=1) + rng.normal(size=len(exog)) + 0.008 * (frame.index > 600_000)
    ours, test = timed(lambda: tm.BreakpointOLS(y, exog, kind="regime").tohm_test(rng=0))
    theirs, whole = timed(lambda: sm.OLS(y, exog).fit())
    split = sum(
        sm.OLS(y[rows], exog[rows]).fit().ssr for rows in (slice(test.theta + 1), slice(test.theta + 1, None))
    )
    same(test.statistic, (whole.ssr - split) / split * (len(y) - 8))
    report(f"OLS regime, n = 1e6: {ours / theirs:.1f} fits' time", ours, 30 * theirs, 1)


def scaling():
    """Each size runs in its own process, for its peak memory."""
    script = (
        "import json, resource, benchmarks.speed.run as speed; n = {};"
        "y = speed.tm.datasets.make_bump(n_signal=n // 3000, "
        "n_background=n, rng=0)['energy'];seconds = speed.timed(lambda: "
        "speed.bump(y).tohm_test())[0];print(json.dumps([seconds, "
        "resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6]))"
    )
    (small, _), (large, memory) = (
        json.loads(
            subprocess.check_output([sys.executable, "-c", script.format(n)], cwd=Path(__file__).parents[2])
        )
        for n in (10**6, 10**7)
    )
    report(f"Bump, n = 1e7: {large / small:.1f} times 1e6; {memory:.2f} GB", large, 12 * small, 1)


def cores():
    model = bump(EVENTS)
    (one, first), (two, second) = (
        timed(
            lambda jobs=jobs: model.tohm_test(
                grid=100, method="upcrossings", n_sims=50_000, rng=0, n_jobs=jobs
            ),
            1,
            time.perf_counter,
        )
        for jobs in (1, 2)
    )
    assert first.log_pvalue == second.log_pvalue
    report("50,000 null samples on two cores, against one", two, one, 1.7)


ROWS = {
    "recipe": recipe,
    "default": default,
    "custom": lambda: recipe(True),
    "deep": deep,
    "logit": logit,
    "regime": regime,
}
ROWS |= {"million": million, "scaling": scaling, "cores": cores}

if __name__ == "__main__":
    for part in ("glm", "limits", "mixture", "panel", "peers", "robust", "wrapped"):
        try:
            ROWS |= importlib.import_module(f"benchmarks.speed.{part}").ROWS
        except ModuleNotFoundError as error:
            print(f"{part}: skipped, since {error.name} is not installed")
    for name in sys.argv[1:] or ROWS:
        if name in ("logit", "regime") and not shutil.which("Rscript"):
            print(f"{name}: skipped, since Rscript is not installed")
        else:
            ROWS[name]()
