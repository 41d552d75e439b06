"""The estimates of absorbed effects, with all that a prediction's error needs of them."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from tohm_models._breaks.inputs.absorbed import AbsorbedSet, larger_first
from tohm_models._regression.covariance.sandwich import Sandwich, absorbed_residuals
from tohm_models._regression.data import RegressionData, Within
from tohm_models._regression.null import RegressionFit
from tohm_models._stored import Stored
from tohm_models._typing import Array


@dataclass(frozen=True)
class FittedEffects(Stored, stored_as="fitted_effects"):
    """A prediction is its group's mean response, plus its coordinates times orthonormal coefficients."""

    group_values: Array  # the effects of the larger set
    other_values: Array
    of_params: Array  # the coordinates for a unit slope in each parameter,
    of_others: Array  # for each level of the smaller set,
    of_groups: Array  # and their mean in each group, which is subtracted
    covariance: Array  # of the coefficients
    cross: Array  # of each group's mean response with them
    variances: Array  # of those means
    within_clusters: bool = False  # a set's residuals sum to zero in each cluster, so its errors go unseen

    def at(self, factors: tuple[AbsorbedSet, ...], codes: Array, slopes: Array) -> tuple[Array, Array]:
        """Return the sum of each row's effects, and the standard error of its whole prediction."""
        groups, *rest = codes[larger_first(factors)]
        others = rest[0] if rest else np.zeros_like(groups)
        places = slopes @ self.of_params + self.of_others[others] - self.of_groups[groups]
        shared = np.einsum("nk,nk->n", places, places @ self.covariance + 2 * self.cross[groups])
        error = np.sqrt(np.maximum(self.variances[groups] + shared, 0))
        return self.group_values[groups] + self.other_values[others], error


def fit_effects(
    data: RegressionData,
    fit: RegressionFit,
    linear: Array,
    slopes: Array,
    moved: Array,
    dispersion: float,
    sandwich: Sandwich | None,
) -> FittedEffects:
    """Estimates the effects, given the rest of the predictor and its slopes, of which `moved` have errors."""
    effects = data.effects
    assert effects is not None
    left = (data.y - data.offset - linear) * effects.root
    coefficients = left @ effects.basis
    other_values = effects.levels @ coefficients
    group_values = effects.means(left) - effects.level_means @ coefficients

    within = Within.of(effects, slopes[:, moved])
    count = within.basis.shape[1]
    transform = np.zeros((slopes.shape[1], count))
    transform[moved] = within.transform[:, :count] * within.varies[:, None]
    combined = (slopes @ transform).T * effects.root
    overlap = (effects.demean(combined) @ effects.basis).T
    of_params = np.hstack([np.zeros((len(transform), len(overlap))), transform])
    of_others = np.hstack([effects.levels, -effects.levels @ overlap])
    of_groups = np.hstack([effects.level_means, effects.means(combined).T - effects.level_means @ overlap])

    covariance = dispersion * np.eye(of_groups.shape[1])
    cross = np.zeros_like(of_groups)
    variances = dispersion / effects.totals
    if sandwich is not None:
        residuals = absorbed_residuals(within, fit, sandwich)
        gather = sandwich.matrix() @ sparse.diags(residuals)
        units = gather @ np.hstack([effects.basis, within.basis])
        means = sparse.csr_array(gather @ effects.members.T @ sparse.diags(effects.totals**-0.5))
        covariance = units.T @ units
        cross = means.T @ units
        variances = np.ravel(means.multiply(means).sum(axis=0))
    clusters = [way.groups for way in sandwich.ways if way.groups is not None] if sandwich else []
    nested = any(_is_within(codes, each) for codes in (effects.groups, effects.others) for each in clusters)
    return FittedEffects(
        group_values, other_values, of_params, of_others, of_groups, covariance, cross, variances, nested
    )


def _is_within(codes: Array, clusters: Array) -> bool:
    """Tell whether most labels have all their rows in one cluster."""
    one = np.zeros(codes.max() + 1, dtype=clusters.dtype)
    one[codes] = clusters
    return bool((np.bincount(codes, one[codes] != clusters) == 0).mean() > 0.5)
