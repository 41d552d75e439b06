"""One p-value over several break variables, from the law of their least p-value (Westfall and Young 1993)."""

from typing import Any

import numpy as np
from scipy import stats

from tohm_models._breaks.covariance import read_sandwich
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.scan.scores.geometry import orthonormal
from tohm_models._breaks.variants import efficient_rows
from tohm_models._numerics.arrays import blocks, spread_indices
from tohm_models._typing import Array

_COLUMNS = 1200  # of all candidates together
_PLACES = (8, 40)  # the fewest and the most of each
_DRAWS = 10_000
_LEAST_RESOLVED = 0.005
_LOG_DEEP = np.log(1e-7)  # by here, candidates that differ at all count in full


def overall_pvalue(whole: BreakProblem, candidates: list[Any], least: float) -> float:
    """Return the chance that the least of the candidates' p-values is as small, in the limit."""
    count = len(candidates)
    if count == 1 or not 0 < least < 1:
        return least
    size = len(whole.inputs.kind.tested)
    places = int(np.clip(_COLUMNS // (count * size), *_PLACES))
    sandwich = read_sandwich(whole, whole.inputs.cov_type, whole.inputs.cov_kwds, whole.data)
    directions = [_directions(whole, model._searched, places, sandwich) for model in candidates]
    vectors = np.vstack([one.reshape(-1, one.shape[2]) for one in directions])
    values, axes = np.linalg.eigh(vectors @ vectors.T)
    root = ((axes * np.sqrt(np.maximum(values, 0))) @ axes.T).astype(np.float32)
    starts = np.cumsum([0] + [len(one) for one in directions[:-1]])
    rng = np.random.default_rng(0)
    maxima = np.empty((_DRAWS, count))
    for part in blocks(_DRAWS, len(root)):
        paths = rng.standard_normal((len(maxima[part]), len(root)), dtype=np.float32) @ root
        maxima[part] = np.maximum.reduceat(
            (paths.reshape(len(paths), -1, size) ** 2).sum(axis=2), starts, axis=1
        )
    # Single precision would split the ties of candidates that are the same.
    ranks = stats.rankdata(-maxima.round(3), axis=0) / _DRAWS
    level = min(max(least, _LEAST_RESOLVED), 0.5)
    share = np.clip((ranks.min(axis=1) <= level).mean(), level, 1 - 1 / _DRAWS)
    effective = min(np.log1p(-share) / np.log1p(-level), count)
    # Deeper in the tail they grow more independent. That is not simulated, so go toward the bound.
    effective += (count - effective) * np.clip(np.log(least / level) / (_LOG_DEEP - np.log(level)), 0, 1)
    return float(-np.expm1(effective * np.log1p(-least)))


def _directions(whole: BreakProblem, problem: BreakProblem, places: int, sandwich: Any) -> Array:
    """Return a candidate's tested scores at some places, orthonormal over the whole model's units."""
    inputs = problem.inputs
    kind = inputs.kind
    order = [j for j in range(kind.size) if j not in kind.tested] + list(kind.tested)
    thetas = problem.search.observed[spread_indices(len(problem.search.observed), places)]
    columns = np.vstack([kind.columns(inputs.exog, inputs.x, theta).T[order] for theta in thetas])
    residuals, columns = efficient_rows(problem, problem.regression.estimate, columns)
    scores = orthonormal(columns.reshape(len(thetas), kind.size, -1))[:, -len(kind.tested) :]
    rows = np.zeros((*scores.shape[:2], len(whole.inputs.y)))
    kept = np.isin(whole.require_rows().kept, problem.require_rows().kept)
    rows[..., kept] = scores if sandwich is None else scores * residuals
    return np.nan_to_num(orthonormal(rows if sandwich is None else sandwich.gather(rows)))
