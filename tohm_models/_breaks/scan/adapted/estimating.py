"""The score sub-tests of estimating equations, their samples, and the search by their own objective."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tohm_models._breaks.inputs.columns import AddedColumns, Products, Split
from tohm_models._breaks.scan.adapted import checks
from tohm_models._breaks.scan.adapted.envelope import envelope
from tohm_models._breaks.scan.adapted.robust import SandwichedSubtests, information_shares
from tohm_models._breaks.scan.adapted.scores import AdaptedScores
from tohm_models._breaks.scan.adapted.subtests import AdaptedSampler, AdaptedSubtests
from tohm_models._breaks.scan.checks import judge
from tohm_models._breaks.scan.checks.measure import unequal_variance, variance_values
from tohm_models._breaks.scan.scores.geometry import orthonormal
from tohm_models._breaks.scan.subtests.base import Subtests
from tohm_models._inference.progress import Report
from tohm_models._inference.protocol import CheckLevel, Findings
from tohm_models._numerics.arrays import blocks, transpose
from tohm_models._regression.adapters.expansion import Expansion
from tohm_models._regression.null_model.estimating import (
    EquationNull,
    MarginalNull,
    Paired,
    QuantileNull,
    RobustNull,
)
from tohm_models._typing import Array

_TOGETHER = 2**14  # rows times the fits that are made at once
_MOST_TIED = 0.02  # of the rows, beyond those that a regression quantile always passes through
_FEW_VALUES = 20  # of a response, whose quantiles are then steps
_ZERO = 1e-6  # of a large residual


class SignScores(AdaptedScores):
    """Signs have one variance, but the null's fit follows the dense rows, which leaves more of a column."""

    def __init__(self, term: AddedColumns, variance: Expansion, bread: Expansion) -> None:
        fitted = np.linalg.solve(bread.information, bread.cross.T)
        plain = np.linalg.solve(variance.information, variance.cross.T)
        self._excess = term.cross(np.linalg.cholesky(variance.information).T @ (fitted - plain))
        super().__init__(term, variance)
        self.usable = self.usable & AdaptedScores(term, variance).usable

    def _covariance(self, first: Array, second: Array) -> Array:
        return super()._covariance(first, second) + self._excess[first] @ transpose(self._excess[second])

    def correlation(self, points: Array) -> Array:
        """Return the correlation matrix of the limit."""
        excess = np.vstack(list(self.whitener[points] @ self._excess[points]))
        return super().correlation(points) + excess @ excess.T


class PairedScores(AdaptedScores):
    """Rows share information within their groups."""

    expansion: Paired

    @cached_property
    def _between(self) -> Products:
        assert isinstance(self.term, Split)
        return self.term.quadratic_between(self.expansion.form)

    def _products(self, first: Array, second: Array) -> Array:
        return (self._between if isinstance(self.term, Split) else self._by_rows)(first, second)


def equation_scores(null: EquationNull, term: AddedColumns, robust: bool) -> AdaptedScores:
    """Return the scores of the added columns, less what the null's own equations take of them."""
    if isinstance(null, MarginalNull):
        return PairedScores(term, null.variance)
    if isinstance(null, QuantileNull) and not robust:
        return SignScores(term, null.variance, null.bread)
    return AdaptedScores(term, null.bread if robust else null.variance)


class EquationSubtests(AdaptedSubtests):
    """Scores of independent rows."""

    def _process(self, null: Any, report: Report) -> Array:
        term = self.projection.term
        try:
            scores = self.projection if null is self.null else equation_scores(null, term, False)
        except (RuntimeError, np.linalg.LinAlgError):  # a sample that cannot be fitted
            return np.full(len(term.grid), np.nan)
        return self._from_roots(np.where(scores.usable[:, None], scores.observed, np.nan))

    @property
    def work(self) -> float:
        """The operations that one sample takes: mostly the steps of its fit."""
        return 5e6 + 3000.0 * len(self.data.y)


class SandwichedEquations(SandwichedSubtests):
    """Scores whose variance is that of the rows or the clusters."""

    def _rows(self, points: Any) -> Array:
        scores = self.projection
        basis = self.null.basis
        columns = scores.term.columns(points) - scores.loadings[points] @ (scores.expansion.root.T @ basis)
        rows = scores.whitener[points] @ columns * scores.expansion.residuals
        return self.null.adjust(rows, basis, scores.expansion, self.sandwich)


class ResidualSampler(AdaptedSampler):
    """The null's fit with its residuals resampled; for a quantile, at each row's own spread."""

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return responses, a row each."""
        null = self._subtests.null
        assert isinstance(null, EquationNull)
        spreads = null.spreads if isinstance(null, QuantileNull) else 1.0
        errors = (null.adapter.y - null.linear) / spreads
        # A quantile passes through some rows, and their zeros are no errors.
        if isinstance(null, QuantileNull):
            errors = errors[np.argsort(np.abs(errors))[len(null.basis) :]]
        signal = 0.0 if self.signal is None else self.signal
        return null.linear + signal + spreads * rng.choice(errors, (size, len(null.linear)))


@np.errstate(all="ignore")  # a step may leave the link's range, and is then shortened
def deviance_drops(null: EquationNull, projection: AdaptedScores, searched: Array, report: Report) -> Array:
    """Return the drop in the model's own objective at each usable point; NaN where its fit fails."""
    term = projection.term
    points = np.flatnonzero(projection.usable)
    basis = null.basis
    rows = len(term.x)
    base = null.loss(null.linear)

    def fit(places: Array) -> tuple[Array, Array]:
        drops = np.empty(len(places))
        bound = np.full(len(points), -np.inf)
        for part in blocks(len(places), rows, _TOGETHER):
            columns = term.columns(points[places[part]])
            added = orthonormal(columns - columns @ basis.T @ basis / rows) * np.sqrt(rows)
            designs = np.concatenate([np.broadcast_to(basis, (len(added), *basis.shape)), added], axis=1)
            coefficients = null.minimize(designs)
            linear = null.linear + (coefficients[:, None] @ designs)[:, 0]
            drops[part] = (base - null.loss(linear)).sum(axis=1)
            report(len(added))
            if len(places) < len(points):
                assert isinstance(term, Split)
                xis = np.linalg.solve(added @ transpose(columns) / rows, coefficients[:, len(basis) :, None])
                befores = linear - (transpose(xis) @ columns)[:, 0]
                for before, xi in zip(befores, xis[..., 0], strict=True):
                    held = _held_drops(null, term, base, before, before + xi @ term.switching)
                    bound = np.fmax(bound, held[points])
        return drops, bound

    return (
        envelope(fit, searched[points], rows, null.dispersion)
        if isinstance(term, Split)
        else fit(np.arange(len(points)))[0]
    )


def _held_drops(null: EquationNull, term: Split, base: Array, before: Array, after: Array) -> Array:
    """Return the drop at every split, with the predictor of each side held."""
    losses = null.loss(before)
    if isinstance(null, MarginalNull):
        residuals = null.residuals(before)
        moves = Split(term.x, term.grid, (null.residuals(after) - residuals)[:, None])
        rises = 2 * moves.cross((null.precision @ residuals)[None]) + moves.quadratic(null.precision)
    else:
        rises = Split(term.x, term.grid, np.ones((len(base), 1))).cross((null.loss(after) - losses)[None])
    return (base - losses).sum() - rises[:, 0, 0]


def check(subtests: Subtests[Any, AdaptedScores], process: Array | None, depth: CheckLevel) -> Findings:
    """Add to an adapter's checks those of a quantile's ties, and of an M-estimator's equal variances."""
    findings = checks.check(subtests, process, depth)
    null = subtests.null
    warnings = list(findings.warnings)
    if isinstance(null, QuantileNull):
        sizes = np.abs(null.adapter.y - null.linear)
        tied = int((sizes <= _ZERO * np.quantile(sizes, 0.9)).sum())
        values = len(np.unique(null.adapter.y))
        if tied - 2 * len(null.basis) > _MOST_TIED * len(sizes) or values < min(_FEW_VALUES, len(sizes) / 2):
            warnings.append(
                f"The response has {values:,} distinct values, and {tied:,} rows lie exactly on the fitted "
                "quantile. So it has no density there, "
                "and neither the p-values nor the errors hold. Spread a rounded response evenly over its "
                "rounding interval, or use a model of counts."
            )
    if isinstance(null, RobustNull) and subtests.sandwich is None and process is not None:
        columns = subtests.projection.term.columns([judge.best_point(subtests, process)])
        design = np.vstack([null.basis, orthonormal(columns)[0]])
        pulls = null.pulls(null.linear + np.nan_to_num(null.minimize(design[None])[0]) @ design)[0]
        shares = information_shares(null, columns, null.variance.weights)[0]
        ratios = variance_values(unequal_variance(pulls**2, shares, None, True))
        warnings += judge.variance_warnings(ratios, depth, "Use cov_type='HC0'.")
    return replace(findings, warnings=tuple(warnings))
