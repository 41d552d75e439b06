"""The estimates that every fit holds and stores."""

import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tohm_models._checks import check_count
from tohm_models._inference.after_search.finding import Finding
from tohm_models._stored import Stored
from tohm_models._typing import Array

_MOST_ITERATIONS = 10**12


@dataclass(frozen=True, kw_only=True)
class Fit(Stored, stored_as="fit"):
    """A maximum of the likelihood. The field names are part of the stored format."""

    params: Array
    covariance_root: Array  # S with S S' the covariance; a row of NaN for a parameter that has no error
    null_params: Array
    llf: float
    llnull: float
    nobs: int
    df_model: int
    df_resid: int
    df_resid_inference: int
    scale: float = 1.0
    use_t: bool = False
    cov_type: str = "nonrobust"
    cov_kwds: dict[str, Any] = field(default_factory=dict)
    details: tuple[tuple[str, str], ...] = ()  # labelled rows for the summary
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()  # fit() raises these, every interval repeats them, the summary shows them
    interval_warnings: tuple[str, ...] = ()  # the same, except that fit() is quiet
    search_log_pvalue: float | None = None  # the global p-value by formula; None in fits of format 1
    findings: tuple[Finding, ...] | None = None  # one for each search; None in fits of releases before 0.3

    def spread(self, combinations: Array) -> Array:
        """Return vectors whose inner products are the covariances of these combinations of parameters."""
        unknown = np.isnan(self.covariance_root).any(axis=1)
        spread = combinations @ np.nan_to_num(self.covariance_root)
        return np.where((combinations[..., unknown] != 0).any(axis=-1, keepdims=True), np.nan, spread)


def failure_warnings(failed: Array) -> tuple[str, ...]:
    """Warn of the marked grid points, at which the search had no fit."""
    if not failed.any():
        return ()
    return (
        f"The fit failed at {failed.sum()} grid points, so this may not be the global maximum. Narrow the "
        "search, or simplify or bound the model.",
    )


@dataclass(frozen=True)
class FitOptions:
    """statsmodels' ``disp`` and ``maxiter``, checked. `maxiter` is None where the user gave none."""

    disp: bool
    maxiter: int | None

    def report(self, fit: Fit) -> None:
        """Print how the fit ended, if the user asked."""
        if self.disp:
            ending = "with warnings" if fit.warnings else "successfully"
            print(f"The search ended {ending}. Log-likelihood: {fit.llf:.6f}; null model: {fit.llnull:.6f}.")


def read_fit_options(disp: Any, maxiter: Any) -> FitOptions:
    """Check the options of ``fit`` that every model shares with statsmodels."""
    if not isinstance(disp, (numbers.Integral, np.bool_)):
        raise TypeError(f"disp must be True or False, not {disp!r}.")
    if maxiter is not None:
        maxiter = check_count("maxiter", maxiter, 1, _MOST_ITERATIONS)
    return FitOptions(bool(disp), maxiter)
