"""Rejections at 5 % with masked ranges, weights, noisy templates and whole numbers, where there is no signal.

Run as ``python -m benchmarks.calibration.spectra_bins [samples] [part of a case's name] [method]``.
"""

import sys
import warnings
from functools import partial

import numpy as np

import tohm_models as tm
from tohm_models.densities import Exponential, GaussianBump, PowerLaw, Template

EDGES = np.linspace(100, 180, 41)
SHARES = -np.diff(np.exp(-0.03 * EDGES)) / -np.diff(np.exp(-0.03 * EDGES[[0, -1]]))
BUMP = {"signal": GaussianBump(width=2), "search": (104, 176)}


def events(rng, size):
    return 100 - np.log1p(rng.random(size) * np.expm1(-0.03 * 80)) / 0.03


def masked(rng):
    counts = np.ma.masked_where((EDGES[:-1] > 120) & (EDGES[:-1] < 128), rng.poisson(8000 * SHARES))
    return tm.BumpMixture.from_histogram(counts, EDGES, background=Exponential(), **BUMP)


def excluded(rng):
    options = {"support": (100, 180), "exclude": [(120, 130)]}
    return tm.BumpMixture(events(rng, 4000), background=Exponential(), **options, **BUMP)


def weighted(rng, size):
    y = events(rng, rng.poisson(size))
    weights = rng.exponential(size=len(y))
    sums, variances = (np.histogram(y, EDGES, weights=w)[0] for w in (weights, weights**2))
    return tm.BumpMixture.from_histogram(sums, EDGES, variances=variances, background=Exponential(), **BUMP)


def template(rng, size, ratio, noisy=True):
    heights = rng.poisson(ratio * size * SHARES)
    background = Template(heights, EDGES, variances=heights if noisy else 0)
    return tm.BumpMixture.from_histogram(rng.poisson(size * SHARES), EDGES, background=background, **BUMP)


def zipf(rng):
    rivals = {"null": PowerLaw(), "alternative": Exponential()}
    return tm.NonNestedMixture(rng.zipf(2.5, 3000), support=(1, np.inf), discrete=True, **rivals)


CASES = {
    "masked bins": masked,
    "excluded events": excluded,
    "weighted, 8,000": partial(weighted, size=8000),
    "weighted, 800": partial(weighted, size=800),
    "template, 8,000 and 8,000": partial(template, size=8000, ratio=1),
    "template, 8,000 and 2,000": partial(template, size=8000, ratio=0.25),
    "template, 400 and 400": partial(template, size=400, ratio=1),
    "template, 8,000 and 200": partial(template, size=8000, ratio=0.025),
    "taken as exact, 8,000 and 8,000": partial(template, size=8000, ratio=1, noisy=False),
    "zipf": zipf,
}


def main(samples="1000", part="", method="tube"):
    options = {"n_sims": 99} if method == "bootstrap" else {}
    for name, make in CASES.items():
        if part not in name:
            continue
        rng = np.random.default_rng(0)
        rejected = warned = 0
        for _ in range(int(samples)):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                test = make(rng).tohm_test(
                    grid=12 if name == "zipf" else 73, method=method, rng=rng, **options
                )
            rejected += test.pvalue <= 0.05
            warned += bool(caught)
        print(
            f"{name:34} rejected {rejected / int(samples):6.1%}   warned {warned / int(samples):6.1%}",
            flush=True,
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
