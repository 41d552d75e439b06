"""The percent change of a trend on the log scale, in each regime and on average (Clegg et al. 2009)."""

from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.fit.regimes import by_regime, single_slope
from tohm_models._breaks.fit.trends import trend_columns
from tohm_models._breaks.fit.variance import refuse_variance
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.problem import BreakProblem
from tohm_models._checks import Unsupported, check_between
from tohm_models._typing import Array

_YEAR = 365.25  # days


def percent_changes(
    problem: BreakProblem, fit: BreakFit, quantile: float, per: Any, base: Any
) -> pd.DataFrame:
    """Return the changes over `per` units of x, within `quantile` standard errors on the log scale."""
    problem.require_rows()
    inputs = problem.inputs
    if problem.has_response_lag:
        raise Unsupported(
            "The model holds a lag of its response, so its slope is one period's push, and not the rate of "
            "growth. Leave the lag out, and use ar= or cov_type='HAC' for the persistence."
        )
    factor = _read_step(inputs, per) * np.log(_read_base(problem, base))
    combinations = _slopes(problem)
    slopes = combinations @ fit.params
    edges = np.concatenate([[inputs.x.min()], inputs.thetas_in(fit.params), [inputs.x.max()]])
    shares = np.diff(edges) / np.ptp(edges)
    average = shares @ combinations + _steps(inputs, edges[1:-1]) / np.ptp(edges)
    mean_slope = average @ fit.params
    theta = inputs.layout.theta
    if inputs.known_theta is None and np.isfinite(fit.covariance_root[theta]).all():
        average[theta] = -np.diff(slopes) / np.ptp(edges)  # a kink's error moves the shares
    logs = factor * np.append(slopes, mean_slope)
    margins = factor * quantile * np.linalg.norm(fit.spread(np.vstack([combinations, average])), axis=1)
    labels = inputs.axis.to_labels(edges, observed=not inputs.kind.smooth)
    columns = {
        "start": labels[[*range(len(slopes)), 0]],
        "end": labels[[*range(1, len(edges)), -1]],
        "percent": 100 * np.expm1(logs),
        "lower": 100 * np.expm1(logs - margins),
        "upper": 100 * np.expm1(logs + margins),
    }
    return pd.DataFrame(columns, pd.Index([*range(1, len(edges)), "average"], name="regime"))


def _slopes(problem: BreakProblem) -> Array:
    """Return each regime's slope in x, as a combination of the parameters."""
    inputs = problem.inputs
    kind = inputs.kind
    refuse_variance(inputs, "percent_change()")
    slope = single_slope(problem) if kind.divides_rows else None
    if slope is None or not (kind.smooth or slope.any()):
        raise Unsupported(
            f"percent_change needs one straight trend in {inputs.axis.name!r} in each regime. Make it a "
            "regressor, with no curve in it or product with it, and use a kink, a jump or a regime. "
            "For the change in level from one regime to the next, see regimes()."
        )
    change = slope[list(kind.switching)] if kind.switching else np.array([float(kind.smooth)])
    return by_regime(inputs, slope, np.pad(change, (kind.size - len(change), 0)))


def _steps(inputs: BreakInputs, thetas: Array) -> Array:
    """Return the sum of the jumps, at the other regressors' means, as a combination of the parameters."""
    steps = np.zeros(inputs.layout.size)
    if not inputs.kind.smooth:
        rows = inputs.exog.mean(axis=0) + np.outer(
            thetas - inputs.x.mean(), trend_columns(inputs.exog, inputs.x)
        )
        steps[inputs.layout.xi] = inputs.kind.columns(rows, thetas, -np.inf).ravel()
    return steps


def _read_step(inputs: BreakInputs, per: Any) -> float:
    """Return the step of x over which the change is taken."""
    counts_days = inputs.axis.origin is not None and inputs.axis.unit == "days"
    if per is None:
        return _YEAR if counts_days else 1.0
    if isinstance(per, (str, timedelta, np.timedelta64)) != counts_days:
        wanted = "a duration, such as '7D'" if counts_days else f"a number of units of {inputs.axis.name!r}"
        raise ValueError(f"per must be {wanted}, not {per!r}.")
    return check_between("per", pd.Timedelta(per) / pd.Timedelta(days=1) if counts_days else per, 0, np.inf)


def _read_base(problem: BreakProblem, base: Any) -> float:
    """Return the base of the linear predictor's logarithm."""
    inputs = problem.inputs
    if inputs.family.has_log_link or (inputs.adapter is not None and inputs.adapter.is_log_hazard):
        if base is not None:
            raise ValueError(
                "base describes a response that is a logarithm; with the log link, leave it out."
            )
        return np.e
    if not inputs.family.is_linear or (inputs.adapter is not None and not inputs.adapter.has_mean):
        raise Unsupported(
            "percent_change needs a trend on the log scale: use the log link, or BreakpointOLS with the "
            "logarithm of the response."
        )
    seen = _seen_base(problem)
    if base is None and seen is None:
        raise ValueError(
            f"percent_change needs a response that is a logarithm, and {inputs.endog_name!r} is not that of "
            "any column of the data. Model its logarithm; or, if it is one already, give its base: base=np.e "
            "for np.log, and base=10 for np.log10."
        )
    if base is None and problem.formula is not None and problem.formula.log_base:
        return problem.formula.log_base
    given = np.e if base is None else check_between("base", base, 1, np.inf)
    if seen is not None and not np.isclose(np.log(seen[1]), np.log(given)):
        name, true = seen[0], f"{seen[1]:.10g}"
        raise ValueError(f"The response is the logarithm of {name} to base {true}; give base={true}.")
    return given


def _seen_base(problem: BreakProblem) -> tuple[Any, float] | None:
    """Return the column of which the response is a logarithm, if there is one, and the base."""
    y = problem.inputs.y
    if problem.formula is not None and problem.formula.log_base:
        return "its argument", problem.formula.log_base
    if problem.frame is None:
        return None
    for name, column in problem.frame.select_dtypes("number").items():
        values = problem.require_rows().column("data", column).to_numpy(float, na_value=np.nan)
        if not (values > 0).all():
            continue
        log_base = np.log(values) @ y / (y @ y)
        if log_base > 0 and np.allclose(np.log(values), log_base * y):
            return repr(name), float(np.exp(log_base))
    return None
