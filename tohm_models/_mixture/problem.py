"""A mixture's inputs, with the fits of its two densities and the scans that start from them."""

from abc import abstractmethod
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from tohm_models._base.problem import Problem, ScanOptions
from tohm_models._checks import check_choice
from tohm_models._global_test.description import Description, grid_index
from tohm_models._inference.grid import GridAxes
from tohm_models._inference.laws import ChiBar2, LocalLaw
from tohm_models._inference.limit.tail import MOST_ON_MAP, check_map_size
from tohm_models._inference.protocol import Unavailable
from tohm_models._mixture.data.gaps import Gaps
from tohm_models._mixture.data.inputs import (
    MixtureInputs,
    Ranges,
    check_enough,
    check_scannable,
    read_inputs,
    read_search,
)
from tohm_models._mixture.data.observed import selection_rows
from tohm_models._mixture.data.spectrum import Space, Spectrum
from tohm_models._mixture.data.template_noise import refuse_noise
from tohm_models._mixture.direction import Direction, read_direction
from tohm_models._mixture.efficiency import counts_per_yield
from tohm_models._mixture.likelihood.barlow_beeston import NoisyMixture
from tohm_models._mixture.likelihood.density_fit import DensityFit, fit_null
from tohm_models._mixture.likelihood.hidden_bounds import hidden_bound_warnings
from tohm_models._mixture.likelihood.mixture import Component, MixtureDensity, covariance_root
from tohm_models._mixture.scan.default import DefaultScan, default_scan
from tohm_models._mixture.scan.scan import MixtureScan
from tohm_models._mixture.scan.tube_size import Arcs
from tohm_models._mixture.search import default_layout, user_axes
from tohm_models._numerics.arrays import spread_indices
from tohm_models._typing import Array

# The range of eta for each kind of search. The density, which must stay positive, bounds it from below too.
KINDS = {"excess": (0, 1), "deficit": (-np.inf, 0), "either": (-np.inf, 1)}
_BOUND_ROUNDING = 1e-5  # relative, of the deepest eta
_PROBED = 12  # points on each axis of a large map, which show whether the limit would be its method


class Wording(NamedTuple):
    """What a test is called, and what it tests."""

    title: str
    null_hypothesis: str
    alternative_hypothesis: str


class MixtureProblem(Problem[MixtureInputs]):
    """(1 - eta) times one density, plus eta times another."""

    roles: ClassVar[tuple[str, str]]  # what messages call the two densities
    scan_type: ClassVar[type[MixtureScan]] = MixtureScan
    null_type: ClassVar[type[Component]] = Component
    guesses_search: ClassVar[bool] = False  # whether the default search is narrower than all that is possible

    @classmethod
    def read(
        cls,
        endog: Any,
        support: Any,
        densities: tuple[Any, Any],
        searches: dict[str, Any],
        missing: str,
        **options: Any,
    ) -> "MixtureProblem":
        """Check the user's arguments; `searches` is keyed by the options' names."""
        by_role = dict(zip(cls.roles, densities, strict=True))
        inputs, rows, observed = read_inputs(endog, support, by_role, searches, missing, **options)
        problem = cls(inputs, rows)
        problem.spectrum = observed  # saves sorting the events again
        problem.check_search()
        return problem

    def of_kind(self, kind: Any) -> "MixtureProblem":
        """Set the signs that eta may take, before anything is scanned."""
        check_choice("kind", kind, tuple(KINDS))
        if kind != "excess":
            refuse_noise(self.inputs.densities[0], f"with kind={kind!r}", "Use kind='excess'")
        self.inputs = replace(self.inputs, kind=kind)
        return self

    def noisy_at(self, params: Array) -> NoisyMixture | None:
        """Return the mixture with each bin's background profiled, if that is a noisy template."""
        return None

    def check_search(self) -> None:
        """Refuse a search that this kind of mixture cannot make."""

    def check_centres(self, places: Array, option: str) -> None:
        """Refuse rows of the scanned parameters at which a signal can be given no size."""

    @abstractmethod
    def default_search(self, direction: Direction) -> Ranges:
        """Return ranges for the scanned parameters to which the user may give none."""

    @abstractmethod
    def wording(self, direction: Direction, where: str) -> Wording:
        """Word a test; `where` is a clause that states the search."""

    def axis_labels(self, direction: Direction) -> tuple[str, ...]:
        """Label the scanned parameters in plots; with no labels, their names serve."""
        return ()

    @property
    def scanned_gaps(self) -> Gaps:
        """The ranges of the first scanned parameter whose data are left out, for plots."""
        return ()

    @property
    def param_names(self) -> list[str]:
        """The first density's parameters, eta, and the second's."""
        first, second = (density.param_names for density in self.inputs.densities)
        clashes = (set(first) & set(second)) | {"eta"}
        null_names = [f"null_{name}" if name in clashes else name for name in first]
        alternative_names = [f"alt_{name}" if name in clashes else name for name in second]
        return [*null_names, "eta", *alternative_names]

    @property
    def eta_position(self) -> int:
        """Where eta stands among the parameters."""
        return len(self.inputs.densities[0].param_names)

    def idle(self, params: Array) -> Array:
        """Marks those of the first density's parameters on which no event bears."""
        return np.zeros(self.eta_position, dtype=bool)

    def statsmodels_data(self) -> tuple[pd.Series, None, bool]:
        """Return the events or the counts; a mixture has no regressors."""
        labels = None if self.rows is None else self.rows.labels
        return pd.Series(self.inputs.y, labels, name=self.inputs.name), None, False

    def inputs_without_data(self) -> MixtureInputs:
        """Return the inputs with a single one in place of the events or the counts."""
        return replace(self.inputs, y=np.ones(1), variances=None)

    @cached_property
    def spectrum(self) -> Spectrum:
        """The data, and the space that they lie in."""
        self.require_rows()
        return self.inputs.spectrum()

    @property
    def counted(self) -> Spectrum:
        """The events that ``nobs`` and ``eta`` refer to."""
        return self.spectrum

    @cached_property
    def _fits(self) -> dict[int, DensityFit]:
        return {}

    def fit_component(self, position: int) -> DensityFit:
        """Fit the first (0) or the second (1) density by itself."""
        if position not in self._fits:
            check_enough(self.spectrum, self.inputs.densities[0], self.inputs.name)
            space, sample = self.spectrum
            density = self.inputs.densities[position]
            self._fits[position] = fit_null(density, space, sample, self.roles[position])
        return self._fits[position]

    def bound_warnings(self, position: int) -> list[str]:
        """Warn if a bound of ours has stopped the fit of the first (0) or the second (1) density."""
        return hidden_bound_warnings(self.fit_component(position), self.spectrum.sample, self.roles[position])

    def default_warnings(self, direction: Direction) -> tuple[str, ...]:
        """Return the doubts about the default scan: its grid, and the fits that it rests on."""
        ranges = self.inputs.searches[direction.scanned]
        names = self.inputs.densities[direction.scanned].param_names
        is_around_fit = self.guesses_search and len(ranges) < len(names)
        of_search = self.bound_warnings(direction.scanned) if is_around_fit else []
        return (*self.default_scan(direction).warnings, *self.bound_warnings(direction.tested), *of_search)

    def density_at(self, params: Array, space: Space | None = None) -> MixtureDensity:
        """Return the mixture at given parameters, over the data's own space unless another is given."""
        if space is None:
            space = self.spectrum.space
        first, second = self.inputs.densities
        at = self.eta_position
        return MixtureDensity(
            null=self.null_type(first, space, params[:at], self.roles[0]),
            eta=float(params[at]),
            alternative=Component(second, space, params[at + 1 :], self.roles[1]),
            signed=self.inputs.kind != "excess",
        )

    def loglikeobs(self, params: Array) -> Array:
        """Return the log-density of each event, or each bin's count times its log-probability."""
        if noisy := self.noisy_at(params):
            return noisy.loglikeobs()
        mixture = self.density_at(params)
        y = self.inputs.y
        if mixture.signed and mixture.eta < 0 and mixture.eta < (1 + _BOUND_ROUNDING) * mixture.least_eta():
            return np.full(len(y), np.nan)
        if self.inputs.edges is None:
            return mixture.log_prob(y)
        occupied, counts = self.spectrum.sample
        return np.bincount(occupied, counts * mixture.log_prob(occupied), len(y))

    def derivatives(self, params: Array) -> tuple[Array, Array, Array]:
        """Return the score and Hessian along the rows of a basis, and that basis."""
        if noisy := self.noisy_at(params):
            return noisy.derivatives()
        return self.density_at(params).derivatives(self.spectrum.sample)

    def covariance_root(self, params: Array, regular: Array) -> Array:
        """Return S with S S' the covariance of the `regular` parameters; the others' rows are NaN."""
        _, hessian, basis = self.derivatives(params)
        return covariance_root(hessian, basis, regular)

    def yields_per_count(self, places: Array) -> Array:
        """Return the signal's events in the whole support, gaps included, behind one effective count."""
        quantiles = np.zeros(0) if self.rows is None else self.spectrum.space.quantiles
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / counts_per_yield(self.inputs, places, quantiles)

    def search(self, direction: Direction) -> Ranges:
        """Return the range of each scanned parameter, in the density's order."""
        ranges = self.inputs.searches[direction.scanned]
        names = self.inputs.densities[direction.scanned].param_names
        if len(ranges) < len(names):
            ranges = self.default_search(direction) | ranges
        return {name: ranges[name] for name in names}

    def default_layout(self, direction: Direction) -> GridAxes:
        """Return the default grid as it is before the data are scanned."""
        null = self.fit_component(direction.tested)
        density = self.inputs.densities[direction.scanned]
        return default_layout(null, density, self.roles[direction.scanned], self.search(direction))

    @cached_property
    def _default_scans(self) -> dict[Direction, DefaultScan]:
        return {}

    def default_scan(self, direction: Direction) -> DefaultScan:
        """Return the scan along the default grid, its axes, and any warning that the grid is too coarse."""
        if direction not in self._default_scans:
            layout = self.default_layout(direction)
            self._check_range(direction, layout.axes)
            n_values = len(self.spectrum.sample.points)
            self._default_scans[direction] = default_scan(
                partial(self.scan_over, direction), layout, n_values
            )
        self._default_scans[direction].scan.require_removable()
        return self._default_scans[direction]

    def scan_over(
        self, direction: Direction, axes: list[Array], *, refined: bool = False, arcs: Arcs | None = None
    ) -> MixtureScan:
        """Set up the sub-tests at all combinations of the axes."""
        null = self.fit_component(direction.tested)
        density = self.inputs.densities[direction.scanned]
        role = self.roles[direction.scanned]
        sample = self.spectrum.sample
        kind = self.inputs.kind
        return self._new_scan(null, density, role, sample, axes, refined=refined, arcs=arcs, kind=kind)

    def _new_scan(self, *args: Any, **options: Any) -> MixtureScan:
        return self.scan_type(*args, **options)

    def scan(self, options: ScanOptions) -> tuple[MixtureScan, Description]:
        """Set up the sub-tests along the grid."""
        direction = read_direction(options.reverse)
        _refuse_regression_options(options, self.inputs.kind)
        check_scannable(self.inputs.densities[direction.scanned], self.roles[direction.scanned])
        if options.grid is None:
            scan, axes, _ = self.default_scan(direction)
            return scan, replace(self._describe(direction, axes), warnings=self.default_warnings(direction))
        axes = user_axes(options.grid, self.search(direction), self.inputs.searches[direction.scanned])
        self._check_range(direction, axes)
        self._check_size(direction, axes, options)
        scan = self.scan_over(direction, axes)
        scan.require_removable()
        warnings = tuple(self.bound_warnings(direction.tested))
        return scan, replace(self._describe(direction, axes), warnings=warnings)

    def _check_size(self, direction: Direction, axes: list[Array], options: ScanOptions) -> None:
        """Refuse a grid that is too large for its use, before any work on the whole of it."""
        count = int(np.prod([len(axis) for axis in axes]))
        options.check_kept_values(count)
        if len(axes) == 2 and count > MOST_ON_MAP and options.tail_method in ("auto", "limit"):
            probe = self.scan_over(direction, [axis[spread_indices(len(axis), _PROBED)] for axis in axes])
            # With no geometry the default is the bootstrap, and points with no test do not count.
            if not isinstance(probe.geometry, Unavailable) and count * probe.grid.usable.mean() > MOST_ON_MAP:
                check_map_size(count)

    def _check_range(self, direction: Direction, axes: list[Array]) -> None:
        density = self.inputs.densities[direction.scanned]
        # Points given one by one may leave the search, but not the parameters' own ranges.
        named = zip(density.param_names, axes, strict=True)
        spans = {name: (axis[0], axis[-1]) for name, axis in named if axis[0] < axis[-1]}
        read_search("grid", spans, density, self.inputs.domain)

    def _describe(self, direction: Direction, axes: list[Array]) -> Description:
        names = self.inputs.densities[direction.scanned].param_names
        spans = [f"{name} in [{axis[0]:.5g}, {axis[-1]:.5g}]" for name, axis in zip(names, axes, strict=True)]
        wording = self.wording(direction, f", for some {' and '.join(spans)}" if spans else "")
        null = self.fit_component(direction.tested)
        estimates = zip(null.family.density.param_names, null.params, strict=True)
        null_rows = [(f"Null {name}", f"{value:.5g}") for name, value in estimates]
        return Description(
            index=grid_index(axes, names),
            title=wording.title,
            null_hypothesis=wording.null_hypothesis,
            alternative_hypothesis=wording.alternative_hypothesis,
            process_name="likelihood ratio",
            details=(*self.summary_rows(), *null_rows),
            axis_labels=self.axis_labels(direction),
            gaps=self.scanned_gaps,
        )

    def summary_rows(self) -> list[tuple[str, str]]:
        """Describe the data, for the head of a summary."""
        inputs = self.inputs
        rows = self.require_rows()
        if inputs.edges is None:
            extent = ("Rows dropped", f"{rows.dropped:,}")
        else:
            extent = ("No. Bins", f"{len(inputs.y):,}")
        return [
            ("Variable", inputs.name),
            ("No. Events", f"{inputs.total:,.0f}"),
            extent,
            ("Support", f"[{inputs.domain.low:g}, {inputs.domain.high:g}]"),
            *selection_rows(self.counted),
        ]


def _refuse_regression_options(options: ScanOptions, kind: str) -> None:
    check_choice("subtest", options.subtest or "lr", ("lr",))
    check_choice("cov_type", options.cov_type, ("nonrobust",))
    if kind != "excess" and options.alternative is not None:
        raise ValueError(f"alternative does not apply, since kind={kind!r} sets the sign; leave it out.")
    LocalLaw.of(ChiBar2(), options.alternative)
    if options.cov_kwds:
        raise ValueError("cov_kwds does not apply to a mixture; leave it out.")
