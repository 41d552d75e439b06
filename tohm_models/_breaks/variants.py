"""A break model over fewer rows, and the columns of a break less what the regressors explain."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from tohm_models._breaks.covariance import lasting_options
from tohm_models._breaks.inputs.absorbed import read_factors
from tohm_models._breaks.problem import ROW_FIELDS, BreakProblem
from tohm_models._numerics.arrays import TINY
from tohm_models._regression.covariance.read import read_cov_type
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.null_model.base import Estimates
from tohm_models._regression.null_model.family import LeastSquaresNull
from tohm_models._typing import Array


def with_covariance(model: Any, cov_type: str, cov_kwds: Any) -> Any:
    """Return the model whose own covariance this is, so that it follows the rows."""
    return model._replace(
        cov_type=read_cov_type(cov_type), cov_kwds=lasting_options(model._problem, cov_kwds)
    )


def with_rows(model: Any, keep: Array, **changes: Any) -> Any:
    """Return the model over the marked rows, checked. Row-wise `changes` are given for those alone."""
    problem = model._problem
    inputs = problem.inputs
    if not keep.all():
        sets = [pd.Series(one.labels.take(one.codes), name=one.name) for one in inputs.absorb]
        changes = {name: getattr(inputs, name)[keep] for name in ROW_FIELDS} | changes
        changes |= {
            "time": None if inputs.time is None else inputs.time[keep],
            "adapter": inputs.adapter and inputs.adapter.take(np.flatnonzero(keep)),
            "absorb": read_factors(sets, keep),
            "cov_kwds": {
                name: value[keep] if np.ndim(value) else value for name, value in inputs.cov_kwds.items()
            },
        }
    other = model._replace(problem.rows.keep(keep), **changes)
    other._start(other._problem)
    return other


def efficient_rows(problem: BreakProblem, estimate: Estimates, columns: Array) -> tuple[Array, Array]:
    """Return each row's residual, and some columns less what the regressors explain, both weighted."""
    data = problem.data
    ones = np.ones(len(data.y))
    plain = Sandwich("HC0", len(ones))
    model = problem.regression
    if problem.inputs.ar:  # whose rows have no scores of their own
        model = LeastSquaresNull(data)
        estimate = model.fit_with(estimate.design)
    scores, information = model.score_rows(estimate, ones, plain)
    root = np.sqrt(information)
    regressors = np.vstack([data.design.T, *[ones] * problem.inputs.has_own_level]) * root
    lengths = np.linalg.norm(regressors, axis=1) + TINY
    columns = columns * root
    if data.effects is not None:
        regressors, columns = data.effects.remove(regressors), data.effects.remove(columns)
    basis = linalg.orth(regressors.T / lengths, rcond=1e-10) if len(lengths) else regressors.T
    return scores / np.maximum(root, TINY), columns - columns @ basis @ basis.T
