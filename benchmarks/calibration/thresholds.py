"""Measure how wrong the limiting law is against the values that the diagnostics judge.

Run: python -m benchmarks.calibration.thresholds [mixture | glm | robust]

Each row gives the true tail over the limit's at a level, and whether the test warns there.
A question mark stands for a true tail that the bootstrap did not resolve.
"""

import sys
import warnings
from functools import partial

import numpy as np

from benchmarks.scenarios import plain as scenarios
from tohm_models._inference.bootstrap.plain import NullDraws
from tohm_models._inference.laws import LocalLaw

LEVELS = ("5%", "3 sigma", "5 sigma")


def tail_with_warning(model, c, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return model.null_tail(c, rng=0, **options)["pvalue"].iloc[0], bool(caught)


def parametric(label, model, **options):
    """Take the true tail from the parametric bootstrap."""
    test = model.tohm_test(method="limit", rng=0, **options)
    cells = []
    for c in test.critical_values[list(LEVELS)]:
        limit, warned = tail_with_warning(model, c, method="limit", **options)
        true, rough = tail_with_warning(model, c, method="bootstrap", n_sims=1500, **options)
        cells.append(f"{'?' if rough else format(true / limit, '.2f'):>6} {'warns' if warned else '':5}")
    level = LocalLaw.of(test.law, test.alternative).to_squared(test.critical_values["5%"])
    print(
        f"{label:34} events {test.diagnostics.effective_events:8.2g}  shift "
        f"{test.diagnostics.null_shift or 0:5.2f}  5% level {level:5.1f} ",
        *cells,
        flush=True,
    )


def robust(label, make, samples=1500, **options):
    """Take the true tail from fresh samples, and the wild bootstraps' from one draw in each."""
    rng = np.random.default_rng(0)
    tests = [make(rng).tohm_test(method="limit", rng=0, **options) for _ in range(9)]
    critical = np.median([test.critical_values["5%"] for test in tests])
    maxima = []
    for _ in range(samples):
        model = make(rng)
        wild = []
        for multipliers in ("normal", "rademacher"):
            cov_kwds = options.get("cov_kwds", {}) | {"multipliers": multipliers}
            scan, _, _ = model._prepare(**options | {"cov_kwds": cov_kwds})
            wild.extend(np.nanmax(np.abs(NullDraws.of(scan).processes(rng, 2)), axis=1))
        maxima.append([np.nanmax(np.abs(scan.observe())), *wild])
    maxima = np.array(maxima)
    rates = [
        np.mean(maxima[:, 0] > c) / 0.05
        for c in (critical, np.quantile(maxima[:, 1:3], 0.95), np.quantile(maxima[:, 3:], 0.95))
    ]
    rows = np.median([test.diagnostics.effective_rows for test in tests])
    warned = np.mean([test.diagnostics.poor_limit for test in tests]) > 0.5
    print(
        f"{label:44} rows {rows:6.1f}  limit {rates[0]:5.2f} {'warns' if warned else '     '}  normal "
        f"{rates[1]:5.2f}  rademacher {rates[2]:5.2f}",
        flush=True,
    )


def main(parts):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(0)
    if "mixture" in parts:
        for name, sizes in (
            ("bump", (100, 400, 2338)),
            ("histogram", (30, 300)),
            ("detection", (50, 200, 2000)),
            ("exclusion", (200, 20000)),
            ("lognormal_rival", (100, 2000)),
        ):
            for n in sizes:
                parametric(
                    f"{name}, n={n}",
                    getattr(scenarios, name)(rng, n),
                    grid={"bump": 60, "lognormal_rival": 4}.get(name, 20),
                    **({"reverse": True} if name == "exclusion" else {}),
                )
    if "glm" in parts:
        for kind in ("kink", "regime"):
            for family, level in (("logit", 0), ("logit", -2), ("poisson", -1)):
                for n in (60, 200, 800):
                    model = scenarios.glm(rng, n, kind, family, level)
                    for subtest in ("lr", "score", "wald"):
                        parametric(
                            f"{family}({level}) {kind} {subtest}, n={n}", model, subtest=subtest, grid=12
                        )
    if "robust" in parts:
        for kind in ("kink", "regime"):
            for cov_type, make in (
                ("HC0", partial(scenarios.ols, errors="heteroskedastic")),
                ("HC3", partial(scenarios.ols, errors="heteroskedastic")),
                ("HAC", partial(scenarios.series, rho=0.3)),
                ("cluster", scenarios.clustered),
            ):
                for n in (100, 400, 1600):
                    for subtest in ("score", "wald"):
                        options = (
                            {"cov_kwds": {"groups": scenarios.clusters(n)}} if cov_type == "cluster" else {}
                        )
                        robust(
                            f"{cov_type} {kind} {subtest}, n={n}",
                            partial(make, n=n, kind=kind),
                            samples=1000,
                            cov_type=cov_type,
                            subtest=subtest,
                            grid=15,
                            **options,
                        )


if __name__ == "__main__":
    main(sys.argv[1:] or ("mixture", "glm", "robust"))
