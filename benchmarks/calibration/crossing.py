"""Measure the crossing formula against the limit, as the ratio of their p-values.

Run: python -m benchmarks.calibration.crossing
"""

import warnings

import numpy as np
from scipy import signal

import tohm_models as tm

LEVELS = (0.5, 0.05, 1e-3, 1e-6, 1e-9)


def designs(n, rng):
    """Yield a name, a model with no break, and the options of its test."""
    t = np.arange(float(n))
    one = np.ones((n, 1))
    y = rng.normal(size=n)
    lasting = signal.lfilter([1], [1, -0.7], y)

    def model(exog, kind="regime", response=y, x=t, **options):
        return tm.BreakpointOLS(response, exog, break_var=x, kind=kind, **options)

    yield "A mean", model(one), {}
    yield "A mean, untrimmed", model(one, trim=0), {}
    yield "A mean, one-sided", model(one), {"alternative": "larger"}
    yield "A mean, ten tied values", model(one, x=t % 10), {}
    yield "A jump on a trend", model(np.c_[one, t], "jump"), {}
    yield "A trend's regime", model(np.c_[one, t]), {}
    yield "A skewed slope", model(np.c_[one, rng.lognormal(size=n)]), {}
    yield "Four columns", model(np.c_[one, rng.normal(size=(n, 3))]), {}
    yield "Eight columns", model(np.c_[one, rng.normal(size=(n, 7))]), {}
    yield "Sixteen columns", model(np.c_[one, rng.normal(size=(n, 15))], trim=0.3), {}
    yield "Two columns, HC1", model(np.c_[one, rng.normal(size=n)]), {"cov_type": "HC1"}
    yield "A mean, HAC", model(one, response=lasting), {"cov_type": "HAC"}
    yield "A mean, ar=1", model(one, response=lasting, ar=1), {}
    long_lags = {"cov_type": "HAC", "cov_kwds": {"maxlags": n // 6}}
    yield "A mean, HAC with n / 6 lags", model(one, response=lasting), long_lags
    yield "A random walk, ar=1", model(one, response=y.cumsum(), ar=1), {}
    yield "Alternating errors, ar=1", model(one, response=signal.lfilter([1], [1, 0.6], y), ar=1), {}
    few = {"cov_type": "cluster", "cov_kwds": {"groups": t % 10}}
    yield "A mean, ten clusters across x", model(one), few
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": t // 4}}
    yield "A mean, clusters in a row", model(one, response=lasting), clusters


def ratios(model, options):
    start = model.tohm_test(method="crossing", **options).critical_values["5 sigma"]
    trial = np.linspace(0.02, 3, 200) * start
    logs = model.null_tail(trial, method="crossing", **options).log_pvalue.to_numpy()
    c = np.interp(-np.log(LEVELS), -logs, trial)
    formula = model.null_tail(c, method="crossing", **options).pvalue
    return (formula / model.null_tail(c, method="limit", rng=0, **options).pvalue).to_numpy()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Design | n | " + " | ".join(f"{level:g}" for level in LEVELS) + " |")
    for n in (60, 180, 3000):
        for name, model, options in designs(n, np.random.default_rng(n)):
            print(f"| {name} | {n} |", " | ".join(f"{ratio:.2f}" for ratio in ratios(model, options)), "|")
