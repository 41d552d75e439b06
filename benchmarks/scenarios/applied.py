"""True nulls for subgroups, changes in variance, known errors, cycles and ranges."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special

import tohm_models as tm


def subgroup(rng, n, *, model, smooth):
    """The marker is strongly prognostic, and the treatment works alike for all."""
    data = pd.DataFrame({"marker": rng.random(n), "trt": rng.integers(0, 2, n)})
    linear = 0.5 * data.trt + (2 * data.marker if smooth else 1.2 * (data.marker > 0.5)) - 1
    options = {"break_var": "marker", "kind": "regime", "switching": ["Intercept", "trt"], "tested": ["trt"]}
    if model == "Cox":
        cox = sm.PHReg(rng.exponential(np.exp(-linear)), data[["trt"]])
        return tm.BreakpointModel(cox, **options | {"break_var": data.marker})
    if model == "Logit":
        data["y"] = 1.0 * (rng.random(n) < special.expit(linear))
        return tm.BreakpointLogit.from_formula("y ~ trt", data, **options)
    return tm.BreakpointOLS.from_formula("y ~ trt", data.assign(y=linear + rng.normal(size=n)), **options)


def garch(rng, n):
    errors, variance = rng.normal(size=n + 100), 1.0
    for t in range(len(errors)):
        errors[t] *= np.sqrt(variance)
        variance = 0.3 + 0.2 * errors[t] ** 2 + 0.5 * variance
    return errors[100:]


ERRORS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "t(3)": lambda rng, n: rng.standard_t(3, n),
    "exponential": lambda rng, n: rng.exponential(size=n),
    "GARCH": garch,
}


def variance(rng, n, *, errors):
    exog = sm.add_constant(rng.normal(size=n))
    return tm.BreakpointOLS(ERRORS[errors](rng, n), exog, break_var=np.arange(n), kind="variance")


def measured(rng, n, *, kind, search):
    x = np.sort(rng.uniform(0, 100, n))
    errors = rng.uniform(0.5, 2, n)
    y = errors * rng.normal(size=n)
    return tm.BreakpointOLS(y, np.ones(n), break_var=x, kind=kind, search=search, errors=errors)


def beside_a_known_date(rng, n):
    t = np.arange(n)
    y = 2.0 * (t > n // 4) + rng.normal(size=n)
    search = [(n // 4, n // 4), (n // 2, 0.85 * n)]
    return tm.BreakpointOLS(y, np.ones(n), break_var=t, kind="jump", search=search)
