"""Null models of statsmodels, for the calibration and the speed of BreakpointModel."""

import numpy as np
import statsmodels.api as sm
from scipy import special
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

import tohm_models as tm

# Each draws a response from its linear predictor, and returns a function from regressors to its model.


def cox(rng, linear):
    failure = rng.exponential(np.exp(-linear))
    censoring = rng.exponential(3, len(linear))
    time = np.minimum(failure, censoring)
    return lambda exog: sm.PHReg(time, exog, status=1 * (failure <= censoring), ties="efron")


def binary(kind, errors):
    def make(rng, linear):
        y = 1 * (linear + getattr(rng, errors)(size=len(linear)) > 0)
        return lambda exog: kind(y, sm.add_constant(exog))

    return make


def counts(kind, alpha=0.0, zeros=0.0):
    def make(rng, linear):
        frailty = rng.gamma(1 / alpha, alpha, len(linear)) if alpha else 1
        y = rng.poisson(np.exp(1 + linear) * frailty) * (rng.random(len(linear)) >= zeros)
        return lambda exog: kind(y, sm.add_constant(exog))

    return make


def ordered(rng, linear):
    y = np.digitize(linear + rng.normal(size=len(linear)), [-0.7, 0, 0.7])
    return lambda exog: OrderedModel(y, exog)


def beta(rng, linear):
    y = rng.beta(10 * special.expit(linear), 10 * special.expit(-linear))
    return lambda exog: BetaModel(y, sm.add_constant(exog))


def mixed(rng, linear):
    groups = np.arange(len(linear)) // 6
    y = linear + rng.normal(size=len(linear))[groups] + rng.normal(size=len(linear))
    return lambda exog: sm.MixedLM(y, sm.add_constant(exog), groups)


MODELS = {
    "PHReg": cox,
    "Logit": binary(sm.Logit, "logistic"),
    "Probit": binary(sm.Probit, "normal"),
    "Poisson": counts(sm.Poisson),
    "NegativeBinomial": counts(sm.NegativeBinomial, alpha=0.5),
    "ZeroInflatedPoisson": counts(sm.ZeroInflatedPoisson, zeros=0.25),
    "ZeroInflatedNegativeBinomialP": counts(sm.ZeroInflatedNegativeBinomialP, alpha=0.3, zeros=0.25),
    "OrderedModel": ordered,
    "BetaModel": beta,
    "MixedLM": mixed,
}


def regressors(rng, n):
    """Return a break variable with 41 values beside another regressor, and the linear predictor."""
    exog = np.column_stack([rng.integers(-20, 21, n) / 20, rng.normal(size=n)])
    return exog, exog @ [0.3, 0.4]


def wrapped(rng, n, make, kind="jump"):
    exog, linear = regressors(rng, n)
    return tm.BreakpointModel(make(rng, linear)(exog), break_var=exog[:, 0], kind=kind)


def clustered(rng, n, make):
    """Clusters of six rows, as in the mixed model, share their break variable and a frailty."""
    exog, linear = regressors(rng, n)
    cluster = np.arange(n) // 6
    exog[:, 0] = exog[6 * cluster, 0]
    linear = 0.4 * exog[:, 1] + rng.normal(0, 0.7, n)[cluster]
    return tm.BreakpointModel(make(rng, linear)(exog), break_var=exog[:, 0], kind="jump")
