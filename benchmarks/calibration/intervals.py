"""Measure how often the 95 % interval for a break holds the true one, and misses it with no warning.

Run: python -m benchmarks.calibration.intervals
"""

import warnings

import joblib
import numpy as np
from scipy import special

import tohm_models as tm

SAMPLES = 400
ROWS = [
    ("OLS kink", "kink", "normal", "nonrobust", 6),
    ("OLS kink, heteroskedastic, HC3", "kink", "unequal", "HC3", 6),
    ("Logit kink", "kink", "binary", "nonrobust", 10),
    ("OLS jump", "jump", "normal", "nonrobust", 1),
    ("OLS jump of 4 s.d.", "jump", "normal", "nonrobust", 4),
    ("OLS regime", "regime", "normal", "nonrobust", 0.7),
    ("OLS regime, heteroskedastic, HC0", "regime", "unequal", "HC0", 0.7),
    ("Logit jump", "jump", "binary", "nonrobust", 1.7),
]


def covers(rng, n, kind, errors, cov_type, size):
    x, z = rng.uniform(0, 1, n), rng.normal(size=n)
    change = {"kink": np.maximum(x - 0.5, 0), "jump": x > 0.5, "regime": (x > 0.5) * (1 + z)}[kind]
    exog = np.column_stack([np.ones(n), x if kind == "kink" else z])
    if errors == "binary":
        model = tm.BreakpointLogit(
            rng.binomial(1, special.expit(size * change - 1)), exog, break_var=x, kind=kind
        )
    else:
        noise = rng.normal(size=n) * (1 if errors == "normal" else 0.3 + 1.4 * x)
        model = tm.BreakpointOLS(size * change + noise, exog, break_var=x, kind=kind)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", tm.TOHMWarning)
        low, high = model.fit(cov_type=cov_type).break_interval()
    assert all(warning.category is tm.TOHMWarning for warning in caught), caught[0]
    held = low <= 0.5 <= high
    return held, not (held or caught)


def row(name, *settings):
    rng = np.random.default_rng(list(name.encode()))
    shares = [np.mean([covers(rng, n, *settings) for _ in range(SAMPLES)], axis=0) for n in (100, 400)]
    return f"| {name} | " + " | ".join("{:.1f} ({:.1f})".format(*100 * pair) for pair in shares) + " |"


if __name__ == "__main__":
    print("| Model | n = 100 | n = 400 |\n|---|---|---|")
    print(*joblib.Parallel(n_jobs=-1)(joblib.delayed(row)(*settings) for settings in ROWS), sep="\n")
