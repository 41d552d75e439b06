"""The outcome of one test."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

from tohm_models._display.tables import ShowsSummary, Summary, format_place, format_pvalue
from tohm_models._global_test import plot, report, storage
from tohm_models._global_test.record import Record
from tohm_models._stored import Stored, files
from tohm_models._stored.files import Saves
from tohm_models._typing import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TOHMResults(Record, ShowsSummary, Saves, Stored, stored_as="TOHMResults"):
    """A global test: frozen, picklable, and free of the model that made it.

    Attributes
    ----------
    statistic : float
        The maximum over the grid: of the absolute value for a two-sided signed process, and of
        its negative for ``alternative="smaller"``.
    theta : object
        Where the maximum is: a number, a date, or a pair for two scanned parameters.
    process : Series
        The sub-tests, indexed by the grid.
    pvalues : DataFrame
        Columns ``pvalue``, ``log_pvalue``, ``sigma`` and ``mc_se``. Rows ``local`` (a lower
        bound), ``bonferroni``, ``davies``, ``tohm``, ``limit`` and ``bootstrap``, as far as they
        apply and were computed.
    functionals : DataFrame or None
        For regressions, Andrews and Ploberger's ``average`` and ``exponential`` statistics beside
        the ``supremum``, on the chi-square scale. Their p-values need ``method="limit"`` or
        ``"bootstrap"``; ``upper_bound`` marks one too small to resolve.
    critical_values : Series
        Global thresholds at 10 %, 5 %, 1 %, 3 sigma and 5 sigma, as far as the method reaches.
        Where the default went on to the bootstrap, a deep one is asymptotic, or NaN if refuted.
    method : str
        The method behind `pvalue`; never ``"auto"``.
    law : Law
        The law of one sub-test under the null.
    alternative : str
        ``"two-sided"``, ``"larger"`` or ``"smaller"``.
    c0, expected_upcrossings : float, pair of float, or None
        The low threshold and its expected upcrossings. For two scanned parameters, two
        thresholds and their expected Euler characteristics.
    expected_upcrossings_se : float, pair of float, or None
        The Monte Carlo error of `expected_upcrossings`.
    tube_length : float or None
        The length of the path of the efficient scores, where it was computed.
    diagnostics : Diagnostics
        Named facts on how far the p-value can be trusted.
    title, null_hypothesis, alternative_hypothesis : str
        The test, in words.
    details : tuple of (str, str)
        Labelled facts about the data and the model, for the summary.

    Examples
    --------
    >>> import tohm_models as tm
    >>> down = tm.datasets.load_down()
    >>> model = tm.BreakpointLogit.from_formula(
    ...     "cases ~ age", down, trials="births", break_var="age", search=(20, 44)
    ... )
    >>> test = model.tohm_test(grid=50)
    >>> print(f"{test.statistic:.1f} at {test.theta:.1f}, p = {test.pvalue:.0e}")
    11.8 at 31.3, p = 7e-31
    >>> test.pvalues["sigma"].round(1).to_dict()
    {'local': 11.8, 'bonferroni': 11.4, 'davies': 11.4, 'tohm': 11.5}
    """

    def summary(self) -> Summary:
        """Return the hypotheses, p-values and diagnostics, for text, HTML or LaTeX.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return report.summarize(self)

    def plot(self, *, ax: "Axes | None" = None, return_data: bool = False, scale: str = "statistic") -> Any:
        """Draw the process with its maximum and thresholds; see `tohm_models.graphics.plot_process`."""
        return plot.draw(self, ax, return_data, scale)

    def to_dict(self) -> dict[str, Any]:
        """Return a versioned form, fit for JSON, that every later release reads.

        Returns
        -------
        dict
        """
        return storage.encode(self._state())

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "TOHMResults":
        """Rebuild a test from the output of `to_dict`.

        Parameters
        ----------
        stored : dict
            The output of `to_dict`, from this release or an earlier one.

        Returns
        -------
        TOHMResults
        """
        return cls._from_state(storage.decode(stored))

    @classmethod
    def load(cls, fname: str | PathLike[str] | Any) -> "TOHMResults":
        """Open a saved test. Unpickling runs code: open only files that you trust.

        Parameters
        ----------
        fname : path or binary file
            What `save` wrote.

        Returns
        -------
        TOHMResults
        """
        return files.load(fname)

    def __repr__(self) -> str:
        return (
            f"<TOHMResults: statistic {self.statistic:.6g} at {format_place(self.theta)}, "
            f"p-value {format_pvalue(self.log_pvalue)} ({self.sigma:.2f} sigma) by {self.method}>"
        )
