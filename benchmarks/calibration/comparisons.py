"""Measure the size and the power of the tests of two rival models.

Run: python -m benchmarks.calibration.comparisons vuong|cox [part of a name] [samples]
It prints the tables under "Comparisons" in docs/calibration.md.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from scipy.signal import lfilter
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import tohm_models as tm
from tohm_models._comparison.compare import vuong_of_pair
from tohm_models._comparison.cox import cox_test
from tohm_models._comparison.pairs import read_pair
from tohm_models._inference.montecarlo.runner import Runner
from tohm_models.densities import Exponential, LogNormal, PowerLaw

LEVEL = 0.05
SAMPLES = {"vuong": 500, "cox": 100}
DRAWS = 19  # the fewest with which a bootstrap is exact at 5 %
N = 300


def design(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def least_squares(rng, signal, n):
    y = signal + rng.normal(size=n)
    return lambda x: sm.OLS(y, design(x)).fit()


def weighted(rng, signal, n):
    weights = rng.uniform(0.3, 3, n)
    y = signal + rng.normal(size=n) / np.sqrt(weights)
    return lambda x: sm.WLS(y, design(x), weights).fit()


def grouped(rng, signal, n):
    hits = rng.binomial(20, special.expit(signal))
    return lambda x: sm.GLM(np.c_[hits, 20 - hits], design(x), family=sm.families.Binomial()).fit()


def ordered(rng, signal, n):
    y = np.digitize(signal + rng.normal(size=n), [-0.6, 0.6])
    return lambda x: OrderedModel(y, x[:, None]).fit(method="bfgs", disp=0)


def beta(rng, signal, n):
    y = rng.beta(8 * special.expit(signal), 8 * special.expit(-signal))
    return lambda x: BetaModel(y, design(x)).fit(disp=0)


def mirrored(rng, lead, response, strength=0.5, n=N):
    """Each model has one of two regressors. They are equally close unless the first has a `lead`."""
    x, u = rng.normal(size=(2, n))
    fit = response(rng, (strength + lead) * x + strength * u, n)
    return fit(x), fit(u)


def first_true(rng, response):
    x, u = rng.normal(size=(2, 100))
    fit = response(rng, x / 2, 100)
    return fit(x), fit(x + u)


def useless(rng, lead, levels, strength=0.0):
    """Both hold the true regressor. One adds a column and the other a factor, which explain as much."""
    x, z = rng.normal(size=(2, N))
    region = np.eye(levels)[rng.integers(levels, size=N)]
    y = x + (strength + lead) * z + strength * region @ np.resize([1, -1], levels) + rng.normal(size=N)
    return sm.OLS(y, design(x, z)).fit(), sm.OLS(y, np.c_[x, region]).fit()


def dependent(rng, lead, clusters=None, rho=0.0):
    if clusters:
        groups = np.arange(N) % clusters
        x, u, noise = (rng.normal(size=(3, clusters))[:, groups] + rng.normal(size=(3, N))) / np.sqrt(2)
        options = {"cov_type": "cluster", "cov_kwds": {"groups": groups}}
    else:
        x, u, noise = lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=(3, N)))
        options = {"cov_type": "HAC", "cov_kwds": {"maxlags": 8}}
    y = (0.5 + lead) * x + 0.5 * u + noise
    return sm.OLS(y, design(x)).fit(**options), sm.OLS(y, design(u)).fit(**options)


def logarithm(rng):
    x = rng.normal(size=100)
    y = np.exp(1 + 0.2 * x + 0.2 * rng.normal(size=100))
    return sm.OLS(np.log(y), design(x)).fit(), sm.OLS(y, design(x)).fit()


def broken(rng, lead, kind="kink", n=N):
    """A break against a parabola. With no `lead` the truth is a line, which both contain."""
    x = rng.uniform(-1, 1, n)
    y = x + lead * (np.maximum(x, 0) if kind == "kink" else x > 0) + rng.normal(size=n)
    own = tm.BreakpointOLS(y, pd.DataFrame({"const": 1.0, "x": x}), break_var="x", kind=kind)
    return own.fit(), sm.OLS(y, design(x, x**2)).fit()


def inflated(rng):
    x = design(rng.normal(size=100))
    y = rng.poisson(np.exp(0.5 + x[:, 1] / 2))
    return sm.Poisson(y, x).fit(disp=0), sm.ZeroInflatedPoisson(y, x).fit(disp=0, maxiter=200)


def densities(rng, lead):
    """The lognormal tends to the power law, so the two overlap where that is true."""
    sizes = 1 + rng.pareto(1.5, N)
    rival = Exponential() if lead else LogNormal()
    return tm.NonNestedMixture(sizes, support=(1, np.inf), null=PowerLaw(), alternative=rival)


VUONG = {
    "Separate, OLS": (partial(mirrored, response=least_squares), 0.3),
    "Separate, OLS, 50 rows": (partial(mirrored, response=least_squares, n=50), 0.7),
    "Overlapping, a useless column each": (partial(useless, levels=2), 0.3),
    "Overlapping, 1 against 19 useless columns": (partial(useless, levels=20), 0.3),
    "The same columns, weak": (partial(useless, levels=20, strength=0.2), 0.3),
    "WLS": (partial(mirrored, response=weighted), 0.3),
    "Grouped binomial": (partial(mirrored, response=grouped, strength=0.0, n=30), 0.5),
    "Ordered": (partial(mirrored, response=ordered), 0.3),
    "Beta": (partial(mirrored, response=beta), 0.3),
    "50 clusters": (partial(dependent, clusters=50), 0.3),
    "12 clusters": (partial(dependent, clusters=12), 0.3),
    "AR(1) of 0.7, HAC": (partial(dependent, rho=0.7), 0.3),
    "Kink against parabola, on a line": (broken, 8),
    "Jump against parabola, on a line": (partial(broken, kind="jump"), 1.5),
    "Power law against lognormal": (densities, 1),
}
COX = {
    "OLS": partial(first_true, response=least_squares),
    "WLS": partial(first_true, response=weighted),
    "Grouped binomial": partial(first_true, response=grouped),
    "Ordered": partial(first_true, response=ordered),
    "Beta": partial(first_true, response=beta),
    "log y against y": logarithm,
    "Kink against parabola": partial(broken, lead=6, n=100),
    "Poisson against zero-inflated": inflated,
}


def vuong_outcomes(rivals):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        test, said = vuong_of_pair(read_pair(*rivals)) if isinstance(rivals, tuple) else (rivals.vuong(), [])
    warned = bool(said) or any(item.category is tm.TOHMWarning for item in caught)
    return *(np.array([test.pvalue_shi, test.pvalue, test.variance_pvalue]) <= LEVEL), warned


def vuong_row(scenario, samples, rng):
    make, lead = scenario
    size = np.mean([vuong_outcomes(make(rng, 0)) for _ in range(samples)], axis=0)
    power = np.mean([vuong_outcomes(make(rng, lead)) for _ in range(samples // 5)], axis=0)
    return [*size, *power[:2]]


def cox_row(make, samples, rng):
    def rejects():
        return cox_test(read_pair(*make(rng)), 0, LEVEL, DRAWS, Runner(rng, 1, False)).row["pvalue"] <= LEVEL

    return [np.mean([rejects() for _ in range(samples)])]


def main(table="vuong", part="", samples=None):
    scenarios, row = (VUONG, vuong_row) if table == "vuong" else (COX, cox_row)
    warnings.simplefilter("ignore")
    for name, scenario in scenarios.items():
        if part in name:
            shares = row(scenario, int(samples or SAMPLES[table]), np.random.default_rng(0))
            print(f"| {name} | {' | '.join(f'{100 * share:.1f}' for share in shares)} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
