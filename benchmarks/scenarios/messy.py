"""True nulls as economists' and biostatisticians' data come, and the same after a warning's advice.

Each function draws one sample, and returns the test as a user would first run it, or as advised.
"""

from functools import partial

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import signal, special

import tohm_models as tm

DRAWS = 99  # the bootstrap's test is exact at 5 % with so many


def tested(model, rng, **options):
    return model.tohm_test(rng=rng, n_sims=DRAWS, **options)


def autoregression(rng, rho, shape):
    return signal.lfilter([1], [1, -rho], rng.normal(size=(*shape[:-1], shape[-1] + 100)))[..., 100:]


def by(name):
    return {"cov_type": "cluster", "cov_kwds": {"groups": name}}


def panel(rng, advised, *, lasting=0.0, loaded=False, first=None):
    """Thirty firms over thirty years share a shock, alike or by their loadings."""
    firm, year = np.divmod(np.arange(900), 30)
    loadings = rng.uniform(0, 2, 30)[firm] if loaded else 1
    data = pd.DataFrame({"firm": firm, "year": year, "x": rng.normal(size=900)})
    data["y"] = data.x + 0.5 * loadings * autoregression(rng, lasting, (30,))[year] + rng.normal(size=900)
    model = tm.BreakpointOLS.from_formula("y ~ x", data, kind="jump", break_var="year", absorb="firm")
    remedy = {"cov_type": "HAC"} if lasting else by("year")
    return tested(model, rng, **remedy if advised else first or {})


def differences(rng, advised, *, shared):
    """The treated firms have a shock of their own in each year, or else each firm's errors last."""
    firm, year = np.divmod(np.arange(40 * 24), 24)
    data = pd.DataFrame({"firm": firm, "year": year, "treated": 1.0 * (firm < 15)})
    data["y"] = autoregression(rng, 0.0 if shared else 0.7, (40, 24)).ravel()
    data["y"] += shared * 0.7 * rng.normal(size=24)[year] * data.treated
    options = {"kind": "regime", "break_var": "year", "switching": "treated", "absorb": ["firm", "year"]}
    model = tm.BreakpointOLS.from_formula("y ~ treated", data, **options)
    first, remedy = (by("firm"), by("year")) if shared else ({}, by("firm"))
    return tested(model, rng, **remedy if advised else first)


def persistent(rng, advised, *, rho, lead):
    """A predictive regression has its errors in the regressor's next step; others, in its last."""
    shocks, noise = rng.normal(size=(2, 201))
    data = pd.DataFrame({"x": pd.Series(signal.lfilter([1], [1, -rho], shocks)).shift(lead)})
    data["y"] = -0.9 * shocks + np.sqrt(1 - 0.9**2) * noise
    data["step"] = data.x.diff().shift(-lead)
    return tested(tm.BreakpointOLS.from_formula("y ~ x" + " + step" * advised, data, kind="regime"), rng)


def sticky(rng, advised, *, differenced, moving=0.3):
    change = 0.25 * rng.choice([-1, 0, 1], 200, p=[moving / 2, 1 - moving, moving / 2])
    level = 5 + np.cumsum(change)
    response = change if differenced else level
    model = tm.BreakpointOLS(response[1:], sm.add_constant(level[:-1]), kind="regime")
    return tested(model, rng, **{"cov_type": "HC0", "method": "bootstrap"} if advised else {})


def rounded_threshold(rng, advised):
    x, errors = autoregression(rng, 0.7, (2, 200))
    threshold = np.round(60 + 4 * autoregression(rng, 0.8, (200,)))
    model = tm.BreakpointOLS(x + errors, sm.add_constant(x), kind="jump", break_var=threshold)
    return tested(model, rng, cov_type="HAC")


def survey(rng, advised, *, robust):
    data = pd.DataFrame({"bmi": rng.normal(28, 5, 1000), "people": rng.lognormal(9.5, 0.8, 1000)})
    data["y"] = 0.05 * data.bmi + rng.normal(size=1000)
    data["ill"] = rng.binomial(1, special.expit(0.05 * data.bmi - 2.5))
    kind, response = (tm.BreakpointLogit, "ill") if robust else (tm.BreakpointOLS, "y")
    model = kind.from_formula(f"{response} ~ bmi", data, weights="people", break_var="bmi")
    return tested(model, rng, cov_type="HC3" if advised or robust else "nonrobust")


def national(rng, advised, *, noise):
    year = np.arange(31)
    deaths = rng.poisson(20_000 * np.exp(-0.01 * year + rng.normal(0, noise, 31)))
    options = {"family": sm.families.Poisson(), "break_var": year, "scale": "X2" if advised else None}
    return tested(tm.BreakpointGLM(deaths, sm.add_constant(year), **options), rng)


def trial(rng, prognosis=0.0):
    data = pd.DataFrame({"marker": rng.integers(0, 40, 300), "trt": rng.integers(0, 2, 300)})
    return data, rng.exponential(3 * np.exp(0.3 * data.trt - prognosis * (data.marker > 20)))


def start_stop(rng, advised):
    data, death = trial(rng)
    visits = [data.assign(start=k, stop=k + 1, died=1 * (death <= k + 1))[death > k] for k in range(5)]
    rows = pd.concat(visits, ignore_index=True)
    cox = sm.PHReg.from_formula(
        "stop ~ trt", rows, status="died", entry=rows.start + 1e-6 * advised, ties="efron"
    )
    return tested(tm.BreakpointModel(cox, break_var="marker", kind="jump"), rng)


def prognostic(rng, advised):
    data, data["time"] = trial(rng, prognosis=0.6)
    cox = sm.PHReg.from_formula("time ~ trt" + " + bs(marker, df=6)" * advised, data)
    return tested(tm.BreakpointModel(cox, break_var="marker", kind="regime", switching="trt"), rng)


def mostly_zero(rng, advised):
    marker = rng.lognormal(size=200) * (rng.random(200) < 0.07)
    exog = sm.add_constant(rng.normal(size=200))
    search = (0, 0) if advised else None
    return tested(
        tm.BreakpointOLS(rng.exponential(size=200), exog, break_var=marker, kind="jump", search=search), rng
    )


def hospitals(rng, advised):
    """Nothing in the model names the hospitals, whose patients share a risk and a typical marker."""
    site = np.arange(300) // 10
    marker = rng.normal(size=30)[site] + 0.5 * rng.normal(size=300)
    ill = rng.binomial(1, special.expit(rng.normal(size=30)[site]))
    return tested(tm.BreakpointLogit(ill, sm.add_constant(marker), break_var=marker, kind="jump"), rng)


SCENARIOS = {
    "Panel, yearly shocks": panel,
    "Panel, yearly shocks, clustered by firm": partial(panel, first=by("firm")),
    "Panel, a factor with loadings, clustered by firm": partial(panel, loaded=True, first=by("firm")),
    "Panel, lasting shocks, clustered by firm": partial(panel, lasting=0.5, first=by("firm")),
    "Panel, lasting shocks, clustered by year": partial(panel, lasting=0.5, first=by("year")),
    "Differences in differences, lasting errors": partial(differences, shared=False),
    "Differences in differences, shocks to the treated": partial(differences, shared=True),
    "Predictive regression, 0.99": partial(persistent, rho=0.99, lead=1),
    "Predictive regression, 0.9": partial(persistent, rho=0.9, lead=1),
    "Cointegrating regression": partial(persistent, rho=1.0, lead=0),
    "Sticky rate, its change on its level": partial(sticky, differenced=True),
    "Very sticky rate, its change on its level": partial(sticky, differenced=True, moving=0.1),
    "Sticky rate, on its lag": partial(sticky, differenced=False),
    "Rounded threshold variable, HAC": rounded_threshold,
    "Survey weights, least squares": partial(survey, robust=False),
    "Survey weights, logit, HC3": partial(survey, robust=True),
    "National counts, 3 % of extra noise": partial(national, noise=0.03),
    "National counts, 0.5 % of extra noise": partial(national, noise=0.005),
    "Start-stop survival rows": start_stop,
    "A prognostic marker in a trial": prognostic,
    "A marker that is mostly zero": mostly_zero,
    "Hospitals that the model does not name": hospitals,
}
ROWS = [(name, partial(run, advised=False), partial(run, advised=True)) for name, run in SCENARIOS.items()]
