"""Check that two regressions can be compared, and put them over the same rows and on one scale."""

from typing import Any

import numpy as np
import pandas as pd

from tohm_models._comparison.dependence import on_rows, shared_dependence
from tohm_models._comparison.nesting import adds_zeros, is_nested
from tohm_models._comparison.reading import Reading, read_fit
from tohm_models._comparison.regression import Regression
from tohm_models._comparison.rival import Pair, RefittableModel
from tohm_models._comparison.scales import Scale, check_zeros, find_scales
from tohm_models._typing import Array

_NAMES = ("res_a", "res_b")
_SAME_VALUE = 1e-6  # relative, so that one response may be in single precision
_SAME_SPREAD = 1e-3  # of the response's range, which the first tolerance may exceed
_SAME_LOG = 1e-6
_TIE = 1e-11  # relative


def read_pair(res_a: Any, res_b: Any) -> Pair:
    """Read two fits, and refuse those that cannot be compared."""
    first = read_fit("res_a", res_a)
    second = read_fit("res_b", res_b)
    matches = _match_rows(first, second)
    scales = _match_responses(first, second, matches)
    # Where each row of the second regression, with its copies, stands in the first.
    order = np.argsort(np.repeat(matches, first.copies), kind="stable")
    boundary = _check_nesting(first, second, order, scales)

    rows, outcomes, counts = _split_rows(first)
    y = first.y[rows] if scales[0] == Scale() else second.y[matches[rows]]
    ranks = _canonical_ranks(first.regression, second.regression, order)
    rivals = (
        RefittableModel(first, rows, outcomes, y, np.arange(len(order)), ranks, *scales),
        RefittableModel(second, matches[rows], outcomes, y, order, ranks, *scales[::-1]),
    )
    if boundary is None and np.allclose(rivals[0].logs, rivals[1].logs, rtol=0, atol=_SAME_LOG):
        raise _identical()
    dependence = shared_dependence(on_rows(first.dependence, rows), on_rows(second.dependence, matches[rows]))
    labels = first.labels
    if labels is None:
        labels = pd.Index(first.kept) if second.labels is None else second.labels
    notes = [*dict.fromkeys(first.notes + second.notes), *_scale_notes(first, second, scales)]
    if counts.sum() > len(matches):
        kind = "independent observations" if dependence is None else "observations"
        notes.append(f"The {len(matches):,} rows stand for {counts.sum():,.0f} {kind}.")
    return Pair(*rivals, counts, labels[rows], tuple(notes), boundary, dependence)


def _canonical_ranks(first: Regression, second: Regression, order: Array) -> Array:
    """Rank the first's rows by what both fits make of them, so that one seed suits any order of the rows."""
    keys = []
    for regression, rows in ((first, slice(None)), (second, np.argsort(order))):
        keys += [
            values[rows] for values in (regression.terms(regression.y)[0], regression.linear, regression.y)
        ]
    return np.argsort(np.lexsort([_tied_ranks(key) for key in keys]))


def _tied_ranks(values: Array) -> Array:
    """Rank values, with those that differ by rounding alone as one."""
    ascending = np.sort(values)
    is_new = np.diff(ascending, prepend=-np.inf) > _TIE * np.abs(ascending).max()
    return np.searchsorted(ascending[is_new], values, side="right")


def _match_rows(first: Reading, second: Reading) -> Array:
    """Return the second fit's row for each of the first's, by their labels where both have them."""
    matches = np.arange(len(first.kept))
    is_same = len(first.kept) == len(second.kept)
    if is_same and not (first.labels is None or second.labels is None or first.labels.equals(second.labels)):
        is_same = first.labels.is_unique and second.labels.is_unique
        if is_same:
            matches = second.labels.get_indexer(first.labels)
    if not is_same or matches.min() < 0:
        raise ValueError(
            f"res_a and res_b were fitted to different rows ({len(first.kept)} and {len(second.kept)}), "
            "often because of missing values or weights of zero. Drop those rows first, and fit both to the "
            "same frame."
        )
    return matches


def _match_responses(first: Reading, second: Reading, matches: Array) -> tuple[Scale, Scale]:
    """Return each fit's scale, and refuse likelihoods of different things."""
    ours, theirs = first.y, second.y[matches]
    is_discrete = first.regression.discrete, second.regression.discrete
    tolerance = np.minimum(_SAME_VALUE * np.abs(theirs), _SAME_SPREAD * np.ptp(theirs))
    scales: tuple[Scale, Scale] | None = Scale(), Scale()
    if all(is_discrete) and (first.trials == 1).all() != (second.trials == 1).all():
        raise _different_trials()
    if not (np.abs(ours - theirs) <= tolerance).all():
        scales = None if all(is_discrete) else find_scales(ours, theirs)
    if scales is None:
        if not any(is_discrete):
            check_zeros(ours, theirs)
        raise ValueError(
            f"res_a and res_b have different responses ({first.response!r} and {second.response!r}), so "
            "their likelihoods are not comparable. Model the same response or, if it is continuous and "
            "takes five or more values, its logarithm, its logit, a power of it, or the same in other "
            "units."
        )
    if is_discrete[0] != is_discrete[1]:
        raise ValueError(
            "One of res_a and res_b gives probabilities of counts and the other a density, which are not "
            "comparable. Use two models of one kind."
        )
    if (first.copies != second.copies[matches]).any() or (first.trials != second.trials[matches]).any():
        raise _different_trials()
    return scales


def _different_trials() -> ValueError:
    return ValueError(
        "res_a and res_b were fitted to different rows: their trials or freq_weights differ, or only one is "
        "binomial. Give both the same, or repeat the rows."
    )


def _identical() -> ValueError:
    return ValueError(
        "res_a and res_b are identical: they give every row the same likelihood. Compare two different "
        "models."
    )


def _check_nesting(first: Reading, second: Reading, order: Array, scales: tuple[Scale, Scale]) -> int | None:
    """Refuse nested models, unless the larger has extra zeros; then return the smaller's number."""
    regressions = first.regression, second.regression
    within = [
        is_nested(*regressions, order, scales),
        is_nested(*regressions[::-1], np.argsort(order), scales[::-1]),
    ]
    if all(within) and regressions[0].parameters == regressions[1].parameters:
        raise _identical()
    if not any(within):
        return None
    inner = int(regressions[1].parameters < regressions[0].parameters) if all(within) else within.index(True)
    small, large = regressions[inner], regressions[1 - inner]
    if adds_zeros(small, large):
        return inner
    remedy = "Use a likelihood-ratio or F test."
    if large.breaks is not None and (
        small.breaks is None or len(small.breaks.thetas) < len(large.breaks.thetas)
    ):
        remedy = "Test for the break with its model's tohm_test."
    raise ValueError(
        f"{_NAMES[inner]} is nested in {_NAMES[1 - inner]}, and these tests do not hold for nested models. "
        f"{remedy}"
    )


def _split_rows(reading: Reading) -> tuple[Array, Array | None, Array]:
    """Return the row, the outcome and the count of each part: a binomial's failures, then its successes."""
    if (reading.trials == 1).all():
        return np.arange(len(reading.kept)), None, reading.copies.astype(float)
    successes = (reading.y * reading.trials).round()
    counts = np.column_stack([reading.trials - successes, successes])
    rows, outcomes = np.nonzero(counts)
    return rows, outcomes, counts[rows, outcomes]


def _scale_notes(first: Reading, second: Reading, scales: tuple[Scale, Scale]) -> list[str]:
    if scales[0] == scales[1]:
        return []
    moved = int(scales[0] == Scale())
    base = repr((first, second)[1 - moved].response)
    return [
        f"The response of {_NAMES[moved]} is {scales[moved].describe(base)}. Its log-likelihood includes the "
        f"Jacobian, so both are densities of {base}."
    ]
