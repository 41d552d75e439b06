"""Newton's method for many small maximisation problems at once."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tohm_models._numerics.arrays import TINY
from tohm_models._typing import Array

ROUNDING = 100  # a gain below this many tolerances may be rounding alone
MOST_STEPS = 150
_BACKTRACK = 0.3  # what is left of a step after it fails
_MOST_BACKTRACKS = 20
# A climb may yet gain this many times what its next step promises, and this much more.
_MOST_GAIN_PER_PROMISE = 4
_MOST_FURTHER_GAIN = 0.5
_BOUND_SLACK = 1e-12  # of a step's length
_LEAST_DIAGONAL = 1e-12  # of a Hessian, when it is scaled to a unit diagonal
_LEAST_PIVOT = 1e-6
_LEAST_EIGENVALUE = 1e-13

_step_limit = ContextVar("step_limit", default=0)

Objective = Callable[[Array, Array], tuple[Array, Array, Array]]


@contextmanager
def step_limit(most: int) -> Iterator[None]:
    """Give every maximisation within the block so many steps."""
    token = _step_limit.set(most)
    try:
        yield
    finally:
        _step_limit.reset(token)


def most_steps(usual: int = MOST_STEPS) -> int:
    """Return the limit of the enclosing `step_limit`, or else the usual one."""
    return _step_limit.get() or usual


class Maxima(NamedTuple):
    """One row per problem."""

    x: Array
    value: Array
    converged: Array

    @classmethod
    def join(cls, parts: Sequence["Maxima"]) -> "Maxima":
        """Stack the problems of several results."""
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Array | slice | int) -> "Maxima":
        """Return some of the problems."""
        return Maxima(self.x[rows], self.value[rows], self.converged[rows])

    def copy(self) -> "Maxima":
        """Return results that share no array with these."""
        return Maxima(self.x.copy(), self.value.copy(), self.converged.copy())

    def with_rows(self, rows: Array, new: "Maxima") -> "Maxima":
        """Return a copy in which these problems have new results."""
        result = self.copy()
        result.x[rows] = new.x
        result.value[rows] = new.value
        result.converged[rows] = new.converged
        return result


@dataclass(frozen=True)
class Region:
    """Where the parameters may go, and the directions along which derivatives are taken."""

    basis: Array  # one direction per row
    lower: Array
    upper: Array
    reach: float = np.inf  # the longest step, in units of the basis

    @cached_property
    def inverse(self) -> Array:
        """Maps a change in the parameters to steps along the basis."""
        return np.linalg.inv(self.basis)

    @classmethod
    def everywhere(cls, size: int, reach: float = np.inf) -> "Region":
        """Return the whole space, with the usual axes."""
        return cls(np.eye(size), np.full(size, -np.inf), np.full(size, np.inf), reach)


def maximize(
    objective: Objective,
    start: Array,
    region: Region,
    *,
    tolerance: float = 1e-8,
    gains: Array | None = None,
    floors: Array | None = None,
) -> Maxima:
    """Climb from each row of `start` to a local maximum within `region`.

    `objective(x, problems)` returns the values, gradients and Hessians of the numbered problems.
    A problem has converged when less than `tolerance` is left to gain. `gains` are those promised
    by Newton steps that led to `start`. A problem is given up once it cannot reach its `floors`.
    """
    x = start.astype(float)
    count = len(x)
    value = np.full(count, -np.inf)
    length = np.ones(count)
    gain = np.zeros(count) if gains is None else gains.copy()
    step = np.zeros_like(x)
    converged = np.zeros(count, dtype=bool)
    tries = np.zeros(count, dtype=int)
    active = np.arange(count)
    trial = x.copy()
    with np.errstate(all="ignore"):
        for _ in range(most_steps()):
            if not len(active):
                break
            new, gradient, hessian = objective(trial, active)
            better = (new >= value[active]) & np.isfinite(new + gradient.sum(1) + hessian.sum((1, 2)))
            finished = np.zeros(len(active), dtype=bool)
            if not better.all():
                failed = active[~better]
                length[failed] *= _BACKTRACK
                tries[failed] += 1
                # A step that promised next to nothing has failed on rounding alone.
                converged[failed] = (gain[failed] < ROUNDING * tolerance) & np.isfinite(value[failed])
                hopeless = (tries[failed] > _MOST_BACKTRACKS) | ~np.isfinite(value[failed])
                finished[~better] = converged[failed] | hopeless
                trial = trial[better]
                new = new[better]
                gradient = gradient[better]
                hessian = hessian[better]
            moved = active[better]
            direction, promised, share = _ascent(trial, gradient, hessian, region)
            # What remains after this step is its gain times the rate at which gains shrink.
            rate = np.where(length[moved] == 1, np.fmin(promised / gain[moved], 1), 1)
            done = (promised * rate < tolerance) & ((share == 1) | (promised < tolerance))
            x[moved] = trial
            value[moved] = np.where(done, new + share * promised, new)
            step[moved] = direction
            gain[moved] = promised
            length[moved] = share
            converged[moved] = done
            finished[better] = done
            tries[moved] = 0
            if floors is not None:
                finished[better] |= (
                    new + _MOST_GAIN_PER_PROMISE * promised + _MOST_FURTHER_GAIN < floors[moved]
                )
            x[moved[done]] += (share[:, None] * direction)[done]
            active = active[~finished]
            trial = _clip(x[active] + length[active, None] * step[active], x[active], region)
    converged[active] = gain[active] < ROUNDING * tolerance  # still creeping toward a maximum at infinity
    return Maxima(np.clip(x, region.lower, region.upper), value, converged)


def _clip(x: Array, origin: Array, region: Region) -> Array:
    """Put on its bound any parameter that a step has brought to within rounding of it."""
    slack = _BOUND_SLACK * np.abs(x - origin)
    capped = np.where(x >= region.upper - slack, region.upper, x)
    return np.where(x <= region.lower + slack, region.lower, capped)


def _ascent(x: Array, gradient: Array, hessian: Array, region: Region) -> tuple[Array, Array, Array]:
    """Return the Newton step, its expected gain, and the share of it that stays in the region."""
    scale = 1 / np.sqrt(np.abs(np.einsum("pii->pi", hessian)) + _LEAST_DIAGONAL)
    gradient = gradient * scale
    curvature = -hessian * scale[:, :, None] * scale[:, None, :]
    basis = scale[:, :, None] * region.basis
    at_lower = x <= region.lower
    at_upper = x >= region.upper
    held = np.zeros(x.shape, dtype=bool)
    if at_lower.any() or at_upper.any():
        slope = (gradient / scale) @ region.inverse.T
        held = (at_lower & (slope < 0)) | (at_upper & (slope > 0))
    while True:
        along = _solve(gradient, curvature, basis, held)
        step = np.where(held, 0.0, np.einsum("pi,pij->pj", along, basis))
        outward = (at_lower & (step < 0)) | (at_upper & (step > 0))
        if not outward.any():
            break
        held |= outward
    room = np.where(step < 0, region.lower - x, region.upper - x) / step
    share = np.where(step == 0, 1, room).min(axis=1, initial=1.0)
    share = np.fmin(share, region.reach / np.abs(along * scale).max(axis=1, initial=0.0))
    return step, 0.5 * (along * gradient).sum(axis=1), share


def _solve(gradient: Array, curvature: Array, basis: Array, held: Array) -> Array:
    """Solve Newton's equations with the `held` parameters fixed and every curvature made positive."""
    if held.any():
        identity = np.eye(gradient.shape[1])
        free = np.broadcast_to(identity, curvature.shape).copy()
        for j in np.flatnonzero(held.any(axis=0)):
            normal = np.einsum("pij,pj->pi", free, basis[:, :, j])
            inverse_length = 1 / (np.linalg.norm(normal, axis=1) + TINY)
            normal *= np.where(held[:, j], inverse_length, 0.0)[:, None]
            free -= normal[:, :, None] * normal[:, None, :]
        gradient = np.einsum("pij,pj->pi", free, gradient)
        curvature = free @ curvature @ free + identity - free
    try:
        # The usual case, at a fraction of the cost of eigenvalues.
        if np.einsum("pii->pi", np.linalg.cholesky(curvature)).min(initial=1) > _LEAST_PIVOT:
            return np.linalg.solve(curvature, gradient[..., None])[..., 0]
    except np.linalg.LinAlgError:
        pass
    values, vectors = np.linalg.eigh(curvature)
    rotated = np.einsum("pij,pi->pj", vectors, gradient) / np.maximum(np.abs(values), _LEAST_EIGENVALUE)
    return np.einsum("pij,pj->pi", vectors, rotated)
