"""How often the checks for a wrong model fire where the model is true. They may in 5 % of samples.

Usage: python -m benchmarks.calibration.false_alarms [samples per row] [part of a row's name]
"""

import sys
import warnings
from collections import Counter
from functools import partial
from types import SimpleNamespace

import numpy as np

import tohm_models as tm
from benchmarks.scenarios.plain import detection, glm, ols, power_law, rivals
from tohm_models import densities as d

MOST_ALARMS = 0.05
# Each check, and words that only its message has. A note counts as much as a warning.
CHECKS = {
    "misfit": "does not fit",
    "few events": "statistic rests on",
    "rounding": "distinct values",
    "residuals": "The residuals",
    "trimming": "trimming leaves out",
}


def line(rng, n, n_signal):
    events = np.append(power_law(rng, n, 1.35, 35), rng.normal(3.5, 0.35, n_signal))
    shapes = {"background": d.PowerLaw(), "signal": d.GaussianBump(rel_width=0.1)}
    return tm.BumpMixture(events, support=(1, 35), **shapes).tohm_test()


def masses(rng, n, n_signal):
    events = np.append(rng.exponential(3, n), rng.normal(5, 0.4, n_signal))
    return events[events < 10]


def rounded(rng, n, n_signal):
    shapes = {"background": d.Exponential(), "signal": d.GaussianBump(width=0.4)}
    return tm.BumpMixture(masses(rng, n, n_signal).round(1), support=(0, 10), **shapes).tohm_test()


def binned(rng, n, n_signal):
    counts, edges = np.histogram(masses(rng, n, n_signal), np.linspace(0, 10, 41))
    shapes = {"background": d.Exponential(), "signal": d.GaussianBump(width=0.4)}
    return tm.BumpMixture.from_histogram(counts, edges, search=(1, 9), **shapes).tohm_test()


def dark_matter(rng, n):
    return rivals(tm.datasets.make_dark_matter(n_events=n, rng=rng)).tohm_test()


def fitted(make, rng, **options):
    """Return the warnings of a break's fit, which runs the test's checks and its own."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tm.TOHMWarning)
        make(rng, **options).fit()
    return SimpleNamespace(diagnostics=tm.Diagnostics(warnings=tuple(str(item.message) for item in caught)))


# Each row maps a generator to the test of a sample from a true model.
ROWS = {
    "bump, 100 events": partial(line, n=100, n_signal=0),
    "bump, 100 events and a signal": partial(line, n=100, n_signal=15),
    "bump, 2,300 events": partial(line, n=2300, n_signal=0),
    "bump, 2,300 events and a signal": partial(line, n=2300, n_signal=80),
    "bump, a 30 sigma signal": partial(line, n=20_000, n_signal=1900),
    "bump, rounded to a quarter of the width": partial(rounded, n=2000, n_signal=0),
    "bump, rounded, and a signal": partial(rounded, n=2000, n_signal=80),
    "histogram": partial(binned, n=2000, n_signal=0),
    "histogram and a signal": partial(binned, n=2000, n_signal=80),
    "non-nested, the null true": lambda rng: detection(rng, 200).tohm_test(),
    "non-nested, the alternative true": partial(dark_matter, n=200),
    "break: OLS kink, 100 rows": partial(fitted, ols, n=100, kind="kink"),
    "break: OLS regime, 30 rows": partial(fitted, ols, n=30, kind="regime"),
    "break: OLS jump, 1,000 rows": partial(fitted, ols, n=1000, kind="jump"),
    "break: logit jump, 200 rows": partial(fitted, glm, n=200, kind="jump"),
    "break: Poisson kink, 100 rows": partial(fitted, glm, n=100, kind="kink", family="poisson"),
}


def alarms(run, n_samples):
    """Count the samples in which each check fires, any does, and any does as a warning."""
    counts = Counter()
    for seed in range(n_samples):
        found = run(np.random.default_rng(seed)).diagnostics
        warned = " ".join(found.warnings)
        said = " ".join([warned, *found.notes])
        fired = [name for name, words in CHECKS.items() if words in said]
        counts.update(fired)
        counts["any"] += bool(fired)
        counts["warning"] += any(words in warned for words in CHECKS.values())
    return counts


def main(n_samples=250, only=""):
    warnings.simplefilter("ignore", tm.TOHMWarning)
    columns = [*CHECKS, "any", "warning"]
    print(f"| True model, % of {n_samples} samples | {' | '.join(columns)} |")
    print("|---" * (len(columns) + 1) + "|")
    worst = 0.0
    for name, run in ROWS.items():
        if only in name:
            counts = alarms(run, int(n_samples))
            shares = [f"{100 * counts[column] / int(n_samples):.1f}" for column in columns]
            print(f"| {name} | {' | '.join(shares)} |", flush=True)
            worst = max(worst, counts["any"] / int(n_samples))
    return int(worst > MOST_ALARMS)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
