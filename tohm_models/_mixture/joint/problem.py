"""The channels, as the problem of one mixture."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from tohm_models._data.rows import Rows
from tohm_models._inference.grid import GridAxes
from tohm_models._mixture.data.inputs import MixtureInputs, Ranges
from tohm_models._mixture.data.observed import selection_rows
from tohm_models._mixture.data.spectrum import Sample, Spectrum
from tohm_models._mixture.direction import Direction
from tohm_models._mixture.joint.component import JointComponent
from tohm_models._mixture.joint.densities import JointBackground, JointSignal
from tohm_models._mixture.joint.inputs import check_alike, check_places, common_search
from tohm_models._mixture.joint.null import JointFit, join_nulls
from tohm_models._mixture.joint.scan import JointScan
from tohm_models._mixture.joint.space import Union, unite
from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._mixture.likelihood.hidden_bounds import hidden_bound_warnings
from tohm_models._mixture.likelihood.mixture import covariance_root
from tohm_models._mixture.problem import Wording
from tohm_models._mixture.problems import SIGNED_CLAIMS, TITLES, BumpProblem
from tohm_models._mixture.search import default_layout
from tohm_models._typing import Array
from tohm_models.densities import Custom, FromScipy

_NO_BACKGROUND = 0.01  # events; a fit on its way to none stops with fewer


class ChannelView(NamedTuple):
    """What the joint parameters mean for one channel."""

    name: str
    problem: BumpProblem
    params: Array  # of the channel's own mixture
    background: float  # as a part of all events in all channels
    signal: float

    @property
    def total(self) -> float:
        """The channel's part of all events."""
        return self.background + self.signal


class JointProblem(BumpProblem):
    """The channels' backgrounds in free fractions, and their signals in fixed shares."""

    scan_type = JointScan
    null_type = JointComponent

    def __init__(self, channels: dict[str, BumpProblem], shares: dict[str, float]) -> None:
        check_alike(channels)
        self.channels = channels
        self.shares = shares
        inputs = {name: channel.inputs for name, channel in channels.items()}
        domains = [own.domain for own in inputs.values()]
        weights = np.array(list(shares.values()))
        has_data = all(channel.rows is not None for channel in channels.values())
        knots = self._united[0].domain.around_knots() if has_data else np.zeros(0)
        backgrounds = {name: own.densities[0] for name, own in inputs.items()}
        self.background = JointBackground(backgrounds, domains, knots)
        signals = {name: own.densities[1] for name, own in inputs.items()}
        self.signal = JointSignal(signals, domains, weights / weights.sum())
        joint = MixtureInputs(
            y=np.concatenate([own.y for own in inputs.values()]),
            name=", ".join(dict.fromkeys(own.name for own in inputs.values())),
            edges=None,
            domain=domains[0],  # the joint densities use their channels' own
            densities=(self.background, self.signal),
            searches=({}, common_search(channels) if has_data else {}),
            kind=next(iter(inputs.values())).kind,
        )
        super().__init__(joint, _number_rows(inputs) if has_data else None)
        names = self.param_names
        if repeated := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"Two parameters would both be called {repeated[0]!r}. Rename a channel.")
        if has_data:
            self._check_visible(
                [np.array(ends) for ends in self.search(Direction.DETECTION).values()], "search"
            )

    def _check_visible(self, axes: list[Array], option: str) -> None:
        check_places(self.channels, axes, option)

    def check_centres(self, places: Array, option: str) -> None:
        """Refuse a peak outside any channel's support."""
        self._check_visible(list(np.sort(places, axis=0).T), option)

    @cached_property
    def _united(self) -> tuple[Union, Sample]:
        knots = [
            np.concatenate([np.ravel(own.inputs.gaps), *(part._knots() for part in own.inputs.densities)])
            for own in self.channels.values()
        ]
        return unite({name: own.spectrum for name, own in self.channels.items()}, knots)

    @cached_property
    def spectrum(self) -> Spectrum:
        """All the data, on the union of the channels' spaces."""
        return Spectrum(*self._united)

    @property
    def events(self) -> Array:
        """The number of events in each channel's likelihood: of effective events, if it has weights."""
        return np.array([channel.spectrum.sample.weights.sum() for channel in self.channels.values()])

    @cached_property
    def _null(self) -> JointFit:
        if not self.events.any():
            raise ValueError(
                "No channel has an event, so there is nothing to fit. Add a channel that has some."
            )
        fits = []
        for name, channel in self.channels.items():
            try:
                fits.append(channel.fit_as_channel())
            except (ValueError, RuntimeError) as error:
                error.args = (f"Channel {name!r}: {error}",)
                raise
        return join_nulls(self.background, self._united[0], fits, self.events)

    def fit_component(self, position: int) -> DensityFit:
        """Return the fit of the backgrounds alone; a signal is never fitted alone."""
        assert position == 0
        return self._null

    def bound_warnings(self, position: int) -> list[str]:
        """Warn if a bound of ours has stopped the fit of a channel's background."""
        return [
            message
            for (name, channel), fit in zip(self.channels.items(), self._null.parts, strict=True)
            if len((sample := channel.spectrum.sample).points)
            for message in hidden_bound_warnings(fit, sample, f"{name!r} channel's background")
        ]

    def _without_background(self, params: Array) -> Array:
        """Mark the channels to which a fit leaves no background: they have no events but the signal's."""
        fractions = self.background.fractions(params[: self.eta_position])
        return fractions * self.events.sum() < _NO_BACKGROUND

    def idle(self, params: Array) -> Array:
        """Mark the shape and the fraction of each channel with no background, and a fraction left at one."""
        is_bare = self._without_background(params)
        sizes = [len(part.param_names) for part in self.background.parts.values()]
        return np.append(np.repeat(is_bare, sizes), is_bare[1:] | ((~is_bare).sum() == 1))

    def covariance_root(self, params: Array, regular: Array) -> Array:
        """Return the covariance with each channel that has no background held at none."""
        _, hessian, basis = self.derivatives(params)
        at = self.eta_position
        is_bare = self._without_background(params)
        fullest = self.background.fractions(params[:at]).argmax()
        held = at - len(is_bare) + 1 + np.flatnonzero(np.delete(is_bare, fullest))
        # These directions are as short as the fractions that they move, so any curvature holds them.
        hessian[held] = hessian[:, held] = 0
        hessian[held, held] = -1
        return covariance_root(hessian, basis, regular)

    def default_search(self, direction: Direction) -> Ranges:
        """Return the ranges that all channels search."""
        return common_search(self.channels)

    def default_layout(self, direction: Direction) -> GridAxes:
        """Return the default grid, unless a channel's signal has an edge that no grid could follow."""
        for (name, signal), null in zip(self.signal.parts.items(), self._null.parts, strict=True):
            if isinstance(signal, (Custom, FromScipy)):
                default_layout(null, signal, f"{name!r} channel's signal", self.search(direction))
        return super().default_layout(direction)

    def counts_per_yield(self, places: Array) -> Array:
        """Return the counts that one event of the signal gives each channel, a row for each place."""
        pairs = zip(self.shares.values(), self.channels.values(), strict=True)
        return np.column_stack([share / channel.yields_per_count(places) for share, channel in pairs])

    def yields_per_count(self, places: Array) -> Array:
        """Return the signal's events in all channels, gaps included, behind one effective count."""
        with np.errstate(divide="ignore", over="ignore"):
            return 1 / self.counts_per_yield(places).sum(axis=1)

    def views(self, params: Array) -> Iterator[ChannelView]:
        """Translate the joint parameters for each channel. This needs no data."""
        at = self.eta_position
        place = params[at + 1 :]
        backgrounds = (1 - params[at]) * self.background.fractions(params[:at])
        counts = self.counts_per_yield(place[None])[0]
        signals = params[at] * counts / counts.sum()
        for number, (name, channel) in enumerate(self.channels.items()):
            eta = signals[number] / (backgrounds[number] + signals[number])
            own = np.concatenate([self.background.own(params, number), [eta], place])
            yield ChannelView(name, channel, own, backgrounds[number], signals[number])

    def loglikeobs(self, params: Array) -> Array:
        """Return each channel's own terms, plus the log of the chance that an event falls in that channel."""
        self.require_rows()
        terms = []
        for view in self.views(params):
            inputs = view.problem.inputs
            counts = (
                1.0 if inputs.edges is None else np.bincount(*view.problem.spectrum.sample, len(inputs.y))
            )
            with np.errstate(invalid="ignore"):
                terms.append(view.problem.loglikeobs(view.params) + counts * np.log(view.total))
        return np.concatenate(terms)

    def wording(self, direction: Direction, where: str) -> Wording:
        """Word the test for one signal in all channels."""
        kind = self.inputs.kind
        claim = "a fraction eta > 0 of all events follow" if kind == "excess" else SIGNED_CLAIMS[kind]
        return Wording(
            f"TOHM test for {TITLES[kind]} in several channels",
            f"no signal (eta = 0): the channels follow the backgrounds {self.background!r}.",
            f"{claim} the signals {self.signal!r}, in fixed shares{where}.",
        )

    def summary_rows(self) -> list[tuple[str, str]]:
        """Describe the data, and each channel's part of them, for the head of a summary."""
        totals = [channel.inputs.total for channel in self.channels.values()]
        rows = [("Variable", self.inputs.name), ("No. Events", f"{sum(totals):,.0f}")]
        for (name, channel), events in zip(self.channels.items(), totals, strict=True):
            inputs = channel.inputs
            bins = "" if inputs.edges is None else f" in {len(inputs.y):,} bins"
            own = [
                ("Events", f"{events:,.0f}{bins}"),
                ("Support", f"[{inputs.domain.low:g}, {inputs.domain.high:g}]"),
                *selection_rows(channel.spectrum),
                ("Share", f"{self.shares[name]:.4g}"),
            ]
            rows += [(f"{label} {name}", text) for label, text in own]
        return rows


def _number_rows(inputs: dict[str, MixtureInputs]) -> Rows:
    """Label each event or bin by its channel, and by its position there."""
    counts = [len(own.y) for own in inputs.values()]
    codes = [
        np.repeat(np.arange(len(counts)), counts),
        np.concatenate([np.arange(count) for count in counts]),
    ]
    index = pd.MultiIndex([list(inputs), np.arange(max(counts))], codes, names=["channel", "row"])
    return Rows(index, True, np.arange(len(index)), np.arange(len(index)))
