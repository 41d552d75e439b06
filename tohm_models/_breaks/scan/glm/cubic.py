"""A GLM's fits at neighbouring splits, from one pass over the rows.

Moving a split moves rows from one side to the other. So at fixed coefficients, the centre, running
totals give each split's log-likelihood and its first three derivatives, and the cubic gives its maximum.
"""

from typing import NamedTuple

import numpy as np

from tohm_models._breaks.inputs.columns import Split
from tohm_models._numerics.arrays import TINY, blocks, inverse_cholesky, transpose
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_NUDGE = 1e-3  # of the linear predictor, for derivatives by differences
_LEAST_FIXED = 1e-10  # of the information, in the rows that never move; less is rounding
_ELEMENTS = 2**15

Terms = dict[str, tuple[int, Array]]  # each row's factor, with the power of the regressors that it multiplies


class CubicFits(NamedTuple):
    """The maximum at each split. Its errors are of the order of `drift`, and of `drift * gain` in `value`."""

    x: Array  # the coefficients of the basis, then of the switching columns
    value: Array
    information: Array  # expected; at the maximum if asked for, else at the centre
    pearson: Array  # the sum of squared residuals, if the dispersion is estimated
    gain: Array  # in log-likelihood, from the centre
    drift: Array  # a bound on the share of the information that the cubic misses; NaN if there is no maximum


class SplitExpander:
    """Expands the log-likelihood of one response, at the null's dispersion."""

    def __init__(self, data: RegressionData, term: Split, y: Array, dispersion: float, wald: bool) -> None:
        self._data = data
        self._y = y
        self._weights = data.weights / dispersion
        self._wald = wald
        self._design = np.vstack([data.basis.T, term.switching])

    @np.errstate(all="ignore")
    def expand(self, centre: Array, firsts: Array) -> CubicFits:
        """Maximise at the splits with these first rows beyond them, in rising order."""
        low = firsts[0]
        high = firsts[-1]
        count = self._data.basis.shape[1]
        left = self._design[:count, :high]
        right = self._design[:, low:]
        on_left, left_bend = self._terms(centre[:count] @ left, slice(high))
        on_right, right_bend = self._terms(centre @ right, slice(low, None))
        moving = high - low
        sums = {}
        for name, (power, factors) in on_left.items():
            others = on_right[name][1]
            shared = (slice(count),) * power
            changes = np.empty((*(len(centre),) * power, moving + 1))
            changes[..., 0] = _total(right, others, power)
            changes[shared][..., 0] += _total(left[:, :low], factors[:low], power)
            changes[..., 1:] = _outer(right[:, :moving], -others[:moving], power)
            changes[shared][..., 1:] += _outer(left[:, low:], factors[low:], power)
            np.cumsum(changes, axis=-1, out=changes)
            at_splits = changes if (np.diff(firsts) == 1).all() else changes.take(firsts - low, axis=-1)
            sums[name] = np.moveaxis(at_splits, -1, 0)
        found = self._maximize(centre, sums)

        # The rows that never move hold less information than any split does, so their leverages are bounds.
        fixed = sums["observed"][0] - _total(right[:, :moving], on_right["observed"][1][:moving], 2)
        whitener, regular = inverse_cholesky(fixed, _LEAST_FIXED * np.abs(np.diag(sums["observed"][0])))
        bend = _total(right, right_bend * _squared_lengths(whitener @ right), 2)
        bend[:count, :count] += _total(left, left_bend * _squared_lengths(whitener[:, :count] @ left), 2)
        steps = found.x - centre
        drift = ((steps @ bend) * steps).sum(axis=1) / 2
        return found._replace(drift=np.where(regular, found.drift + drift, np.nan))

    def _terms(self, linear: Array, rows: slice) -> tuple[Terms, Array]:
        """Return the rows' derivatives in the linear predictor, and the size of the first one left out."""
        family = self._data.family
        y = self._y[rows]
        weights = self._weights[rows]
        linear = linear + self._data.offset[rows]
        values, score, information = self._at(linear, y)
        terms = {"value": (0, values * weights), "score": (1, score * weights)}
        # A power link has no unit of its own.
        nudge = _NUDGE * np.abs(linear) if hasattr(family.link, "power") else _NUDGE

        def differences(below: Array, middle: Array, above: Array) -> tuple[Array, Array]:
            return (above - below) * (weights / (2 * nudge)), (above - 2 * middle + below) * (
                weights / nudge**2
            )

        if self._data.estimated_dispersion:
            around = (linear - nudge, linear, linear + nudge)
            squares = [family.working_terms(at, y, np.ones(1))[1] ** 2 for at in around]
            for power, factors in enumerate((squares[1] * weights, *differences(*squares))):
                terms[f"pearson{power}"] = (power, factors)
        if family.is_canonical:
            # The information is the variance v. Its derivatives are v, or v (1 - 2 mean) and v (1 - 6 v).
            slope = bend = observed = information * weights
            if family.is_binomial:
                slope = observed * (1 - 2 * (y - score))
                bend = observed * np.maximum(6 * information - 1, 1 - 4 * information)  # never near zero
            return terms | {"observed": (2, observed), "third": (3, -slope)}, bend
        below = self._at(linear - nudge, y)
        above = self._at(linear + nudge, y)
        second, third = differences(below[1], score, above[1])
        slope, bend = differences(below[2], information, above[2])
        information = information * weights
        terms |= {"observed": (2, -second), "third": (3, third), "expected": (2, information)}
        if self._wald:
            terms["slope"] = (3, slope)
        return terms, np.abs(bend) + (third**2 + slope**2) / (np.abs(second) + information + TINY)

    def _at(self, linear: Array, y: Array) -> list[Array]:
        """Return each row's log-likelihood, score and expected information, per weight."""
        return [
            term.ravel() for term in self._data.family.newton_terms(linear[:, None], y[:, None], np.ones(1))
        ]

    def _maximize(self, centre: Array, sums: dict[str, Array]) -> CubicFits:
        score = sums["score"]
        whitener, regular = inverse_cholesky(sums["observed"], 0.0)
        # With the splits running last, products of small matrices are quick.
        whitener = np.moveaxis(np.moveaxis(whitener, 0, -1).copy(), -1, 0)

        def newton(gradient: Array) -> Array:
            return _along(transpose(whitener), _along(whitener, gradient))

        step = newton(score)
        # The value is right one correction sooner than the estimates, which Wald's statistic needs.
        for _ in range(2 if self._wald else 1):
            linear = _along(sums["observed"], step)
            quadratic = _along(sums["third"], step, 2)
            gradient = score - linear + quadratic / 2
            correction = newton(gradient)
            gain = _along(score - linear / 2 + quadratic / 6, step) + _along(gradient, correction) / 2
            step = step + correction
        information = sums.get("expected", sums["observed"])
        if self._wald:
            change = _along(sums["slope"], step) if "slope" in sums else -_along(sums["third"], step)
            information = information + change
        pearson = np.ones(len(step))
        if "pearson0" in sums:
            pearson = (
                sums["pearson0"] + _along(sums["pearson1"], step) + _along(sums["pearson2"], step, 2) / 2
            )
        drift = np.where(regular, 0.0, np.nan)
        return CubicFits(centre + step, sums["value"] + gain, information, pearson, gain, drift)


def _along(tensors: Array, steps: Array, times: int = 1) -> Array:
    """Contract the last axes of each tensor with its own step."""
    for _ in range(times):
        tensors = np.einsum("p...i,pi->p...", tensors, steps)
    return tensors


def _squared_lengths(columns: Array) -> Array:
    return np.einsum("in,in->n", columns, columns)


def _outer(design: Array, factors: Array, power: int) -> Array:
    """Return each row's factor times the outer power of its regressors, the rows running last."""
    for _ in range(power):
        factors = factors[..., None, :] * design
    return factors


def _total(design: Array, factors: Array, power: int) -> Array:
    """Sum `_outer` over the rows."""
    if not power:
        return np.array(factors.sum())
    total = np.zeros((len(design),) * power)
    for rows in blocks(len(factors), len(design) ** (power - 1), _ELEMENTS):
        products = _outer(design[:, rows], factors[rows], power - 1)
        total += products @ design[:, rows].T
    return total
