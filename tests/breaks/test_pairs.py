"""Every pair of options works, or is in the manual's table and is refused before any search."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import ROOT

import tohm_models as tm
from tohm_models._breaks.scan import parts
from tohm_models._checks import Unsupported

pytestmark = pytest.mark.filterwarnings("ignore")


def peak(x, theta):
    return np.exp(-0.5 * ((x - theta) / 6) ** 2)


def table():
    rng = np.random.default_rng(0)
    x = np.arange(72.0)
    data = pd.DataFrame({"x": x, "z": rng.normal(size=72), "w": rng.uniform(1, 2, 72), "g": x % 12})
    data["y"] = np.abs(x - 30) / 20 + rng.normal(size=12)[x.astype(int) % 12] / 2 + rng.normal(size=72) / 2
    data["level"] = np.exp(data.y)
    return data.assign(count=rng.poisson(3 * data.level), lag=data.y.shift(fill_value=0))


DATA = table()
MODELS = {
    "BreakpointOLS": lambda terms, **options: tm.BreakpointOLS.from_formula(f"y ~ {terms}", DATA, **options),
    "BreakpointGLM": lambda terms, **options: tm.BreakpointGLM.from_formula(
        f"count ~ {terms}", DATA, family=sm.families.Poisson(), **options
    ),
    "PHReg": lambda terms, **options: tm.BreakpointModel(
        sm.PHReg.from_formula(f"level ~ {terms}", DATA), **options
    ),
    "MixedLM": lambda terms, **options: tm.BreakpointModel(
        smf.mixedlm(f"y ~ {terms}", DATA, groups=DATA.g), **options
    ),
    "Probit": lambda terms, **options: tm.BreakpointModel(
        smf.probit(f"flag ~ {terms}", DATA.assign(flag=1 * (DATA.y > 0.8))), **options
    ),
}
BUILDING = {
    "ar": {"ar": 1},
    "weights": {"weights": "w"},
    "absorb": {"absorb": "g"},
    "a lagged response": {"terms": "x + z + lag"},
    "n_breaks": {"n_breaks": 2},
    "search=(a, a)": {"search": (30, 30)},
    "trim=(low, high)": {"trim": (0.2, 0.3)},
    "min_size": {"min_size": 12},
    "jump": {"kind": "jump"},
    "plateau": {"kind": "plateau", "terms": "z"},
    "several columns": {"kind": "regime", "switching": ["x", "z"]},
    "tested": {"kind": "regime", "switching": ["x", "z"], "tested": ["z"]},
    "variance": {"kind": "variance"},
    "cycle": {"kind": "cycle", "search": (0.02, 0.1)},
    "a density": {"kind": tm.densities.GaussianBump(width=6), "search": (10, 60)},
    "errors": {"errors": "w"},
    "several ranges": {"search": [(20, 20), (35, 55)]},
    "a function": {"kind": peak, "search": (10, 60)},
}
TESTING = {
    "HC0": {"cov_type": "HC0"},
    "HC3": {"cov_type": "HC3"},
    "HAC": {"cov_type": "HAC"},
    "cluster": {"cov_type": "cluster", "cov_kwds": {"groups": "g"}},
    'subtest="lr"': {"subtest": "lr"},
    'subtest="wald"': {"subtest": "wald"},
    'subtest="score"': {"subtest": "score"},
    "alternative": {"alternative": "larger"},
    "grid": {"grid": 7},
}
QUICK = {"method": "tube", "rng": 0}


def fit(model, testing):
    return model.fit(**{name: value for name, value in testing.items() if name.startswith("cov_")})


def power(model, testing):
    names = [name for name in model.data.param_names if name.startswith(("xi", "theta"))]
    places = iter([25, 45])
    signal = {name: next(places) if name.startswith("theta") else 0.01 for name in names}
    return model.power(signal, n_sims=10, **QUICK, **testing)["power"]


def compare(model, testing):
    rival = type(model).__name__ == "BreakpointGLM"
    other = smf.poisson("count ~ w", DATA).fit(disp=False) if rival else smf.ols("y ~ w", DATA).fit()
    if model.endog_names == "flag":
        other = smf.logit("flag ~ w", DATA.assign(flag=model.endog)).fit(disp=False)
    return tm.compare_nonnested(fit(model, testing), other, n_sims=10, rng=0).vuong.statistic


CALLS = {
    "fit()": lambda model, testing: fit(model, testing).llf + len(str(fit(model, testing).summary())),
    "tohm_test()": lambda model, testing: model.tohm_test(**QUICK, **testing).pvalue,
    "simulate_null()": lambda model, testing: np.nanmax(model.simulate_null(2, rng=0, **testing)),
    "select_breaks()": lambda model, testing: model.select_breaks(1, **QUICK, **testing).table.pvalue[1],
    "power()": power,
    "regimes()": lambda model, testing: fit(model, testing).regimes()["std err"].sum(),
    "get_prediction()": lambda model, testing: fit(model, testing).get_prediction().se_mean.sum(),
    "get_margeff()": lambda model, testing: fit(model, testing).get_margeff().margeff_se.sum(),
    "compare_nonnested()": compare,
}
AFTER_THE_FIT = {"regimes()", "get_margeff()", "compare_nonnested()"}
SEARCHES = {"search=(a, a)", "several ranges", "trim=(low, high)", "min_size"}


def refused_pairs():
    text = (
        (ROOT / "docs" / "break-options.md").read_text("utf-8").partition("## Options that do not combine")[2]
    )
    rows = [row.split(" | ") for row in text.partition("\n## ")[0].splitlines() if row.startswith("| ")][1:]
    sides = [
        [re.split(r", (?![^(]*\))", side.strip("| ").replace("`", "")) for side in row[:2]] for row in rows
    ]
    return {frozenset(pair) for left, right in sides for pair in itertools.product(left, right)}


def are_alternatives(pair):
    """Tell two values of one argument, which cannot even be written together."""
    first, second = ((BUILDING | TESTING).get(name, {}) for name in pair)
    is_same_group = any(set(pair) <= set(group) for group in (MODELS, CALLS, SEARCHES))
    return is_same_group or bool(set(first) & set(second))


PAIRS = [
    pair
    for pair in itertools.combinations([*MODELS, *BUILDING, *TESTING, *CALLS], 2)
    if not are_alternatives(pair)
]
REFUSED = refused_pairs()


def run(pair):
    building = {"terms": "x + z", "break_var": "x"}
    testing = {}
    for name in pair:
        building |= BUILDING.get(name, {})
        testing |= TESTING.get(name, {})
    model = MODELS.get(pair[0], MODELS["BreakpointOLS"])(**building)
    return CALLS.get(pair[1], CALLS["tohm_test()"])(model, testing)


def test_the_table_names_only_what_is_walked():
    assert set(map(frozenset, PAIRS)) >= REFUSED


def marked(pair):
    """The pairs that work take the time, so most of them run with the slow tests."""
    is_quick = frozenset(pair) in REFUSED or pair[0] in MODELS or pair[1] == "tohm_test()"
    return pytest.param(pair, marks=[] if is_quick else [pytest.mark.slow])


@pytest.mark.parametrize("pair", list(map(marked, PAIRS)), ids=" + ".join)
def test_a_pair_works_or_is_refused_at_once(pair, monkeypatch):
    if frozenset(pair) not in REFUSED:
        assert np.isfinite(run(pair))
        return
    if pair[1] not in AFTER_THE_FIT:
        monkeypatch.setattr(parts, "_PARTS", {} if pair[1] != "select_breaks()" else parts._PARTS)
    has_no_such_argument = pair[0] in MODELS and pair[1] in ("ar", "absorb", "weights", "errors")
    with pytest.raises(
        TypeError
        if has_no_such_argument or (pair[1] == "compare_nonnested()" and pair[0] in MODELS)
        else Unsupported
    ):
        run(pair)
