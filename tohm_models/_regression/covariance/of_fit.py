"""The covariance of a statsmodels fit, as our `cov_type` and `cov_kwds`."""

from typing import Any

import numpy as np
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.stats.sandwich_covariance import weights_bartlett

_CLUSTERED = ("cluster", "cluster-crv3", "cluster-jk")  # they differ only in a small-sample correction
_INDEPENDENT = ("nonrobust", "hc0", "hc1", "hc2", "hc3", "fixed scale", "fixed_scale")


def read_fit_covariance(results: Any) -> tuple[str, dict[str, Any]]:
    """Return the options, with a value for each of the model's rows in those that have any."""
    model = results.model
    if isinstance(model, PHReg):
        groups = results.groups if hasattr(results, "groups") else _cox_groups(results)
        return ("nonrobust", {}) if groups is None else ("cluster", {"groups": groups})
    cov_type = str(getattr(results, "cov_type", "nonrobust"))
    given = getattr(results, "cov_kwds", None) or {}
    options = {name: given[name] for name in ("use_correction", "maxlags") if given.get(name) is not None}
    if cov_type.lower() in _CLUSTERED:
        groups = np.asarray(given["groups"])
        if groups.size == len(model.endog):
            groups = groups.ravel()
        elif len(groups) != len(model.endog):  # a list of the ways
            groups = groups.T
        return "cluster", options | {"groups": groups}
    if cov_type.lower() == "hac":
        if given.get("weights_func", weights_bartlett) not in (weights_bartlett, "bartlett"):
            raise ValueError("Its HAC kernel is not supported. Use Bartlett's, the default.")
        return "HAC", options | {"time": np.arange(len(model.endog))}
    if cov_type.lower().startswith(("hac", "nw")):
        raise ValueError(
            f"statsmodels does not keep the groups or times of cov_type={cov_type!r}. Fit it with "
            "cov_type='cluster'."
        )
    if cov_type.lower() not in _INDEPENDENT:
        raise ValueError(
            f"Its cov_type={cov_type!r} is not known here, so neither is the dependence that it declares. "
            "Fit it with 'nonrobust', 'HC0' to 'HC3', 'HAC' or 'cluster'."
        )
    return cov_type, {}


def _cox_groups(results: Any) -> Any:
    """In older statsmodels only the model keeps them, and only those of its latest fit."""
    model = results.model
    covariance = np.asarray(results.cov_params())
    if np.allclose(covariance, np.linalg.inv(-model.hessian(results.params)), rtol=1e-6, atol=0):
        return None
    if model.groups is None or not np.allclose(
        covariance, model.robust_covariance(results.params), rtol=1e-6, atol=0
    ):
        raise ValueError("Its model has been fitted again since, and has lost its groups. Fit it once more.")
    return model.groups
