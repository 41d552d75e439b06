"""One statsmodels model of each kind that has an adapter, on one table."""

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy import special
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel


def cohort(n=200, effect=0.0, seed=0):
    """Return responses of every kind, whose predictor jumps by `effect` beyond x = 6."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 10, n).round(1)
    z = rng.normal(size=n)
    site = np.arange(n) % (n // 8)
    shift = rng.uniform(-0.3, 0.3, n)
    linear = 0.05 * x + 0.4 * z + effect * (x > 6)
    mean = np.exp(0.7 + linear + shift)
    spread = rng.poisson(mean * rng.gamma(2, 0.5, n))
    kept = rng.random(n) > special.expit(-1 + 0.5 * z)
    entry = rng.integers(0, 3, n) + 0.5
    failure = np.ceil(entry + rng.exponential(12 * np.exp(-linear)))
    censoring = np.ceil(entry + rng.exponential(25, n))
    share = special.expit(linear - 0.5)
    effects = rng.normal(size=(3, n))
    columns = {
        "x": x,
        "z": z,
        "site": site,
        "arm": rng.integers(0, 3, n),
        "shift": shift,
        "size": np.exp(shift),
        "flag": 1 * (rng.random(n) < share),
        "count": rng.poisson(mean),
        "spread": spread,
        "zeros": kept * rng.poisson(mean),
        "spread_zeros": kept * spread,
        "level": np.digitize(linear + rng.logistic(size=n), [-1, 0.3, 1.5]),
        "share": rng.beta(12 * share, 12 * (1 - share)),
        "entry": entry,
        "time": np.minimum(failure, censoring),
        "status": 1 * (failure <= censoring),
    }
    nested = effects[2, 3 * site + columns["arm"]]
    random = effects[0, site] + 0.7 * effects[1, site] * z + 0.7 * nested
    return pd.DataFrame(columns | {"y": linear + random + rng.normal(size=n)})


def _inflated(kind, response, **options):
    def build(terms, data):
        inflation = sm.add_constant(data[["z"]])
        return kind.from_formula(f"{response} ~ {terms}", data, exog_infl=inflation, **options)

    return build


def _of(kind, response, columns=(), **options):
    def build(terms, data):
        given = {option: data[name].to_numpy() for option, name in dict(columns).items()}
        return kind.from_formula(f"{response} ~ {terms}", data, **given, **options)

    return build


MODELS = {
    "cox": _of(sm.PHReg, "time", {"status": "status"}),
    "cox_efron": _of(
        sm.PHReg,
        "time",
        {"status": "status", "entry": "entry", "strata": "arm", "offset": "shift"},
        ties="efron",
    ),
    "logit": _of(sm.Logit, "flag", {"offset": "shift"}),
    "probit": _of(sm.Probit, "flag"),
    "poisson": _of(sm.Poisson, "count", {"exposure": "size"}),
    "nb2": _of(sm.NegativeBinomial, "spread", {"offset": "shift"}),
    "nb1": _of(sm.NegativeBinomial, "spread", loglike_method="nb1"),
    "geometric": _of(sm.NegativeBinomial, "spread", loglike_method="geometric"),
    "nbp": _of(sm.NegativeBinomialP, "spread", p=1.5),
    "generalized": _of(sm.GeneralizedPoisson, "spread"),
    "zip": _inflated(sm.ZeroInflatedPoisson, "zeros", inflation="probit"),
    "zinb": _inflated(sm.ZeroInflatedNegativeBinomialP, "spread_zeros"),
    "zigp": _inflated(sm.ZeroInflatedGeneralizedPoisson, "spread_zeros"),
    "ordered": _of(OrderedModel, "level", {"offset": "shift"}, distr="logit"),
    "ordered_probit": _of(OrderedModel, "level"),
    "beta": _of(BetaModel, "share"),
    "beta_precision": _of(BetaModel, "share", exog_precision_formula="~ z"),
    "mixed": _of(sm.MixedLM, "y", {"groups": "site"}),
    "mixed_slopes": _of(sm.MixedLM, "y", groups="site", re_formula="~ z", vc_formula={"arm": "0 + C(arm)"}),
}


def fit_in_statsmodels(model):
    """Return a fresh fit by maximum likelihood."""
    if isinstance(model, sm.MixedLM):
        return model.fit(reml=False)
    if isinstance(model, (sm.PHReg, sm.Logit, sm.Probit)):
        return model.fit(disp=False)
    return model.fit(method="bfgs", maxiter=500, disp=False)
