"""Sub-tests in which eta may be negative, as far as the density stays positive.

A deficit is fitted by its depth, eta over the deepest eta, which runs from 0 to 1 as an excess's eta
does. The solver, its region and its restarts then serve for both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tohm_models._mixture.likelihood import deficit_bound as floor
from tohm_models._mixture.likelihood.solver import Solver
from tohm_models._mixture.scan.subtests import Subtests, Task
from tohm_models._numerics.arrays import MOST_HELD, TINY, blocks
from tohm_models._numerics.newton import Maxima
from tohm_models._typing import Array

_SHARING_STEPS = 8
_LEAST_CURVATURE = 1e-9
_EXCHANGES = 2  # each adds the max ratios of the data's own fits to the mesh
_NEAR_BOUND = 0.9  # a depth; a mesh misses less of a peak than the rest
_WORK_OF_DEFICIT = 1.6  # over that of an excess
_WORK_OF_MESH = 0.25  # of one of its points, over that of a value


class DeficitSolver(Solver):
    """The fits of deficits to one sample. Its points are the sample's, followed by the mesh."""

    large_fraction = np.inf  # a full dip takes few events, and leaves the null where it was

    def __init__(self, solver: Solver, mesh: Array) -> None:
        vars(self).update(vars(solver))
        self._count = len(solver.points)
        self._mesh = mesh
        self.points = np.append(solver.points, mesh)

    def in_eta(self, fits: Maxima, log_alternative: Array) -> Maxima:
        """Return fits with eta in place of the depth."""
        x = fits.x.copy()
        rows = np.flatnonzero(x[:, 0] > 0)
        if len(rows):
            log_null = self._null.family.log_prob_free(self._mesh, x[rows, 1:])
            heights = floor.log_heights(self._on_mesh(log_alternative[rows]), log_null)
            x[rows, 0] *= floor.deepest_eta(floor.log_max_ratio(heights))
        return fits._replace(x=x)

    def _on_mesh(self, log_alternative: Array) -> Array:
        return floor.visible(log_alternative[..., self._count :])

    def _rough_ratios(self, log_alternative: Array, free: Array, logs: Array) -> tuple[Array, Array]:
        """Return the ratios of the deepest dip, which is a density, and mixes with the null by its depth."""
        log_null = self._null.family.log_prob_free(self._mesh, free)
        max_ratio = floor.log_max_ratio(floor.log_heights(self._on_mesh(log_alternative), log_null))[
            ..., None
        ]
        heights = floor.log_heights(log_alternative[..., : self._count], logs)
        # An event may lie a little above the mesh's max ratio.
        max_ratio = np.maximum(max_ratio, heights.max(axis=-1, keepdims=True))
        return np.expm1(heights - max_ratio) / np.expm1(-max_ratio), logs

    def _objective(self, log_alternative: Array, x: Array, problems: Array) -> tuple[Array, Array, Array]:
        stencil = self._null.stencil
        family = self._null.family
        log_signal = self._on_mesh(log_alternative[problems])
        reached = (log_signal > -np.inf).any(axis=0)
        mesh = self._mesh[reached]
        logs, around = stencil.sample(lambda free: family.log_prob_free(mesh, free), x[:, 1:])
        heights = floor.log_heights(log_signal[:, reached], logs)
        at_max = np.take_along_axis(around, heights.argmax(axis=1)[:, None, None], axis=2)
        at_max = np.where(np.isfinite(at_max).all(axis=1, keepdims=True), at_max, 0)
        max_slope = -stencil.slopes(at_max)[..., 0]
        max_curvature = -stencil.curvature(at_max, np.ones((len(x), 1)))

        depth = x[:, 0]
        deepest = floor.deepest_eta(floor.log_max_ratio(heights))
        in_eta = np.column_stack([depth * deepest, x[:, 1:]])
        value, gradient, hessian = super()._objective(log_alternative[:, : self._count], in_eta, problems)

        # The chain rule, through eta = depth * deepest(log R).
        rate = deepest * (deepest - 1)
        bend = rate * (2 * deepest - 1)
        jacobian = np.tile(np.eye(x.shape[1]), (len(x), 1, 1))
        jacobian[:, 0, 0] = deepest
        jacobian[:, 0, 1:] = (depth * rate)[:, None] * max_slope
        second = np.zeros_like(hessian)
        second[:, 0, 1:] = second[:, 1:, 0] = rate[:, None] * max_slope
        second[:, 1:, 1:] = (depth * bend)[:, None, None] * max_slope[:, :, None] * max_slope[:, None]
        second[:, 1:, 1:] += (depth * rate)[:, None, None] * max_curvature
        eta_score = gradient[:, 0]
        hessian = jacobian.transpose(0, 2, 1) @ hessian @ jacobian + eta_score[:, None, None] * second
        gradient = np.einsum("pi,pij->pj", gradient, jacobian)

        pressure = -eta_score * rate  # the loss in log-likelihood for each unit of log R
        held = np.flatnonzero((depth >= 1) & (pressure > 0) & np.isfinite(hessian).all(axis=(1, 2)))
        if len(held) and len(self.free):
            slopes = -np.nan_to_num(stencil.slopes(around[held]), posinf=0, neginf=0)
            gradient[held, 1:] = _share_bound(
                gradient[held, 1:], hessian[held, 1:, 1:], pressure[held], heights[held], slopes
            )
        return value, gradient, hessian


def _share_bound(gradient: Array, hessian: Array, pressure: Array, heights: Array, slopes: Array) -> Array:
    """Return gradients whose Newton steps allow for the max ratio's moving to another point of the mesh.

    log R is a maximum over points, so it has corners, and a fit on the bound often ends in one. Frank and
    Wolfe's method shares the pressure out among the points, which solves the dual of that step.
    """
    values, vectors = np.linalg.eigh(hessian)
    inverse = (vectors / np.maximum(np.abs(values), _LEAST_CURVATURE)[:, None]) @ vectors.transpose(0, 2, 1)
    rows = np.arange(len(heights))
    top = heights.argmax(axis=1)
    height = heights[rows, top]
    slope = slopes[rows, :, top]
    for _ in range(_SHARING_STEPS):
        step = np.einsum("pij,pj->pi", inverse, gradient)
        foreseen = heights + (step[:, None] @ slopes)[:, 0]
        top = foreseen.argmax(axis=1)
        turn = slopes[rows, :, top] - slope
        lead = foreseen[rows, top] - height - (slope * step).sum(axis=1)
        stiffness = pressure * np.einsum("pi,pij,pj->p", turn, inverse, turn)
        share = np.clip(lead / (stiffness + TINY), 0, 1)
        gradient = gradient - (pressure * share)[:, None] * turn
        slope = slope + share[:, None] * turn
        height = height + share * (heights[rows, top] - height)
    return gradient


@dataclass(frozen=True)
class SignedSubtests(Subtests):
    """Tests against a deficit and, if `both`, against an excess; the better fit counts."""

    mesh: Array
    both: bool

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs that eta may take."""
        return (1, -1) if self.both else (-1,)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_on_mesh"}

    @cached_property
    def most_removed(self) -> Array:
        """The events that the deepest dip takes from the fitted null, at each grid point."""
        etas = floor.least_etas(self.null.family, self.null.free, self.alternative, self.params, self.mesh)
        return self.n_events * etas / (etas - 1)

    def least_eta(self, free: Array, place: Array) -> float:
        """Return the deepest eta under any null and at any place."""
        mesh = self._mesh_through(free[None], place[None])
        return float(floor.least_etas(self.null.family, free, self.alternative, place[None], mesh)[0])

    def fit_data(self, solver: Solver, params: Array | None = None) -> Maxima:
        """Fit the user's data on the grid, or at other parameters within its range."""
        fits = super().fit_data(solver, params)
        return self._exact(solver, self.params if params is None else params, fits)

    def fit_data_in_stretches(self, solver: Solver) -> Maxima:
        """Return `fit_data` on the grid."""
        return self.fit_data(solver)

    def fit_between(self, solver: Solver, params: Array) -> Maxima:
        """Fit the user's data at a few other parameters, with the care that the nearest grid points get."""
        return self._exact(solver, params, super().fit_between(solver, params))

    def fit_simulated_at(self, tasks: Sequence[Task], wanted: Array) -> Maxima:
        """Fit each simulated sample at the grid points that its row of `wanted` marks; join the results."""
        dips = [self._as_deficit(task) for task in tasks]
        found = super().fit_simulated_at(dips, wanted)
        ends = np.cumsum(wanted.sum(axis=1))
        parts = [
            self._in_eta(dip, self.params, np.flatnonzero(row), found.take(slice(end - row.sum(), end)))
            for dip, row, end in zip(dips, wanted, ends, strict=True)
        ]
        deficits = Maxima.join(parts)
        return _better(super().fit_simulated_at(tasks, wanted), deficits) if self.both else deficits

    def work(self, n_values: float) -> float:
        """Return the operations that the scan of a null sample with so many distinct values takes."""
        deficit = _WORK_OF_DEFICIT * super().work(n_values + _WORK_OF_MESH * len(self.mesh))
        return deficit + self.both * super().work(n_values)

    def _fit(self, tasks: Sequence[Task], params: Array, risky: Array) -> list[Maxima]:
        dips = [self._as_deficit(task) for task in tasks]
        every = np.arange(len(params))
        pairs = zip(dips, super()._fit(dips, params, risky), strict=True)
        deficits = [self._in_eta(dip, params, every, found) for dip, found in pairs]
        return list(map(_better, super()._fit(tasks, params, risky), deficits)) if self.both else deficits

    @cached_property
    def _on_mesh(self) -> Array | None:
        if len(self.mesh) * len(self.params) > MOST_HELD:
            return None
        return self.alternative.log_prob(self.mesh, self.params)

    def _as_deficit(self, task: Task) -> Task:
        solver = DeficitSolver(task.solver, self.mesh)
        if task.log_alternative is None or self._on_mesh is None:
            return Task(solver)
        return Task(solver, np.hstack([task.log_alternative, self._on_mesh]))

    def _in_eta(self, dip: Task, params: Array, rows: Array, fits: Maxima) -> Maxima:
        solver = dip.solver
        assert isinstance(solver, DeficitSolver)
        parts = [
            solver.in_eta(fits.take(block), self._log_alternative(dip, params, rows[block]))
            for block in blocks(len(rows), len(solver.points))
        ]
        return Maxima.join(parts) if parts else fits

    def _mesh_through(self, free: Array, params: Array) -> Array:
        """Return the mesh, with the max ratio of each row of parameters."""
        if self.alternative.space.bins is not None:
            return self.mesh
        return np.union1d(
            self.mesh, floor.max_ratio_places(self.null.family, free, self.alternative, params, self.mesh)
        )

    def _exact(self, solver: Solver, params: Array, fits: Maxima) -> Maxima:
        """Fit again wherever the density dips below zero between the points of the mesh."""
        if self.alternative.space.bins is not None:
            return fits
        rows = np.flatnonzero(fits.x[:, 0] < 0)
        finer = self
        for _ in range(_EXCHANGES):
            rows = rows[finer._are_near_bound(fits.x[rows], params[rows])]
            if not len(rows):
                break
            finer = replace(finer, mesh=finer._mesh_through(fits.x[rows, 1:], params[rows]))
            risky = np.full(len(rows), self.risky.any())
            fits = fits.with_rows(rows, finer._fit([Task(solver)], params[rows], risky)[0])
        return fits

    def _are_near_bound(self, solutions: Array, params: Array) -> Array:
        near = np.zeros(len(params), dtype=bool)
        for rows in blocks(len(params), len(self.mesh)):
            log_signal = floor.visible(self.alternative.log_prob(self.mesh, params[rows]))
            heights = floor.log_heights(
                log_signal, self.null.family.log_prob_free(self.mesh, solutions[rows, 1:])
            )
            near[rows] = solutions[rows, 0] < _NEAR_BOUND * floor.deepest_eta(floor.log_max_ratio(heights))
        return near


def _better(first: Maxima, second: Maxima) -> Maxima:
    """Return the higher of two fits in each row; it has converged only if both have."""
    rows = np.flatnonzero(second.value > first.value)
    return first.with_rows(rows, second.take(rows))._replace(converged=first.converged & second.converged)
