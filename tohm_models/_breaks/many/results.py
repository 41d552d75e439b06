"""The result of many searches."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._breaks.many.candidates import with_break_var, with_response
from tohm_models._display.evidence import draw_pvalues
from tohm_models._display.tables import ShowsSummary, Summary, Table, format_number, format_place
from tohm_models._stored import Stored
from tohm_models._stored.files import Saves
from tohm_models._typing import Axes

_MOST_SHOWN = 20


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Screen(ShowsSummary, Saves, Stored, stored_as="Screen"):
    """Many searches, from ``screen``.

    Attributes
    ----------
    table : DataFrame
        By name: the test's ``theta``, ``statistic`` and global ``pvalue``; that p-value ``adjusted`` for the
        other searches; and a ``note`` with any failed check, or the reason why there is no test.
    pvalue : float
        That of no break in any. Over break variables it allows for their correlation; over responses it
        is Bonferroni's.
    adjust : str
        The method behind ``adjusted``.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import tohm_models as tm
    >>> rng = np.random.default_rng(0)
    >>> series = pd.DataFrame(rng.normal(size=(80, 3)), columns=list("abc"))
    >>> series.loc[40:, "b"] += 2
    >>> found = tm.BreakpointOLS(series["a"], kind="regime").screen(responses=series)
    >>> list(found.table.query("adjusted < 0.01").index)
    ['b']
    """

    table: pd.DataFrame
    pvalue: float
    adjust: str
    _model: Any
    _columns: pd.DataFrame
    _are_responses: bool

    def __repr__(self) -> str:
        return f"<Screen: {len(self.table):,} searches, p-value {self.pvalue:.4g}>"

    def fit(self, name: Any) -> Any:
        """Fit one of the searches. Its own p-values and intervals do not allow for the others.

        Parameters
        ----------
        name : label
            A row of `table`.

        Returns
        -------
        BreakpointResults
        """
        if name not in self._columns:
            raise ValueError(
                f"name={name!r} is no row of the table, which begins {list(self.table.index[:5])}."
            )
        return (with_response if self._are_responses else with_break_var)(
            self._model, self._columns[name]
        ).fit()

    def summary(self) -> Summary:
        """Return the searches of the smallest p-values, and the p-value over all.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        table = self.table
        rows = [
            [
                f"{row.Index}{' !' * bool(row.note)}",
                "-" if np.isnan(row.pvalue) else format_place(row.theta),
                *(format_number(value, 4) for value in (row.statistic, row.pvalue, row.adjusted)),
            ]
            for row in table.sort_values("pvalue", kind="stable").head(_MOST_SHOWN).itertuples()
        ]
        notes = [
            f"Over all {table['pvalue'].count():,} searches, p = {self.pvalue:.4g} (H0: no break in any).",
            f"Adjusted by {self.adjust}, significant at 5%: {(table['adjusted'] <= 0.05).sum():,}.",
        ]
        if len(table) > _MOST_SHOWN:
            notes.append(f"These are the {_MOST_SHOWN} smallest p-values; the table has all.")
        if marked := int((table["note"] != "").sum()):
            notes.append(
                f"{marked:,} failed a check, or could not be tested (!); see the table's column note."
            )
        title = "Screen of " + ("responses" if self._are_responses else "break variables")
        return Summary([Table(rows, ["", "theta", "statistic", "global p", "adjusted"], title)], notes)

    def plot(self, *, ax: "Axes | None" = None, return_data: bool = False) -> Any:
        """Draw the adjusted p-values: by name or, if they are many, by rank.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        return_data : bool, default False
            Also return the columns ``pvalue`` and ``adjusted``.

        Returns
        -------
        Figure or (Figure, DataFrame)
        """
        return draw_pvalues(self.table[["pvalue", "adjusted"]].copy(), "adjusted p-value", ax, return_data)
