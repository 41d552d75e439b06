"""The global test of a model, with its null law and its power."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, ClassVar

import pandas as pd
from numpy.typing import ArrayLike

from tohm_models._base.power import estimate_power
from tohm_models._base.problem import Problem, ScanOptions, ScanPurpose
from tohm_models._checks import check_between, check_choice, check_count
from tohm_models._global_test import run
from tohm_models._global_test.description import Description
from tohm_models._global_test.results import TOHMResults
from tohm_models._inference.methods import METHODS, Method
from tohm_models._inference.montecarlo.runner import MAX_SIMS, Runner, check_sims, make_generator
from tohm_models._inference.protocol import Draws, Scan
from tohm_models._typing import Seed


class GlobalTest(ABC):
    """The methods that every model gains from its scan."""

    _scan_options: ClassVar[tuple[str, ...]] = ("grid", "subtest", "alternative", "cov_type", "cov_kwds")
    _problem: Problem[Any]

    @abstractmethod
    def _scan(self, options: ScanOptions) -> tuple[Scan, Description]:
        """Set up the sub-tests along the grid."""

    def _read_signal(self, signal: Any, options: ScanOptions) -> Any:
        """Check what can be checked of the user's signal before the scan is set up."""
        return signal

    @abstractmethod
    def _with_signal(self, scan: Any, signal: Any, options: ScanOptions) -> Draws:
        """Return the sampler of the signal."""

    def _covariance(self, cov_type: str | None, cov_kwds: Any) -> tuple[str, Any]:
        """Complete the user's choice by the model's own."""
        return "nonrobust" if cov_type is None else cov_type, cov_kwds

    def tohm_test(
        self,
        *,
        grid: Any = None,
        method: str = "auto",
        subtest: str | None = None,
        alternative: str | None = None,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        c0: Any = None,
        n_sims: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
    ) -> TOHMResults:
        """Test the null model against the alternative anywhere in the search, with a global p-value.

        Parameters
        ----------
        grid : int or array_like, optional
            That many equally spaced points over the search, or the points themselves; for two
            scanned parameters, a dict of these, or a pair in the density's order. By default,
            points so close that no peak loses 1 % of its height, or every observed value for a
            jump or a regime.
        method : {"auto", "tube", "upcrossings", "limit", "bootstrap", "crossing"}, default "auto"
            ``"tube"`` is the TOHM bound, computed; ``"upcrossings"`` is the same bound from null
            samples; ``"limit"`` is the tail of the limiting process; ``"bootstrap"`` is the tail
            at this sample size; ``"crossing"`` is the limit's tail by formula, for a jump or a regime.
            ``"auto"`` takes the tube for one smooth parameter, else the
            limit. It goes on to the bootstrap where those are a poor guide, if that takes under
            about ten seconds.
        subtest : {"lr", "wald", "score"}, optional
            By default lr; wald for least squares; score with a robust covariance.
        alternative : {"two-sided", "larger", "smaller"}, optional
            The sign of xi, where a regression gains one column.
        cov_type : {"nonrobust", "HC0", "HC1", "HC2", "HC3", "HAC", "cluster"}, optional
            For regressions, with statsmodels' meanings. By default nonrobust, or that of a wrapped fit.
        cov_kwds : dict, optional
            ``maxlags`` and ``time`` for HAC; ``groups``, in one way or two, for cluster;
            ``use_correction`` for both; and ``multipliers``, ``"rademacher"`` (the default) or
            ``"normal"``, for the bootstrap.
        c0 : float or pair of float, optional
            The low threshold whose upcrossings are counted; two for two scanned parameters.
        n_sims : int, optional
            The number of samples. By default 500 for upcrossings, enough for an error of 2 % for
            the limit, and enough for 5 %, up to 10,000, for the bootstrap (2,000 where there is no limit).
        rng : int or numpy.random.Generator, optional
            One seed gives one result, for any `n_jobs`.
        n_jobs : int, optional
            Workers for joblib; -1 takes all. By default those of ``joblib.parallel_config``, or else one.
        progress : bool or "auto", default "auto"
            By default a long run shows a bar in a terminal or a notebook.

        Returns
        -------
        TOHMResults

        Warns
        -----
        TOHMWarning
            If the p-value may mislead.
        """
        prepared = self._prepare(
            ScanPurpose(tail=True),
            grid=grid,
            method=method,
            subtest=subtest,
            alternative=alternative,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            c0=c0,
            n_sims=n_sims,
            rng=rng,
            n_jobs=n_jobs,
            progress=progress,
        )
        return run.run_test(*prepared)

    def null_tail(self, c: ArrayLike, **options: Any) -> pd.DataFrame:
        """Return the global p-value that a statistic would have.

        Parameters
        ----------
        c : array_like
            Values of the statistic.
        **options
            Those of `tohm_test`.

        Returns
        -------
        DataFrame
            Columns ``pvalue``, ``log_pvalue``, ``sigma`` and ``mc_se``, indexed by `c`.
        """
        return run.null_tail(*self._prepare(ScanPurpose(tail=True), **options), c)

    def simulate_null(
        self, n_sims: int, *, grid: Any = None, rng: Seed = None, **options: Any
    ) -> pd.DataFrame:
        """Scan samples drawn from the fitted null.

        Parameters
        ----------
        n_sims : int
            The number of samples.
        grid, rng, **options
            Those of `tohm_test`.

        Returns
        -------
        DataFrame
            A process in each row, with the grid as its columns; NaN where a sub-test failed.
        """
        n_sims = check_count("n_sims", n_sims, 1, MAX_SIMS)
        _, description, method = self._prepare(ScanPurpose(kept_scans=n_sims), grid=grid, rng=rng, **options)
        return pd.DataFrame(method.simulate(n_sims), columns=description.index, copy=False)

    def power(
        self,
        signal: Mapping[str, Any],
        alpha: float = 0.05,
        *,
        n_sims: int | None = None,
        rng: Seed = None,
        **options: Any,
    ) -> pd.Series:
        """Return the chance that `tohm_test` finds a signal, in a sample of the data's size and design.

        Parameters
        ----------
        signal : dict
            Its size and its place, named as in the fit's ``params``, such as ``xi`` and ``theta``.
            With several breaks, give them all: each sample is then tested for one fewer.
            All other parameters, the noise included, stay at the null's fit.
        alpha : float, default 0.05
            The global level of the test, below 0.5.
        n_sims : int, optional
            The number of samples with the signal. By default 2,000, or as few as 200 if they are slow.
        rng, **options
            Those of `tohm_test`.

        Returns
        -------
        Series
            ``power``, and its Monte Carlo error ``mc_se``, which includes that of the critical value.

        Examples
        --------
        >>> import numpy as np
        >>> import tohm_models as tm
        >>> model = tm.BreakpointOLS(np.random.default_rng(0).normal(size=100), kind="regime")
        >>> print(model.power({"xi": 0.63, "theta": 50}, rng=0)["power"].round(1))
        0.8
        """
        alpha = check_between("alpha", alpha, 0, 0.5)
        n_sims = check_sims(n_sims)
        rng = make_generator(rng)
        chosen = self._scan_choices({name: options[name] for name in self._scan_options if name in options})
        signal = self._read_signal(signal, chosen)
        scan, description, method = self._prepare(ScanPurpose(tail=True), rng=rng, **options)
        sampler = self._with_signal(scan, signal, chosen)
        runner = Runner(rng, options.get("n_jobs"), options.get("progress", "auto"))
        return estimate_power(scan, description, method, sampler, alpha=alpha, n_sims=n_sims, runner=runner)

    def _scan_choices(self, given: dict[str, Any]) -> ScanOptions:
        """Return the options that shape the scan, with the model's own covariance by default."""
        self._problem.require_rows()
        cov_type, cov_kwds = self._covariance(given.get("cov_type"), given.get("cov_kwds"))
        return replace(ScanOptions(**given), cov_type=cov_type, cov_kwds=cov_kwds)

    def _prepare(
        self,
        purpose: ScanPurpose | None = None,
        build: Callable[[ScanOptions], tuple[Scan, Description]] | None = None,
        /,
        *,
        method: str = "auto",
        c0: Any = None,
        n_sims: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
        progress: bool | str = "auto",
        **scan_options: Any,
    ) -> tuple[Scan, Description, Method]:
        """Check the options of `tohm_test`, and set up the scan, by default the model's, and its method."""
        if unknown := [name for name in scan_options if name not in self._scan_options]:
            raise TypeError(f"Unknown keyword {unknown[0]!r}; the options are those of tohm_test().")
        check_choice("method", method, METHODS)
        n_sims = check_sims(n_sims)
        runner = Runner(rng, n_jobs, progress)
        purpose = purpose or ScanPurpose()
        tail_method = method if purpose.tail else None
        options = replace(
            self._scan_choices(scan_options),
            progress=progress,
            tail_method=tail_method,
            kept_scans=purpose.kept_scans,
        )
        scan, description = (build or self._scan)(options)
        options.check_kept_values(len(description.index))
        return scan, description, Method(scan, method, c0, n_sims, runner)
