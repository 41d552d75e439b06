"""True nulls for estimating equations, and for a Cox model's break in its own time.

Run: python -m benchmarks.scenarios.estimating [samples] [part of a name]
It prints how often the limit's p-value is at most 5 % and 1 %.
"""

import sys
import warnings
from functools import partial

import numpy as np
import statsmodels.api as sm

import tohm_models as tm
from benchmarks.scenarios.wrapped import regressors


def _heavy_tailed(rng, n):
    """Errors are Student's with 3 degrees of freedom."""
    exog, linear = regressors(rng, n)
    return linear + rng.standard_t(3, n), sm.add_constant(exog)


def quantile(rng, n, q=0.5, kind="jump"):
    y, exog = _heavy_tailed(rng, n)
    return tm.BreakpointModel(sm.QuantReg(y, exog).fit(q=q), break_var=exog[:, 1], kind=kind)


def fanning_quantile(rng, n, q=0.75):
    """The spread grows fourfold in a straight line, so that every quantile is straight too."""
    exog, linear = regressors(rng, n)
    y = linear + (1 + 0.6 * exog[:, 0]) * rng.standard_t(3, n)
    return tm.BreakpointModel(
        sm.QuantReg(y, sm.add_constant(exog)).fit(q=q), break_var=exog[:, 0], kind="jump"
    )


def robust(rng, n, kind="jump"):
    y, exog = _heavy_tailed(rng, n)
    return tm.BreakpointModel(sm.RLM(y, exog), break_var=exog[:, 1], kind=kind)


def gee(rng, n, kind="jump"):
    """Groups of six counts share a frailty."""
    exog, linear = regressors(rng, n)
    groups = np.arange(n) // 6
    y = rng.poisson(np.exp(1 + linear) * rng.gamma(4, 1 / 4, n)[groups])
    options = {"family": sm.families.Poisson(), "cov_struct": sm.cov_struct.Exchangeable()}
    return tm.BreakpointModel(
        sm.GEE(y, sm.add_constant(exog), groups, **options), break_var=exog[:, 0], kind=kind
    )


def follow_up(rng, n):
    """A treatment whose hazard ratio is constant, with times to the nearest 0.05 and an end to the trial."""
    exog = np.column_stack([rng.integers(0, 2, n), rng.normal(size=n)])
    failure = rng.exponential(np.exp(-exog @ [-0.5, 0.4]))
    censoring = np.minimum(rng.exponential(4, n), 2)
    time = np.ceil(20 * np.minimum(failure, censoring)) / 20
    cox = sm.PHReg(time, exog, status=1 * (failure <= censoring), ties="efron")
    return tm.BreakpointModel(cox, break_var=time, kind="regime", switching=[cox.exog_names[0]])


SCENARIOS = {
    "`QuantReg` jump, median": quantile,
    "`QuantReg` jump, q = 0.75, fanning errors": fanning_quantile,
    "`QuantReg` kink, q = 0.9": partial(quantile, q=0.9, kind="kink"),
    "`RLM` jump": robust,
    "`GEE` jump, 50 groups": gee,
    "`PHReg` in its own time": follow_up,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    samples, wanted = int([*sys.argv[1:], 1000][0]), "".join(sys.argv[2:])
    for name, make in SCENARIOS.items():
        if wanted in name:
            generators = map(np.random.default_rng, range(samples))
            found = np.array([make(rng, 300).tohm_test(method="limit", rng=rng).pvalue for rng in generators])
            print(
                f"| {name} | {samples} | {(found <= 0.05).mean():.1%} | {(found <= 0.01).mean():.1%} |",
                flush=True,
            )
