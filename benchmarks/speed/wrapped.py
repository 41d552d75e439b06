"""Time BreakpointModel beside fresh statsmodels fits, and check that both give the same statistic.

Run: python -m benchmarks.speed.wrapped [row ...]
"""

import os

os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))

import sys
import warnings
from functools import partial

import numpy as np

import tohm_models as tm
from benchmarks.scenarios.wrapped import MODELS, regressors
from benchmarks.speed.run import report, same, timed

NEWTON = ("PHReg", "Logit", "Probit", "Poisson")


def fitted(name, model):
    if name == "MixedLM":
        return model.fit(reml=False).llf
    return model.fit(disp=False, **{} if name in NEWTON else {"method": "bfgs", "maxiter": 200}).llf


def loop(name, build, exog, grid):
    best = max(fitted(name, build(np.column_stack([exog, exog[:, 0] > theta]))) for theta in grid)
    return 2 * (best - fitted(name, build(exog)))


def scan(build, exog, **options):
    return tm.BreakpointModel(build(exog), break_var=exog[:, 0], kind="jump").tohm_test(rng=0, **options)


def ratio_scans():
    warnings.simplefilter("ignore")
    for name, make in MODELS.items():
        rng = np.random.default_rng(0)
        exog, linear = regressors(rng, 500)
        build = make(rng, linear)
        ours, test = timed(partial(scan, build, exog, method="tube"))
        theirs, ratio = timed(partial(loop, name, build, exog, test.process.index), 1)
        same(test.statistic**2, ratio)
        report(f"{name}, {len(test.process)} splits", ours, theirs, 2)


def cox_scores():
    rng = np.random.default_rng(0)
    exog = rng.normal(size=(1000, 2))
    build = MODELS["PHReg"](rng, exog @ [0.3, 0.4])
    ours = timed(partial(scan, build, exog, subtest="score"))[0]
    one_fit = timed(lambda: build(exog).fit())[0]
    report("Cox score test, n = 1,000, against 20 fits", ours, 20 * one_fit, 1)


ROWS = {"ratio_scans": ratio_scans, "cox_scores": cox_scores}

if __name__ == "__main__":
    for name in sys.argv[1:] or ROWS:
        ROWS[name]()
