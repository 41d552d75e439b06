"""Measure how often messy true nulls are rejected with no warning, and after the warning's advice.

Run: python -m benchmarks.calibration.messy [part of a name] [samples]
"""

import sys
import warnings

import joblib
import numpy as np

from benchmarks.scenarios import messy, messy_spectra

TARGET = 0.08
LEVEL = 0.05 + 1e-12


def one_sample(make, advised, seed):
    test = make(np.random.default_rng(seed))
    # We chose so few draws, so what is said of their number does not count.
    warned = any("n_sims" not in text for text in test.diagnostics.warnings)
    final = advised(np.random.default_rng(seed)) if warned and advised else test
    return test.pvalue <= LEVEL, test.pvalue <= LEVEL and not warned, warned, final.pvalue <= LEVEL


def line(name, make, advised, samples):
    warnings.simplefilter("ignore")
    shares = np.mean([one_sample(make, advised, [j, *name.encode()]) for j in range(samples)], axis=0)
    cells = [f"{100 * share:.1f}" for share in shares]
    for j in (1, 3):
        cells[j] = f"**{cells[j]}**" if shares[j] > TARGET else cells[j]
    return f"| {name} | {' | '.join(cells)} |"


if __name__ == "__main__":
    wanted = sys.argv[1] if sys.argv[1:] else ""
    samples = int(sys.argv[2]) if sys.argv[2:] else 500
    print("| Null model | rejected | with no warning | warns | after the advice |\n|---|---|---|---|---|")
    jobs = (
        joblib.delayed(line)(*row, samples) for row in messy.ROWS + messy_spectra.ROWS if wanted in row[0]
    )
    for text in joblib.Parallel(n_jobs=-1, return_as="generator")(jobs):
        print(text, flush=True)
