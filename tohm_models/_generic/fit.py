"""The global maximum of a user's likelihood, and the profile of each scanned parameter."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from tohm_models._base.fit import Fit, failure_warnings
from tohm_models._generic.covariance import covariance_root
from tohm_models._generic.evidence import generic_evidence
from tohm_models._generic.problem import Analysis
from tohm_models._generic.profile import has_jumps, profile_along, refine_peak
from tohm_models._global_test.assessment import assess
from tohm_models._global_test.description import grid_index
from tohm_models._inference.after_search.finding import Finding
from tohm_models._inference.thresholds import hansen_cutoff
from tohm_models._typing import Array

_ROUGH_MAP = (
    "The likelihood moves in jumps, so the scanned parameters and their intervals are only as fine as the "
    "grid. Narrow the search around the estimate, or scan one parameter."
)


@dataclass(frozen=True, kw_only=True)
class GenericFit(Fit, stored_as="generic fit"):
    """A maximum, with what its intervals and its plot need. The field names are part of the stored format."""

    ratios: pd.Series  # the likelihood ratio on the grid
    profiles: tuple[Array, ...]  # for each scanned parameter, its values and the fall of the ratio at each
    rough: tuple[int, ...] = ()  # those of the profiles that move in jumps

    def intervals(self, alpha: float) -> Array:
        """Return the span of the values of each scanned parameter that the likelihood ratio accepts."""
        ends = []
        for axis, (values, falls) in enumerate(self.profiles):
            rough = axis in self.rough
            cutoff = np.sqrt(hansen_cutoff(alpha)) if rough else stats.norm.isf(alpha / 2)
            roots = np.sqrt(falls)
            inside = np.flatnonzero(roots <= cutoff)
            for last, beyond in ((inside[0], inside[0] - 1), (inside[-1], inside[-1] + 1)):
                pair = [last, beyond if 0 <= beyond < len(values) else last]
                # A step may last until the first value that is rejected.
                ends.append(values[pair[1]] if rough else np.interp(cutoff, roots[pair], values[pair]))
        return np.reshape(ends, (-1, 2))


def fit_generic(analysis: Analysis) -> GenericFit:
    """Profile the likelihood over the default grid, and climb its highest peaks."""
    inputs = analysis.inputs
    null = analysis.fits.null
    scan, grid_warnings = analysis.default_scan(analysis.law())
    best = scan.maximum
    if best is None:
        raise RuntimeError(
            "No grid point has a fit: it failed, or the tested parameters add nothing to the null model. "
            "Narrow the search, or simplify or bound the model."
        )
    process = scan.observe()
    ratios = np.abs(scan.law.to_squared(process))
    rough = tuple(axis for axis in range(len(scan.axes)) if has_jumps(analysis, scan, best, axis))
    best, axes, heights = refine_peak(analysis, scan, best, ratios, bool(rough))
    ratio = 2 * max(best.value - null.value, 0.0)
    assessment = assess(scan, float(scan.law.from_squared(ratio)), partial(scan.check, process))
    warnings = [*grid_warnings, *assessment.warnings]
    warnings += failure_warnings(np.isnan(process[scan.grid.usable]))
    regular = (best.params > inputs.lower) & (best.params < inputs.upper)
    regular[inputs.scanned] &= bool(best.params[inputs.tested].any())
    regular[inputs.scanned[list(rough)]] = False
    root, doubts = covariance_root(analysis.likelihood, best, np.flatnonzero(regular), scan.axes)
    errors = np.linalg.norm(root, axis=1)
    falls = np.maximum(ratio - heights, 0).reshape([len(axis) for axis in axes])
    search_rows = [
        (f"Search {name}", f"[{low:.5g}, {high:.5g}]") for name, (low, high) in inputs.search.items()
    ]
    nobs = len(inputs.endog)
    count = len(inputs.names)
    profiles = tuple(
        profile_along(analysis, best, axis, axes[axis], falls, errors[j], follow=not rough)
        for axis, j in enumerate(inputs.scanned)
    )
    evidence = partial(generic_evidence, analysis, scan, best, root, profiles, rough, assessment.critical)
    return GenericFit(
        params=best.params,
        covariance_root=root,
        null_params=null.params,
        llf=best.value,
        llnull=null.value,
        nobs=nobs,
        df_model=count,
        df_resid=nobs - count,
        df_resid_inference=nobs - count,
        details=(*analysis.summary_rows(), *search_rows),
        notes=assessment.notes,
        warnings=(*warnings, *doubts),
        interval_warnings=(_ROUGH_MAP,) if rough and len(axes) > 1 else (),
        search_log_pvalue=assessment.log_pvalue,
        ratios=pd.Series(ratios, grid_index(scan.axes, list(inputs.search)), name="likelihood ratio"),
        profiles=profiles,
        findings=(Finding(evidence),),
        rough=rough,
    )
