"""The numbers behind the plot of a break model's fit."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.fit.likelihood import linearize
from tohm_models._breaks.inputs.absorbed import larger_first
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.results.predict import predict
from tohm_models._display.regression import RegressionPlot
from tohm_models._display.uncertainty import ALPHA, piece_widths, round_place
from tohm_models._numerics.arrays import TINY
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_MOST_POINTS = 2000
_LEAST_PER_BIN = 5
_MOST_DATES = 500  # of a series that is drawn date by date, with its seasons
_MOST_WIDTHS = 400  # of bins that are tried for a longer one
_UNEVEN = 1.15  # the longest step of a series over the shortest: 31 days over 28, with a margin


def plot_data(problem: BreakProblem, fit: BreakFit, bins: int, pieces: list[Array]) -> RegressionPlot:
    """Return the data and both fits along the break variable, averaged where they are too many to show."""
    inputs = problem.inputs
    kind = inputs.kind
    rows = problem.data
    thetas = inputs.thetas_in(fit.params)
    null = rows.family.mean(rows.design @ fit.null_params + rows.offset)
    if rows.effects is not None:
        null = null + rows.effects.explained(rows.y - null, centred=False)
    groups, shares = _groups(rows, null, thetas if kind.divides_rows else np.zeros(0), bins)
    weights = shares * rows.weights
    totals = np.bincount(groups, weights)

    def averaged(values: Array) -> Array:
        return np.bincount(groups, weights * values) / totals

    centres = averaged(rows.x)
    linear = predict(problem, fit, None, None).linear.to_numpy()
    every = np.arange(len(linear))
    fitted = _average_fit(problem, fit, linear, every, inputs.exog, inputs.x, groups, weights)
    data = pd.DataFrame({"observed": averaged(rows.y), "null": averaged(null), **fitted}, centres)

    def corner(theta: float) -> pd.DataFrame:
        """Move the rows of the points on both sides to theta, the nearer counting more."""
        nearness = np.zeros(len(centres))
        after = np.searchsorted(centres, theta)
        nearness[[after, after - 1]] = np.abs(centres[[after - 1, after]] - theta)
        taken = np.flatnonzero(nearness[groups])
        exog, x = inputs.exog[taken], np.full(len(taken), theta)
        before = linearize(inputs, fit.params, exog, inputs.x[taken])[0]
        if inputs.x_column is not None:
            exog[:, inputs.x_column] = theta
        moved = linear[taken] + linearize(inputs, fit.params, exog, x)[0] - before
        counts = (weights * (nearness / totals)[groups])[taken]
        return pd.DataFrame(
            _average_fit(problem, fit, moved, taken, exog, x, np.zeros_like(taken), counts), [theta]
        )

    bends = [theta for theta in thetas if centres[0] < theta < centres[-1] and theta not in centres]
    return RegressionPlot(
        data=data,
        corners=pd.concat(map(corner, bends)) if bends and kind.smooth and kind.divides_rows else None,
        averaged=len(centres) < len(rows.y),
        response=inputs.endog_name + (" per trial" if (inputs.trials != 1).any() else ""),
        may_be_logarithmic=not rows.family.least_squares,
        **break_marks(inputs, thetas, pieces),
    )


def break_marks(inputs: BreakInputs, thetas: Array, pieces: list[Array]) -> dict[str, Any]:
    """Return the fields of a plot that say where the breaks are."""
    kind = inputs.kind
    observed = None if kind.smooth else inputs.x
    pairs = zip(thetas, piece_widths(thetas, pieces), strict=True)
    return {
        "to_labels": inputs.axis.to_labels,
        "variable": inputs.axis.name,
        "jumps": thetas[:0] if kind.smooth else thetas,
        "thetas": [round_place(inputs.theta_label(theta), width, observed) for theta, width in pairs],
        "places": thetas if kind.divides_rows and len(thetas) else None,
        "pieces": pieces,
    }


def error_slopes(inputs: BreakInputs, fit: BreakFit, exog: Array, x: Array) -> Array:
    """Return the predictor's slopes in the parameters; a theta with no standard error counts as known."""
    slopes = linearize(inputs, fit.params, exog, x)[1]
    if not np.isfinite(fit.covariance_root[inputs.layout.theta]).all():
        slopes[:, inputs.layout.theta] = 0
    return slopes


def band_quantile(fit: BreakFit) -> float:
    """Return half the band's width, in standard errors."""
    return float(stats.t.isf(ALPHA / 2, fit.df_resid_inference if fit.use_t else np.inf))


def _average_fit(
    problem: BreakProblem,
    fit: BreakFit,
    linear: Array,
    taken: Array,
    exog: Array,
    x: Array,
    groups: Array,
    weights: Array,
) -> dict[str, Array]:
    """Return each group's fitted mean over the rows `taken`, with its interval by the delta method.

    The margin is laid on the predictor, so that the band stays within the range of the mean.
    """
    inputs = problem.inputs
    family = inputs.family

    def averager(counts: Array) -> Any:
        shares = counts / np.bincount(groups, counts)[groups]
        return sparse.csr_matrix((shares, (groups, np.arange(len(groups)))))

    with np.errstate(all="ignore"):  # a separated fit has no finite margin
        by_slope = averager(weights * np.maximum(np.abs(family.mean_slope(linear)), TINY))
        slopes = by_slope @ error_slopes(inputs, fit, exog, x)
        if fit.effects is None:
            errors = np.linalg.norm(fit.spread(slopes), axis=1)
        else:
            errors = _errors_with_effects(inputs, fit, slopes, by_slope, taken)
        margin = band_quantile(fit) * errors[groups]
        mean = averager(weights)
        ends = np.sort([mean @ family.mean(linear - margin), mean @ family.mean(linear + margin)], axis=0)
        return {"alternative": mean @ family.mean(linear), "lower": ends[0], "upper": ends[1]}


def _errors_with_effects(inputs: BreakInputs, fit: BreakFit, slopes: Array, mean: Any, taken: Array) -> Array:
    """Return the errors of `FittedEffects.at` for averages of rows; NaN if the rows are not independent.

    The fit does not hold the covariances between its groups' means, which then matter.
    """
    effects = fit.effects
    assert effects is not None
    if not fit.cov_type.lower().startswith(("nonrobust", "hc")):
        return np.full(len(slopes), np.nan)
    groups, *rest = np.array([factor.codes[taken] for factor in inputs.absorb])[larger_first(inputs.absorb)]
    others = rest[0] if rest else np.zeros_like(groups)
    shape = len(taken), len(effects.variances)
    shares = mean @ sparse.csr_matrix((np.ones(len(taken)), (np.arange(len(taken)), groups)), shape)
    places = slopes @ effects.of_params + mean @ effects.of_others[others] - shares @ effects.of_groups
    shared = np.einsum("nk,nk->n", places, places @ effects.covariance + 2 * (shares @ effects.cross))
    return np.sqrt(np.maximum(shares.power(2) @ effects.variances + shared, 0))


def _groups(rows: RegressionData, null: Array, thetas: Array, bins: int) -> tuple[Array, Array | float]:
    """Give each row its own point where that is readable; else make bins that do not straddle the break.

    Return each row's point, and how much it counts there.
    """
    order = np.argsort(rows.x, kind="stable")
    values, which = np.unique(rows.x, return_inverse=True)
    steps = np.diff(np.column_stack([rows.design, rows.offset])[order], axis=0)
    follows_x = rows.effects is None and ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).all()
    if follows_x and len(order) <= _MOST_POINTS and not np.isin(rows.y, (0, 1)).all():
        return np.argsort(order), 1.0
    if len(values) <= bins:
        return which, 1.0
    count = min(bins, max(len(order) // _LEAST_PER_BIN, 2))
    if not follows_x and np.quantile(np.diff(values), 0.75) < _UNEVEN * np.diff(values).min():
        too_few = np.isin(rows.y, (0, 1)).all() and len(order) < _LEAST_PER_BIN * len(values)
        if len(values) <= _MOST_DATES and not too_few:
            return which, 1.0
        means = np.bincount(which, null) / np.bincount(which)
        groups, shares = _seasonal_bins(means, np.searchsorted(values, thetas, side="right"), count)
        return groups[which], shares[which]
    cuts = np.append(np.quantile(rows.x, np.linspace(0, 1, count + 1)[1:-1]), thetas)
    return np.unique(np.searchsorted(np.sort(cuts), rows.x), return_inverse=True)[1], 1.0


def _seasonal_bins(fitted: Array, starts: Array, count: int) -> tuple[Array, Array]:
    """Put a series' dates into about `count` bins, of the width that leaves its fit the smoothest.

    That is a whole number of seasons; any other width turns them into a zigzag.
    """
    totals = np.append(0, np.cumsum(fitted))

    def roughness(width: int) -> float:
        return float(np.abs(np.diff(np.diff(totals[::width]) / width, 2)).mean())

    usual = len(fitted) / count
    widest = max(min(2 * usual, len(fitted) // 3), 1)
    widths = np.unique(np.linspace(min(max(usual / 2, 1), widest), widest, _MOST_WIDTHS).astype(int))
    width = min(widths, key=roughness)
    # Count outward from the breaks. The dates left over at a regime's far end join its last whole bin.
    first, *later = np.diff(starts, prepend=0, append=len(fitted))
    groups = _whole_bins(first, width)
    groups = groups[-1] - groups[::-1]
    for length in later:
        groups = np.append(groups, groups[-1] + 1 + _whole_bins(length, width))
    # Dates of one season within a bin share one weight, so that the end bins are balanced too.
    seasons = groups * width + np.arange(len(fitted)) % width
    return groups, 1 / np.bincount(seasons)[seasons]


def _whole_bins(length: int, width: int) -> Array:
    return np.minimum(np.arange(length) // width, max(length // width, 1) - 1)
