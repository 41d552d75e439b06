"""Upper limits along a search."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tohm_models._display.limits import LimitsPlot, draw_limits
from tohm_models._display.tables import (
    ShowsSummary,
    Summary,
    Table,
    facts_table,
    format_number,
    format_place,
)
from tohm_models._numerics.arrays import spread_indices
from tohm_models._stored import Stored
from tohm_models._stored.files import Saves
from tohm_models._typing import Axes

_MOST_ROWS = 21  # of a summary


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class UpperLimits(ShowsSummary, Saves, Stored, stored_as="UpperLimits"):
    """CLs upper limits on a signal's yield: frozen, picklable, and free of the model that made them.

    Attributes
    ----------
    table : DataFrame
        Limits on the events within the support, masked ranges included, indexed by the grid:
        ``observed``, and those to expect from the background alone, ``minus2``, ``minus1``, ``expected``
        (their median), ``plus1`` and ``plus2``. NaN where the signal cannot be told from the background,
        or a fit failed; infinite where none of it reaches the data.
    alpha : float
        One less the confidence level.
    effective_background : Series
        The background, in events, of a counting experiment that is as far from Gaussian as this search.
    few_events : Series of bool
        Where that is too small for the asymptotic formulas.
    warnings : tuple of str
        Reasons to doubt the limits.
    details : tuple of (str, str)
        Labelled facts about the data and the model, for the summary.

    Examples
    --------
    >>> import tohm_models as tm
    >>> from tohm_models.densities import ExpPolynomial, GaussianBump
    >>> shapes = {"background": ExpPolynomial(0), "signal": GaussianBump(width=0.5)}
    >>> model = tm.BumpMixture.from_histogram([100] * 10, range(11), **shapes)
    >>> model.upper_limits(grid=[3, 5]).table["observed"].round().tolist()
    [34.0, 34.0]
    """

    table: pd.DataFrame
    alpha: float
    effective_background: pd.Series
    few_events: pd.Series
    warnings: tuple[str, ...]
    details: tuple[tuple[str, str], ...]
    _axis_labels: tuple[str, ...]
    _gaps: tuple[tuple[float, float], ...]

    @property
    def _level(self) -> str:
        return f"{100 * (1 - self.alpha):.10g}%"

    def summary(self) -> Summary:
        """Return the limits, at about twenty grid points at most, for text, HTML or LaTeX.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        count = len(self.table)
        shown = spread_indices(count, _MOST_ROWS)
        few = self.few_events.iloc[shown]
        rows = [
            [format_place(place) + " *" * marked, *map(format_number, limits)]
            for (place, limits), marked in zip(self.table.iloc[shown].iterrows(), few, strict=True)
        ]
        header = [", ".join(str(name or "") for name in self.table.index.names), *self.table.columns]
        notes = [
            "Limits are on the expected number of signal events within the support, by CLs with the "
            "asymptotic law of q-tilde. Each holds at its own point, and needs no correction for the search."
        ]
        if len(shown) < count:
            notes.append(f"These are {len(shown)} of the {count:,} grid points; the attribute table has all.")
        if few.any():
            notes.append("* Too few events for the asymptotic formulas.")
        notes += [f"Warning: {text}" for text in self.warnings]
        facts = facts_table(self.details, f"{self._level} upper limits on the signal's yield")
        return Summary([facts, Table(rows, header)], notes)

    def plot(self, *, ax: "Axes | None" = None, return_data: bool = False) -> Any:
        """Draw the observed limit over the green and yellow bands; for two parameters, a map of it.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        return_data : bool, default False
            Also return a copy of `table`.

        Returns
        -------
        Figure or (Figure, DataFrame)
        """
        plot = LimitsPlot(
            self.table.copy(), self.few_events.to_numpy(), self._axis_labels, self._level, self._gaps
        )
        return draw_limits(plot, ax, return_data)

    def __repr__(self) -> str:
        observed = self.table["observed"]
        return (
            f"<UpperLimits: {self._level} CLs at {len(observed):,} points, "
            f"from {observed.min():.4g} to {observed.max():.4g} events>"
        )
