"""Bad input gets an error that names the argument and the cause."""

import numpy as np
import pytest
import statsmodels.api as sm
from cases import bump, down, histogram, ideal, table
from scipy import stats

import tohm_models as tm
from tohm_models import densities as d

FRAME, EVENTS = table(60), ideal(200, 1.4, 35)
SHAPES = {"background": d.PowerLaw(), "signal": d.GaussianBump(width=0.5)}
COMMAS = FRAME.x.round(1).astype(str).str.replace(".", ",")


def ols(formula="y ~ x", columns=None, **options):
    return tm.BreakpointOLS.from_formula(
        formula, FRAME.assign(**columns or {}), **{"break_var": "x"} | options
    )


def logit(formula="event ~ x", columns=None, **options):
    return tm.BreakpointLogit.from_formula(
        formula, FRAME.assign(**columns or {}), **{"break_var": "x"} | options
    )


def binned(counts=(5, 4, 3, 2), edges=(1, 2, 3, 4, 5), **options):
    return tm.BumpMixture.from_histogram(counts, edges, **SHAPES | options).tohm_test()


def custom(logpdf, support=(1, 35), **start):
    return bump(EVENTS, support=support, background=d.Custom(logpdf, start)).tohm_test(grid=3)


COLUMNS = {
    "'x' holds numbers stored as text.*to_numeric": lambda: ols(columns={"x": COMMAS}),
    "'z' holds numbers stored as text": lambda: ols("y ~ np.log(z)", {"z": COMMAS}),
    "'y' holds numbers stored as text": lambda: ols(columns={"y": COMMAS}),
    r"break_var \('t'\) holds dates stored as text.*to_datetime": lambda: ols(
        columns={"t": [f"2020-01-{j % 28 + 1:02}" for j in range(60)]}, break_var="t"
    ),
    r"weights \('w'\) holds numbers stored as text": lambda: ols(columns={"w": COMMAS}, weights="w"),
    "'x' holds numbers stored": lambda: tm.BumpMixture.from_formula(
        "x ~ 1", {"x": COMMAS}, support=(0, 10), **SHAPES
    ),
    "'z' has 1 infinite": lambda: ols("y ~ z", {"z": FRAME.z.where(FRAME.index != 3, np.inf)}),
    "'y' is constant": lambda: ols(columns={"y": 2.0}),
    "'event' is constant": lambda: logit(columns={"event": 0}),
    "perfect fit to 'y'": lambda: ols(columns={"y": 2 * FRAME.x + 1}).tohm_test(),
    "perfect fit to 'event'": lambda: logit(columns={"event": FRAME.x > 5}).tohm_test(),
    "break gives a perfect fit": lambda: ols(columns={"y": FRAME.x > 5}, kind="jump").tohm_test(),
    "The break gives a perfect fit": lambda: ols(columns={"y": np.maximum(FRAME.x - 5, 0)}).fit(),
    "Too few rows: 3": lambda: ols(subset=[0, 1, 2]),
    "Too few rows for a regime": lambda: ols("y ~ x + z", kind="regime", trim=0.05),
    "rank-deficient.*'u'": lambda: ols("y ~ x + u", {"u": 2 * FRAME.x}),
    "'z' is missing in every row": lambda: ols("y ~ z", {"z": np.nan}),
    "'event' holds categories": lambda: logit(columns={"event": np.where(FRAME.event, "yes", "no")}),
    "'hits' has 60 values above their trials": lambda: logit("hits ~ x", {"hits": 99}, trials="tries"),
    "'hits' has .* above 1": lambda: logit("hits ~ x"),
    "'event' has 60 values between 0 and 1": lambda: logit(columns={"event": FRAME.x / 11}),
    "break_var='age' is not a column": lambda: ols(break_var="age"),
    "cannot be evaluated": lambda: ols("y ~ absent"),
    "y ~ 1": lambda: tm.BumpMixture.from_formula("x ~ z", FRAME, support=(0, 10), **SHAPES),
    "repeated row numbers": lambda: tm.BreakpointOLS.from_formula(
        "y ~ 1", FRAME.set_axis(FRAME.index % 30), kind="regime"
    ),
}
ARGUMENTS = {
    r"endog has 2 values outside support=\(1, 35\)": lambda: bump(np.append(EVENTS, [0.5, 40])),
    "endog has 1 missing": lambda: bump(np.append(EVENTS, np.nan)),
    "constant response": lambda: bump(np.full(50, 2.0)),
    "support=.* is required": lambda: bump(EVENTS, support=None),
    r"search=\(9, 2\) is reversed": lambda: bump(EVENTS, search=(9, 2)),
    "holds no data, which run": lambda: bump(EVENTS, search=(100, 200)),
    "unexpected keyword argument 'serch'": lambda: bump(EVENTS, serch=(2, 3)),
    "call it": lambda: bump(EVENTS, background=d.PowerLaw),
    "range for 'width'": lambda: bump(EVENTS, signal=d.GaussianBump()),
    "at most two": lambda: bump(EVENTS, signal=stats.t),
    "'x1' has 1 missing": lambda: tm.BreakpointOLS(
        FRAME.y.to_numpy(), np.append(np.nan, FRAME.x[1:]), break_var=FRAME.x
    ),
    "weights has 5 rows": lambda: ols(weights=np.ones(5)),
    "weights has 60 negative": lambda: ols(weights=-np.ones(60)),
    "search holds no data": lambda: ols(search=(20, 30)),
    "is reversed": lambda: ols(search=(8, 2)),
    "search or trim": lambda: ols(search=(2, 8), trim=0.1),
    "break_var is required": lambda: ols(break_var=None),
    "kind='step'": lambda: ols(kind="step"),
    "kind returned shape": lambda: ols(kind=lambda x, theta: x[:3]),
    "switching names 'q'": lambda: ols(kind="regime", switching=["q"]),
    "unexpected keyword argument 'trials'": lambda: ols(trials="tries"),
    "family must be an instance": lambda: tm.BreakpointGLM(
        FRAME.y, break_var=FRAME.x, family=sm.families.Poisson
    ),
    "subtest='lr' has no robust form": lambda: ols().tohm_test(subtest="lr", cov_type="HC1"),
    "needs a single added column": lambda: ols(kind="regime").tohm_test(alternative="larger"),
    "cov_kwds has 'lags'": lambda: ols().tohm_test(cov_type="HAC", cov_kwds={"lags": 2}),
    "needs cov_kwds": lambda: ols().tohm_test(cov_type="cluster"),
    "groups has 1 clusters": lambda: ols().tohm_test(cov_type="cluster", cov_kwds={"groups": np.ones(60)}),
    "method='exact'": lambda: down().tohm_test(method="exact"),
    "unexpected keyword argument 'seed'": lambda: down().tohm_test(seed=0),
    "Unknown keyword 'reverse'": lambda: down().null_tail(3, reverse=True),
    "grid=1000000000 is outside the limits": lambda: down().tohm_test(grid=10**9),
    "n_sims=10000000000 is outside the limits": lambda: down().tohm_test(n_sims=10**10),
    "grid must increase": lambda: down().tohm_test(grid=[30, 25]),
    "rng must be": lambda: down().tohm_test(rng="seed"),
    "c0=0 cannot be crossed": lambda: histogram().tohm_test(c0=0),
    "cov_type='HC0' is not available": lambda: histogram().tohm_test(cov_type="HC0"),
    "adds nothing that can be estimated": lambda: down().tohm_test(grid=[1, 2]),
}
SPECTRA = {
    r"counts has -1 in bin 2 \(3 to 4\), which is negative": lambda: binned((5, 4, -1, 2)),
    "4.5 in bin 1.*fractional": lambda: binned((5, 4.5, 3, 2)),
    "bin 1 runs from 3 to 2": lambda: binned(edges=(1, 3, 2, 4, 5)),
    "one more edge": lambda: binned(edges=(1, 2, 3, 4)),
    "zero where 3 events lie, first at bin 2": lambda: binned(
        background=d.Template([1, 1, 0, 1], [1, 2, 3, 4, 5])
    ),
    "zero where .* first at the value": lambda: custom(lambda y, a: np.where(y < 10, -a * y, -np.inf), a=1),
    "at a=3 is not a number": lambda: custom(lambda y, a: np.log(y - a), a=3),
    "at a=0.5 is not integrable": lambda: custom(lambda y, a: -a * np.log(y), (1, np.inf), a=0.5),
    "'norm' has no smooth effect": lambda: custom(lambda y, a, norm: norm - a * y, a=1, norm=1),
    "a, b cannot be told apart": lambda: custom(lambda y, a, b: -(a + b) * y, a=1, b=1),
    "logpdf does not take": lambda: d.Custom(lambda y, a: y, {"b": 1}),
    "needs positive values": lambda: bump(EVENTS, support=(-1, 35)),
}


def check(message, call):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.formula
@pytest.mark.parametrize("message", COLUMNS)
def test_columns(message):
    check(message, COLUMNS[message])


@pytest.mark.parametrize("message", ARGUMENTS | SPECTRA)
def test_arguments(message):
    check(message, (ARGUMENTS | SPECTRA)[message])
