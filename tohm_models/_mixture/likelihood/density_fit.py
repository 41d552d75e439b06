"""Fit one density by maximum likelihood, and mark out where its parameters may go in a mixture."""

import contextlib
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import optimize

from tohm_models._mixture.data.spectrum import Sample, Space
from tohm_models._mixture.likelihood.normalized import Normalized, describe_params, find_panels, measure
from tohm_models._mixture.likelihood.validity import Validity
from tohm_models._numerics.newton import Maxima, Region, maximize
from tohm_models._numerics.stencil import Stencil, natural_basis
from tohm_models._typing import Array
from tohm_models.densities import Custom, Density

# Distances are in the standard deviations that a single event would leave.
_REACH = 3.0
# A component could otherwise shrink onto one event, where the likelihood has no bound. With one
# parameter it can do so only at an end of the support; with more, anywhere.
_FARTHEST_ALONE = 30.0
_FARTHEST = 8.0
_MOST_FACTOR = 20.0  # for a positive parameter on which the density depends in no simple way
_NEAREST_RESTART = 0.15
_OFF_BOUND = 0.01  # restarts stay this share of the way back from a bound
_MOST_DIAGONALS = 6
_ROUNDS = 20
# How far the log of a parameter may run. Near a limiting shape, rounding hides the parameters' effects.
_LOG_BOUND = 100.0
_TIGHTER_LOG_BOUNDS = (50.0, 25.0, 12.0, 8.0, 4.0)
_SIMPLEX_SIZE = 0.05
_TOUCHING = 1e-6  # an edge of the domain is known only to rounding
# A fit that has moved less than this needs no new round; a quadrature must follow it more closely.
_SETTLED = 1.0
_SETTLED_ON_QUADRATURE = 0.1
_LEAST_LOG_MASS = -40  # of the nodes that count toward the information
_LEAST_TOLERANCE = 1e-8
_ROUNDING_PER_EVENT = 1e-14


@dataclass(frozen=True)
class DensityFit:
    """A fitted density."""

    family: Normalized
    free: Array  # its parameters, in the coordinates in which they are fitted
    stencil: Stencil
    restarts: Array  # other starting values, as (distances, directions, parameters)
    panels: Array  # those that the fit itself needs
    on_boundary: bool

    @property
    def params(self) -> Array:
        """The parameters, as the user knows them."""
        return self.family.density._from_free(self.free, self.family.space.domain)

    @cached_property
    def joint_region(self) -> Region:
        """Where eta and the parameters may go together."""
        inner = self.stencil.region
        basis = np.eye(1 + len(self.free))
        basis[1:, 1:] = inner.basis
        return Region(basis, np.append(0, inner.lower), np.append(1, inner.upper), inner.reach)

    def log_prob(self, points: Array) -> Array:
        """Return the fitted log-probabilities; a formula that overflows deep in a tail counts as zero."""
        return np.fmax(self.family.log_prob_free(points, self.free[None])[0], -np.inf)

    def scores(self, points: Array) -> Array:
        """Return the score of each point, a row per direction."""
        with np.errstate(all="ignore"):
            around = self.stencil.sample(partial(self.family.log_prob_free, points), self.free[None])[1]
            return np.nan_to_num(self.stencil.slopes(around)[0], posinf=0, neginf=0)


def tolerance_for(sample: Sample) -> float:
    """Return the smallest gain in log-likelihood that rounding leaves visible."""
    return max(_LEAST_TOLERANCE, _ROUNDING_PER_EVENT * sample.weights.sum(axis=-1).max())


def maximize_density(family: Normalized, stencil: Stencil, sample: Sample, start: Array) -> Maxima:
    """Maximise the likelihood of one density from `start`, for each row of the sample's weights."""
    log_prob = partial(family.log_prob_free, sample.points)
    rows = np.atleast_2d(sample.weights)

    def objective(free: Array, problems: Array) -> tuple[Array, Array, Array]:
        weights = rows[problems]
        logs, around = stencil.sample(log_prob, free)
        value = (logs * weights).sum(axis=1)
        gradient = (stencil.slopes(around) @ weights[..., None])[..., 0]
        return value, gradient, stencil.curvature(around, weights)

    starts = np.tile(start, (len(rows), 1))
    if not len(start):
        return Maxima(starts, rows @ log_prob(start[None])[0], np.ones(len(rows), dtype=bool))
    return maximize(objective, starts, stencil.region, tolerance=tolerance_for(sample))


def fit_null(density: Density, space: Space, observed: Sample, role: str) -> DensityFit:
    """Fit a density to the user's data. If that fails, add any cause that the density knows of."""
    try:
        return _fit_from_starts(density, space, observed, role)
    except (ValueError, RuntimeError) as error:
        if density._failure_advice:
            error.args = (f"{error} {density._failure_advice}",)
        raise


def _fit_from_starts(density: Density, space: Space, observed: Sample, role: str) -> DensityFit:
    """Fit a density. One that runs off toward a limiting shape stops on the way there."""
    domain = space.domain
    lower, upper = density._free_bounds(domain)
    logged = density._logged()
    values = space.values(observed.points)

    def attempt(start: Array, log_bound: float) -> DensityFit:
        with np.errstate(all="ignore"):
            free = np.clip(density._to_free(start, domain), lower, upper)
        lowest = np.where(logged, free - log_bound, lower)
        highest = np.where(logged, free + log_bound, upper)
        return _fit_within(density, space, observed, role, free, lowest, highest)

    with np.errstate(all="ignore"):
        start = density._start(values, observed.weights, domain)
    try:
        return attempt(start, _LOG_BOUND)
    except (ValueError, RuntimeError):
        if not logged.any():
            raise
        # The start may itself have run off.
        starts = (start, density._plain_start(values, observed.weights, domain))
        for other, log_bound in itertools.product(starts, _TIGHTER_LOG_BOUNDS):
            with contextlib.suppress(ValueError, RuntimeError):
                return attempt(other, log_bound)
        raise


def _fit_within(
    density: Density, space: Space, observed: Sample, role: str, free: Array, lower: Array, upper: Array
) -> DensityFit:
    """Climb from `free`, refining the quadrature as the fit moves, and staying where there is a density."""
    names = density.param_names
    family = _family_at(density, space, free, role)
    check_possible(family, free, observed, role)
    validity = Validity(density, space, free)
    sample = space.compress(observed, family.panels, density._knots(), pieces=4)
    settled = _SETTLED if space.has_mass(density) else _SETTLED_ON_QUADRATURE
    box = (lower, upper)
    for _ in range(_ROUNDS):
        if len(sample.points) > len(free):
            basis = natural_basis(
                partial(family.log_prob_free, sample.points), sample.weights, free, *box, names
            )
        else:  # the points are too few to vary in every direction
            basis = information_basis(family, family.log_prob_free, free, *box)
        box = validity.bounds(free, basis, lower, upper)
        found = maximize_density(family, Stencil(Region(basis, *box, _REACH)), sample, free)
        reached = validity.last_valid(free, found.x[0])
        converged = found.converged[0] and (reached == found.x[0]).all()
        box = validity.bounds(reached, basis, lower, upper)
        if len(free) > 1 and not np.array_equal(box, (lower, upper)):
            reached, converged = _along_edge(family, sample, validity, Region(basis, lower, upper), reached)
            box = validity.bounds(reached, basis, lower, upper)
        moved = np.linalg.norm(np.linalg.solve(basis.T, reached - free))
        free = reached
        family = _family_at(density, space, free, role)
        if converged and moved < settled:
            return _scale_and_restarts(family, free, *box)
        if moved == 0:
            break
    stopped = describe_params(density, density._from_free(free, space.domain))
    raise RuntimeError(
        f"The fit of the {role} {density!r} did not converge, and stopped{stopped}. Give it other starting "
        "values, bounds, or fewer parameters. Hold any that moves a corner or an edge, as laplace's loc does."
    )


def _along_edge(
    family: Normalized, sample: Sample, validity: Validity, region: Region, start: Array
) -> tuple[Array, bool]:
    """Maximise by the simplex method, which can follow an edge of the domain that runs aslant."""

    def loss(steps: Array) -> float:
        free = start + steps @ region.basis
        if (free < region.lower).any() or (free > region.upper).any() or not validity.holds(free):
            return np.inf
        value = family.log_prob_free(sample.points, free[None])[0] @ sample.weights
        return -float(value) if np.isfinite(value) else np.inf

    origin = np.zeros(len(start))
    simplex = np.vstack([origin, _SIMPLEX_SIZE * np.eye(len(start))])
    options = {"initial_simplex": simplex, "xatol": 1e-9, "fatol": tolerance_for(sample), "maxfev": 5000}
    with np.errstate(invalid="ignore"):
        found = optimize.minimize(loss, origin, method="Nelder-Mead", options=options)
    return validity.stand_off(start + found.x @ region.basis), bool(found.success)


def _family_at(density: Density, space: Space, free: Array, role: str) -> Normalized:
    with np.errstate(all="ignore"):
        params = density._from_free(free[None], space.domain)
    return Normalized(density, space, find_panels(density, space, params, role))


def check_possible(family: Normalized, free: Array, sample: Sample, role: str) -> None:
    """Refuse events to which the density gives no finite, positive probability."""
    logs = family.log_prob_free(sample.points, free[None])[0]
    wrong = np.flatnonzero(~np.isfinite(logs))
    if len(wrong):
        density = family.density
        space = family.space
        raise ValueError(
            f"The {role} {density!r}{describe_params(density, density._from_free(free, space.domain))} is "
            f"{'zero' if logs[wrong[0]] < 0 else 'not finite'} where {sample.weights[wrong].sum():.0f} "
            f"events lie, first at {space.describe(sample.points[wrong[0]])}. Narrow the support, or use a "
            "density that covers them."
        )


def information_basis(
    family: Normalized, log_prob: Callable[[Array, Array], Array], x: Array, lower: Array, upper: Array
) -> Array:
    """Return directions in which one event from the density at `x` has unit information."""
    points, log_weights = measure(family.space, family.panels)
    log_mass = log_prob(points, x[None])[0] + log_weights
    likely = log_mass > _LEAST_LOG_MASS
    names = family.density.param_names
    return natural_basis(partial(log_prob, points[likely]), np.exp(log_mass[likely]), x, lower, upper, names)


def _scale_and_restarts(family: Normalized, free: Array, lower: Array, upper: Array) -> DensityFit:
    """Scale the parameters by the fitted density's own information, and lay out the other starts."""
    density = family.density
    space = family.space
    basis = information_basis(family, family.log_prob_free, free, lower, upper)
    touching = _TOUCHING * np.linalg.norm(basis, axis=0) if isinstance(density, Custom) else 0
    on_boundary = bool(((free - lower <= touching) | (upper - free <= touching)).any())
    farthest = _FARTHEST_ALONE if len(free) == 1 else _FARTHEST
    span = farthest * np.linalg.norm(basis, axis=0)
    span = np.where(density._logged(), np.minimum(span, np.log(_MOST_FACTOR)), span)
    if not density._is_log_linear:
        lower = np.where(lower == 0, free / _MOST_FACTOR, lower)
    lower = np.maximum(lower, free - span)
    upper = np.minimum(upper, free + span)
    distances = np.geomspace(_NEAREST_RESTART, farthest, 8 if len(free) == 1 else 6)
    restarts = free + distances[:, None, None] * (_directions(len(free)) @ basis)
    restarts = np.clip(restarts, lower + _OFF_BOUND * (free - lower), upper + _OFF_BOUND * (free - upper))
    wide = family
    if len(free) and not space.has_mass(density):
        # The quadrature must also resolve the restarts, but for the two farthest.
        with np.errstate(all="ignore"):
            params = density._from_free(restarts[:-2].reshape(-1, len(free)), space.domain)
        wide = Normalized(density, space, find_panels(density, space, params, None, family.panels))
    stencil = Stencil(Region(basis, lower, upper, _REACH))
    return DensityFit(wide, free, stencil, restarts, family.panels, on_boundary)


def _directions(size: int) -> Array:
    """Return unit vectors both ways along the axes and the first few diagonals, a row each."""
    axes = np.eye(size)
    diagonals = [(a + sign * b) / np.sqrt(2) for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    directions = np.vstack([axes, *diagonals[:_MOST_DIAGONALS]])
    return np.vstack([directions, -directions])
