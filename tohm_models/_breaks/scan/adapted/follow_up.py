"""A change in Cox's coefficients during follow-up. Every sum is a running total over the events."""

import copy
from typing import Any

import numpy as np

from tohm_models._breaks.inputs.columns import AddedColumns, Split
from tohm_models._breaks.scan.adapted.envelope import envelope
from tohm_models._breaks.scan.adapted.subtests import AdaptedSampler, AdaptedSubtests
from tohm_models._breaks.scan.checks import judge
from tohm_models._breaks.scan.scores.geometry import principal_angles
from tohm_models._breaks.scan.subtests.base import Subtests
from tohm_models._inference.progress import Report
from tohm_models._inference.protocol import CheckLevel, DiagnosticValues, Findings
from tohm_models._numerics.arrays import LEAST_NEW, TINY, head_sums, inverse_cholesky, tail_sums, transpose
from tohm_models._numerics.newton import Region, maximize
from tohm_models._regression.adapters.expansion import inverse_root
from tohm_models._regression.null_model.follow_up import FollowUpNull
from tohm_models._typing import Array


class SchoenfeldScores:
    """The score of a change after theta is the sum of Schoenfeld's residuals at the later events."""

    def __init__(self, null: FollowUpNull, term: AddedColumns, robust: bool = False) -> None:
        assert isinstance(term, Split)
        self.term: AddedColumns = term
        # The switching columns as combinations of the basis; a constant is the baseline's.
        columns = np.vstack([null.basis, np.ones(len(term.x))]).T
        self.mix = np.linalg.lstsq(columns, term.switching.T, rcond=1e-10)[0][:-1].T
        self.first = np.searchsorted(null.adapter.event_times, term.grid, side="right")
        _, residuals, information = null.event_terms
        whole = information.sum(axis=-1)
        cross = self.mix @ np.moveaxis(tail_sums(information)[..., self.first], -1, 0)
        self._gram = cross @ self.mix.T
        self._loadings = cross @ inverse_root(whole)
        points = np.arange(len(term.grid))
        floor = LEAST_NEW * np.diag(self.mix @ whole @ self.mix.T)
        self.whitener, self.usable = inverse_cholesky(self._covariance(points, points), floor)
        self.residuals = self.mix @ residuals
        self.observed = (self.whitener @ tail_sums(self.residuals).T[self.first, :, None])[..., 0]

    def _covariance(self, first: Array, second: Array) -> Array:
        shared = self._gram[np.maximum(first, second)]
        return shared - self._loadings[first] @ transpose(self._loadings[second])

    def _cosines(self, first: Array, second: Array) -> Array:
        return self.whitener[first] @ self._covariance(first, second) @ transpose(self.whitener[second])

    def angles(self, first: Array, second: Array) -> Array:
        """Return the principal angles between pairs of grid points."""
        return principal_angles(self._cosines(first, second))

    def correlation(self, points: Array) -> Array:
        """Return the correlation matrix of the limit."""
        pairs = self._cosines(points[:, None], points[None])
        return pairs.transpose(0, 2, 1, 3).reshape(len(points) * self.term.size, -1)


@np.errstate(all="ignore")  # a coefficient runs off where one side has few events
def deviance_drops(null: FollowUpNull, scores: SchoenfeldScores, searched: Array, report: Report) -> Array:
    """Return the likelihood ratio at each usable point; NaN where its fit fails."""
    # Splits with no event between them are one.
    firsts, which = np.unique(scores.first[scores.usable], return_inverse=True)
    basis = null.basis
    mix = scores.mix / np.linalg.norm(scores.mix, axis=1, keepdims=True)
    sides = [np.hstack([np.eye(len(basis)), later * mix.T]) for later in (0, 1)]
    start = null.start_with(len(mix))[None]
    base = null.event_terms[0]

    def fit_one(first: int) -> tuple[float, Array]:
        def objective(params: Array, _: Array) -> tuple[Array, Array, Array]:
            value, gradient, hessian = (
                np.zeros(1),
                np.zeros(params.shape),
                np.zeros((1, *params.shape[1:] * 2)),
            )
            for side, events in zip(sides, (slice(first), slice(first, None)), strict=True):
                terms = null.adapter.event_terms(basis, side @ params[0])
                value += terms[0][events].sum()
                gradient += terms[1][:, events].sum(axis=-1) @ side
                hessian -= side.T @ terms[2][..., events].sum(axis=-1) @ side
            return value, gradient, hessian

        found = maximize(objective, start, Region.everywhere(start.shape[1], np.inf)).take(0)
        before, after = (null.adapter.event_terms(basis, side @ found.x)[0] - base for side in sides)
        held = 2 * (head_sums(before) + tail_sums(after))
        report(1)
        return held[first] if found.converged else np.nan, held[firsts]

    def fit(places: Array) -> tuple[Array, Array]:
        drops, bound = np.empty(len(places)), np.full(len(firsts), -np.inf)
        for j, first in enumerate(firsts[places]):
            drops[j], held = fit_one(first)
            bound = np.fmax(bound, held)
        return drops, bound

    is_searched = np.bincount(which, searched[scores.usable]) > 0
    return np.maximum(envelope(fit, is_searched, basis.shape[1]), 0)[which]


class FollowUpSubtests(AdaptedSubtests):
    """The score, or the likelihood ratio."""

    def _process(self, null: Any, report: Report) -> Array:
        term = self.projection.term
        if not null.maximum.converged:
            return np.full(len(term.grid), np.nan)
        scores = SchoenfeldScores(null, term)
        roots = np.where(scores.usable[:, None], scores.observed, np.nan)
        if self.name == "lr" and scores.usable.any():
            drops = deviance_drops(null, scores, scores.usable, report)
            roots = roots[:, :1]
            roots[scores.usable, 0] = np.copysign(np.sqrt(drops), roots[scores.usable, 0])
        return self._from_roots(roots)

    @property
    def work(self) -> float:
        """The operations that the scan of one sample takes."""
        fits = 1 if self.name == "score" else min(len(self.usable), 300)
        return fits * (3e6 + 2000.0 * len(self.data.y))


class FollowUpSampler(AdaptedSampler):
    """Times from the null's hazards, which a signal multiplies after its break."""

    _theta = np.inf

    def with_change(self, theta: float, signal: Array) -> "FollowUpSampler":
        """Return the sampler whose log hazards gain `signal` after `theta`."""
        other = copy.copy(self)
        other.signal, other._theta = signal, theta
        return other

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return samples, a row each."""
        null = self._subtests.null
        assert isinstance(null, FollowUpNull)
        change = None
        if self.signal is not None:  # about the mean of those at risk, so that the events stay as many
            change = self._theta, np.exp(self.signal - self.signal[null.adapter.y > self._theta].mean())
        return np.array([null.adapter.simulate(null.basis, null.maximum.x, rng, change) for _ in range(size)])


def check(subtests: Subtests[FollowUpNull, Any], depth: CheckLevel) -> Findings:
    """Count the events that inform the shorter side of the outermost splits."""
    scores = subtests.projection
    first = scores.first[subtests.usable]
    squares = scores.residuals**2
    sides = squares[:, : first.min()], squares[:, first.max() :]
    events = min(float((side.sum(axis=1) ** 2 / ((side**2).sum(axis=1) + TINY)).min()) for side in sides)
    rows = squares.shape[1] / (len(subtests.null.basis) + len(squares))
    values = DiagnosticValues(effective_events=events, effective_rows=rows)
    return Findings(
        values,
        poor_limit=tuple(judge.limit_failures(values, subtests, depth, "events for each parameter")),
        shallow_bootstrap="samples of a wrapped model cannot be steered into the tail",
    )
