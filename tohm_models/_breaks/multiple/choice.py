"""The result of choosing the number of breaks."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from tohm_models._breaks.multiple.scan import counted
from tohm_models._display.choice import draw_choice
from tohm_models._display.tables import ShowsSummary, Summary, Table, format_number, format_place
from tohm_models._stored import Stored
from tohm_models._stored.files import Saves
from tohm_models._typing import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BreakSelection(ShowsSummary, Saves, Stored, stored_as="BreakSelection"):
    """The number of breaks that ``select_breaks`` chose.

    Attributes
    ----------
    n_breaks : int
        The choice.
    results : BreakpointResults
        The fit with so many breaks. With none it is the plain regression, and its ``theta`` is ``()``.
    table : DataFrame
        For 0, 1, ... breaks: the best ``theta``, its ``llf`` and ``bic``, and the ``statistic`` and
        ``pvalue`` of the test against one break fewer. Row 1 tests no break against any. The tests
        stop one row past the choice.
    criterion : str
    alpha : float
        The options of the choice.
    warnings, notes : tuple of str
        What the summary adds.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import tohm_models as tm
    >>> flow = sm.datasets.nile.load_pandas().data.set_index("year")["volume"]
    >>> model = tm.BreakpointOLS(flow, kind="regime")
    >>> choice = model.select_breaks(max_breaks=2, criterion="bic")
    >>> print(choice.n_breaks, choice.results.theta)
    1 1898.0
    """

    n_breaks: int
    results: Any
    table: pd.DataFrame
    criterion: str
    alpha: float
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _bounded: tuple[int, ...] = ()

    def __repr__(self) -> str:
        return f"<BreakSelection: {self._choice}>"

    @property
    def _choice(self) -> str:
        places = self._places(self.n_breaks)
        rule = "BIC" if self.criterion == "bic" else f"tests at the level {self.alpha:g}"
        return f"{counted(self.n_breaks)}{f' at {places}' if self.n_breaks else ''}, by {rule}"

    def _places(self, count: int) -> str:
        return ", ".join(map(format_place, self.table.at[count, "theta"]))

    def _pvalue_text(self, count: int, digits: int) -> str:
        pvalue = self.table.at[count, "pvalue"]
        if not pvalue:
            return "< 1e-300"
        return f"< {pvalue:.2g}" if count in self._bounded else format_number(pvalue, digits)

    def summary(self) -> Summary:
        """Return the table and the choice.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        rows = [
            [
                f"{row.Index}{' *' if row.Index == self.n_breaks else ''}",
                f"{row.llf:.3f}",
                f"{row.bic:.3f}",
                format_number(row.statistic),
                self._pvalue_text(row.Index, 4),
                self._places(row.Index) or "-",
            ]
            for row in self.table.itertuples()
        ]
        header = ["breaks", "llf", "BIC", "statistic", "p-value", "at"]
        notes = [
            f"Chosen (*): {self._choice}.",
            "Row 1 tests no break against a change that lasts or is undone. Each later row tests the "
            "breaks of the row above against one more.",
            *(f"Warning: {text}" for text in self.warnings),
            *self.notes,
        ]
        return Summary([Table(rows, header, "Number of breaks")], notes)

    def plot(self, *, ax: "Axes | None" = None, return_data: bool = False) -> Any:
        """Draw the BIC for each number of breaks, with the tests' p-values and the choice.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        return_data : bool, default False
            Also return the columns ``bic`` and ``pvalue``.

        Returns
        -------
        Figure or (Figure, DataFrame)
        """
        data = self.table[["bic", "pvalue"]].copy()
        texts = {count: self._pvalue_text(count, 2) for count in data.dropna().index}
        return draw_choice(data, texts, self.n_breaks, ax, return_data)
