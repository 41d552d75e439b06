"""The size and the far tail of the tests for a deficit, and for either sign.

Run: python -m benchmarks.calibration.spectra_deficits size|tail|bootstrap
size: the tube against the bootstrap, and whether it is doubted
tail: importance sampling against the tube
bootstrap: the bootstrap's own size, on fresh sparse data
"""

import sys
import warnings

import numpy as np

import tohm_models as tm
from tohm_models.densities import Exponential, GaussianBump

EDGES = np.linspace(0, 10, 101)
KINDS = ("deficit", "either")


def model(kind: str, size: int, binned: bool, rng: np.random.Generator, rate: float = 0.15) -> tm.BumpMixture:
    """Return the search in a fresh sample from the null."""
    events = -np.log1p(rng.random(size) * np.expm1(-10 * rate)) / rate
    options = {
        "background": Exponential(),
        "signal": GaussianBump(width=0.15),
        "search": (1, 9),
        "kind": kind,
    }
    if binned:
        return tm.BumpMixture.from_histogram(np.histogram(events, EDGES)[0], EDGES, **options)
    return tm.BumpMixture(events, support=(0, 10), **options)


def size(rng: np.random.Generator) -> None:
    """Print the true size of the tube's 5 % test."""
    for kind in KINDS:
        for binned in (True, False):
            for count in (150, 400, 1000, 5000) if binned else (150, 400):
                search = model(kind, count, binned, rng)
                tube = search.tohm_test(method="tube")
                level = tube.critical_values["5%"]
                true = search.null_tail(level, method="bootstrap", n_sims=1500, rng=rng).iloc[0]
                doubted = any("bootstrap" in text for text in tube.diagnostics.warnings)
                print(f"{kind:8}{binned=!s:6}{count:6} size {true.pvalue:.4f} ± {true.mc_se:.4f} {doubted=}")


def tail(rng: np.random.Generator) -> None:
    """Print the bootstrap's p-value over the tube's, at 3 and 5 sigma."""
    for kind in KINDS:
        for count in (400, 1000, 3000, 50_000):
            search = model(kind, count, True, rng)
            levels = search.tohm_test(method="tube").critical_values[["3 sigma", "5 sigma"]]
            for label, level in levels.items():
                tube = search.null_tail(level, method="tube").pvalue.iloc[0]
                true = search.null_tail(level, method="bootstrap", n_sims=800, rng=rng).iloc[0]
                print(f"{kind:8}{count:6} {label} ratio {true.pvalue / tube:.2f} ± {true.mc_se / tube:.2f}")


def bootstrap(rng: np.random.Generator, repeats: int = 1200) -> None:
    """Print the bootstrap's size, from a few null samples for each of many data sets."""
    options = {"grid": np.linspace(5, 9, 50)}
    observed, simulated = [], []
    for _ in range(repeats):
        search = model("deficit", 400, True, rng)
        observed.append(search.tohm_test(method="tube", **options))
        simulated.append(np.max(np.asarray(search.simulate_null(n_sims=5, rng=rng, **options)), axis=1))
    level = np.quantile(simulated, 0.95)
    print(f"bootstrap {np.mean([test.statistic > level for test in observed]):.3f} of {repeats}")
    print(f"tube      {np.mean([test.pvalue <= 0.05 for test in observed]):.3f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", tm.TOHMWarning)
    {"size": size, "tail": tail, "bootstrap": bootstrap}[sys.argv[1]](np.random.default_rng(0))
