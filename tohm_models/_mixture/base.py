"""What the mixture models share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tohm_models._base.fit import Fit
from tohm_models._base.model import TOHMModel
from tohm_models._base.problem import ScanOptions
from tohm_models._global_test.description import Description
from tohm_models._inference.protocol import Draws
from tohm_models._mixture.data.observed import Histogram
from tohm_models._mixture.fit import fit_mixture
from tohm_models._mixture.power import with_signal
from tohm_models._mixture.problem import MixtureProblem
from tohm_models._mixture.results.results import MixtureResults
from tohm_models._mixture.scan.scan import MixtureScan
from tohm_models._typing import Array


class Mixture(TOHMModel):
    """(1 - eta) times a null density, plus eta times another."""

    _problem: MixtureProblem
    _results_type = MixtureResults

    @classmethod
    def from_histogram(
        cls,
        counts: Any,
        edges: ArrayLike | None = None,
        *,
        variances: ArrayLike | None = None,
        **options: Any,
    ) -> Any:
        """Create the model from binned counts. Densities are integrated over each bin, and the total is free.

        Parameters
        ----------
        counts : array_like or histogram
            The number of events in each bin; masked bins (``np.ma``) leave the likelihood. An object of
            hist, boost-histogram or uproot brings its own edges and variances, and not its overflow.
        edges : array_like, optional
            The bins' edges, increasing, one more than there are bins. They give the support. The
            name of a Series labels the plots.
        variances : array_like, optional
            Each bin's sum of squared weights, if `counts` holds sums of weights. A bin then has
            ``counts**2 / variances`` effective events, and ``nobs`` and ``eta`` refer to those.
        **options
            The class's own options.

        Returns
        -------
        model
        """
        return cls(Histogram(counts, edges, variances), **options)

    @classmethod
    def _from_matrices(cls, response: pd.DataFrame, design: pd.DataFrame, options: dict[str, Any]) -> Mixture:
        if response.shape[1] != 1 or list(design.columns) not in ([], ["Intercept"]):
            raise ValueError(
                "formula must have the form 'y ~ 1': a mixture has one variable and no regressors."
            )
        return cls(response.iloc[:, 0], **options)

    def _scan(self, options: ScanOptions) -> tuple[MixtureScan, Description]:
        return self._problem.scan(options)

    def _with_signal(self, scan: MixtureScan, signal: Any, options: ScanOptions) -> Draws:
        return with_signal(self._problem, scan, signal, reverse=options.reverse)

    def _loglikeobs_at(self, params: Array) -> Array:
        return self._problem.loglikeobs(params)

    def _score_at(self, params: Array) -> Array:
        score, _, basis = self._problem.derivatives(params)
        return np.linalg.solve(basis, score)

    def _hessian_at(self, params: Array) -> Array:
        _, hessian, basis = self._problem.derivatives(params)
        return np.linalg.solve(basis, np.linalg.solve(basis, hessian).T)

    def _place_and_size(self, scan: MixtureScan, test: Any, name: str) -> tuple[Any, float]:
        return test.theta, float(scan.best_mixture(scan.observe()).eta)

    def _global_maximum(self) -> Fit:
        return fit_mixture(self._problem)
