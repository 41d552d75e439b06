"""The null's fit, and the checks that a likelihood poses the problem which the test solves."""

import numpy as np
from scipy import stats

from tohm_models._generic.likelihood import Likelihood, probe_places
from tohm_models._numerics.differences import (
    differentiate,
    first_root,
    make_frame,
    rounding,
    scales_of,
    step_size,
)
from tohm_models._numerics.newton_by_values import MAX_ITERATIONS, Maximum
from tohm_models._typing import Array

_SAME = 1e-9  # the relative difference between log-likelihoods that rounding can explain
_NULL_ITERATIONS = 10 * MAX_ITERATIONS
_LOOKS = (-1.0, -0.2, 0.2, 1.0)  # around the null's fit, in standard errors
_MOST_SHORTFALL = 0.01  # of the null's log-likelihood
_MOST_ROUNDING = 1e-3  # of the log-likelihood, from parameters that cancel each other
_FALSE_ALARM = 1e-10  # the chance that a sound `simulate` is refused


def fit_null(likelihood: Likelihood) -> Maximum:
    """Check the likelihood and fit the null. Its scales are those of a typical sub-test."""
    inputs = likelihood.inputs
    _check_start(likelihood)
    _check_removal(likelihood, inputs.start)
    guess = first_root(inputs.start, likelihood.box)
    null = likelihood.maximize(inputs.start, inputs.nuisance, guess, _NULL_ITERATIONS)
    if not (null.converged and _is_maximum(likelihood, null)):
        raise RuntimeError(
            f"The fit of the null model failed, at {inputs.shown(null.params)}. Give a better start, and "
            "bounds within which loglikeobs is smooth and has a maximum. Centre any regressor that is far "
            "from zero."
        )
    _check_removal(likelihood, null.params)
    found = []
    for place in probe_places(likelihood):
        params = likelihood.placed(null.params, place)
        with np.errstate(all="ignore"):
            local = differentiate(
                likelihood.total, params, null.value, inputs.tested, likelihood.box, null.root
            )
        if local is not None:
            found.append(scales_of(local.root))
    if not found:
        raise ValueError(
            f"loglikeobs is not finite beside {inputs.listed(inputs.tested)} = 0. If only one sign is "
            "possible, say so in bounds."
        )
    scales = np.median(found, axis=0)
    scales[inputs.scanned] = (inputs.upper - inputs.lower)[inputs.scanned] / 100
    root = np.diag(1 / scales)
    root[inputs.nuisance] = null.root[inputs.nuisance]
    return null._replace(root=root)


def _is_maximum(likelihood: Likelihood, null: Maximum) -> bool:
    """Tell whether the fit keeps its digits, and is no lower than a standard error away in any direction."""
    free = likelihood.inputs.nuisance
    if not len(free):
        return True
    if rounding(null.params[free], 0.0, null.root[:, free]) > _MOST_ROUNDING:
        return False
    frame = make_frame(null.params, free, likelihood.box, null.root, step_size(*null[:3]))
    moves = (length * direction for length in _LOOKS for direction in frame.directions)
    highest = max(likelihood.total(np.clip(null.params + move, *likelihood.box.ends)) for move in moves)
    return highest < null.value + _MOST_SHORTFALL + rounding(*null[:3])


def _check_start(likelihood: Likelihood) -> None:
    inputs = likelihood.inputs
    rows = likelihood.rows(inputs.start)[0]
    if rows.shape != (len(inputs.endog),):
        raise ValueError(
            f"loglikeobs must return a value for each of the {len(inputs.endog):,} rows, but gave shape "
            f"{rows.shape}. Do not sum them."
        )
    if len(bad := np.flatnonzero(~np.isfinite(rows))):
        raise ValueError(
            f"loglikeobs is not finite at the start ({inputs.shown(inputs.start)}) in {len(bad):,} rows, "
            f"the first at position {bad[0]}. Give a start at which the null model allows every row."
        )


def _check_removal(likelihood: Likelihood, params: Array) -> None:
    """Refuse a null that still depends on the scanned parameters."""
    inputs = likelihood.inputs
    rows = likelihood.rows(params)
    allowed = _SAME * (np.abs(rows) + np.abs(rows).mean() + 1)
    for place in probe_places(likelihood):
        moved = likelihood.placed(params, place)
        if (np.abs(likelihood.rows(moved) - rows) > allowed).any():  # NaN is a failed fit, and is counted
            tested = inputs.listed(inputs.tested)
            raise ValueError(
                f"With {tested} at zero, loglikeobs still depends on {inputs.listed(inputs.scanned)}: it "
                f"differs between ({inputs.shown(params)}) and ({inputs.shown(moved)}). Name in tested all "
                "that must be zero to remove the signal, and move any parameter of the null to start."
            )


def check_samples(observed: Likelihood, samples: Likelihood, truth: Array, root: Array) -> None:
    """Refuse samples whose likelihood rejects the parameters that they were drawn at."""
    inputs = observed.inputs
    at_truth = samples.rows(truth)
    if (at_truth == observed.rows(truth)).all():
        raise ValueError(
            "loglikeobs is the same for samples from simulate as for the data. It must read the data from "
            "self.endog each time, and simulate must draw a new endog with rng."
        )
    preamble = f"simulate contradicts loglikeobs: samples drawn at ({inputs.shown(truth)})"
    remedy = "Make both describe one model, with the same range, censoring and normalisation."
    if not np.isfinite(at_truth).all():
        raise ValueError(f"{preamble} hold rows whose log-likelihood is not finite. {remedy}")
    best = samples.maximize(truth, inputs.fitted, root)
    if 2 * (best.value - at_truth.sum()) > stats.chi2.isf(_FALSE_ALARM, len(inputs.fitted)):
        raise ValueError(f"{preamble} are fitted far better by ({inputs.shown(best.params)}). {remedy}")
