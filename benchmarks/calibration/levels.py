"""Measure what the default call gives: its rejection rates, how often it warns, and its power.

Run: python -m benchmarks.calibration.levels [table] [part of a name]
The tables are dependent, regressions, mixtures, wrapped, combined, applied, likelihoods, wrong, tails.
It prints the tables of docs/calibration.md.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import joblib
import numpy as np

import tohm_models as tm
from benchmarks.scenarios import applied as scenarios_applied
from benchmarks.scenarios import own_likelihoods as own
from benchmarks.scenarios import plain as s
from benchmarks.scenarios import wrapped as scenarios_wrapped

SAMPLES = 1000
POWER_SAMPLES = 200
LEVELS = np.array([0.05, 0.01])
FEW = 99  # draws where a default bootstrap would take seconds; the test is still exact at both levels
HEADER = "Null model | n | default | warns | bootstraps | tube or limit | shift | power"


@dataclass(frozen=True)
class Row:
    """A null model, the options of its test, and the shift in level at which its power is measured."""

    name: str
    make: Callable
    n: int
    options: dict = field(default_factory=dict)
    shift: float | None = None
    n_sims: int | None = None


def dependent():
    hac = {"cov_type": "HAC"}
    for rho, shift in ((0, 1), (0.3, 1), (0.7, 2), (0.9, 2)):
        yield Row(f"AR(1) errors of {rho}, HAC", partial(s.series, rho=rho), 100, hac, shift)
    for label, layout in (
        ("20", {"count": 20}),
        ("10", {"count": 10}),
        ("15 unequal", {"count": 15, "unequal": True}),
    ):
        options = {"cov_type": "cluster", "cov_kwds": {"groups": s.clusters(100, **layout)}}
        yield Row(f"{label} clusters", partial(s.clustered, **layout), 100, options, 2)
    yield Row("Panel, firm effects", s.panel, 200, shift=0.7)
    yield Row("Panel, firm and year effects", partial(s.panel, two_way=True), 200, shift=0.7)
    by_firm = {"cov_type": "cluster", "cov_kwds": {"groups": s.clusters(200)}}
    yield Row("Panel, AR(1) errors of 0.7, 40 clusters", partial(s.panel, rho=0.7), 200, by_firm, 0.7)
    unequal = partial(s.ols, kind="regime", errors="heteroskedastic")
    for subtest in ("score", "wald"):
        for cov_type in ("HC0", "HC1", "HC2", "HC3"):
            options = {"cov_type": cov_type, "subtest": subtest}
            yield Row(f"Heteroskedastic, {cov_type}, {subtest}", unequal, 100, options, 1)
    for rho in (0, 0.5, 0.9, 0.97, (0.6, 0.3)):
        yield Row(f"`y ~ lag + t`, {rho}", partial(s.lagged, rho=rho), 100, shift=2)
    yield Row("Logit", partial(s.glm, kind="regime"), 100, shift=2, n_sims=FEW)
    for rho in (0, 0.9):
        yield Row(
            f"AR(1) errors of {rho}, `ar=1`", partial(s.series, rho=rho, ar=1), 100, shift=2, n_sims=FEW
        )


def regressions():
    for kind in ("kink", "jump", "regime", "cycle"):
        for n in (30, 500):
            yield Row(f"OLS {kind}", partial(s.ols, kind=kind), n)
    for family, kind, sizes in (
        ("logit", "kink", (100, 600)),
        ("logit", "jump", (100,)),
        ("poisson", "kink", (50, 500)),
        ("gamma", "kink", (50,)),
    ):
        for n in sizes:
            yield Row(f"{family.title()} {kind}", partial(s.glm, kind=kind, family=family), n, n_sims=FEW)
    overdispersed = partial(s.glm, kind="kink", family="overdispersed")
    yield Row("Overdispersed Poisson kink, HC1", overdispersed, 100, {"cov_type": "HC1"})
    unequal = partial(s.ols, kind="kink", errors="heteroskedastic")
    yield Row("Heteroskedastic kink, HC0", unequal, 1000, {"cov_type": "HC0"})
    yield Row(
        "Kink, AR(1) errors of 0.5, HAC", partial(s.series, rho=0.5, kind="kink"), 1000, {"cov_type": "HAC"}
    )


def mixtures():
    yield Row("Bump", s.bump, 100, n_sims=FEW)
    yield Row("Bump", s.bump, 2338)
    yield Row("Bump, histogram", s.histogram, 50, n_sims=FEW)
    yield Row("Bump, `Custom` background", s.custom_histogram, 10**5)
    yield Row("Bump, mass and width", s.mass_and_width, 10**5)
    yield Row(
        "Power law against dark matter", s.detection, 5000, {"grid": np.geomspace(1, 100, 10)}, n_sims=FEW
    )
    yield Row("Dark matter against power law", s.exclusion, 200, {"grid": 10, "reverse": True}, n_sims=FEW)
    yield Row("Exponential against power law", s.heavy_rival, 60, {"grid": 5}, n_sims=FEW)


def likelihoods():
    yield Row("Own bump", own.bump, 1000)
    yield Row("Own bump, no `simulate`", partial(own.bump, kind=own.Bump), 1000)
    yield Row("Own histogram", own.histogram, 5000)
    yield Row("Own censored times", own.censored, 300)


def wrapped():
    for name, make in scenarios_wrapped.MODELS.items():
        yield Row(f"`{name}` jump", partial(scenarios_wrapped.wrapped, make=make), 300)
    cox = scenarios_wrapped.MODELS["PHReg"]
    yield Row("`PHReg` kink", partial(scenarios_wrapped.wrapped, make=cox, kind="kink"), 300)
    yield Row("`PHReg` jump, few events", partial(scenarios_wrapped.wrapped, make=cox), 40, n_sims=FEW)


def combined():
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(300) // 6}}
    for name, subtest in (
        ("PHReg", "score"),
        ("PHReg", "wald"),
        ("NegativeBinomial", "score"),
        ("MixedLM", "score"),
    ):
        make = partial(scenarios_wrapped.clustered, make=scenarios_wrapped.MODELS[name])
        yield Row(
            f"`{name}` jump, 50 clusters, {subtest}", make, 300, options | {"subtest": subtest}, n_sims=FEW
        )
    cox = partial(scenarios_wrapped.wrapped, make=scenarios_wrapped.MODELS["PHReg"])
    yield Row("`PHReg` jump, wald", cox, 300, {"subtest": "wald"}, n_sims=FEW)
    yield Row("Kink, weights and `ar=1`", partial(s.weighted_series, rho=0.5), 60, n_sims=FEW)
    yield Row("A second peak", s.second_peak, 200)


def applied():
    s = scenarios_applied
    for errors in s.ERRORS:
        options = {"cov_type": "HAC"} if errors == "GARCH" else {}
        name = f"Variance, {errors} errors" + ", HAC" * bool(options)
        yield Row(name, partial(s.variance, errors=errors), 300 if options else 120, options, n_sims=FEW)
    line = tm.densities.GaussianBump(width=2)
    yield Row("A line over known errors", partial(s.measured, kind=line, search=(10, 90)), 150)
    yield Row("A cycle over known errors", partial(s.measured, kind="cycle", search=(0.01, 0.3)), 100)
    yield Row("A jump beside a known one", s.beside_a_known_date, 120, {"method": "crossing"})
    cuts = {"grid": np.linspace(0.15, 0.85, 8)}
    for model in ("OLS", "Logit", "Cox"):
        for smooth in (False, True):
            name = f"Subgroup in {model}, {'smooth' if smooth else 'stepped'} prognosis, 8 cuts"
            yield Row(name, partial(s.subgroup, model=model, smooth=smooth), 400, cuts, n_sims=FEW)


def wrong():
    yield Row("Heteroskedastic", partial(s.ols, kind="regime", errors="heteroskedastic"), 100)
    yield Row("AR(1) errors of 0.3", partial(s.series, rho=0.3), 100)


def one_sample(row, rng, **effect):
    """Return the default's p-value, whether it warns and bootstraps, and the cheap method's p-value."""
    test = row.make(rng, row.n, **effect).tohm_test(rng=rng, n_sims=row.n_sims, **row.options)
    messages = test.diagnostics.warnings
    if row.n_sims is not None:  # we chose so few draws, so what is said of their number does not count
        messages = [text for text in messages if "n_sims" not in text]
    cheap = test.pvalues["pvalue"].get("limit", test.pvalues["pvalue"].get("tohm", np.nan))
    return test.pvalue, bool(messages), test.method == "bootstrap", cheap


def rates(pvalues):
    """Show the percentages rejected at both levels, in bold if either is three standard errors too high."""
    if np.isnan(pvalues).all():
        return "-"
    rejected = (pvalues[:, None] <= LEVELS + 1e-12).mean(axis=0)
    text = "{:.1f} / {:.1f}".format(*100 * rejected)
    too_high = rejected > LEVELS + 3 * np.sqrt(LEVELS * (1 - LEVELS) / len(pvalues))
    return f"**{text}**" if too_high.any() else text


def rates_line(row):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([row.n, *row.name.encode()])
    pvalues, warned, bootstrapped, cheap = np.array([one_sample(row, rng) for _ in range(SAMPLES)]).T
    cells = [row.name + ("" if row.n_sims is None else " †"), f"{row.n:,}", rates(pvalues)]
    cells += [f"{100 * warned.mean():.1f}", f"{100 * bootstrapped.mean():.0f}", rates(cheap)]
    if row.shift is not None:
        quick = Row(row.name, row.make, row.n, row.options, n_sims=FEW)
        shifted = np.array([one_sample(quick, rng, shift=row.shift)[0] for _ in range(POWER_SAMPLES)])
        cells += [f"{row.shift:g}", f"{100 * np.mean(shifted <= 0.05 + 1e-12):.0f}"]
    return f"| {' | '.join(cells)} |"


def tails():
    yield Row("Bump", s.bump, 2338)
    yield Row("Bump, histogram", s.histogram, 10**5)
    yield Row("Power law against dark matter", s.detection, 5000, {"grid": np.geomspace(1, 100, 10)})
    yield Row("OLS kink", partial(s.ols, kind="kink"), 500)
    yield Row("OLS regime", partial(s.ols, kind="regime"), 500)
    yield Row("Logit kink", partial(s.glm, kind="kink"), 600)
    yield Row("Poisson kink", partial(s.glm, kind="kink", family="poisson"), 500)
    unequal = partial(s.ols, kind="jump", errors="heteroskedastic")
    yield Row("Heteroskedastic jump, HC0", unequal, 1000, {"cov_type": "HC0"})


def tails_line(row):
    """Return the cheap method's p-value over the bootstrap's, where the former is at 3 and 5 sigma."""
    warnings.simplefilter("ignore")
    rng = np.random.default_rng([row.n, *row.name.encode()])
    model = row.make(rng, row.n)
    cheap = "limit" if "kink" not in row.name and row.name.startswith(("OLS", "Hetero")) else "tube"
    levels = model.tohm_test(method=cheap, rng=rng, **row.options).critical_values[["3 sigma", "5 sigma"]]
    asymptotic, true = (
        model.null_tail(levels, method=name, rng=rng, **row.options) for name in (cheap, "bootstrap")
    )
    resolved = true["mc_se"] < 0.25 * true["pvalue"]
    ratios = (asymptotic["pvalue"] / true["pvalue"]).map("{:.2g}".format).where(resolved, "?")
    return f"| {row.name} | {row.n:,} | {cheap} | {' | '.join(ratios)} |"


if __name__ == "__main__":
    table, wanted = [*sys.argv[1:], "", ""][:2]
    for rows in (dependent, regressions, mixtures, wrapped, combined, applied, likelihoods, wrong, tails):
        if table not in ("", rows.__name__):
            continue
        columns = HEADER.split(" | ")[: None if rows is dependent else -2]
        if rows is tails:
            columns = ["Null model", "n", "method", "3 sigma", "5 sigma"]
        print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
        task = joblib.delayed(tails_line if rows is tails else rates_line)
        jobs = (task(row) for row in rows() if wanted in row.name)
        for line in joblib.Parallel(n_jobs=-1, return_as="generator")(jobs):
            print(line, flush=True)
