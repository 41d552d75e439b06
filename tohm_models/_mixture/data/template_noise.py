"""Where a template may carry its own noise, and how its bins meet the data's."""

import numpy as np

from tohm_models._mixture.data.effective_counts import Effective, mean_weights, pool_with_template
from tohm_models._mixture.data.spectrum import Space
from tohm_models._typing import Array
from tohm_models.densities import Density, Template
from tohm_models.densities._template import is_noisy

_SAME_EDGE = 1e-6  # of the narrowest bin of the template
# ``benchmarks/calibration/spectra_bins.py`` measures the size of the test on each side of these.
_FEW_EVENTS = 10  # effective ones, in a bin
_MOST_SPARSE = 0.25  # as a share of the bins
_AS_EXACT = "give it variances=0 to take it as exact"


def check_noise_allowed(densities: dict[str, Density], *, binned: bool) -> None:
    """Refuse a template with variances wherever its noise would be ignored; the keys are roles."""
    for role, density in densities.items():
        if not is_noisy(density):
            continue
        if role != "background" or not isinstance(density, Template):
            raise ValueError(
                f"The {role} has a Template with variances, whose noise can be allowed for only where it is "
                f"the whole background of a BumpMixture. Use it so, or {_AS_EXACT}."
            )
        if not binned:
            raise ValueError(
                "The background is a Template with variances, which needs binned data. Count the events in "
                f"its bins and use from_histogram, or {_AS_EXACT}."
            )


def refuse_noise(background: Density, use: str, remedy: str) -> None:
    """Refuse a template with variances in a `use` whose likelihood lacks its noise."""
    if is_noisy(background):
        raise ValueError(
            f"The background is a Template with variances, whose noise cannot be allowed for {use}. "
            f"{remedy}, or {_AS_EXACT}."
        )


def sparse_warnings(space: Space) -> list[str]:
    """Warn where a noisy template and the data together leave too few events in many bins."""
    if space.pooled is None:
        return []
    means = space.pooled[space.pooled > 0]
    sparse = (means < _FEW_EVENTS).sum()
    if sparse <= _MOST_SPARSE * len(means):
        return []
    return [
        f"With the Template's noise, {sparse:,} of {len(means):,} bins have fewer than {_FEW_EVENTS} "
        "effective events. That is too few for the large-sample laws, and p-values may be too small. Merge "
        "bins, or leave the sparse ones out."
    ]


def with_template_noise(data: Effective, edges: Array, background: Density) -> Effective:
    """Return the effective counts, with the background's noise if it has any."""
    if not isinstance(background, Template) or background._variances is None or not data.counts.any():
        return data
    return pool_with_template(data, *template_in_bins(data, edges, background))


def template_in_bins(data: Effective, edges: Array, background: Template) -> tuple[Array, Array]:
    """Return a noisy template's height in each of the data's bins, and the weight of one of its events."""
    assert background._variances is not None
    own = background._edges
    slack = _SAME_EDGE * np.diff(own).min()
    cuts = np.minimum(np.searchsorted(own, edges - slack), len(own) - 1)
    if (unmatched := edges[np.abs(own[cuts] - edges) > slack]).size:
        raise ValueError(
            f"The background is a Template with variances, so each edge of the data must be one of its own, "
            f"and {unmatched[0]:g} is not. Bin the two alike, or {_AS_EXACT}."
        )
    heights = np.add.reduceat(background._heights[: cuts[-1]], cuts[:-1])
    variances = np.add.reduceat(background._variances[: cuts[-1]], cuts[:-1])
    if not heights @ data.counts > 0:
        raise ValueError("The background Template is empty wherever the data have events. Check its edges.")
    weights = mean_weights(heights, variances)
    if ((heights + weights == 0) & (data.counts > 0)).any():
        raise ValueError(
            "The background Template is exactly zero in a bin with events. Merge or mask that bin."
        )
    return heights, weights
