"""The results of fitting a mixture."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tohm_models._base.results import DEFAULT_BINS, FitResults
from tohm_models._base.sensitivity import Doubts
from tohm_models._data.columns import numbers
from tohm_models._display.spectrum import draw_spectrum
from tohm_models._display.tables import Table
from tohm_models._display.uncertainty import ALPHA
from tohm_models._inference.after_search.curves import SizeCurve
from tohm_models._mixture.doubts import mixture_doubts
from tohm_models._mixture.fit import goodness_at
from tohm_models._mixture.limits.results import UpperLimits
from tohm_models._mixture.problem import KINDS, MixtureProblem
from tohm_models._mixture.results.plot import spectrum_plot
from tohm_models._mixture.results.predict import expected_counts, log_density
from tohm_models._typing import Array, Axes


class MixtureResults(FitResults, stored_as="MixtureResults"):
    """The fit of a `BumpMixture` or a `NonNestedMixture`.

    It is a statsmodels `~statsmodels.base.model.LikelihoodModelResults`.

    Attributes
    ----------
    params, bse : Series
        The null density's parameters, ``eta``, and the scanned ones. A parameter on a boundary,
        or one that drops out because ``eta`` is 0 or 1, has no standard error.
    null_params : Series
        The parameters of the null density, fitted alone.
    llf, llnull : float
        The log-likelihoods of the mixture and of the null density alone.
    nobs : int
        The number of events in the likelihood: of effective events, if the counts are weighted.

    Examples
    --------
    >>> import tohm_models as tm
    >>> from tohm_models.densities import GaussianBump, PowerLaw
    >>> energy = tm.datasets.make_bump(rng=0)["energy"]
    >>> shapes = {"background": PowerLaw(), "signal": GaussianBump(rel_width=0.1)}
    >>> model = tm.BumpMixture(energy, support=(1, 35), **shapes)
    >>> model.fit().params.round(2).to_dict()
    {'phi': 1.42, 'eta': 0.03, 'theta': 3.55}
    """

    @property
    def _problem(self) -> MixtureProblem:
        return self.model._problem

    @property
    def null_params(self) -> pd.Series:
        """The parameters of the null density, fitted alone."""
        params = pd.Series(self._fit.null_params, self._problem.param_names)
        return params.iloc[: self._problem.eta_position]

    @property
    def _searched(self) -> list[int]:
        return [self._problem.eta_position]

    @property
    def _untested(self) -> list[int]:
        # Format 1 keeps the p-values that it was saved with.
        return [] if self._fit.search_log_pvalue is None else self._scanned

    @property
    def _scanned(self) -> list[int]:
        return list(range(self._problem.eta_position + 1, len(self.params)))

    def _size_limits(self) -> Array:
        return np.array([KINDS[self._problem.inputs.kind]])

    def _derived_sizes(self, curves: list[SizeCurve], alpha: float) -> dict[str, list[float]]:
        at = self._problem.eta_position
        if curves:
            estimate, corrected, *ends = super()._derived_sizes(curves, alpha)["yield"]
            most = estimate / self.params[at] if self.params[at] else np.inf  # all events
            return {"yield": [estimate, corrected, *np.minimum(ends, most)]}
        if self._scanned or self._fit.findings is None:
            return {}
        events = self.nobs * self._problem.yields_per_count(np.zeros((1, 0)))[0]
        return {"yield": (events * np.append([self.params[at]] * 2, self._intervals(alpha)[at])).tolist()}

    def _doubts(self) -> Doubts:
        return mixture_doubts(self.model) if self._problem.roles[1] == "signal" else super()._doubts()

    def goodness_of_fit(self) -> pd.Series:
        """Test whether the fitted mixture describes the data, by Neyman's smooth test.

        It looks for broad departures where most events lie, and allows for the estimated parameters.
        A true signal of the right shape does not set it off. It needs the data.

        Returns
        -------
        Series
            The chi-square ``statistic``, its ``df``, ``pvalue`` and ``log_pvalue``. With too few bins
            to leave anything to test, ``df`` is 0 and the others are NaN.
        """
        statistic, df, log_pvalue = goodness_at(self._problem, self._fit.params)
        values = {"statistic": statistic, "df": df, "pvalue": np.exp(log_pvalue), "log_pvalue": log_pvalue}
        return pd.Series(values, name="goodness of fit")

    def upper_limits(self, grid: Any = None, alpha: float = 0.05) -> UpperLimits:
        """Run `BumpMixture.upper_limits`. It needs the data.

        Parameters
        ----------
        grid, alpha
            As there.

        Returns
        -------
        UpperLimits
        """
        if not hasattr(self.model, "upper_limits"):
            raise TypeError("upper_limits needs a signal over a background. Use a BumpMixture.")
        return self.model.upper_limits(grid, alpha)

    def pdf(self, y: ArrayLike) -> Any:
        """Return the fitted density.

        Parameters
        ----------
        y : array_like
            Values; the density is zero outside the support.

        Returns
        -------
        ndarray or Series
        """
        points = numbers("y", np.ravel(y), infinite=True)
        values = np.exp(log_density(self._problem, self.params, points))
        if isinstance(y, pd.Series):
            return pd.Series(values, y.index)
        return values.reshape(np.shape(y))[()]

    def predict(self, exog: Any = None) -> Any:
        """Return the fitted density at new values or, by default, `fittedvalues`.

        Parameters
        ----------
        exog : array_like or DataFrame, optional
            Values, or a frame with the model's column.

        Returns
        -------
        ndarray or Series
        """
        if exog is None:
            return pd.Series(self.fittedvalues, self._problem.require_rows().labels)
        if not isinstance(exog, (pd.DataFrame, dict)):
            return self.pdf(exog)
        name = self.model.endog_names
        if name not in exog:
            raise ValueError(f"exog has no column {name!r}; pass the values of {name} themselves.")
        return self.pdf(exog[name])

    @property
    def fittedvalues(self) -> Array:
        """The density at each event, or the expected count in each bin; NaN in one that is left out."""
        self._problem.require_rows()
        inputs = self._problem.inputs
        if inputs.edges is None:
            return self.pdf(inputs.y)
        return expected_counts(self._problem, self.params, inputs.edges, self.nobs)

    def plot(self, *, ax: Axes | None = None, return_data: bool = False, pulls: bool = False) -> Any:
        """Draw the data with both fits, and their pulls if asked; see `tohm_models.graphics.plot_fit`."""
        return self._plot(DEFAULT_BINS, ax, return_data, pulls)

    def _plot(self, bins: int, ax: Axes | None, return_data: bool, pulls: bool = False) -> Any:
        plot = spectrum_plot(self._problem, self._fit, bins, self._pieces(ALPHA), pulls)
        return draw_spectrum(plot, ax, return_data)

    def _local_intervals(self, alpha: float) -> Array:
        intervals = super()._local_intervals(alpha)
        eta_at = self._problem.eta_position
        intervals[eta_at] = np.clip(intervals[eta_at], *KINDS[self._problem.inputs.kind])
        return intervals

    def _extras(self, alpha: float) -> tuple[list[Table], list[str]]:
        first, second = self._problem.roles
        null, other = self._problem.inputs.densities
        eta = self.params[self._problem.eta_position]
        notes = [
            f"The density is (1 - eta) * {null!r} + eta * {other!r}.",
            self._pvalue_note("eta"),
        ]
        if self._problem.inputs.kind != "excess":
            notes.append("A negative eta is a deficit, which may deepen until the density touches zero.")
        if eta in (0, 1):
            notes.append(
                f"Note: eta is on its boundary at {eta:.0f}, so it has no standard error, and the data say "
                f"nothing about the parameters of the {first if eta else second}."
            )
        elif np.isnan(self.bse).any():
            notes.append(
                "Note: a parameter without a standard error is at the end of its range or search, or is "
                "not identified."
            )
        return [], notes
