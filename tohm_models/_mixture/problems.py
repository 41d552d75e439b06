"""What sets a bump apart from two rivals: the default search, and the words."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tohm_models._inference.grid import GridAxes
from tohm_models._mixture.data.effective_counts import scaled_poisson
from tohm_models._mixture.data.gaps import Gaps, check_not_hidden
from tohm_models._mixture.data.inputs import Ranges
from tohm_models._mixture.data.spectrum import Sample, Spectrum
from tohm_models._mixture.data.template_noise import template_in_bins
from tohm_models._mixture.direction import Direction
from tohm_models._mixture.likelihood.barlow_beeston import NoisyBins, NoisyMixture
from tohm_models._mixture.likelihood.density_fit import DensityFit, fit_null
from tohm_models._mixture.likelihood.mixture import Component
from tohm_models._mixture.problem import MixtureProblem, Wording
from tohm_models._mixture.scan.noisy import NoisyScan
from tohm_models._mixture.scan.scan import MixtureScan
from tohm_models._mixture.search import around_fit
from tohm_models._typing import Array
from tohm_models.densities import Custom, DarkMatter, Template
from tohm_models.densities._template import is_noisy

TITLES = {"excess": "a bump", "deficit": "a deficit", "either": "an excess or a deficit"}
SIGNED_CLAIMS = {
    "deficit": "eta < 0: events are missing, in the shape of",
    "either": "eta is not 0: events are added or missing, in the shape of",
}
_POSITIONS = ("theta", "loc")
_SPREADS = ("width", "sigma", "scale")


class BumpProblem(MixtureProblem):
    """A background, and a signal whose position runs over the support."""

    roles = ("background", "signal")

    @cached_property
    def _noisy_bins(self) -> NoisyBins | None:
        """The data and the simulation, if the background is a noisy template."""
        inputs = self.inputs
        background = inputs.densities[0]
        if inputs.edges is None or not (isinstance(background, Template) and is_noisy(background)):
            return None
        self.require_rows()
        data = scaled_poisson(inputs.y, inputs.variances)
        heights, weights = template_in_bins(data, inputs.edges, background)
        return NoisyBins(data.counts, heights * data.acceptance, weights * data.acceptance)

    @cached_property
    def counted(self) -> Spectrum:
        """The data alone, where `spectrum` pools them with a noisy template."""
        if (bins := self._noisy_bins) is None:
            return self.spectrum
        space = replace(self.spectrum.space, acceptance=self.inputs.acceptance, pooled=None)
        occupied = np.flatnonzero(bins.counts)
        return Spectrum(space, Sample(occupied, bins.counts[occupied]))

    def fit_as_channel(self) -> DensityFit:
        """Fit the background to however few events. With none its shape is idle, and any one serves."""
        space, sample = self.spectrum
        background = self.inputs.densities[0]
        if len(sample.points) > len(background.param_names) + 1:
            return self.fit_component(0)
        if 0 < len(sample.points) < len(background.param_names):
            raise ValueError(
                f"Events at {len(sample.points)} places cannot fit the {len(background.param_names)} "
                f"parameters of {background!r}. Give it a fixed shape, such as a Template."
            )
        return fit_null(
            background, space, sample if len(sample.points) else self.spectrum.landmarks, "background"
        )

    def noisy_at(self, params: Array) -> NoisyMixture | None:
        """Return the mixture with each bin's background profiled, if that is a noisy template."""
        if self._noisy_bins is None:
            return None
        signal = Component(self.inputs.densities[1], self.counted.space, params[1:], "signal")
        return NoisyMixture(self._noisy_bins, float(params[0]), signal)

    def _new_scan(self, *args: Any, **options: Any) -> MixtureScan:
        if self._noisy_bins is None:
            return super()._new_scan(*args, **options)
        return NoisyScan(self._noisy_bins, self.counted.space, *args, **options)

    @property
    def _position(self) -> str | None:
        """The name of the parameter that moves the signal, if it has one."""
        signal = self.inputs.densities[1]
        if isinstance(signal, Custom) and len(signal.param_names) == 1:
            return next((name for name in signal.param_names if name not in _SPREADS), None)
        return next((name for name in signal.param_names if name in _POSITIONS), None)

    def check_search(self) -> None:
        """Require a range for all but the position, and data within the range of a peak."""
        signal = self.inputs.densities[1]
        given = self.inputs.searches[1]
        if absent := [name for name in signal.param_names if name not in given and name != self._position]:
            raise ValueError(
                f"search must give a range for {absent[0]!r}, as in search={{{absent[0]!r}: (low, high)}}."
            )
        ends = np.array(list(self.search(Direction.DETECTION).values())).T
        self._check_visible(list(ends.T), "search")
        if not len(ends) or signal._places(ends) is None:
            return
        low, high = ends[:, 0]
        first, last = self.spectrum.extent
        if high < first or low > last:
            raise ValueError(
                f"search=({low:g}, {high:g}) holds no data, which run from {first:g} to {last:g}. Check "
                "its units."
            )

    def _check_range(self, direction: Direction, axes: list[Array]) -> None:
        super()._check_range(direction, axes)
        self._check_visible(axes, "grid")

    def _check_visible(self, axes: list[Array], option: str) -> None:
        if (axis := self.position_axis(axes)) is not None:
            check_not_hidden(self.inputs.gaps, axis[0], axis[-1], option)

    def check_centres(self, places: Array, option: str) -> None:
        """Refuse to give a size to a peak outside the support: it would be the size of its tail alone."""
        if self.inputs.densities[1]._places(places) is None:
            return
        domain = self.inputs.domain
        # An upper edge that the last bin does not hold is still within reach.
        outside = (places[:, 0] < domain.low) | (places[:, 0] > np.nextafter(domain.high, np.inf))
        if outside.any():
            raise ValueError(
                f"{option} puts the signal's peak at {places[outside][0, 0]:g}, outside the support, where "
                "only its tail would be counted. Keep the peak within the support."
            )

    def position_axis(self, axes: list[Array]) -> Array | None:
        """Return the axis that says where the signal's events lie, if one does."""
        signal = self.inputs.densities[1]
        # The events of DarkMatter lie far below its theta.
        if self._position not in _POSITIONS or isinstance(signal, DarkMatter):
            return None
        return axes[signal.param_names.index(self._position)]

    def default_search(self, direction: Direction) -> Ranges:
        """Run the position over the support, or as far as the data where it cannot reach an end."""
        space, sample = self.spectrum.space, self.spectrum.landmarks
        signal = self.inputs.densities[1]
        name = self._position
        assert name is not None
        at = signal.param_names.index(name)
        lower, upper = (bounds[at] for bounds in signal._bounds(space.domain))
        values = space.values(sample.points)
        values = values[(values > lower) & (values < upper)]
        if len(values) < 2:
            raise ValueError(f"search is required: the signal's {name!r} cannot run over the support.")
        low = space.domain.low if space.domain.low > lower else float(values[0])
        high = space.domain.high if space.domain.high < upper else float(values[-1])
        return {name: (low, high)}

    def wording(self, direction: Direction, where: str) -> Wording:
        """Word the test for a signal."""
        background, signal = self.inputs.densities
        kind = self.inputs.kind
        claim = "a fraction eta > 0 of the events follow" if kind == "excess" else SIGNED_CLAIMS[kind]
        return Wording(
            f"TOHM test for {TITLES[kind]}",
            f"no signal (eta = 0): {self.inputs.name} follows the background {background!r}.",
            f"{claim} the signal {signal!r}{where}.",
        )

    def axis_labels(self, direction: Direction) -> tuple[str, ...]:
        """Name the signal's position after the variable."""
        return tuple(
            f"{self.inputs.name} at the bump ({name})" if name in _POSITIONS else name
            for name in self.inputs.densities[1].param_names
        )

    @property
    def scanned_gaps(self) -> Gaps:
        """The gaps in the data, if the first scanned parameter is the signal's position."""
        return self.inputs.gaps if self.inputs.densities[1].param_names[:1] == (self._position,) else ()


class RivalsProblem(MixtureProblem):
    """Two non-nested densities, either of which may be the null."""

    roles = ("null", "alternative")
    guesses_search = True

    def default_search(self, direction: Direction) -> Ranges:
        """Return wide ranges around the scanned density's own fit."""
        return around_fit(self.fit_component(direction.scanned), self.roles[direction.scanned])

    def default_layout(self, direction: Direction) -> GridAxes:
        """Return the usual axes; those of a default search pass through the scanned density's own fit."""
        layout = super().default_layout(direction)
        if len(self.inputs.searches[direction.scanned]) == len(layout.axes):
            return layout
        # In a large sample the peak around that fit is narrower than any grid.
        own = self.fit_component(direction.scanned).params
        pairs = zip(layout.axes, own, strict=True)
        return layout._replace(axes=[_through(axis, value) for axis, value in pairs])

    def wording(self, direction: Direction, where: str) -> Wording:
        """Word the test of one rival against a mixture with the other."""
        tested = self.inputs.densities[direction.tested]
        scanned = self.inputs.densities[direction.scanned]
        side = "> 0" if direction is Direction.DETECTION else "< 1"
        return Wording(
            f"TOHM test of non-nested models ({direction.value})",
            f"eta = {direction.tested}: {self.inputs.name} follows {tested!r}.",
            f"eta {side}: some or all events follow {scanned!r}{where}.",
        )


def _through(axis: Array, value: float) -> Array:
    """Return the axis with its nearest inner point moved onto `value`, if that lies within it."""
    if not axis[0] < value < axis[-1]:
        return axis
    moved = axis.copy()
    moved[1 + np.abs(axis[1:-1] - value).argmin()] = value
    return moved
