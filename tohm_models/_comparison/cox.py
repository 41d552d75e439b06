"""Cox's test that one model is true, against its rival, by the parametric bootstrap."""

from functools import partial
from typing import NamedTuple

import numpy as np

from tohm_models._comparison.rival import Pair, RefittableModel
from tohm_models._inference.montecarlo.runner import Runner
from tohm_models._inference.thresholds import MOST_FAILED
from tohm_models._typing import Array

NAMES = ("null", "alternative")
_BATCH = 25
_TIE = 1e-7  # in log-likelihood


class CoxTest(NamedTuple):
    """A row of `RegressionComparison.cox`, and why it may mislead."""

    row: dict[str, float]
    warnings: list[str]


def left_out(level: float) -> CoxTest:
    """Return the row of a model that is not tested."""
    return CoxTest(dict.fromkeys(("statistic", "expected", "pvalue", "mc_se"), np.nan) | {"level": level}, [])


def cox_test(pair: Pair, position: int, level: float, n_sims: int, runner: Runner) -> CoxTest:
    """Compare the gap in log-likelihood with its law in samples from the first (0) or second (1) model.

    For a model that is nested in its rival, this is the bootstrap likelihood-ratio test.
    """
    name = NAMES[position]
    held, rival = (pair.second, pair.first) if position else (pair.first, pair.second)
    observed = pair.counts @ (held.logs - rival.logs)
    drawn = runner.run(partial(_draw_gaps, held, rival), n_sims, _BATCH)
    if pair.nested_on_boundary == position:
        # The larger model can always match the smaller, though its fit stops short of the boundary.
        observed, drawn = min(observed, 0.0), np.minimum(drawn, 0.0)
    # A failed fit counts for the model tested, so that it can only raise the p-value.
    p = (1 + (~(drawn > observed + _TIE)).sum()) / (1 + n_sims)
    finite = drawn[np.isfinite(drawn)]
    row = {
        "statistic": observed,
        "expected": finite.mean() if len(finite) else np.nan,
        "pvalue": p,
        "mc_se": np.sqrt(p * (1 - p) / n_sims),
        "level": level,
    }
    warnings = []
    if (failed := int(np.isnan(drawn).sum())) > MOST_FAILED * n_sims:
        warnings.append(
            f"A fit failed in {failed} samples from the {name} model, so its p-value is too large. "
            "Simplify the models."
        )
    if impossible := int(np.isinf(drawn).sum()):
        warnings.append(
            f"{impossible} samples from the {name} model hold values that its rival cannot produce, and "
            "count against the rival. Compare models that allow the same values."
        )
    if level < 1 / (1 + n_sims):
        warnings.append(
            f"With n_sims={n_sims}, the {name} model cannot be rejected at {level:g}. Raise n_sims."
        )
    return CoxTest(row, warnings)


def _draw_gaps(held: RefittableModel, rival: RefittableModel, rng: np.random.Generator, size: int) -> Array:
    gaps = np.full(size, np.nan)
    for j in range(size):
        sample = held.draw(rng)
        try:
            with np.errstate(all="ignore"):
                gaps[j] = held.loglike(sample) - rival.loglike(sample) if rival.allows(sample) else np.inf
        except (RuntimeError, np.linalg.LinAlgError):
            continue
    return gaps
