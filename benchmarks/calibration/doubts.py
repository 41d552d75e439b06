"""Measure how often each doubt exposes its own false break, how often a true one survives, and screens.

Run: python -m benchmarks.calibration.doubts [samples]
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import signal

import tohm_models as tm

N = 200
X = np.linspace(0, 1, N)
NULL = sm.add_constant(X)


def ols(y, kind):
    return tm.BreakpointOLS(y, NULL, break_var=X, kind=kind)


def counts(y, kind):
    return tm.BreakpointGLM(y, NULL, break_var=X, kind=kind, family=sm.families.Poisson())


FALSE = {
    "heteroskedastic": lambda rng: ols(rng.normal(size=N) * np.where(X > 0.7, 3, 1), "jump"),
    "autocorrelated": lambda rng: ols(signal.lfilter([1], [1, -0.5], rng.normal(size=N)), "jump"),
    "overdispersed": lambda rng: counts(rng.poisson(rng.gamma(10, 2, N)), "jump"),
    "curved": lambda rng: ols(5 * X**2 + rng.normal(size=N), "kink"),
    "outliers": lambda rng: ols(rng.normal(size=N) + 9 * (np.arange(N) >= N - 2), "kink"),
}


def true_break(rng, check, kind):
    added = np.maximum(X - 0.4, 0) if kind == "kink" else 1.0 * (X > 0.4)
    effect = 5 * added / np.linalg.norm(sm.OLS(added, NULL).fit().resid)
    if check == "overdispersed":
        return counts(rng.poisson(100 * np.exp((effect - effect.mean()) / 10)), kind)
    return ols(effect + rng.normal(size=N), kind)


def survives(model, check):
    """Tell whether a significant break passes one check; None if it is not significant."""
    res = model.fit()
    if res.pvalues["xi"] > 0.05:
        return None
    variant = res._doubts()[check]()
    return (
        variant.model.tohm_test(
            subtest=variant.subtest,
            method="crossing" if res.model._problem.inputs.kind.name == "jump" else "tube",
        ).pvalue
        <= 0.05
    )


def share(outcomes):
    outcomes = [one for one in outcomes if one is not None]
    return 100 * np.mean(outcomes), len(outcomes)


def correlated_candidates(rng):
    shared = rng.normal(size=(120, 1))
    markers = pd.DataFrame(shared + 0.4 * rng.normal(size=(120, 4)))
    model = tm.BreakpointOLS(rng.normal(size=120), np.ones(120), break_var=markers[0], kind="jump")
    found = model.screen(break_vars=markers, method="crossing")
    return found.pvalue <= 0.05, found.table.pvalue.min() <= 0.05


def speed(rng):
    series = pd.DataFrame(rng.normal(size=(100, 10_000)))
    start = time.process_time()
    table = tm.BreakpointOLS(series[0], kind="regime").screen(responses=series).table
    middle = time.process_time()
    for j in range(100):
        tm.BreakpointOLS(series[j], kind="regime").tohm_test(rng=rng)
    ratio = 100 * (middle - start) / (time.process_time() - middle)
    level, marked = 100 * (table.pvalue <= 0.05).mean(), 100 * (table.note != "").mean()
    return f"10,000 series: the time of {ratio:.0f} tests; {level:.1f} % rejected, {marked:.1f} % marked"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples = int(sys.argv[1]) if sys.argv[1:] else 200
    rng = np.random.default_rng(0)
    print(speed(rng))
    for check, make in FALSE.items():
        passed, count = share(survives(make(rng), check) for _ in range(samples))
        true = (
            share(survives(true_break(rng, check, kind), check) for _ in range(samples))[0]
            for kind in ("jump", "kink")
        )
        print(
            f"| `{check}` | {100 - passed:.0f} ({count}) | {' | '.join(f'{one:.0f}' for one in true)} |",
            flush=True,
        )
    overall, best = 100 * np.mean([correlated_candidates(rng) for _ in range(5 * samples)], axis=0)
    print(f"Four candidates: {overall:.1f} % rejected; {best:.1f} % by the best one's own p-value")
