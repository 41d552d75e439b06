"""Regressions with unknown breaks."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.genmod import families

from tohm_models._breaks.base import Breakpoint, refuse_options
from tohm_models._breaks.inputs.absorbed import split_sets
from tohm_models._breaks.inputs.read import BreakOptions, read_inputs
from tohm_models._breaks.problem import BreakProblem
from tohm_models._checks import check_choice
from tohm_models._regression.family import Family, LeastSquares
from tohm_models.densities import Density

Kind = str | Callable[..., Any] | Density


class BreakpointOLS(Breakpoint, stored_as="BreakpointOLS"):
    """A linear regression with unknown breaks.

    Parameters
    ----------
    endog, exog : array_like
        The response and the null model's regressors. As in statsmodels, no constant is added.
    break_var : array_like or str
        The variable along which the break lies: numbers, dates or periods, or the name of a
        column or of the index. By default it is `time` or, for a regime, the index.
    kind : {"kink", "jump", "regime", "plateau", "variance", "cycle"}, density or callable, default "kink"
        What the alternative adds: ``xi * max(x - theta, 0)``; ``xi * (x > theta)``; a change in
        the coefficients for ``x > theta``; ``xi * min(x, theta)``; a change in the errors' spread, by
        the factor ``exp(xi)``; a sine and a cosine of ``theta`` cycles for each unit of ``x``; a density
        from `tohm_models.densities` with one free parameter, of area ``xi``; or the columns of
        ``kind(x, theta)``, a function that treats each value of ``x`` by itself and is smooth in
        ``theta``. For a jump or a regime, ``theta`` is the last value of the first regime.
    switching : list of str, optional
        The regressors whose coefficients change in a regime; all by default.
    tested : list of str, optional
        Those of them that are under test; all by default. The others change at ``theta`` under both
        hypotheses, and the default ``cov_type`` of a search is then ``"HC0"``.
    search : (low, high) or list of them, optional
        The range of ``theta``, in the break variable's own terms. Dates as text are read as by
        ``.loc[low:high]``. None stands for the trimmed end, and ``(a, a)`` is a known break.
        A list gives a range, or a known place, for each of several breaks.
    trim : float or (float, float), default 0.15
        In place of `search`: at least ``floor(trim * n)`` observations stay on each side. A pair
        gives the shares below and above the break. With several breaks it applies to every segment.
    n_breaks : int, default 1
        The number of breaks. `tohm_test` tests one fewer against it, and `select_breaks` chooses it.
        Several terms of a function stay so far apart that the data can tell them apart.
    min_size : int, optional
        In place of `trim`: the fewest observations in a segment.
    offset : array_like, optional
        A term whose coefficient is known to be 1.
    weights : array_like, optional
        Inverse variances, as in `~statsmodels.regression.linear_model.WLS`.
        Rows of weight zero are dropped.
    errors : array_like, optional
        In place of `weights`: each row's known standard error. The scale is then not estimated.
    ar : int, default 0
        The order, up to 12, of stationary Gaussian AR errors, which are fitted by exact likelihood
        with and without each break. The rows must be one series, in the order of `time`.
        With `weights`, the series is the errors times their roots. It excludes a robust
        ``cov_type`` and lags of the response.
    absorb : str, array_like or a list of two, optional
        Fixed effects, as the names of columns or of index levels, or as labels for each row. The
        numbers are those of the model with a dummy for each label. The effects never switch, and any
        constant is their mean. It excludes `ar`.
    time : array_like or str, optional
        The time of each row, for `ar`, HAC, lags of the response and the checks. Rows that share one are a
        panel's cross-section. By default it is guessed, and the summary says how.
    missing : {"raise", "drop"}, default "raise"
        What to do with NaN.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import tohm_models as tm
    >>> flow = sm.datasets.nile.load_pandas().data.set_index("year")["volume"]
    >>> model = tm.BreakpointOLS(flow, kind="regime")
    >>> print(model.fit().theta)
    1898.0
    >>> round(model.tohm_test(rng=0).statistic, 1)
    75.9
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        break_var: Any = None,
        kind: Kind = "kink",
        switching: Sequence[str] | None = None,
        tested: Sequence[str] | None = None,
        search: Any = None,
        trim: float | tuple[float, float] | None = None,
        n_breaks: int = 1,
        min_size: int | None = None,
        offset: Any = None,
        weights: Any = None,
        errors: Any = None,
        ar: int = 0,
        absorb: Any = None,
        time: Any = None,
        missing: str = "raise",
    ) -> None:
        options = BreakOptions(break_var, kind, switching, search, trim, n_breaks, min_size, time, tested)
        rows = {"weights": weights, "errors": errors, "offset": offset}
        self._start(
            BreakProblem(
                *read_inputs(
                    endog, exog, options, rows, family=LeastSquares(), ar=ar, absorb=absorb, missing=missing
                )
            )
        )

    @classmethod
    def _pick_row_options(cls, options: dict[str, Any]) -> dict[str, Any]:
        sets = {f"absorb[{j}]": one for j, one in enumerate(split_sets(options.get("absorb")))}
        return super()._pick_row_options(options) | sets

    @classmethod
    def _from_matrices(
        cls, response: pd.DataFrame, design: pd.DataFrame, options: dict[str, Any]
    ) -> Breakpoint:
        if sets := [options.pop(name) for name in list(options) if name.startswith("absorb[")]:
            options["absorb"] = sets
        return super()._from_matrices(response, design, options)


class BreakpointGLM(Breakpoint, stored_as="BreakpointGLM"):
    """A generalised linear model with unknown breaks in its linear predictor.

    Parameters
    ----------
    endog, exog : array_like
        The response and the null model's regressors. A binomial response may be two columns:
        successes and failures.
    family : `~statsmodels.genmod.families.family.Family`, default Gaussian()
        With any link. A family whose variance function was replaced is refused.
    break_var, kind, switching, tested, search, trim, n_breaks, min_size, time, missing
        As in `BreakpointOLS`. Trimming counts a binomial's trials.
    trials : array_like, optional
        For a binomial model whose response counts successes.
    offset, exposure : array_like, optional
        Added to the linear predictor: the offset as it is, the exposure by its logarithm.
    weights : array_like, optional
        The ``var_weights`` of `~statsmodels.genmod.generalized_linear_model.GLM`: a row is the mean of
        so many observations.
    scale : {None, "X2"}
        ``"X2"`` estimates the dispersion of a binomial or count model, as it is for the others.

    Examples
    --------
    >>> import statsmodels.api as sm
    >>> import tohm_models as tm
    >>> down = tm.datasets.load_down()
    >>> poisson = sm.families.Poisson()
    >>> model = tm.BreakpointGLM.from_formula(
    ...     "cases ~ age", down, family=poisson, exposure="births", break_var="age"
    ... )
    >>> print(f"{model.fit().theta:.1f}")
    31.0
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        family: Any = None,
        break_var: Any = None,
        kind: Kind = "kink",
        switching: Sequence[str] | None = None,
        tested: Sequence[str] | None = None,
        search: Any = None,
        trim: float | tuple[float, float] | None = None,
        n_breaks: int = 1,
        min_size: int | None = None,
        trials: Any = None,
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
        scale: str | None = None,
        time: Any = None,
        missing: str = "raise",
        **others: Any,
    ) -> None:
        refuse_options(type(self).__name__, others)
        family = families.Gaussian() if family is None else family
        if not isinstance(family, families.Family):
            raise TypeError(
                "family must be an instance of a statsmodels family, such as sm.families.Poisson(), not "
                f"{family!r}."
            )
        if exposure is not None and not isinstance(family.link, families.links.Log):
            raise ValueError("exposure needs the log link; use offset with another.")
        check_choice("scale", scale or "X2", ("X2",))
        options = BreakOptions(break_var, kind, switching, search, trim, n_breaks, min_size, time, tested)
        rows = {"weights": weights, "trials": trials, "offset": offset, "exposure": exposure}
        self._start(
            BreakProblem(
                *read_inputs(
                    endog, exog, options, rows, family=Family.of(family), scale=scale, missing=missing
                )
            )
        )

    @property
    def family(self) -> Any:
        """The model's own copy of its family."""
        return self._problem.inputs.family.statsmodels


class BreakpointLogit(BreakpointGLM, stored_as="BreakpointLogit"):
    """A logistic regression with unknown breaks.

    Parameters
    ----------
    endog, exog : array_like
        The response and the null model's regressors. The response is 0 or 1, a count of
        successes with `trials`, or two columns: successes and failures.
    break_var, kind, switching, tested, search, trim, n_breaks, min_size, time, missing
        As in `BreakpointOLS`.
    trials, offset, weights
        As in `BreakpointGLM`.

    Examples
    --------
    >>> import tohm_models as tm
    >>> down = tm.datasets.load_down()
    >>> model = tm.BreakpointLogit.from_formula(
    ...     "cases ~ age", down, trials="births", break_var="age", search=(20, 44)
    ... )
    >>> test = model.tohm_test()
    >>> print(f"A kink at {model.fit().theta:.1f} years, {test.sigma:.1f} sigma")
    A kink at 31.1 years, 11.5 sigma
    """

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        break_var: Any = None,
        kind: Kind = "kink",
        switching: Sequence[str] | None = None,
        tested: Sequence[str] | None = None,
        search: Any = None,
        trim: float | tuple[float, float] | None = None,
        n_breaks: int = 1,
        min_size: int | None = None,
        trials: Any = None,
        offset: Any = None,
        weights: Any = None,
        time: Any = None,
        missing: str = "raise",
        **others: Any,
    ) -> None:
        options: dict[str, Any] = {
            "break_var": break_var,
            "kind": kind,
            "switching": switching,
            "tested": tested,
            "search": search,
            "trim": trim,
            "n_breaks": n_breaks,
            "min_size": min_size,
            "weights": weights,
            "time": time,
        }
        super().__init__(
            endog,
            exog,
            family=families.Binomial(),
            trials=trials,
            offset=offset,
            missing=missing,
            **options,
            **others,
        )
        successes = self._problem.inputs.y * self._problem.inputs.trials
        if count := int((np.abs(successes - successes.round()) > 1e-6).sum()):
            raise ValueError(
                f"The response {self.endog_names!r} has {count} values between 0 and 1. Give counts with "
                "trials, or use BreakpointGLM for shares."
            )
