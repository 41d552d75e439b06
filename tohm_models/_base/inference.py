"""P-values, covariances and Wald tests of a fit in which a parameter was searched for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults

from tohm_models._base import contrasts
from tohm_models._base.fit import Fit
from tohm_models._checks import check_between
from tohm_models._display.tables import format_pvalue
from tohm_models._typing import Array


class WaldInference(LikelihoodModelResults):
    """The tests of statsmodels' results, with an allowance for the search."""

    _fit: Fit
    _format_1_tested_theta = True  # so a fit saved in that format keeps the p-value that it had

    @property
    def _searched(self) -> list[int]:
        """The positions in `params` of xi or eta: the sizes of what a search has found."""
        return []

    @property
    def _tested(self) -> list[int]:
        """The positions in `params` of what the global test is about, whether or not its place was known."""
        return self._searched

    @property
    def _untested(self) -> list[int]:
        """The positions in `params` of those, such as theta, for which zero is no hypothesis."""
        return []

    @property
    def tvalues(self) -> Array:
        """Estimates over their standard errors; none for theta, where zero is no hypothesis."""
        with np.errstate(divide="ignore", invalid="ignore"):  # a perfect fit has errors of zero
            ratios = self.params / self.bse
        if self._fit.search_log_pvalue is not None or not self._format_1_tested_theta:
            ratios[self._untested] = np.nan
        return ratios

    @property
    def local_pvalues(self) -> pd.Series:
        """The p-values of `tvalues`, which ignore the search. Those of xi and eta are too small."""
        law = stats.t(self.df_resid_inference) if self.use_t else stats.norm
        return pd.Series(2 * law.sf(np.abs(self.tvalues)), self.model.data.param_names)

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values. For xi or eta, the larger of its own and the global one."""
        pvalues = self.local_pvalues.to_numpy(copy=True)
        found = [j for j in self._searched if j in self._tested]
        pvalues[found] = self._allow_for_search(pvalues[found])
        return pvalues

    def _allow_for_search(self, pvalues: Array) -> Array:
        """Return the larger of each p-value and the global one, which is valid by closed testing."""
        bound = self._fit.search_log_pvalue
        # An estimate on a boundary has no p-value of its own.
        return pvalues if bound is None else np.maximum(np.nan_to_num(pvalues), np.exp(bound))

    def _pvalue_note(self, name: str) -> str:
        """Say which p-value the summary shows for the searched parameters, which go by `name`."""
        bound = self._fit.search_log_pvalue
        if bound is None:
            return (
                f"Warning: the p-value of {name} above ignores the search, and is too small. Use tohm_test()."
            )
        if np.isnan(bound):
            return f"Note: {name} has no p-value above, since no asymptotic one holds here. Use tohm_test()."
        least = "at least " * (len(self._searched) > 1)
        return (
            f"The p-value of {name} allows for the search: it is {least}the larger of its own "
            f"(local_pvalues) and the global one by formula, {format_pvalue(bound)}. tohm_test() gives the "
            "global test in full."
        )

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Array:
        """Return the covariance of the estimates, or of combinations of them, as in statsmodels.

        A parameter on a boundary, or without a regular estimate, has NaN there; combinations
        that leave it out are not affected.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            The combinations on the left and, if they differ, on the right.
        column : int, str or list, optional
            The parameters to select.
        scale : float, optional
            A dispersion in place of the fit's; not for a robust covariance.
        cov_p : array_like, optional
            A covariance in place of the fit's.

        Returns
        -------
        DataFrame or ndarray
        """
        if column is not None and r_matrix is not None:
            raise ValueError("Give column or r_matrix, not both.")
        if other is not None and r_matrix is None:
            raise ValueError("other needs r_matrix too.")
        names = self.model.data.param_names
        factor = 1.0
        if scale is not None:
            if cov_p is not None or self.cov_type != "nonrobust":
                raise ValueError("scale has no part in a robust covariance or in cov_p; leave it out.")
            factor = check_between("scale", scale, 0, np.inf) / self.scale
        covariance = factor * self.cov_params_default
        if cov_p is not None:
            covariance = contrasts.read_covariance(cov_p, names)
        if column is not None:
            positions = contrasts.read_positions(column, names)
            return covariance[positions][..., positions][()]
        if r_matrix is None:
            return covariance
        left = np.asarray(r_matrix, dtype=float)
        right = left if other is None else np.asarray(other, dtype=float)
        if cov_p is not None:
            return contrasts.combine(left, covariance, right)
        return factor * self._fit.spread(left) @ self._fit.spread(right).T

    def _terms(self) -> dict[str, list[int]]:
        """Return the positions in `params` of each term that can be tested against zero."""
        return {name: [j] for j, name in enumerate(self.model.data.param_names) if j not in self._untested}

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test each term's columns jointly. The p-value of xi or eta allows for the search.

        Parameters
        ----------
        skip_single : bool, default False
            Whether to leave out the terms of one column.
        extra_constraints : list of (str, array_like), optional
            Further hypotheses, each with its name.
        combine_terms : list of str, optional
            For each, test together all terms whose name contains it.
        scalar : bool, default True
            As in ``wald_test``.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        terms = contrasts.term_constraints(self._terms(), len(self.params), skip_single, combine_terms or [])
        return contrasts.wald_table(self, [*terms, *(extra_constraints or [])], scalar is not False)
