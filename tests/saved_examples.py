"""The results behind tests/stored. `python saved_examples.py v2` adds a version; never rewrite one."""

import json
import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.api as sm
from cases import ROOT, bump, cycle, down, histogram, rivals, table
from scipy import stats

import tohm_models as tm
from tohm_models import densities as d


def models():
    frame = table(60).set_axis(pd.date_range("2020-01-01", periods=60, tz="Europe/Paris"))
    labelled = (
        table(60)
        .assign(group=pd.Categorical(list("cab") * 20, list("cba")))
        .set_index([list("uv") * 30, "firm"])
    )
    probit = sm.families.Binomial(sm.families.links.Probit())
    return {
        "down": down(),
        "dates": tm.BreakpointOLS.from_formula(
            "y ~ np.log(x) + C(w)", frame, kind="regime", switching=["np.log(x)"]
        ),
        "periods": tm.BreakpointOLS(
            frame.y.set_axis(pd.period_range("1901", periods=60, freq="Y")), kind="regime"
        ),
        "labels": tm.BreakpointOLS.from_formula("y ~ x + group", labelled, break_var="x"),
        "probit": tm.BreakpointGLM.from_formula(
            "hits ~ x", frame, trials="tries", break_var="x", family=probit
        ),
        "bump": bump(tm.datasets.make_bump(n_signal=20, n_background=200, rng=0)),
        "map": histogram(signal=d.GaussianBump(), search={"theta": (3, 5), "width": (0.5, 1)}),
        "scipy": histogram(signal=d.FromScipy(stats.norm, scale=0.5)),
        "rivals": rivals(tm.datasets.make_dark_matter(rng=0)),
    }


def models_with_functions():
    """Functions pickle as code, which holds within one version of Python only."""
    shape = d.Custom(lambda y, rate: -rate * y, start={"rate": 1})
    return {
        "lambda": histogram(background=shape, signal=d.FromScipy(stats.norm, scale=0.5)),
        "cycle": tm.BreakpointOLS.from_formula("y ~ z", table(60), break_var="x", kind=cycle, search=(1, 3)),
    }


def record(res):
    """Return what must survive saving, as JSON's types."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tm.TOHMWarning)
        statistic = res.tohm_test(grid=5, method="tube").statistic
    return np.nan_to_num(
        [*res.params, *res.bse, *res.conf_int()[0], res.llf, *res.predict()[:3], statistic]
    ).tolist()


if __name__ == "__main__":
    warnings.simplefilter("ignore", tm.TOHMWarning)
    folder = ROOT / "tests" / "stored" / sys.argv[1]
    folder.mkdir(parents=True)
    records = {}
    for name, model in models().items():
        res, test = model.fit(), model.tohm_test(grid=4, rng=0)
        res.save(folder / f"{name}.fit.pickle")
        test.save(folder / f"{name}.test.pickle")
        (folder / f"{name}.test.json").write_text(json.dumps(test.to_dict()) + "\n")
        records[name] = record(res)
    (folder / "records.json").write_text(json.dumps(records) + "\n")
