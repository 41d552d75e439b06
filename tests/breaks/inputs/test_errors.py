"""Bad input to a break model gets an error that names the argument and the cause."""

from functools import partial

import cases
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import check_refusal, table

import tohm_models as tm

FRAME = table(60)
ols = partial(cases.ols, frame=FRAME)
ARGUMENTS = {
    "'x1' has 1 missing": lambda: tm.BreakpointOLS(
        FRAME.y.to_numpy(), np.append(np.nan, FRAME.x[1:]), break_var=FRAME.x
    ),
    "weights has 5 rows": lambda: ols(weights=np.ones(5)),
    "weights has 60 negative": lambda: ols(weights=-np.ones(60)),
    "search holds no data": lambda: ols(search=(20, 30)),
    "is reversed": lambda: ols(search=(8, 2)),
    "no data on one side": lambda: ols(search=(20, 20)),
    "None stands for the trimmed end": lambda: ols(search=(9.9, None)),
    "is unbounded": lambda: ols(search=(2, np.inf)),
    "add up to less than 1": lambda: ols(trim=(0.6, 0.5)),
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
}


@pytest.mark.parametrize("message", ARGUMENTS)
def test_arguments(message):
    check_refusal(message, ARGUMENTS[message])


@pytest.mark.parametrize(("firms", "spread", "match"), [(10, 9, "at zero on one side"), (300, 0, "billion")])
def test_dummies_that_all_switch_are_refused_with_a_way_out(firms, spread, match):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(firms * 14, 3)), columns=["y", "x", "q"])
    frame["firm"] = np.repeat(range(firms), 14)
    frame["q"] += spread * frame.firm
    options = {"kind": "regime", "break_var": "q"}
    with pytest.raises(ValueError, match=f"{match}.*switching="):
        tm.BreakpointOLS.from_formula("y ~ x + C(firm)", frame, **options).tohm_test()
    test = tm.BreakpointOLS.from_formula("y ~ x + C(firm)", frame, switching="x", **options).tohm_test(rng=0)
    plain = smf.ols("y ~ x + C(firm) + late", frame.assign(late=frame.x * (frame.q > test.theta))).fit()
    assert test.statistic == pytest.approx(plain.tvalues["late"] ** 2)
