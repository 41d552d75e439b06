"""Judge whether null scans follow the law that the user named."""

import numpy as np
from scipy import special, stats

from tohm_models._inference.laws import ChiBar2, LocalLaw
from tohm_models._typing import Array

_LEVEL = 0.002  # of each two-sided test
_LEAST_DEPARTURE = 0.1  # a smaller one moves a five-sigma result by less than about a quarter sigma
_MOST_POINTS = 2000  # of each scan; more add time and little else
_SHOWN_TAIL = 0.05
_LEAST_TAIL_FACTOR = 1.5  # in the share beyond that point; the least departure alone gives up to 1.4


def law_warnings(law: LocalLaw, nulls: Array) -> tuple[str, ...]:
    """Warn if the null scans, a row each, have the wrong size, tail or centre, beyond chance."""
    nulls = nulls[:, :: -(-nulls.shape[1] // _MOST_POINTS)]
    # Under the law, minus the log of a sub-test's p-value is exponential.
    surprises = -law.squared_law.log_sf(np.abs(law.to_squared(nulls)))
    # The correlation along a scan is estimated from the scatter between scans, hence Student's law.
    limit = stats.t.isf(_LEVEL / 2, len(nulls) - 1)
    wrong_size = _size_score(surprises, 0.5 if isinstance(law.law, ChiBar2) else 1.0) > limit
    off_centre = law.signed and _centre_score(np.sign(nulls) * np.sqrt(surprises)) > limit
    share = float(np.mean(law.fold(nulls) > law.threshold(np.log(_SHOWN_TAIL))))
    wrong_tail = _tail_score(share, _independent_values(surprises)) > limit
    if not (wrong_size or wrong_tail or off_centre):
        return ()
    advice = (
        "Give a z or t statistic with mean zero; for a likelihood ratio with a sign, that is "
        "np.sign(q) * np.sqrt(np.abs(q))."
        if law.signed
        else "Check the degrees of freedom and the scale: a log-likelihood ratio, or a periodogram with "
        "mean 1, must be doubled, and a significance in sigma must be squared."
    )
    return (
        f"The null scans do not follow {law.law}, so the p-value is wrong: their mean is "
        f"{nulls.mean():.2g}, and {share:.1%} of their values pass the law's {_SHOWN_TAIL:.0%} point. "
        f"{advice}",
    )


def _independent_values(values: Array) -> float:
    """Return how many independent values would give as precise a mean."""
    between = values.mean(axis=1).var(ddof=1)
    per_scan = values.var() / between if between > 0 else 1.0
    return len(values) * float(np.clip(per_scan, 1, values.shape[1]))


def _size_score(surprises: Array, positive: float) -> float:
    """Return the mean's distance from the law's, in sigma. A share `positive` of the law is above zero."""
    ratio = surprises.mean() / positive
    if abs(ratio - 1) < _LEAST_DEPARTURE:
        return 0.0
    shape = _independent_values(surprises) * positive / (2 - positive)  # of the gamma law of that ratio
    smaller = special.gammainc(shape, shape * ratio) + (1 - positive) ** _independent_values(surprises)
    return -float(special.ndtri(min(smaller, special.gammaincc(shape, shape * ratio))))


def _tail_score(share: float, count: float) -> float:
    """Return the distance from the law's, in sigma, of the share of `count` values that lie in its tail."""
    if 1 / _LEAST_TAIL_FACTOR < share / _SHOWN_TAIL < _LEAST_TAIL_FACTOR:
        return 0.0
    divergence = special.rel_entr([share, 1 - share], [_SHOWN_TAIL, 1 - _SHOWN_TAIL]).sum()
    return float(np.sqrt(2 * count * divergence))


def _centre_score(roots: Array) -> float:
    """Return the distance from zero, in sigma, of the mean of values whose variance should be 1."""
    shift = abs(roots.mean())
    return float(shift * np.sqrt(_independent_values(roots))) if shift > _LEAST_DEPARTURE else 0.0
