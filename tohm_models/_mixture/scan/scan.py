"""The likelihood-ratio scan of a mixture."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np

from tohm_models._inference.analytic.tube import axis_steps
from tohm_models._inference.grid import Grid, product
from tohm_models._inference.laws import Chi2, ChiBar2, Law, LocalLaw
from tohm_models._inference.protocol import CheckLevel, Findings, Unavailable
from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.likelihood import deficit_bound as floor
from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._mixture.likelihood.mixture import log_mixture
from tohm_models._mixture.likelihood.normalized import Normalized, find_panels
from tohm_models._mixture.likelihood.solver import Solver
from tohm_models._mixture.scan.checks import limit as checks
from tohm_models._mixture.scan.checks.fitted import FittedMixture
from tohm_models._mixture.scan.checks.goodness import Goodness
from tohm_models._mixture.scan.checks.misfit import MisfitChecks
from tohm_models._mixture.scan.deficits import SignedSubtests
from tohm_models._mixture.scan.geometry import MixtureScores
from tohm_models._mixture.scan.sampling.sampler import MixtureSampler
from tohm_models._mixture.scan.subtests import Subtests, likelihood_ratios
from tohm_models._mixture.scan.tube_size import Arcs
from tohm_models._numerics.arrays import blocks
from tohm_models._numerics.newton import Maxima
from tohm_models._numerics.quadrature import subdivide
from tohm_models._typing import Array
from tohm_models.densities import Density

_INFINITE_VARIANCE = Unavailable(
    "the score has infinite variance under the null, because the alternative puts events where the null "
    "has almost none. Use method='bootstrap', or bound the support.",
    infinite_variance=True,
)
_TOO_MANY_SIGNALS = "importance sampling needs fewer signals, from a coarser grid or a narrower search"
# How far a gain in log-likelihood may be from its exact value: these three add up.
_ABSOLUTE_ERROR = 1e-6
_ERROR_PER_EVENT = 1e-11
_RELATIVE_ERROR = 1e-9
_TOUCHING = 1 - 1e-5  # a share of the deepest eta


def local_law(kind: str) -> Law:
    """Return the limiting law of one sub-test. With one sign, half of all fits end at eta = 0."""
    return Chi2(1) if kind == "either" else ChiBar2()


class Fits(Protocol):
    """Maxima of the data's likelihood, along the grid and between its points."""

    @property
    def on_grid(self) -> Maxima:
        """The fit at each grid point."""

    def at(self, params: Array) -> Maxima:
        """Fit at any parameters within the grid's range."""


@dataclass(frozen=True)
class ScanFits:
    """The likelihood of the user's data, maximised over eta and the null's parameters."""

    subtests: Subtests
    solver: Solver
    on_grid: Maxima
    null: DensityFit  # on the quadrature that these fits used

    def at(self, params: Array) -> Maxima:
        """Fit at any parameters within the grid's range."""
        return self.subtests.fit_data(self.solver, params)


class MixtureScan:
    """Tests of eta = 0 at all combinations of the `axes`, for the user's data."""

    misfit_type = MisfitChecks

    def __init__(
        self,
        null: DensityFit,
        density: Density,
        role: str,
        observed: Sample,
        axes: list[Array],
        *,
        refined: bool = False,
        arcs: Arcs | None = None,
        kind: str = "excess",
    ) -> None:
        self.law = LocalLaw.of(local_law(kind), None)
        space = null.family.space
        params = product(axes)
        alternative = Normalized(density, space, find_panels(density, space, params, role))
        scores = MixtureScores(null, alternative, params, arcs)
        self.geometry: MixtureScores | Unavailable
        if scores.finite:
            self.geometry = scores
            usable = scores.usable
            overlap = scores.overlap
        else:
            self.geometry = _INFINITE_VARIANCE
            usable = np.ones(len(params), dtype=bool)
            overlap = np.full(len(params), np.inf)
        self.grid = Grid(shape=tuple(map(len, axes)), usable=usable, smooth=True, refined=refined)
        if arcs is not None:
            arc_lengths = np.concatenate(axis_steps(scores, self.grid))
            self.grid = replace(self.grid, arc_lengths=arc_lengths, lk_curvatures=arcs.lk_curvatures)
        setting = (null, alternative, params, usable, overlap, round(observed.weights.sum()))
        if kind == "excess":
            self._subtests = Subtests(*setting)
        else:
            mesh = floor.mesh_for(null.family, null.free, alternative, params)
            self._subtests = SignedSubtests(*setting, mesh, both=kind == "either")
        self._observed = observed
        self._role = role
        self._panels = np.union1d(null.panels, alternative.panels)

    @cached_property
    def sampler(self) -> MixtureSampler:
        """Draws samples from the fitted null, and scans them."""
        return MixtureSampler(self._subtests, self._panels)

    def observe(self) -> Array:
        """Scan the user's data; NaN where a sub-test failed."""
        process = self._subtests.process(self.exact_profile().on_grid)
        advice = self._subtests.null.family.density._failure_advice
        if advice and self.grid.usable.any() and np.isnan(process).all():
            raise RuntimeError(f"The fit failed at every grid point. {advice}")
        return process

    def take_fits(self, coarser: "MixtureScan") -> None:
        """Take over the data's fits from a scan along part of this grid, and make only the others."""
        params = self._subtests.params
        known = coarser._subtests.params
        shared = np.all([np.isin(own, theirs) for own, theirs in zip(params.T, known.T, strict=True)], axis=0)
        profile = coarser.profile
        added = coarser._subtests.fit_between(profile.solver, params[~shared])
        order = np.argsort(np.append(np.flatnonzero(shared), np.flatnonzero(~shared)))
        self.profile = ScanFits(
            self._subtests, profile.solver, Maxima.join([profile.on_grid, added]).take(order), profile.null
        )

    def observe_at(self, params: Array) -> Array:
        """Scan the user's data between grid points; NaN where a sub-test failed."""
        return likelihood_ratios(self._subtests.fit_between(self.profile.solver, params))

    def geometry_at(self, params: Array) -> MixtureScores:
        """Return the scores at any parameters within the grid's range."""
        return MixtureScores(self._subtests.null, self._subtests.alternative, params)

    def check(self, process: Array | None, depth: CheckLevel) -> Findings:
        """Judge the limiting law by the fitted null and the grid, and the model by its best fit."""
        values = checks.measure(self._subtests.null, self.geometry, self.grid, self._subtests.n_events)
        limit = checks.judge(values, depth)
        if isinstance(self._subtests, SignedSubtests):
            scarce = tuple(
                checks.judge_removable(self._subtests.most_removed, self.geometry, self.grid, depth)
            )
            limit = replace(limit, poor_limit=limit.poor_limit + scarce, only_bootstrap=bool(scarce))
        if not self.sampler.can_propose(len(self.grid.points)):
            limit = replace(limit, shallow_bootstrap=_TOO_MANY_SIGNALS)
        if process is None or np.isnan(process).all():
            return limit
        best = self.best_mixture(process)
        model = self._misfit_checks(best, np.nanmax(process)).judge(depth)
        notes = (*self._sign_notes(best), *model.notes)
        return replace(limit, values=values | model.values, warnings=model.warnings, notes=notes)

    def best_mixture(self, process: Array) -> FittedMixture:
        """Return the fit at the grid point where the user's data peak."""
        top = int(np.nanargmax(process))
        return self._mixture(self.profile.on_grid.x[top], self._subtests.params[top])

    def _sign_notes(self, best: FittedMixture) -> tuple[str, ...]:
        if len(self._subtests.signs) == 1 or best.eta == 0:
            return ()
        sign = "an excess" if best.eta > 0 else "a deficit"
        return (f"The peak is {sign}, with eta = {best.eta:.3g}.",)

    def require_removable(self) -> None:
        """Refuse to look for a deficit that could not take a single event away."""
        if isinstance(self._subtests, SignedSubtests):
            checks.require_removable(self._subtests.most_removed)

    def is_deepest(self, solution: Array, place: Array) -> bool:
        """Tell whether one of the profile's solutions is a deficit at which the density touches zero."""
        if not isinstance(self._subtests, SignedSubtests) or solution[0] >= 0:
            return False
        return solution[0] < _TOUCHING * self._subtests.least_eta(solution[1:], place)

    def goodness(self, solution: Array, place: Array) -> Goodness:
        """Test the fit of one of the profile's solutions."""
        # The statistic decides only whether a misfit is worth a warning.
        return self._misfit_checks(self._mixture(solution, place), statistic=0.0).misfits()[1]

    def _misfit_checks(self, mixture: FittedMixture, statistic: float) -> MisfitChecks:
        return self.misfit_type(
            self._subtests, mixture, statistic, self._observed, self._compressed, self._role == "signal"
        )

    def _mixture(self, solution: Array, place: Array) -> FittedMixture:
        subtests = self._subtests
        null = self.profile.null
        deepest = self.is_deepest(solution, place)
        return FittedMixture(
            null,
            subtests.alternative,
            subtests.params,
            self._panels,
            solution[0],
            solution[1:],
            place,
            deepest,
        )

    @cached_property
    def _compressed(self) -> Sample:
        null = self._subtests.null
        knots = np.concatenate([null.family.density._knots(), self._subtests.alternative.density._knots()])
        return null.family.space.compress(self._observed, self._panels, knots, pieces=2)

    def exact_profile(self) -> Fits:
        """Return the fits that are reported: `profile`, unless the sample only stands in for the data."""
        return self.profile

    @cached_property
    def profile(self) -> ScanFits:
        """Fit the compressed data at each grid point, or every event if the highest fit proves inexact."""
        null = self._subtests.null
        solver = Solver.of(null, self._compressed)
        fits = self._subtests.fit_data_in_stretches(solver)
        profile = ScanFits(self._subtests, solver, fits, null)
        top = int(np.argmax(np.where(fits.converged, fits.value, -np.inf)))
        if not (fits.converged[top] and fits.value[top] > 0):
            return profile
        family = _resolved_at(null.family, fits.x[fits.converged, 1:])
        exact = self._exact_gain(family, profile, top)
        allowed = _ABSOLUTE_ERROR + _ERROR_PER_EVENT * self._subtests.n_events + _RELATIVE_ERROR * exact
        if abs(exact - fits.value[top]) < allowed:
            return profile
        null = replace(null, family=family)
        solver = Solver.of(null, self._observed)
        return ScanFits(self._subtests, solver, self._subtests.fit_data(solver), null)

    def _exact_gain(self, family: Normalized, profile: ScanFits, point: int) -> float:
        """Recompute the log-likelihood ratio at one grid point from every event."""
        solution = profile.on_grid.x[point]
        eta = solution[0]
        alone_and_mixed = np.array([profile.solver.free, solution[1:]])
        params = self._subtests.params[point][None]
        points, weights = self._observed
        gain = 0.0
        for rows in blocks(len(points), 1):
            alone, mixed = family.log_prob_free(points[rows], alone_and_mixed)
            added = self._subtests.alternative.log_prob(points[rows], params)[0]
            with np.errstate(invalid="ignore"):
                gain += (log_mixture(eta, mixed, added) - alone) @ weights[rows]
        return gain


def _resolved_at(family: Normalized, visited: Array) -> Normalized:
    """Return the family on a fresh, finer quadrature that resolves it at each row of free parameters."""
    density = family.density
    if family.space.has_mass(density):
        return family
    params = density._from_free(visited, family.space.domain)
    panels = find_panels(density, family.space, params, None, family.panels)
    return Normalized(density, family.space, subdivide(panels, 2))
