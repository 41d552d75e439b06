"""The files in tests/stored. Add a version with these commands, and never rewrite one.

python - v2 < saved_examples.py           fits and tests of `models`
python - v2/oldest < saved_examples.py    every kind of object, under the oldest libraries
python - v2/newest < saved_examples.py    the same, under the newest

Read from standard input, the script leaves no path of its own in the functions that it pickles.
"""

import json
import pickle
import sys
import warnings
from importlib.metadata import version

import joblib
import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import ROOT, bump, cycle, down, histogram, rivals, table
from saved_records import COUNTS, EDGES, NEW_ROWS, computed, held
from scipy import stats
from wrapped_cases import MODELS, cohort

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
        "ar": tm.BreakpointOLS.from_formula("y ~ x", frame, break_var="x", kind="jump", ar=2),
        "labels": tm.BreakpointOLS.from_formula("y ~ x + group", labelled, break_var="x"),
        "probit": tm.BreakpointGLM.from_formula(
            "hits ~ x", frame, trials="tries", break_var="x", family=probit
        ),
        "bump": bump(tm.datasets.make_bump(n_signal=20, n_background=200, rng=0)),
        "map": histogram(signal=d.GaussianBump(), search={"theta": (3, 5), "width": (0.5, 1)}),
        "either": histogram(kind="either"),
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


def _regression(formula, family=None, **options):
    frame = table(40, effect=3).assign(day=pd.date_range("2020-01-01", periods=40))
    frame = frame.assign(flag=frame.z > 0, firm=[f"firm {j % 8}" for j in range(40)])
    options = {"break_var": "x"} | options
    if family is None:
        return tm.BreakpointOLS.from_formula(formula, frame, **options)
    return tm.BreakpointGLM.from_formula(formula, frame, family=family, **options)


def _spectrum(**shapes):
    usual = {"background": d.Exponential(), "signal": d.GaussianBump(width=0.5), "search": (2, 8)}
    return tm.BumpMixture.from_histogram(COUNTS, EDGES, **usual | shapes)


def _channels():
    broad = _spectrum(background=_template(), signal=d.GaussianBump(width=0.8), exclude=[(7, 7.75)])
    return tm.JointBumpMixture({"sharp": _spectrum(), "broad": broad}, shares={"sharp": 0.6, "broad": 0.4})


def _template(noise=0):
    heights = np.exp(-0.22 * np.arange(12))
    return d.Template(heights, EDGES, variances=noise * heights)


def _whole_numbers():
    sizes = np.repeat(np.arange(1, 13), COUNTS)
    shapes = {"background": d.Exponential(), "signal": d.GaussianBump(width=1), "search": (3, 10)}
    return tm.BumpMixture(sizes, support=(1, 12), discrete=True, **shapes)


def _bare_models():
    frame = table(40, effect=3)
    return {
        "ols": tm.BreakpointOLS(frame.y, sm.add_constant(frame[["x", "z"]]), break_var="x", weights=frame.w),
        "glm": _regression("count ~ x", sm.families.Poisson(), exposure="w", offset="shift", scale="X2"),
        "logit": tm.BreakpointLogit.from_formula(
            "hits ~ z", frame, trials="tries", break_var="x", kind="jump"
        ),
        "bump": bump(tm.datasets.make_bump(n_signal=15, n_background=60, rng=0)),
        "nonnested": rivals(tm.datasets.make_dark_matter(n_events=60, rng=0)),
    }


def _wrapped(name, kind="jump", **options):
    return tm.BreakpointModel(
        MODELS[name]("x + z", cohort(96, effect=1)), break_var="x", kind=kind, **options
    ).fit()


def _fits():
    clusters = {"groups": "firm"}
    times = {"time": np.random.default_rng(0).permutation(40), "maxlags": 2}
    gamma = sm.families.Gamma(sm.families.links.Log())
    fits = {
        "breit_wigner": _spectrum(signal=d.BreitWigner(width=1)).fit(),
        "lognormal": _spectrum(background=d.LogNormal()).fit(),
        "exp_polynomial": _spectrum(background=d.ExpPolynomial(2)).fit(),
        "template": _spectrum(background=_template()).fit(),
        "deficit": _spectrum(kind="deficit").fit(),
        "either_sign": _spectrum(kind="either").fit(),
        "noisy_template": _spectrum(background=_template(noise=1e-4)).fit(),
        "weighted_with_gap": _spectrum(variances=1.5 * np.asarray(COUNTS), exclude=[(7, 7.75)]).fit(),
        "discrete": _whole_numbers().fit(),
        "cluster": _regression("y ~ x + z").fit(cov_type="cluster", cov_kwds=clusters, use_t=True),
        "cluster_array": _regression("y ~ z", kind="regime").fit(
            cov_type="cluster", cov_kwds={"groups": pd.Series(np.arange(40) % 10, name="site")}
        ),
        "hac": _regression("y ~ z", kind="jump", weights="w").fit(cov_type="HAC", cov_kwds=times),
        "boolean": _regression("y ~ x + flag").fit(),
        "date_trend": _regression("y ~ day + z", break_var="day").fit(),
        "stateful": _regression("y ~ np.log(x) + center(z) + C(w)").fit(cov_type="HC3"),
        "gamma": _regression("cost ~ x", gamma).fit(),
        "negative_binomial": _regression("count ~ x", sm.families.NegativeBinomial(alpha=0.3)).fit(),
        "tweedie": _regression("count ~ x", sm.families.Tweedie(var_power=1.4)).fit(),
        "known": _regression("y ~ x", search=(6, 6), offset="shift").fit(),
        "expression": _regression("y ~ np.log(x)", break_var="np.log(x)", trim=(0.1, 0.2)).fit(),
        "two_kinks": _regression("y ~ x", n_breaks=2, min_size=7).fit(),
        "two_regimes": _regression("y ~ z", kind="regime", n_breaks=2).fit(),
        "absorbed": _regression("y ~ x", absorb=["firm", "flag"]).fit(cov_type="cluster", cov_kwds=clusters),
        "no_data_absorbed": _regression("y ~ z", kind="regime", absorb="firm").fit(),
        "plateau": _regression("y ~ z", kind="plateau").fit(),
        "variance": _regression("y ~ x", kind="variance").fit(),
        "cycle": _regression("y ~ z", kind="cycle", search=(0.1, 0.4), errors="w").fit(),
        "line": _regression("y ~ z", kind=d.GaussianBump(width=1)).fit(),
        "ranges": _regression("y ~ x", kind="regime", search=[(3, 3), (6, 8)]).fit(),
        "subgroup": _regression("y ~ z", kind="regime", tested=["z"], search=(4, 6)).fit(),
        "wrapped_cox": _wrapped("cox_efron"),
        "wrapped_logit": _wrapped("logit", "kink"),
        "wrapped_counts": _wrapped("zinb"),
        "wrapped_ordered": _wrapped("ordered"),
        "wrapped_beta": _wrapped("beta_precision"),
        "wrapped_mixed": _wrapped("mixed_slopes"),
        "wrapped_clusters": _wrapped("cox").model.fit(cov_type="cluster", cov_kwds={"groups": "site"}),
        "wrapped_two_jumps": _wrapped("probit", n_breaks=2),
        "no_data_wrapped": _wrapped("nb2"),
        "no_data_ols": _regression("y ~ x + C(w)").fit(cov_type="cluster", cov_kwds=clusters),
        "no_data_histogram": _spectrum().fit(),
        "channels": _channels().fit(),
        "no_data_channels": _channels().fit(),
    }
    fits |= {f"no_data_{name}": model.fit() for name, model in _bare_models().items() if name != "ols"}
    for name, res in fits.items():
        if name.startswith("no_data"):
            res.remove_data()
    return fits


def objects():
    """Return one of every kind of public object, none of which holds a function of the user's."""
    frame = table(40, effect=3)
    ols = _regression("y ~ x + z", weights="w").fit()
    poisson = _regression("count ~ x", sm.families.Poisson(), exposure="w").fit()
    nonnested = _bare_models()["nonnested"]
    test = nonnested.tohm_test(reverse=True, grid=4)
    mixtures = nonnested.compare(grid=4, detection=0.01, exclusion=0.1, rng=0)
    fits = [smf.ols(formula, frame).fit(cov_type="HC1") for formula in ("y ~ x", "y ~ z + w")]
    regressions = tm.compare_nonnested(*fits, n_sims=39, rng=0)
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(40) // 2}}
    clustered = [smf.ols(formula, frame).fit(**clusters) for formula in ("cost ~ x", "np.log(cost) ~ z")]
    kinds = {
        "fit": _fits(),
        "model": {"wrapped": _wrapped("probit").model, "channels": _channels()} | _bare_models(),
        "density": {
            "gaussian": d.GaussianBump(rel_width=0.1),
            "breit_wigner": d.BreitWigner(),
            "power_law": d.PowerLaw(),
            "exponential": d.Exponential(),
            "dark_matter": d.DarkMatter(),
            "lognormal": d.LogNormal(),
            "exp_polynomial": d.ExpPolynomial(3),
            "template": _template(),
            "crystal_ball": d.CrystalBall(-1.5, 3, width=0.5),
            "voigt": d.Voigt(natural_width=0.4, rel_width=0.1),
            "bernstein": d.Bernstein(2),
            "cutoff_power_law": d.CutoffPowerLaw(),
            "stretched_exponential": d.StretchedExponential(),
            "sum": d.Sum(d.GaussianBump(width=0.5), d.GaussianBump(width=1), fraction=0.3),
            "scipy_family": d.FromScipy(stats.gamma, start={"scale": 3}, a=1.2),
            "scipy_frozen": d.FromScipy(stats.expon(0, 3.5)),
        },
        "law": {
            "normal": tm.laws.Normal(),
            "t": tm.laws.T(7),
            "chi2": tm.laws.Chi2(3),
            "chibar2": tm.laws.ChiBar2(),
            "f": tm.laws.F(2, 30, scale=2),
        },
        "test": {"exclusion": test, "diagnostics": test.diagnostics},
        "comparison": {
            "mixtures": mixtures,
            "regressions": regressions,
            "vuong": regressions.vuong,
            "clustered": tm.compare_nonnested(*clustered),
            "densities": nonnested.vuong(),
        },
        "sensitivity": {"bump": _spectrum().fit().sensitivity(rng=0)},
        "screen": {"variables": _regression("y ~ z", kind="jump").screen(break_vars=["x", "z"], rng=0)},
        "selection": {"jumps": _regression("y ~ z", kind="jump").select_breaks(2, rng=0)},
        "prediction": {
            "ols": ols.get_prediction(NEW_ROWS, weights=NEW_ROWS.w),
            "glm": poisson.get_prediction(NEW_ROWS),
        },
        "summary": {
            "break": ols.summary(),
            "mixture": _spectrum().fit().summary(),
            "test": test.summary(),
            "mixtures": mixtures.summary(),
            "regressions": regressions.summary(),
        },
        "limits": {"histogram": _spectrum().upper_limits(4, alpha=0.1)},
        "effects": {"glm": poisson.get_margeff()},
        "summary2": {"break": ols.summary2(), "mixture": _spectrum().fit().summary2()},
    }
    return {f"{kind}-{name}": value for kind, values in kinds.items() for name, value in values.items()}


def objects_with_functions():
    """Return objects that hold a user's code. It is defined here, so that it is pickled by value."""

    def damped(values):
        return np.tanh(values)

    def transition(x, theta):
        return 1 / (1 + np.exp(theta - x))

    class WideProbit(sm.families.links.CDFLink):
        def __init__(self):
            super().__init__(dbn=stats.norm(scale=2))

    class Peak(tm.GenericTOHMModel):
        def mean(self, params):
            level, slope, height, theta = params
            x = self.exog[:, 0]
            return np.exp(level + slope * x) + height * np.exp(-((x - theta) ** 2))

        def loglikeobs(self, params):
            return self.endog * np.log(self.mean(params)) - self.mean(params)

        def simulate(self, params, rng):
            return rng.poisson(self.mean(params))

    peak = Peak(
        COUNTS,
        EDGES[1:],
        start={"level": 6, "slope": 0, "height": 0},
        tested="height",
        bounds={"height": (0, None)},
        search={"theta": (3, 8)},
    )
    shape = d.Custom(lambda y, rate: -rate * y, start={"rate": 1}, bounds={"rate": (0, None)})
    link = sm.families.Binomial(WideProbit())
    formula = tm.BreakpointOLS.from_formula("y ~ x + damped(z)", table(40, effect=3), break_var="x")
    return {
        "density-custom": shape,
        "model-generic": peak,
        "fit-generic": peak.fit(),
        "fit-custom": _spectrum(background=shape).fit(),
        "fit-callable_kind": _regression("y ~ z", kind=transition, search=(2, 9)).fit(),
        "fit-formula_function": formula.fit(),
        "fit-custom_link": _regression("hits ~ x", link, trials="tries").fit(),
    }


JOBLIB = ("fit-cluster", "fit-template", "fit-custom", "model-glm", "test-exclusion", "prediction-glm")
COMPRESSED = ("fit-hac", "comparison-regressions")
LIBRARIES = ("numpy", "scipy", "pandas", "statsmodels", "patsy", "joblib", "cloudpickle")


def write_objects(folder):
    """Save every kind of object, with a record of what each must still give."""
    with_functions = objects_with_functions()
    records = {}
    for name, value in (objects() | with_functions).items():
        if name.startswith("fit"):
            value.save(folder / f"{name}.pickle")
        else:
            (folder / f"{name}.pickle").write_bytes(pickle.dumps(value))
        if name in JOBLIB + COMPRESSED:
            joblib.dump(value, folder / f"{name}.joblib", compress=name in COMPRESSED)
        records[name] = {
            "functions": name in with_functions,
            "held": held(value),
            "computed": computed(value),
        }
    lines = [f"{json.dumps(name)}: {json.dumps(entry, allow_nan=False)}" for name, entry in records.items()]
    (folder / "records.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    versions = {"python": "{}.{}".format(*sys.version_info)} | {name: version(name) for name in LIBRARIES}
    (folder / "versions.json").write_text(json.dumps(versions) + "\n")


def write_fits_and_tests(folder):
    """Save a fit and a test of each of `models`."""
    records = {}
    for name, model in models().items():
        res = model.fit()
        test = model.tohm_test(grid=4, rng=0)
        res.save(folder / f"{name}.fit.pickle")
        test.save(folder / f"{name}.test.pickle")
        (folder / f"{name}.test.json").write_text(json.dumps(test.to_dict()) + "\n")
        records[name] = record(res)
    (folder / "records.json").write_text(json.dumps(records) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", tm.TOHMWarning)
    target = ROOT / "tests" / "stored" / sys.argv[1]
    if (target / "records.json").exists():
        sys.exit(f"{sys.argv[1]} is already stored, and stored files are never rewritten.")
    target.mkdir(parents=True, exist_ok=True)
    if "/" in sys.argv[1]:
        write_objects(target)
    else:
        write_fits_and_tests(target)
