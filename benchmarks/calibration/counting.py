"""Measure several breaks: the level of the test for one more, the choice of their number, and coverage.

Run: python -m benchmarks.calibration.counting [one_more | choice | coverage]
It prints tables of docs/calibration.md.
"""

import sys
import warnings

import joblib
import numpy as np
import statsmodels.api as sm
from scipy import signal

import tohm_models as tm

SAMPLES = 400
SLOW_SAMPLES = 200
FEW = 99  # draws, where each test is a bootstrap


def trend(rng, n, kind, thetas, family="OLS", **options):
    """Return a model of a trend with clear breaks of alternating sign."""
    x = np.linspace(0, 1, n)
    signs = (-1) ** np.arange(len(thetas))
    beyond = x[:, None] - thetas
    effect = 20 * np.maximum(beyond, 0) @ signs if kind == "kink" else 2.0 * (beyond > 0) @ signs
    exog = sm.add_constant(x if kind == "kink" else rng.normal(size=n))
    options |= {"break_var": x, "kind": kind}
    if family == "OLS":
        return tm.BreakpointOLS(effect + rng.normal(size=n), exog, **options)
    return tm.BreakpointGLM(
        rng.poisson(np.exp(2 + effect / 4)), exog, family=sm.families.Poisson(), **options
    )


def rejects(rng, kind, n, family, options):
    test = trend(rng, n, kind, [0.45], family, n_breaks=2).tohm_test(rng=rng, **options)
    return [test.pvalue <= 0.05 + 1e-12]


def one_more():
    yield "Model | n | rejected"
    for kind, n in (("kink", 30), ("kink", 200), ("jump", 200), ("regime", 200)):
        yield f"OLS {kind} | {n}", SAMPLES, rejects, kind, n, "OLS", {}
    yield "Poisson kink | 200", SAMPLES, rejects, "kink", 200, "Poisson", {}
    yield "OLS regime, HAC | 200", SAMPLES, rejects, "regime", 200, "OLS", {"cov_type": "HAC", "n_sims": FEW}


def chosen(rng, blip, rho, ar, options):
    noise = signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=400))[200:]
    model = tm.BreakpointOLS(noise + blip * (np.arange(200) // 40 == 2), kind="regime", ar=ar)
    return np.minimum(model.select_breaks(3, rng=rng, **options).n_breaks, 3) == np.arange(4)


def choice():
    yield "Series of 200 | 0 | 1 | 2 | 3"
    yield "No break", 5 * SAMPLES, chosen, 0, 0, 0, {}
    yield "A blip of 1 over 40 rows", SAMPLES, chosen, 1, 0, 0, {}
    yield "AR(1) of 0.7, no remedy", SLOW_SAMPLES, chosen, 0, 0.7, 0, {}
    yield "AR(1) of 0.7, HAC", SLOW_SAMPLES, chosen, 0, 0.7, 0, {"cov_type": "HAC", "n_sims": FEW}
    yield "AR(1) of 0.7, `ar=1`", SLOW_SAMPLES, chosen, 0, 0.7, 1, {"n_sims": FEW}


def covers(rng, kind):
    thetas = np.array([0.33, 0.66])
    ends = trend(rng, 200, kind, thetas, n_breaks=2).fit().break_interval()
    return (ends["lower"] <= thetas) & (thetas <= ends["upper"])


def coverage():
    yield "Model, n = 200 | first break | second break"
    for kind in ("kink", "jump", "regime"):
        yield f"OLS {kind}", SLOW_SAMPLES, covers, kind


def line(name, samples, measure, *arguments):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(list(name.encode()))
    shares = np.mean([measure(rng, *arguments) for _ in range(samples)], axis=0)
    return f"| {name} | {' | '.join(f'{100 * share:.1f}' for share in shares)} | {samples} |"


if __name__ == "__main__":
    for table in (one_more, choice, coverage):
        if table.__name__ in sys.argv[1:] or not sys.argv[1:]:
            header, *rows = table()
            print(f"| {header} | samples |\n|{'---|' * (header.count('|') + 2)}")
            jobs = (joblib.delayed(line)(*row) for row in rows)
            for text in joblib.Parallel(n_jobs=-1, return_as="generator")(jobs):
                print(text, flush=True)
