"""Panels with no break, whose errors hold a shock for each firm and one for each year.

Run: python -m benchmarks.scenarios.two_way [samples] [part of a name]
It prints the default test's rejection rates at 5 % and 1 %, clustered in two ways.
"""

import sys
import warnings
from functools import partial

import numpy as np

import tohm_models as tm

YEARS = 12


def labels(n):
    """Return each row's firm and year."""
    return np.column_stack(np.divmod(np.arange(n), YEARS))


def shocks(rng, n):
    """Return the sum of a firm's shock, a year's and the row's own, all of one variance."""
    firm, year = labels(n).T
    return rng.normal(size=n)[firm] + rng.normal(size=YEARS)[year] + rng.normal(size=n)


def panel(rng, n, *, along="row", absorbed=0):
    """The break variable has shocks like the errors', or is a trait of the firm, or is the year."""
    firm, year = labels(n).T
    x = {"row": shocks(rng, n), "firm": rng.normal(size=n)[firm], "year": 1.0 * year}[along]
    return tm.BreakpointOLS(
        shocks(rng, n), np.ones(n), break_var=x, kind="jump", absorb=[firm, year][:absorbed] or None
    )


ROWS = {
    "Jump in a variable with both shocks": panel,
    "Jump in a trait of the firm": partial(panel, along="firm"),
    "Jump in the year, firm effects": partial(panel, along="year", absorbed=1),
    "Jump in the first variable, firm and year effects": partial(panel, absorbed=2),
}


def pvalue(make, seed, n=300):
    rng = np.random.default_rng(seed)
    # With 99 draws a bootstrap has a critical value at both levels.
    options = {"cov_type": "cluster", "cov_kwds": {"groups": labels(n)}, "n_sims": 99}
    return round(make(rng, n).tohm_test(**options, rng=rng).pvalue, 12)  # 5 in 100 may come out above 0.05


if __name__ == "__main__":
    warnings.simplefilter("ignore", tm.TOHMWarning)
    samples = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    for name, make in ROWS.items():
        if "".join(sys.argv[2:]) in name:
            pvalues = np.array([pvalue(make, seed) for seed in range(samples)])
            print(f"{name} | {100 * np.mean(pvalues <= 0.05):.1f} / {100 * np.mean(pvalues <= 0.01):.1f}")
