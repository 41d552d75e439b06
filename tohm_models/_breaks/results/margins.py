"""Marginal effects of a break model's regressors, through the break."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from tohm_models._base.report import frame_table
from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.fit.likelihood import slopes_by_steps
from tohm_models._breaks.fit.trends import straight_columns
from tohm_models._breaks.fit.variance import refuse_variance
from tohm_models._breaks.problem import BreakProblem
from tohm_models._checks import Unsupported, check_between, check_choice
from tohm_models._display.tables import ShowsSummary, Summary
from tohm_models._stored import Stored
from tohm_models._stored.files import Saves
from tohm_models._typing import Array

_STEP = 1e-4  # in standard errors of a parameter, or standard deviations of x
_LABELS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class MarginalEffects(ShowsSummary, Saves, Stored, stored_as="MarginalEffects"):
    """Marginal effects, as from statsmodels' ``get_margeff``.

    Attributes
    ----------
    margeff, margeff_se, pvalues : Series
        The effects, their errors by the delta method, and their normal p-values.
    at, method : str
        The options of ``get_margeff``.

    Examples
    --------
    >>> import tohm_models as tm
    >>> down = tm.datasets.load_down()
    >>> model = tm.BreakpointLogit.from_formula(
    ...     "cases ~ age", down, trials="births", break_var="age", search=(20, 44)
    ... )
    >>> effects = model.fit().get_margeff()
    >>> (1000 * effects.margeff).round(2).to_dict()  # cases in 1,000 births, a year
    {'age': 0.2}
    """

    margeff: pd.Series
    margeff_se: pd.Series
    pvalues: pd.Series
    at: str
    method: str

    @property
    def tvalues(self) -> pd.Series:
        """The effects over their errors."""
        return self.margeff / self.margeff_se

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the lower and the upper end of each effect's interval, at the level 1 - `alpha`."""
        margin = stats.norm.isf(check_between("alpha", alpha, 0, 1) / 2) * self.margeff_se
        return np.column_stack([self.margeff - margin, self.margeff + margin])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects with their tests and intervals, in statsmodels' columns."""
        values = [self.margeff, self.margeff_se, self.tvalues, self.pvalues, self.conf_int(alpha)]
        columns = [_LABELS[self.method], "Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        return pd.DataFrame(np.column_stack(values), self.margeff.index, columns)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return `summary_frame` for text, HTML or LaTeX."""
        frame = self.summary_frame(alpha)
        frame.columns = [
            _LABELS[self.method],
            "std err",
            "z",
            "P>|z|",
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
        ]
        return Summary(
            [frame_table(frame, f"Marginal Effects (at: {self.at})")],
            ["The intervals do not allow for any search."],
        )

    def __repr__(self) -> str:
        effects = ", ".join(f"{name} {effect:.4g}" for name, effect in self.margeff.items())
        return f"<MarginalEffects: {_LABELS[self.method]} (at: {self.at}), {effects}>"


@dataclass(frozen=True)
class _Points:
    """Where the effects are taken. `values` holds the regressors, and then x unless it is one of them."""

    values: Array
    offset: Array
    counts: Array


class _Effects:
    """The effects as a function of the parameters."""

    def __init__(self, problem: BreakProblem, at: str, method: str, dummy: bool, count: bool) -> None:
        self.inputs = inputs = problem.inputs
        self.method = method
        names = list(inputs.exog_names)
        values = problem.data.design
        slopes = straight_columns(values, inputs.x)
        if slopes.any():
            self.x_at = int(np.flatnonzero(slopes)[0])
            self.x_unit = 1 / slopes[self.x_at]
        else:
            self.x_at = len(names)
            self.x_unit = 1.0
            names.append(inputs.axis.name)
            values = np.column_stack([values, inputs.x])
        self.x_origin = inputs.x[0] - self.x_unit * values[0, self.x_at]
        varying = np.ptp(values, axis=0) > 0
        self.points = _points(_Points(values, inputs.offset, inputs.trials), at, varying)
        self.dummies: Any = np.isin(values, (0, 1)).all(axis=0) & dummy
        self.counts = (
            ((values >= 0) & (values % 1 == 0)).all(axis=0) & ~np.isin(values, (0, 1)).all(axis=0) & count
        )
        # Between its jumps, a break variable that is no regressor has no effect.
        shown = len(names) if inputs.kind.smooth else len(inputs.exog_names)
        self.columns = np.flatnonzero(varying[:shown]).tolist()
        self.names = [names[j] for j in self.columns]
        if not inputs.kind.smooth:
            numbers = [""] if inputs.n_breaks == 1 else [f"_{j + 1}" for j in range(inputs.n_breaks)]
            self.names += [f"{inputs.axis.name} > theta{number}" for number in numbers]

    def __call__(self, params: Array) -> Array:
        values = self.points.values
        x = self._x(values)
        linear = self._linear(params, values, x)
        rates = self.inputs.family.mean_slope(linear)
        if self.method.startswith("ey"):
            rates = rates / self.inputs.family.mean(linear)
        effects = []
        for j in self.columns:
            if self.dummies[j]:
                effect = self._change(params, j, 0, 1)
            elif self.counts[j]:
                effect = self._change(params, j, values[:, j] - 1, values[:, j] + 1) / 2
            else:
                effect = rates * self._slope(params, x, j)
            effects.append(effect * values[:, j] if self.method.endswith("ex") else effect)
        if not self.inputs.kind.smooth:
            regimes = np.append(self.inputs.thetas_in(params), np.inf)  # a value of x in each
            means = [self._response(params, values, np.full(len(x), inside)) for inside in regimes]
            effects += list(np.diff(means, axis=0))
        return np.array([np.average(effect, weights=self.points.counts) for effect in effects])

    def _x(self, values: Array) -> Array:
        if values is self.inputs.exog:  # no rounding may carry a row across the break
            return self.inputs.x
        return self.x_origin + self.x_unit * values[:, self.x_at]

    def _linear(self, params: Array, values: Array, x: Array) -> Array:
        exog = values[:, : len(self.inputs.exog_names)]
        design = self.inputs.design(exog, x, self.inputs.thetas_in(params))
        return design @ params[self.inputs.layout.linear] + self.points.offset

    def _response(self, params: Array, values: Array, x: Array) -> Array:
        mean = self.inputs.family.mean(self._linear(params, values, x))
        return np.log(mean) if self.method.startswith("ey") else mean

    def _change(self, params: Array, j: int, low: Any, high: Any) -> Array:
        """Return the change in the response as one regressor goes from `low` to `high`."""
        responses = []
        for value in (low, high):
            values = self.points.values.copy()
            values[:, j] = value
            moves_x = j == self.x_at and self.inputs.kind.smooth
            responses.append(
                self._response(params, values, self._x(values if moves_x else self.points.values))
            )
        return responses[1] - responses[0]

    def _slope(self, params: Array, x: Array, j: int) -> Array:
        """Return the derivative of the linear predictor in one regressor."""
        kind = self.inputs.kind
        count = len(self.inputs.exog_names)
        xis = self.inputs.xis_in(params)
        thetas = self.inputs.thetas_in(params)
        in_force = (x[:, None] > thetas) != kind.acts_before
        slope = np.full(len(x), params[j] if j < count else 0.0)
        if j in kind.switching:
            return slope + in_force @ xis[:, kind.switching.index(j) - len(kind.switching)]
        if j != self.x_at or not kind.smooth:
            return slope
        if kind.divides_rows:
            return slope + self.x_unit * (in_force @ xis[:, 0])
        step = _STEP * self.inputs.x.std()
        exog = self.points.values[:, :count]
        rise = self.inputs.design(exog, x + step, thetas) - self.inputs.design(exog, x - step, thetas)
        return slope + self.x_unit * rise[:, count:] @ xis.ravel() / (2 * step)


def _points(rows: _Points, at: str, varying: Array) -> _Points:
    if at == "overall":
        return rows
    columns = np.column_stack([rows.values, rows.offset])
    centre = np.average(columns, axis=0, weights=rows.counts)
    if at == "median":
        centre = np.array([_median(column, rows.counts) for column in columns.T])
    if at == "zero":
        centre[:-1] = np.where(varying, 0, centre[:-1])
    return replace(rows, values=centre[None, :-1], offset=centre[-1:], counts=np.ones(1))


def _median(values: Array, counts: Array) -> float:
    order = np.argsort(values)
    totals = np.cumsum(counts[order])
    middle = [
        np.searchsorted(totals, totals[-1] / 2, "left"),
        np.searchsorted(totals, totals[-1] / 2, "right"),
    ]
    return float(values[order][middle].mean())


def marginal_effects(
    problem: BreakProblem,
    fit: BreakFit,
    allow_for_search: Callable[[Array], Array],
    *,
    at: str,
    method: str,
    dummy: bool,
    count: bool,
) -> MarginalEffects:
    """Return the effects with their errors."""
    refuse_variance(problem.inputs, "get_margeff()")
    check_choice("at", at, ("overall", "mean", "median", "zero"))
    check_choice("method", method, tuple(_LABELS))
    if (dummy or count) and method.endswith("ex"):
        raise ValueError(f"dummy and count are changes of one unit, so use 'dydx' or 'eydx', not {method!r}.")
    adapter = problem.inputs.adapter
    if adapter is not None and (not adapter.has_mean or "exog_infl" in adapter.side_options):
        raise Unsupported(
            f"get_margeff needs a mean that follows from the one predictor, and {adapter.title} has none. "
            "Compare the means of predict() for rows that differ in one regressor."
        )
    effects = _Effects(problem, at, method, bool(dummy), bool(count))
    values = effects(fit.params)
    errors = np.nan_to_num(np.linalg.norm(fit.covariance_root, axis=1))
    steps = _STEP * errors
    if problem.inputs.kind.divides_rows:
        # The share of rows beyond a kink moves with theta in steps, so only a secant sees it.
        theta = problem.inputs.layout.theta
        steps[theta] = errors[theta]
    slopes = slopes_by_steps(effects, fit.params, steps)
    margeff = pd.Series(values, effects.names)
    margeff_se = pd.Series(np.linalg.norm(fit.spread(slopes), axis=1), effects.names)
    pvalues = 2 * stats.norm.sf(np.abs(margeff / margeff_se).to_numpy())
    # The last effects are the breaks' alone if they are steps, or if x is no regressor.
    inputs = problem.inputs
    own = int(effects.x_at == len(inputs.exog_names)) if inputs.kind.smooth else inputs.n_breaks
    if own and inputs.known_theta is None:
        pvalues[-own:] = allow_for_search(pvalues[-own:])
    return MarginalEffects(
        margeff=margeff,
        margeff_se=margeff_se,
        pvalues=pd.Series(pvalues, effects.names),
        at=at,
        method=method,
    )
