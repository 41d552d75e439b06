"""The global maximum of a mixture's likelihood."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from tohm_models._base.fit import Fit, failure_warnings
from tohm_models._display.tables import format_pvalue
from tohm_models._global_test.assessment import assess
from tohm_models._inference import grid as grids
from tohm_models._inference.after_search.finding import Finding
from tohm_models._mixture.direction import Direction
from tohm_models._mixture.evidence import mixture_evidence
from tohm_models._mixture.problem import MixtureProblem
from tohm_models._mixture.scan.checks.goodness import Goodness
from tohm_models._mixture.scan.scan import Fits
from tohm_models._numerics import peaks
from tohm_models._numerics.newton import Maxima
from tohm_models._typing import Array

_SIGNIFICANT = 0.01
_DEEPEST = (
    "The deficit is as deep as it can be: the fitted density touches zero. So eta has no standard error, and "
    "the others take it as known, and are only rough. If no event could be recorded there, leave that range "
    "out; otherwise try a wider signal."
)
MISFIT = 1e-3  # a p-value of the goodness of fit


def fit_mixture(problem: MixtureProblem) -> Fit:
    """Profile the likelihood over the default grid, and refine its highest peaks."""
    problem.require_rows()
    null = problem.fit_component(0)
    scan, axes, _ = problem.default_scan(Direction.DETECTION)
    profile = scan.exact_profile()
    process = scan.observe()
    place = _highest_place(profile, axes)
    best = profile.at(place[None])
    statistic = 2 * max(float(best.value[0]), 0.0)
    assessment = assess(scan, statistic, partial(scan.check, process))

    solution = best.x[0]
    eta = solution[0]
    mixed = eta not in (0, 1)
    deepest = scan.is_deepest(solution, place)
    free = solution[1:] if mixed else null.free
    params = np.concatenate([null.family.density._from_free(free, problem.inputs.domain), [eta], place])
    null_params = np.concatenate([null.params, [0], place])

    # A parameter has no standard error on a bound, or where eta leaves its density out.
    region = null.stencil.region
    null_inside = (free > region.lower) & (free < region.upper) & (eta < 1) & ~problem.idle(params)
    place_inside = [axis[0] < value < axis[-1] and eta != 0 for axis, value in zip(axes, place, strict=True)]
    regular = np.array([*null_inside, mixed and not deepest, *place_inside])

    nobs = round(problem.counted.sample.weights.sum())
    search = problem.search(Direction.DETECTION)
    search_rows = [(f"Search {name}", f"[{low:.5g}, {high:.5g}]") for name, (low, high) in search.items()]
    goodness = scan.goodness(solution, place)
    goodness_rows = [("Goodness of fit, p", format_pvalue(goodness.log_pvalue))] if goodness.df else []
    warnings = list(problem.default_warnings(Direction.DETECTION))
    warnings += [*failure_warnings(~profile.on_grid.converged), *assessment.warnings]
    if mixed and not assessment.log_pvalue > np.log(_SIGNIFICANT):  # else the second density may be noise
        warnings += _limit_warnings(problem, params, regular, goodness)
        if deepest:
            warnings.append(_DEEPEST)
    root = problem.covariance_root(params, regular)
    evidence = partial(mixture_evidence, problem, scan, profile, axes, params, root, assessment.critical)
    return Fit(
        params=params,
        covariance_root=root,
        findings=(Finding(evidence),) if axes and not np.isnan(assessment.log_pvalue) else (),
        null_params=null_params,
        llf=float(problem.loglikeobs(params).sum()),
        llnull=float(problem.loglikeobs(null_params).sum()),
        nobs=nobs,
        df_model=len(params),
        df_resid=nobs - len(params),
        df_resid_inference=nobs - len(params),
        details=(*problem.summary_rows(), *search_rows, *goodness_rows),
        notes=assessment.notes,
        warnings=tuple(warnings),
        search_log_pvalue=assessment.log_pvalue,
    )


def _limit_warnings(
    problem: MixtureProblem, params: Array, regular: Array, goodness: Goodness
) -> Iterator[str]:
    """Warn where a range that we chose, and not the data, may have decided the fit."""
    at = problem.eta_position
    if stopped := np.compress(~regular[:at] & ~problem.idle(params), problem.param_names[:at]).tolist():
        yield (
            f"The fit stopped at the end of the range of {', '.join(stopped)}, so the other standard errors "
            "take that as known, and may be too small. Hold it, or use a simpler density."
        )
    scanned = problem.inputs.densities[1].param_names
    chosen = np.array([name not in problem.inputs.searches[1] for name in scanned], dtype=bool)
    doubtful = (chosen & ~regular[at + 1 :]).any() or goodness.log_pvalue < np.log(MISFIT)
    if problem.guesses_search and chosen.any() and doubtful:
        yield (
            f"The search over {', '.join(np.compress(chosen, scanned))} was set around that density's own "
            "fit, and a better mixture may lie beyond it. Give a wider search."
        )


def goodness_at(problem: MixtureProblem, params: Array) -> Goodness:
    """Test the fit of the mixture with these estimates."""
    problem.require_rows()
    scan, _, _ = problem.default_scan(Direction.DETECTION)
    at = problem.eta_position
    free = problem.inputs.densities[0]._to_free(params[:at], problem.inputs.domain)
    return scan.goodness(np.append(params[at], free), params[at + 1 :])


def _highest_place(profile: Fits, axes: list[Array]) -> Array:
    """Return the scanned parameters at which the profile likelihood peaks."""
    points = grids.product(axes)
    values = _heights(profile.on_grid)
    if np.isnan(values).all():
        raise RuntimeError(
            "The fit failed at every grid point. Narrow the search, or simplify or bound the model."
        )

    def heights(places: Array) -> Array:
        return _heights(profile.at(places.reshape(len(places), -1)))

    if not axes or np.nanmax(values) <= 0:
        return points[np.nanargmax(values)]
    if len(axes) == 1:
        return np.array([peaks.refine_on_line(heights, axes[0], values)])
    return peaks.refine_on_plane(heights, points, values)


def _heights(fits: Maxima) -> Array:
    return np.where(fits.converged, fits.value, np.nan)
