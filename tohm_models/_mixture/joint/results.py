"""The results of fitting several channels."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tohm_models._display.axes import pyplot
from tohm_models._display.spectrum import draw_spectrum
from tohm_models._display.tables import Table, format_number
from tohm_models._display.uncertainty import ALPHA
from tohm_models._mixture.joint.problem import ChannelView, JointProblem
from tohm_models._mixture.results.plot import spectrum_plot
from tohm_models._mixture.results.predict import events_per_count
from tohm_models._mixture.results.results import MixtureResults
from tohm_models._typing import Array

_PANEL_SIZE = (6.0, 3.2)  # inches
_PULLS_HEIGHT = 1.0
_MOST_IN_A_COLUMN = 3


class JointMixtureResults(MixtureResults, stored_as="JointMixtureResults"):
    """The fit of a `JointBumpMixture`, with all that `MixtureResults` has.

    `plot` draws a panel for each channel, and its ``ax`` is a list with axes for each. `goodness_of_fit`
    sums the channels' own tests.

    Attributes
    ----------
    params, bse : Series
        Each background's parameters, after the name of its channel; the fraction of all background
        in each channel but the first; ``eta``, the signal's part of all events; and the scanned ones.
    nobs : int
        The number of events in all channels.

    Examples
    --------
    >>> import tohm_models as tm
    >>> from tohm_models.densities import ExpPolynomial, GaussianBump
    >>> shapes = {"background": ExpPolynomial(0), "signal": GaussianBump(width=0.5)}
    >>> a = tm.BumpMixture.from_histogram([50, 50, 80, 80, 50, 50], range(7), **shapes)
    >>> b = tm.BumpMixture.from_histogram([20, 20, 40, 40, 20, 20], range(7), **shapes)
    >>> res = tm.JointBumpMixture({"a": a, "b": b}, shares={"a": 0.6, "b": 0.4}).fit()
    >>> res.yields["signal"].round().to_dict()
    {'a': 64.0, 'b': 43.0}
    """

    @property
    def _problem(self) -> JointProblem:
        return self.model._problem

    @property
    def yields(self) -> pd.DataFrame:
        """The fitted ``background`` and ``signal`` events, a row for each channel.

        The signal is in its shares, so it includes any part in a masked range; the background does not.
        """
        problem = self._problem
        params = self._fit.params
        at = problem.eta_position
        signal = params[at] * problem.yields_per_count(params[None, at + 1 :])[0]
        parts = [
            (
                view.background * events_per_count(view.problem, view.params)[0],
                signal * problem.shares[view.name],
            )
            for view in problem.views(params)
        ]
        index = pd.Index(list(problem.channels), name="channel")
        return self.nobs * pd.DataFrame(parts, index, ["background", "signal"])

    def _by_channel(self) -> dict[str, MixtureResults]:
        """Return the joint estimates in each channel's own terms, to predict and to draw with."""
        fit = self._fit
        results = {}
        for view, null in zip(
            self._problem.views(fit.params), self._problem.views(fit.null_params), strict=True
        ):
            own = replace(
                fit,
                params=view.params,
                covariance_root=np.full((len(view.params), 1), np.nan),
                null_params=null.params,
                nobs=self._nobs_of(view),
            )
            results[view.name] = MixtureResults(self.model._channels[view.name], own)
        return results

    def _nobs_of(self, view: ChannelView) -> Any:
        """Return a channel's fitted counts, on the scale of its own rounded number of them."""
        if self._problem.rows is None:
            return self.nobs * view.total
        own = view.problem.spectrum.sample.weights.sum()
        return self._problem.events.sum() * view.total * (round(own) / own if round(own) else 1)

    def pdf(self, y: ArrayLike, channel: str | None = None) -> Any:
        """Return the fitted density of one channel's events, which integrates to one.

        Parameters
        ----------
        y : array_like
            Values; the density is zero outside the channel's support.
        channel : str
            The channel's name.

        Returns
        -------
        ndarray or Series
        """
        names = list(self._problem.channels)
        if channel not in names:
            raise ValueError(f"channel must be one of {names}, not {channel!r}: each has its own density.")
        return self._by_channel()[channel].pdf(y)

    def predict(self, exog: Any = None) -> Any:
        """Return the fitted densities at new values or, by default, `fittedvalues`.

        Parameters
        ----------
        exog : dict, optional
            Values, by the names of one or more channels.

        Returns
        -------
        dict or Series
            What `pdf` gives for each channel that is named; by default, a Series by channel and row.
        """
        if exog is None:
            return super().predict()
        if not isinstance(exog, Mapping):
            first = next(iter(self._problem.channels))
            raise TypeError(f"exog must be a dict of values by channel, as in {{{first!r}: values}}.")
        return {channel: self.pdf(values, channel) for channel, values in exog.items()}

    @property
    def fittedvalues(self) -> Array:
        """The channel's density at each event, or the expected count in each bin, channel by channel."""
        self._problem.require_rows()
        return np.concatenate([own.fittedvalues for own in self._by_channel().values()])

    def _plot(self, bins: int, ax: Any, return_data: bool, pulls: bool = False) -> Any:
        self._problem.require_rows()
        channels = self._by_channel()
        axes = _panels(ax, len(channels), pulls)
        tables = {}
        for (name, own), events, panel in zip(channels.items(), self._problem.events, axes, strict=True):
            plot = spectrum_plot(own._problem, own._fit, bins, self._pieces(ALPHA), pulls)
            # The background alone expects the channel's own total, which the joint fit need not.
            alone = spectrum_plot(own._problem, replace(own._fit, nobs=round(events)), bins, [], pulls).table
            plot.table.update(alone.filter(like="null"))
            figure, tables[name] = draw_spectrum(plot, panel, True)
            panel.set_title(name, parse_math=False, usetex=False)
        return (figure, pd.concat(tables, names=["channel", "bin"])) if return_data else figure

    def _extras(self, alpha: float) -> tuple[list[Table], list[str]]:
        tables, notes = super()._extras(alpha)
        rows = [[name, *map(format_number, events)] for name, events in self.yields.iterrows()]
        return [*tables, Table(rows, ["channel", "background events", "signal events"])], notes


def _panels(ax: Any, count: int, pulls: bool) -> list[Any]:
    """Return the user's axes, or new ones: one for each channel."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise ValueError(
                f"ax must hold {count} axes, one for each channel, and it has {len(axes)}. Pass those of "
                f"plt.subplots({count})."
            )
        return axes
    columns = -(-count // _MOST_IN_A_COLUMN)
    rows = -(-count // columns)
    width, height = _PANEL_SIZE
    size = (columns * width, rows * (height + pulls * _PULLS_HEIGHT))
    figure = pyplot().figure(figsize=size, layout="constrained")
    grid = figure.add_gridspec(rows, columns)
    return [figure.add_subplot(grid[number]) for number in range(count)]
