"""The results of fitting a user's likelihood."""

from typing import Any

import numpy as np
import pandas as pd

from tohm_models._base.results import FitResults
from tohm_models._checks import check_between
from tohm_models._display.axes import LEGEND_ABOVE, finish, get_axes
from tohm_models._display.process import draw_line, draw_map
from tohm_models._display.tables import Table
from tohm_models._display.uncertainty import ALPHA, piece_widths, round_places, shade_places
from tohm_models._generic.fit import GenericFit
from tohm_models._generic.inputs import GenericInputs
from tohm_models._typing import Array, Axes


class GenericResults(FitResults, stored_as="GenericResults"):
    """The fit of a `GenericTOHMModel`, as a statsmodels `~statsmodels.base.model.LikelihoodModelResults`.

    Its plot is the profile likelihood ratio.

    Attributes
    ----------
    params, bse : Series
        The parameters of ``start``, then those of ``search``. One on a bound has no standard error.
    null_params : Series
        The null model's parameters, fitted alone.
    llf, llnull : float
        The log-likelihoods at the maximum and under the null.

    Examples
    --------
    >>> import numpy as np
    >>> import tohm_models as tm
    >>> class Peak(tm.GenericTOHMModel):
    ...     def loglikeobs(self, params):
    ...         level, height, place = params
    ...         mean = level + height * np.exp(-0.5 * (self.exog[:, 0] - place) ** 2)
    ...         return -0.5 * (self.endog - mean) ** 2
    >>> x = np.linspace(0, 10, 50)
    >>> y = 4 * np.exp(-0.5 * (x - 6) ** 2) + np.random.default_rng(0).normal(size=50)
    >>> start = {"level": 0, "height": 0}
    >>> model = Peak(y, x, start=start, tested="height", search={"place": (1, 9)})
    >>> model.fit().params.round(1).to_dict()
    {'level': 0.2, 'height': 3.5, 'place': 6.0}
    """

    _fit: GenericFit

    @property
    def _inputs(self) -> GenericInputs:
        return self.model._problem.inputs

    @property
    def null_params(self) -> pd.Series:
        """The null model's parameters, fitted alone."""
        return pd.Series(self._fit.null_params, list(self._inputs.names)).iloc[self._inputs.nuisance]

    @property
    def _searched(self) -> list[int]:
        return self._inputs.tested.tolist()

    @property
    def _untested(self) -> list[int]:
        return self._inputs.scanned.tolist()

    @property
    def _scanned(self) -> list[int]:
        return self._inputs.scanned.tolist()

    def _size_limits(self) -> Array:
        return np.column_stack([self._inputs.lower, self._inputs.upper])[self._inputs.tested]

    def predict(self, *arguments: Any, **options: Any) -> Any:
        """Call the ``predict(params, ...)`` of your class, at the estimates."""
        return self.model.predict(self.params, *arguments, **options)

    def _local_intervals(self, alpha: float) -> Array:
        inputs = self._inputs
        intervals = np.clip(super()._local_intervals(alpha), inputs.lower[:, None], inputs.upper[:, None])
        intervals[inputs.scanned] = self._fit.intervals(check_between("alpha", alpha, 0, 1))
        return intervals

    def _plot(self, bins: int, ax: "Axes | None", return_data: bool) -> Any:
        ax = get_axes(ax)
        ratios = self._fit.ratios
        names = ratios.index.names
        data = ratios.to_frame()
        place = tuple(self.params[self._inputs.scanned].tolist())
        pieces = self._pieces(ALPHA)
        widths = piece_widths(np.array(place), pieces)
        label = f"maximum, at {round_places(place if len(place) > 1 else place[0], widths)}"
        if len(place) > 1:
            draw_map(ax, ratios, {}, peak=place, label=label)
            return finish(ax, names[0], names[1], data, return_data, **LEGEND_ABOVE)
        ratios = ratios.copy()
        ratios.loc[place[0]] = 2 * (self.llf - self.llnull)
        ratios = ratios.sort_index()
        peak = int(ratios.index.searchsorted(place[0]))
        draw_line(ax, ratios, {}, signs=(1,), peak=peak, label=label)
        if pieces:
            shade_places(ax, pieces[0])
        return finish(ax, names[0], ratios.name, data, return_data)

    def _extras(self, alpha: float) -> tuple[list[Table], list[str]]:
        inputs = self._inputs
        notes = [
            self._pvalue_note(inputs.listed(inputs.tested)),
        ]
        if np.isnan(self.bse).any():
            notes.append(
                "Note: a parameter without a standard error is at the end of its range or search, is not "
                "identified, or moves the likelihood in jumps."
            )
        return [], notes
