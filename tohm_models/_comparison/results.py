"""The outcome of comparing two regressions."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from tohm_models._base.verdict import verdict
from tohm_models._base.vuong import VuongTest
from tohm_models._comparison.report import report
from tohm_models._display.contributions import draw_contributions
from tohm_models._display.tables import ShowsSummary, Summary, facts_table
from tohm_models._stored import Stored
from tohm_models._stored.files import Saves
from tohm_models._typing import Axes


@dataclass(frozen=True, eq=False, repr=False)
class RegressionComparison(ShowsSummary, Saves, Stored, stored_as="RegressionComparison"):
    """Two regressions compared. The first is called the null, the second the alternative.

    Attributes
    ----------
    vuong : VuongTest
        Which model is closer to the truth: ``statistic_shi`` and ``pvalue_shi``, with the classic test.
    cox : DataFrame
        Whether each model can be true. Rows ``null`` and ``alternative`` name the model tested;
        ``statistic`` is its log-likelihood less its rival's, ``expected`` the mean of that in its
        own samples, and ``pvalue`` the share of them as low, with ``mc_se`` and ``level``. A test
        that is left out holds NaN.
    details : tuple of (str, str)
        Labelled facts for the summary.
    warnings : tuple of str
        Why a p-value may mislead.
    verdict_basis : str
        The test behind `verdict`: ``"cox"``; ``"shi"`` with a cluster or HAC covariance; or
        ``"likelihood ratio"`` for a zero-inflated model against its plain version, in that one's row
        of `cox`.
    contributions : Series
        Each row's log-likelihood under the first model, less that under the second. A grouped binomial
        row appears twice, for its successes and its failures.
    notes : tuple of str
        How the fits were put on one scale.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import statsmodels.formula.api as smf
    >>> import tohm_models as tm
    >>> engel = sm.datasets.engel.load_pandas().data
    >>> line = smf.ols("foodexp ~ income", engel).fit()
    >>> curve = smf.ols("foodexp ~ I(1 / income)", engel).fit()
    >>> comparison = tm.compare_nonnested(line, curve, n_sims=39, rng=0)
    >>> comparison.cox["pvalue"].round(3).to_dict()
    {'null': 0.025, 'alternative': 0.025}
    >>> comparison.verdict
    'neither'
    """

    vuong: VuongTest
    cox: pd.DataFrame
    details: tuple[tuple[str, str], ...]
    warnings: tuple[str, ...]
    verdict_basis: str = field(default="cox", kw_only=True)
    contributions: pd.Series | None = field(default=None, kw_only=True)
    notes: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def verdict(self) -> str:
        """Which models stand: ``"null"``, ``"alternative"``, ``"both"`` or ``"neither"``."""
        levels = self.cox["level"]
        if self.verdict_basis != "shi":
            return verdict(*(self.cox["pvalue"] <= levels))
        farther = [self.vuong.statistic_shi < 0, self.vuong.statistic_shi > 0]
        return verdict(*((self.vuong.pvalue_shi <= levels.to_numpy()) & farther))

    def summary(self) -> Summary:
        """Return the tests that hold for this pair, and the verdict.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        facts = facts_table(self.details, "Comparison of non-nested regressions")
        tables, notes = report(self.vuong, self.cox, self.verdict_basis, self.verdict)
        warnings = [f"Warning: {text}" for text in self.warnings]
        return Summary([facts, *tables], [*notes, *self.notes, *warnings])

    def plot(self, *, ax: "Axes | None" = None, return_data: bool = False) -> Any:
        """Plot each row's contribution to the difference in log-likelihood, and name the three largest.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        return_data : bool, default False
            Also return the numbers drawn.

        Returns
        -------
        Figure or (Figure, DataFrame)
        """
        if self.contributions is None:
            raise ValueError(
                "This comparison was saved by an earlier release, which kept no rows. Run compare_nonnested "
                "again to plot it."
            )
        return draw_contributions(self.contributions.to_frame("contribution"), ax, return_data)

    def __repr__(self) -> str:
        return f"<RegressionComparison: verdict {self.verdict!r}, by {self.verdict_basis}>"
