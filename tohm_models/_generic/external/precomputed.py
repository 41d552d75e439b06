"""The test for a scan that other software made."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tohm_models._checks import warn
from tohm_models._generic.external.law_check import law_warnings
from tohm_models._generic.external.reading import read_nulls, read_process, refuse_fixed_lines
from tohm_models._global_test.description import Description
from tohm_models._global_test.results import TOHMResults
from tohm_models._global_test.run import build_results
from tohm_models._inference.analytic import upcrossings
from tohm_models._inference.analytic.bounds import Bound
from tohm_models._inference.analytic.upcrossings import Excursions
from tohm_models._inference.grid import Grid
from tohm_models._inference.laws import Law, LocalLaw
from tohm_models._inference.methods import GlobalTail
from tohm_models._inference.protocol import Findings
from tohm_models._inference.thresholds import MOST_FAILED
from tohm_models._typing import Array

_ROUNDING = 1e-3  # how far below zero an optimiser may leave a likelihood ratio


def tohm_from_scan(
    process: ArrayLike,
    *,
    law: Law,
    null_processes: ArrayLike | None = None,
    expected_upcrossings: float | tuple[float, float] | None = None,
    c0: float | tuple[float, float] | None = None,
    alternative: str | None = None,
) -> TOHMResults:
    """Give a global p-value to a scan made with other software.

    Parameters
    ----------
    process : array_like
        The sub-tests in the order of the grid, or a Series indexed by it. For two scanned
        parameters: a matrix, a DataFrame, or a Series with a two-level index. Points that were
        not scanned are NaN, or absent from the index.
    law : Law
        The null law of one sub-test, from `tohm_models.laws`.
    null_processes : array_like, optional
        The same scan on samples from the null, one per row. One that lacks a point of `process`
        has failed, and is skipped. The rest are checked against `law`.
    expected_upcrossings : float or pair of float, optional
        In place of `null_processes`: the expected upcrossings of `c0` by the process as given,
        not by its absolute value. For two parameters, the expected Euler characteristics at
        two thresholds.
    c0 : float or pair of float, optional
        The low threshold, or two for two parameters. Required with `expected_upcrossings`. For a
        chi-square or F law keep it near the law's mean: a grid misses dips under a much lower one.
    alternative : {"two-sided", "larger", "smaller"}, optional
        For the normal and t laws; two-sided by default. With ``"smaller"``, upcrossings are
        those of the negated process.

    Returns
    -------
    TOHMResults
        Its p-value is the TOHM bound or, for two parameters, an approximation.

    Examples
    --------
    >>> import tohm_models as tm
    >>> scan = [0.0, 1.2, 4.8, 12.5, 6.1, 0.7, 0.0]  # likelihood ratios along a grid
    >>> test = tm.tohm_from_scan(scan, law=tm.laws.ChiBar2(), c0=1, expected_upcrossings=2)
    >>> test.pvalues.loc[["local", "tohm"], "pvalue"].round(4).to_dict()
    {'local': 0.0002, 'tohm': 0.0066}
    """
    local_law = LocalLaw.of(law, alternative)
    values, layout, name = read_process(process)
    shape = layout.shape
    usable = ~np.isnan(values)
    if (null_processes is None) == (expected_upcrossings is None):
        raise ValueError("Give exactly one of null_processes and expected_upcrossings.")
    if c0 is None and expected_upcrossings is not None:
        raise ValueError("expected_upcrossings needs c0, the threshold at which they were counted.")
    levels = upcrossings.choose_thresholds(local_law, c0, len(shape))
    details = [] if usable.all() else [("Points missing", f"{(~usable).sum():,} of {len(usable):,}")]
    warnings: tuple[str, ...] = ()
    nulls = None
    if null_processes is not None:
        given = read_nulls(null_processes, layout)
        nulls = _complete_scans(given, usable)
        refuse_fixed_lines(nulls, shape)
        warnings = _gap_warnings(given, len(nulls), usable)
        if len(nulls) < len(given):
            details.append(("Null scans skipped", f"{len(given) - len(nulls):,} of {len(given):,}"))
    values = _check_signs("process", values, local_law)
    statistic = local_law.fold(values[usable]).max()
    thresholds = np.append(levels, upcrossings.control_thresholds(local_law, levels))
    for_holes = _hole_terms(local_law, usable.reshape(shape), thresholds, statistic)
    if nulls is None:
        excursions = _from_expected(local_law, expected_upcrossings, levels, for_holes[: len(levels)])
    else:
        nulls = _check_null_signs(nulls, local_law)
        warnings += law_warnings(local_law, nulls[:, usable])
        counts = upcrossings.count_excursions(local_law, nulls, shape, levels)
        excursions = Excursions.counted(local_law, counts + for_holes, levels)
        excursions = replace(excursions, means=counts.mean(axis=0)[: len(levels)])
    description = Description(
        index=layout.grid,
        title="TOHM test of an external scan",
        null_hypothesis=f"every sub-test follows the law {law}.",
        alternative_hypothesis="at some point of the grid, the sub-test departs from that law.",
        process_name="statistic" if name is None else str(name),
        details=tuple(details),
        warnings=warnings,
    )
    bound = excursions.bound
    tail = GlobalTail("upcrossings", bound.tail(statistic), bound.critical_values(), excursions)
    test = build_results(values, Grid(shape, usable, smooth=True), local_law, tail, Findings(), description)
    warn(test.diagnostics.warnings)
    return test


def _complete_scans(nulls: Array, usable: Array) -> Array:
    """Return the null scans that have every usable point, with NaN at the others."""
    missing = np.isnan(nulls[:, usable])
    complete = ~missing.any(axis=1)
    if complete.sum() < 2:
        raise ValueError(
            f"null_processes has {complete.sum()} scans with no missing or infinite value, and two are "
            f"needed; they fail at {missing.any(axis=0).sum()} points of process. Refit those points, or set "
            "them to NaN in process."
        )
    return np.where(usable, nulls[complete], np.nan)


def _gap_warnings(nulls: Array, complete: int, usable: Array) -> tuple[str, ...]:
    warnings = []
    if lost := int((~usable & ~np.isnan(nulls).all(axis=0)).sum()):
        warnings.append(
            f"process is missing at {lost} points that the null scans have, so a peak there would be "
            "missed. Refit those points, or set them to NaN in every scan."
        )
    if (failed := len(nulls) - complete) > MOST_FAILED * len(nulls):
        warnings.append(
            f"{failed} of {len(nulls)} null scans have missing or infinite values and are skipped, which "
            "biases the p-value if fits fail at large excursions. Refit them or, if they fail at the same "
            "few points, set those to NaN in every scan."
        )
    return tuple(warnings)


def _check_signs(name: str, values: Array, local_law: LocalLaw) -> Array:
    if local_law.signed:
        return values
    if (least := np.nanmin(values)) < -_ROUNDING:
        raise ValueError(
            f"{name} falls to {least:g}, which a {local_law.law} statistic cannot. For a z or t statistic "
            "use Normal() or T(df). For a likelihood ratio q with the sign of the excess, give "
            "np.sign(q) * np.sqrt(np.abs(q)) with Normal()."
        )
    return np.maximum(values, 0)


def _check_null_signs(nulls: Array, local_law: LocalLaw) -> Array:
    if local_law.signed and np.nanmin(nulls) >= 0:
        raise ValueError(
            f"null_processes is never negative, unlike a {local_law.law} process. Give the statistics with "
            "their signs, or square them and use Chi2(1) or F(1, df)."
        )
    return _check_signs("null_processes", nulls, local_law)


def _hole_terms(local_law: LocalLaw, usable: Array, thresholds: Array, statistic: float) -> Array:
    """Return what to add to the counts at each threshold, for a map with several pieces or with lakes.

    The bound counts one local tail, where such a map has as many as its own Euler characteristic. The rest
    are taken out of the counts, and put back as the length that gives as much at the statistic.
    """
    extra = upcrossings.euler_characteristics(usable[None], 0)[0] - 1 if usable.ndim == 2 else 0
    if not extra:
        return np.zeros(len(thresholds))
    law = local_law.law
    c = max(statistic, thresholds.max())
    log_length = law.log_sf(c) - law.log_upcrossing_rate(c)
    return extra * (np.exp(log_length + law.log_upcrossing_rate(thresholds)) - np.exp(law.log_sf(thresholds)))


def _from_expected(local_law: LocalLaw, expected: Any, levels: Array, for_holes: Array) -> Excursions:
    means = np.atleast_1d(np.asarray(expected, dtype=float))
    if means.shape != levels.shape or not np.isfinite(means).all() or (len(means) == 1 and means[0] <= 0):
        raise ValueError(
            f"expected_upcrossings must be one positive number for each value of c0, not {expected!r}."
        )
    counts = np.tile(means + for_holes, (2, 1))
    lk_curvatures = upcrossings.bound_from_counts(local_law, counts, levels).lk_curvatures
    return Excursions(Bound(local_law, lk_curvatures), levels, means, np.zeros(len(means)))
