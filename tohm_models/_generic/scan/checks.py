"""How far the sub-tests of a user's likelihood are from their limiting law."""

import numpy as np

from tohm_models._generic.likelihood import Likelihood
from tohm_models._generic.scan.geometry import Score, Scores
from tohm_models._inference.protocol import DiagnosticValues, Findings
from tohm_models._numerics.arrays import spread_indices
from tohm_models._numerics.newton_by_values import Maximum
from tohm_models._typing import Array

_LEAST_EVENTS = 1.0  # as for a mixture
_LEAST_SKEWNESS = 1e-9  # keeps the effective events finite
_LEAST_ROWS = 5.0  # behind the variance of a typical score
_MOST_UNMEASURED = 0.1  # the share of the grid at which the null samples say nothing of the score
_COMPARED_PLACES = 9
_VARIANCE_SLACK = 0.2  # on the log of the variance over the curvature, beside
_VARIANCE_ERRORS = 3.0  # so many standard errors


def variance_mismatch(scores: Scores, places: Array) -> float | None:
    """Return a typical score's variance over its curvature, if they differ beyond chance."""
    chosen = places[spread_indices(len(places), _COMPARED_PLACES)]
    pairs = zip(chosen, scores.at(chosen), strict=True)
    found = [(scores.variance_ratio(place), score.effective_rows) for place, score in pairs if score.measured]
    if not found:
        return None
    ratio, rows = np.median(found, axis=0)
    if rows < _LEAST_ROWS or not ratio > 0:
        return None
    return float(ratio) if abs(np.log(ratio)) > _VARIANCE_SLACK + _VARIANCE_ERRORS / np.sqrt(rows) else None


def judge(likelihood: Likelihood, null: Maximum, scores: list[Score], mismatch: float | None) -> Findings:
    """Say why the limiting law is a poor guide, if it is, from the scores at the usable points."""
    inputs = likelihood.inputs
    at_bound = (null.params <= inputs.lower) | (null.params >= inputs.upper)
    values = DiagnosticValues(null_on_boundary=bool(at_bound[inputs.nuisance].any()))
    rows = float(np.median([score.effective_rows for score in scores]))
    reasons = []
    if values["null_on_boundary"]:
        reasons.append("the fitted null has a parameter at the end of its range")
    if likelihood.can_simulate:
        skewness = max(float(np.median([score.skewness for score in scores])), _LEAST_SKEWNESS)
        values["score_skewness"] = skewness
        values["effective_events"] = skewness**-2
        if rows < _LEAST_ROWS or np.mean([not score.measured for score in scores]) > _MOST_UNMEASURED:
            reasons.append("the score rests on events so rare that its variance may be infinite")
        elif skewness**-2 < _LEAST_EVENTS:
            reasons.append(f"a sub-test rests on about {skewness**-2:.2g} effective events, so it is skewed")
        return Findings(values=values, poor_limit=tuple(reasons))

    values["effective_rows"] = rows
    if rows < _LEAST_ROWS:
        reasons.append(f"a sub-test rests on about {rows:.2g} rows, too few to measure the search by")
    if mismatch is not None:
        values["variance_ratio"] = mismatch
        reasons.append(
            f"the rows' scores vary {mismatch:.2g} times as much as the likelihood implies, so the null "
            "model is wrong or the rows are not independent"
        )
    if not reasons:
        return Findings(values=values)
    warning = (
        f"The p-value may mislead: {'; '.join(reasons)}. Define simulate(params, rng), so that null samples "
        "measure the search and method='bootstrap' is available."
    )
    return Findings(values=values, warnings=(warning,))
