"""A table with a response of each kind, and short ways to fit it."""

import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import special

F = sm.families
BFGS = {"method": "bfgs", "gtol": 1e-7, "maxiter": 500, "disp": 0}


def make_frame(n=200):
    rng = np.random.default_rng(0)
    x, z, w = rng.uniform(1, 3, n), rng.normal(size=n), rng.integers(1, 5, n)
    mean = special.expit(x - 2)
    frame = pd.DataFrame({"x": x, "z": z, "w": w, "tries": 3 * w}, index=np.arange(n) + 1000)
    return frame.assign(
        y=np.exp(0.5 * x + 0.6 * rng.normal(size=n)),
        bent=np.maximum(x - 2, 0) + 0.2 * rng.normal(size=n),
        event=rng.binomial(1, mean),
        hits=rng.binomial(3 * w, mean),
        count=rng.poisson(np.exp(x) * rng.gamma(4, 1 / 4, n)) * (rng.random(n) > 0.25),
        level=np.digitize(x + rng.normal(size=n), [1, 2, 3]),
        share=rng.beta(8 * mean, 8 * (1 - mean)),
    )


FRAME = make_frame()


def quietly(fit, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return fit(*args, **options)


def ols(formula, frame=FRAME, **options):
    return smf.ols(formula, frame).fit(**options)


def columns(frame, name):
    return sm.add_constant(frame[name])


def counts(kind, **options):
    return lambda y, name: kind(y, columns(FRAME, name), **options)
