"""The usual doubts about a break."""

from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from tohm_models._base.sensitivity import AS_FITTED, Doubts, Variant
from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.fit.maximum import fit_at
from tohm_models._breaks.inputs.curve import curve_columns
from tohm_models._breaks.inputs.kinds import Variance
from tohm_models._breaks.inputs.terms import Cycle
from tohm_models._breaks.inputs.trimming import DEFAULT_TRIM
from tohm_models._breaks.problem import BreakProblem
from tohm_models._breaks.variants import efficient_rows, with_covariance, with_rows
from tohm_models._checks import Unsupported
from tohm_models._display.tables import format_place
from tohm_models._regression.adapters.estimating import Equations

_MOST_LEFT_OUT = 3
_ROWS_FOR_EACH = 20  # that is left out
_PLAIN = 0.01  # the p-value of Pearson's statistic
_TRIM_STEP = 0.1
_WEIGHTS = "weights=1 / errors**2, errors=None"
_SEARCH_STEP = 0.2  # of the search's span, at each end


def break_doubts(own: Any, fit: BreakFit) -> Doubts:
    """Return the variants of a fit that apply to it. Each keeps its covariance, unless it doubts that."""
    model = with_covariance(own, fit.cov_type, fit.cov_kwds)
    problem: BreakProblem = model._problem
    inputs = problem.inputs
    if not inputs.n_breaks:
        raise ValueError("This model has no break, so there is no finding to check.")
    of_mean = not isinstance(inputs.kind, Variance)
    is_classical = fit.cov_type == "nonrobust"
    is_binary = inputs.family.is_binomial and (inputs.trials == 1).all()
    may_scale = is_classical and not (inputs.estimated_dispersion or inputs.adapter or is_binary)
    is_searched = inputs.known_theta is None and not inputs.ranges
    doubts: dict[str, tuple[bool, Any]] = {
        AS_FITTED: (True, Variant),
        "heteroskedastic": (is_classical and of_mean and not inputs.is_follow_up, _heteroskedastic),
        "autocorrelated": (_has_order(problem), _autocorrelated),
        "overdispersed": (may_scale, _overdispersed),
        "curved": (
            of_mean and not inputs.is_follow_up,
            partial(_curved, scaled=may_scale and _is_overdispersed(problem, fit)),
        ),
        "outliers": (not inputs.is_follow_up, partial(_without_outliers, fit=fit)),
        "wider search": (is_searched, partial(_other_search, sign=1)),
        "narrower search": (is_searched, partial(_other_search, sign=-1)),
    }
    return {name: partial(build, model) for name, (applies, build) in doubts.items() if applies}


def _changed(model: Any, **changes: Any) -> Any:
    return with_rows(model, np.ones(len(model._problem.inputs.y), dtype=bool), **changes)


def _heteroskedastic(model: Any) -> Variant:
    if model._problem.inputs.ar:  # HAC allows for both
        return Variant(_changed(model, ar=0, cov_type="HAC"), 'ar=0, cov_type="HAC", subtest="wald"', "wald")
    cov_type = "HC3" if model._problem.inputs.adapter is None else "HC0"
    return Variant(_changed(model, cov_type=cov_type), f'cov_type="{cov_type}"')


def _has_order(problem: BreakProblem) -> bool:
    """Tell whether the rows are in time, or have been sorted along the break variable."""
    inputs = problem.inputs
    if inputs.adapter is not None and inputs.adapter.is_log_hazard and inputs.time is None:
        return False
    clock = problem.clock
    if inputs.ar or inputs.cov_type == "HAC" or inputs.time is not None or clock.dates is not None:
        return True
    if clock.name == "row":
        return bool((np.diff(inputs.x) > 0).all())
    return bool(inputs.absorb) or len(np.unique(clock.times)) == len(
        inputs.y
    )  # else it may be a rounded marker


def _autocorrelated(model: Any) -> Variant:
    """The HAC score saturates under a large break, so take AR errors, or else Wald's sub-test."""
    problem = model._problem
    inputs = problem.inputs
    is_series = len(np.unique(problem.clock.times)) == len(inputs.y)
    is_plain = inputs.family.least_squares and not (
        inputs.adapter or inputs.absorb or inputs.kind.is_partly_tested
    )
    if (
        isinstance(inputs.kind, Variance)
        or inputs.kind.is_partly_tested
        or isinstance(inputs.adapter, Equations)
    ):
        return Variant(_changed(model, cov_type="HAC", cov_kwds={}), 'cov_type="HAC"')
    if is_plain and is_series and problem.dynamics is None:
        changes = {"ar": inputs.ar + 1, "cov_type": "nonrobust", "cov_kwds": {}, "estimated_dispersion": True}
        words = [f"ar={inputs.ar + 1}", *["no cov_type"] * (inputs.cov_type != "nonrobust")]
        return Variant(_changed(model, **changes), ", ".join(words + [_WEIGHTS] * inputs.has_known_errors))
    cov_kwds = inputs.cov_kwds if inputs.cov_type == "HAC" else {}
    return Variant(
        _changed(model, cov_type="HAC", cov_kwds=cov_kwds), 'cov_type="HAC", subtest="wald"', "wald"
    )


def _overdispersed(model: Any) -> Variant:
    change = _WEIGHTS if model._problem.inputs.has_known_errors else 'scale="X2"'
    is_logit = type(model).__name__ == "BreakpointLogit"
    return Variant(_changed(model, estimated_dispersion=True), "BreakpointGLM, " * is_logit + change)


def _is_overdispersed(problem: BreakProblem, fit: BreakFit) -> bool:
    pearson = fit_at(problem, problem.inputs.thetas_in(fit.params)).estimate.fit
    assert pearson is not None
    return bool(stats.chi2.sf(pearson.residuals @ pearson.residuals, fit.df_resid) < _PLAIN)


def _curved(model: Any, scaled: bool) -> Variant:
    """A break would beat a curve on overdispersion alone, so where that is plain, allow for it too."""
    model, also, _ = _overdispersed(model) if scaled else Variant(model)
    inputs = model._problem.inputs
    powers = curve_columns(inputs.exog, inputs.x, inputs.has_own_level or bool(inputs.absorb))
    name = inputs.axis.name
    terms = [{0: "1", 1: name}.get(degree, f"I({name}**{degree})") for degree in powers]
    change = "+ " + " + ".join(terms)
    if inputs.axis.origin is not None or inputs.axis.levels or model._problem.formula is None:
        change += f" (regressors, from {name} as numbers)"
    if len(inputs.kind.switching) == len(inputs.exog_names) > 0:  # by default the new terms would switch too
        change += f", switching={list(inputs.kind.labels(inputs.exog_names))}"
    exog = np.column_stack([inputs.exog, *powers.values()])
    return Variant(
        _changed(model, exog=exog, exog_names=(*inputs.exog_names, *terms)), change + f", {also}" * scaled
    )


def _without_outliers(model: Any, fit: BreakFit) -> Variant:
    """Leave out the rows that pull most on the size of the break, in either direction."""
    problem = model._searched
    inputs = problem.inputs
    outer = model._problem.inputs
    found = fit_at(problem, outer.thetas_in(fit.params))
    xi = inputs.layout.xi
    residuals, columns = efficient_rows(
        problem, found.estimate, (found.estimate.design[:, xi] @ found.params[xi])[None]
    )
    count = int(np.clip(len(inputs.y) // _ROWS_FOR_EACH, 1, _MOST_LEFT_OUT))
    worst = np.sort(np.argsort(-np.abs(residuals * columns[0]), kind="stable")[:count])
    rows = problem.require_rows()
    change = f"data.drop([{', '.join(map(_literal, rows.labels[worst].tolist()))}])"
    if not rows.index.is_unique:
        change = f"data.iloc[np.delete(np.arange(len(data)), {rows.kept[worst].tolist()})]"
    return Variant(with_rows(model, ~np.isin(np.arange(len(inputs.y)), worst)), change)


def _other_search(model: Any, sign: int) -> Variant:
    problem = model._problem
    inputs = problem.inputs
    if inputs.min_size is not None and inputs.search is None:
        size = max(round(inputs.min_size * 1.5**-sign), 1)
        return Variant(_changed(model, min_size=size), f"min_size={size}")
    if inputs.search is None:
        shares = np.atleast_1d(DEFAULT_TRIM if inputs.trim is None else inputs.trim)
        shares = np.maximum(shares - sign * _TRIM_STEP, shares / 3).round(3).tolist()
        trim = shares[0] if len(shares) == 1 else tuple(shares)
        return Variant(_changed(model, trim=trim), f"trim={trim}")
    step = sign * _SEARCH_STEP * (inputs.search[1] - inputs.search[0])
    low, high = inputs.search[0] - step, inputs.search[1] + step
    if isinstance(inputs.kind, Cycle):
        low = max(low, inputs.search[0] / 2)
    if inputs.kind.divides_rows:
        values = np.unique(inputs.x)
        inner = values[1:-2] if len(values) > 3 else values[:-1]
        low, high = inner[np.abs(inner - np.array([[low], [high]])).argmin(axis=1)]
        if sign > 0:
            low, high = min(low, inputs.search[0]), max(high, inputs.search[1])
    if low >= high or (low, high) == inputs.search:
        raise Unsupported("The data leave no room for such a search.")
    ends = ", ".join(_literal(inputs.theta_label(end)) for end in (low, high))
    return Variant(_changed(model, search=(float(low), float(high))), f"search=({ends})")


def _literal(label: Any) -> str:
    return (
        format_place(label)
        if isinstance(label, (int, float))
        else repr(label if isinstance(label, tuple) else format_place(label))
    )
