"""The best partition where every coefficient switches in least squares (Bai and Perron 2003)."""

import numpy as np

from tohm_models._breaks.inputs.columns import Split
from tohm_models._breaks.multiple.spacing import Spacing
from tohm_models._breaks.problem import BreakProblem
from tohm_models._inference.progress import progress_bar
from tohm_models._numerics.arrays import blocks
from tohm_models._regression.null_model.family import LeastSquaresNull
from tohm_models._typing import Array

_MOST_PLACES = 100_000
_SEGMENTS_AT_ONCE = 2**14
_LEAST_PIVOT = 1e-11  # of a column's squared length in a segment,
_ROUNDING = 1e-14  # and in all rows, from which running totals subtract


def is_separable(problem: BreakProblem) -> bool:
    """Tell whether each segment is a least-squares fit of its own."""
    inputs = problem.inputs
    if not isinstance(problem.regression, LeastSquaresNull) or inputs.absorb or inputs.kind.smooth:
        return False
    is_level_alone = len(inputs.exog_names) == 1 and problem.constant is not None
    return is_level_alone or len(inputs.kind.switching) == len(inputs.exog_names)


def best_partitions(
    problem: BreakProblem, spacing: Spacing, most: int, progress: bool | str
) -> list[Array | None]:
    """Return the best breaks for each count up to `most`; None where no partition can be estimated."""
    places = spacing.search.observed
    if len(places) > _MOST_PLACES:
        raise ValueError(
            f"Several breaks are sought among {len(places):,} values of {problem.inputs.axis.name!r}, and "
            f"the limit is {_MOST_PLACES:,}, since every pair is tried. Round break_var, or narrow "
            "the search."
        )
    totals = _running_totals(problem, places)
    counts = spacing.count_to(places)
    reach = np.searchsorted(counts, counts - spacing.least, side="right")  # the breaks that may come before
    inner = totals[..., 1:-1]
    # best[m, j]: the most that segments up to place j explain, with m breaks before the one at j.
    best = np.full((most, len(places)), -np.inf)
    previous = np.zeros(best.shape, dtype=int)
    best[0] = _explained(totals[..., :1] - inner)
    with progress_bar(progress, int(reach.sum()), "segment") as report:
        for ends in blocks(len(places) if most > 1 else 0, len(places), _SEGMENTS_AT_ONCE):
            if not (width := reach[ends.stop - 1]):
                continue
            gains = _explained(inner[..., None, :width] - inner[..., ends, None])
            gains[np.arange(width) >= reach[ends, None]] = -np.inf
            for m in range(1, most):
                sums = best[m - 1, :width] + gains
                previous[m, ends] = sums.argmax(axis=1)
                best[m, ends] = sums[np.arange(len(sums)), previous[m, ends]]
            report(int(reach[ends].sum()))
    whole = best + _explained(inner.copy())
    return [np.zeros(0), *(_trace(places, whole[m], previous[: m + 1]) for m in range(most))]


def _running_totals(problem: BreakProblem, places: Array) -> Array:
    """Return the regressors' products with themselves and the residuals, beyond each place and both ends."""
    model = problem.null()
    assert isinstance(model, LeastSquaresNull)
    null = model.fit
    term = Split(model.data.x, np.concatenate([[-np.inf], places, [np.inf]]), null.basis)
    return term.cross_by_point(np.vstack([null.basis.T, null.residuals]))


def _explained(moments: Array) -> Array:
    """Return the sum of squares that each segment's own fit explains; -inf if it is singular.

    This is Gaussian elimination, which spoils `moments`.
    """
    size = len(moments)
    floors = [_LEAST_PIVOT * moments[j, j] + _ROUNDING for j in range(size)]
    explained = np.zeros(moments.shape[2:])
    regular = np.ones(moments.shape[2:], dtype=bool)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for j in range(size):
            regular &= moments[j, j] > floors[j]
            ratios = moments[j, j + 1 :] / moments[j, j]
            explained += ratios[-1] * moments[j, -1]
            for i in range(j + 1, size):
                moments[i, i:] -= moments[j, i] * ratios[i - j - 1 :]
    explained[~regular] = -np.inf
    return explained


def _trace(places: Array, totals: Array, previous: Array) -> Array | None:
    if not np.isfinite(totals.max()):
        return None
    path = [int(totals.argmax())]
    for row in previous[:0:-1]:
        path.append(row[path[-1]])
    return places[path[::-1]]
