"""Measure how often the intervals that allow for the search, and the usual ones, hold the truth.

Run: python -m benchmarks.calibration.after_search [part of a name] [samples]
"""

import sys
import warnings

import joblib
import numpy as np

from benchmarks.scenarios import effects

SIGMAS = (0, 1, 2, 3, 4, 6)


def one_sample(make, sigmas, seed):
    res, name, size, place = make(np.random.default_rng(seed), sigmas)
    ours = res.effect_size().loc[name]
    local = res.local_conf_int()
    usual = local.loc[name] if name != "yield" else local.loc["eta"] * res.nobs
    pieces = res.theta_set()
    return (
        ours.lower <= size <= ours.upper,
        usual[0] <= size <= usual[1],
        ((pieces.lower <= place) & (place <= pieces.upper)).any(),
        local.loc["theta", 0] <= place <= local.loc["theta", 1],
        (ours.upper - ours.lower) / (usual[1] - usual[0]),
    )


def line(name, make, samples):
    warnings.simplefilter("ignore")
    found = np.array([[one_sample(make, sigmas, [j, sigmas]) for j in range(samples)] for sigmas in SIGMAS])
    percent = 100 * found[..., :4].mean(axis=1)
    sizes, places = (
        " | ".join(f"{ours:.1f} ({usual:.0f})" for ours, usual in pairs)
        for pairs in np.split(percent, 2, axis=1)
    )
    return f"| {name} | size | {sizes} | {np.median(found[-1, :, 4]):.2f} |\n| | place | {places} | |"


if __name__ == "__main__":
    wanted = sys.argv[1] if sys.argv[1:] else ""
    samples = int(sys.argv[2]) if sys.argv[2:] else 1000
    jobs = (joblib.delayed(line)(*row, samples) for row in effects.ROWS.items() if wanted in row[0])
    for text in joblib.Parallel(n_jobs=-1, return_as="generator")(jobs):
        print(text, flush=True)
