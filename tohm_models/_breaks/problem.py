"""A break model's inputs, with the sorted rows and null fits that everything else starts from."""

import copy
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._base.problem import Problem
from tohm_models._breaks.dynamics import LITTLE_REVERSION, Dynamics, time_orders
from tohm_models._breaks.inputs import absorbed
from tohm_models._breaks.inputs.columns import AddedColumns
from tohm_models._breaks.inputs.identification import check_effects, check_not_response
from tohm_models._breaks.inputs.read import BreakInputs
from tohm_models._breaks.inputs.search import Search, find_search, one_sided_regressor
from tohm_models._breaks.inputs.series import check_series, gap_warnings
from tohm_models._breaks.inputs.time_order import Clock, find_clock
from tohm_models._checks import Unsupported
from tohm_models._numerics.arrays import distinct
from tohm_models._numerics.whiten import CollinearError
from tohm_models._regression.covariance import read as covariance
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.data import RegressionData
from tohm_models._regression.null_model.ar import ARNull
from tohm_models._regression.null_model.base import NullModel
from tohm_models._regression.null_model.family import FamilyNull, LeastSquaresNull
from tohm_models._regression.null_model.known_errors import KnownErrorsNull
from tohm_models._regression.null_model.wrapped import wrapped_null
from tohm_models._regression.series import ar_errors as ar
from tohm_models._regression.series.feedback import follows_last_response
from tohm_models._typing import Array

ROW_FIELDS = ("y", "exog", "x", "weights", "trials", "offset")


class BreakProblem(Problem[BreakInputs]):
    """What the fit, the predictions and the scan of a break model receive."""

    held: Array = np.zeros(0)  # other breaks, whose columns are among the regressors

    @property
    def param_names(self) -> list[str]:
        """The regressors, xi, theta and any others; ours give way to a regressor of the same name."""
        regressors = self.inputs.exog_names
        kind = self.inputs.kind
        added = ["xi"] if kind.size == 1 else [f"xi_{j + 1}" for j in range(kind.size)]
        plain = ["xi_" + re.sub(r"\W+", "_", label).strip("_") for label in kind.labels(regressors)]
        if len(set(plain)) == kind.size > 1:
            added = plain
        if self.inputs.known_theta is None:
            added.append("theta")
        if (count := self.inputs.n_breaks) != 1:
            groups = (added[:-1], added[-1:])
            added = [f"{name}_{j + 1}" for group in groups for j in range(count) for name in group]
        theirs = self.inputs.extra_names if self.inputs.adapter else ()
        added += [name for name in self.inputs.extra_names if name not in theirs]
        return [*regressors, *(f"break_{name}" if name in regressors else name for name in added), *theirs]

    @property
    def n_params(self) -> int:
        """The parameters that the information criteria count."""
        given = sum(low == high for low, high in self.inputs.ranges)
        return self.inputs.layout.size + self.n_absorbed - given

    @property
    def n_absorbed(self) -> int:
        """The coefficients that the effects add to the regressors'."""
        return (
            absorbed.rank(self.inputs.absorb)
            - self.inputs.absorbs_constant
            - len(self.inputs.absorbed_regressors)
        )

    def statsmodels_data(self) -> tuple[pd.Series, pd.DataFrame | None, bool]:
        """Return the response and the null's regressors."""
        inputs = self.inputs
        labels = None if self.rows is None else self.rows.labels
        exog = pd.DataFrame(inputs.exog, labels, list(inputs.exog_names)) if inputs.exog_names else None
        return pd.Series(inputs.y, labels, name=inputs.endog_name), exog, self.constant is not None

    def inputs_without_data(self) -> BreakInputs:
        """Return the inputs with one row of ones in place of the data."""
        ones: dict[str, Any] = {
            name: np.ones((1, *getattr(self.inputs, name).shape[1:])) for name in ROW_FIELDS
        }
        factors = tuple(replace(factor, codes=np.zeros(1, dtype=int)) for factor in self.inputs.absorb)
        adapter, expression = (
            part and part.without_rows() for part in (self.inputs.adapter, self.inputs.expression)
        )
        options = {name: value for name, value in self.inputs.cov_kwds.items() if np.ndim(value) == 0}
        ones |= {"time": None, "adapter": adapter, "expression": expression, "cov_kwds": options}
        return replace(self.inputs, **ones, absorb=factors)

    def validate(self) -> None:
        """Raise any fault in the search or the design now, not at the first test."""
        _ = self.search
        if self.inputs.absorb:
            check_effects(self.inputs, self.search, self.data, self.n_params)
        _ = self.sorted
        check_not_response(self.inputs)
        if not self.inputs.ar:
            return
        check_series(self.inputs, self.clock)
        if self.dynamics is not None:
            raise Unsupported(
                "ar cannot go with a lag of the response among the regressors or as break_var: the errors "
                "would be correlated with it. Leave ar out, and add lags until no autocorrelation is left."
            )

    @cached_property
    def lag_beside_effects(self) -> str | None:
        """A regressor or break variable that is a lag of the response, in a model with absorbed effects."""
        inputs = self.inputs
        columns = dict(zip(inputs.exog_names, inputs.exog.T, strict=True)) | {inputs.axis.name: inputs.x}
        return absorbed.find_lagged(inputs.absorb, inputs.y, columns)

    def with_breaks(self, count: int) -> "BreakProblem":
        """Return the problem with another number of breaks. Nothing that is cached depends on that."""
        _ = self.regression  # so that the copies share it
        other = copy.copy(self)
        other.inputs = replace(self.inputs, n_breaks=count)
        return other

    def with_inputs(self, **changes: Any) -> "BreakProblem":
        """Return another problem over the same rows."""
        other = BreakProblem(replace(self.inputs, **changes), self.rows)
        other.frame = self.frame
        return other

    def from_formula_columns(self, columns: Iterable[int]) -> list[int]:
        """Return the regressors that these columns of the formula are. A wrapped model may drop some."""
        places = self.inputs.formula_columns
        return list(columns) if places is None else [places.index(j) for j in columns if j in places]

    def clear_of_other_breaks(self, grid: Array) -> Array:
        """Return the points of the user's grid at which a break may be added."""
        return grid

    def require_two_sides(self) -> None:
        """Refuse a regime that no split can estimate, before any work is spent on it."""
        if self._one_sided is not None:
            raise ValueError(
                f"The alternative adds nothing that can be estimated: every split leaves a switching "
                f"regressor, such as {self._one_sided!r}, at zero on one side. All coefficients switch by "
                "default, those of dummies too. Name in switching= only the regressors that may change."
            )

    @cached_property
    def _one_sided(self) -> str | None:
        return one_sided_regressor(self.inputs)

    @cached_property
    def constant(self) -> int | None:
        """The regressor that is constant, if any."""
        exog = self.inputs.exog
        return next((j for j in range(exog.shape[1]) if (exog[:, j] == exog[0, j]).all()), None)

    @cached_property
    def search(self) -> Search:
        """The range of theta."""
        return find_search(self.inputs)

    @cached_property
    def data(self) -> RegressionData:
        """The rows in the user's order."""
        self.require_rows()
        inputs = self.inputs
        return RegressionData(
            y=inputs.y,
            design=inputs.exog,
            x=inputs.x,
            weights=inputs.weights * inputs.trials,
            offset=inputs.offset,
            counts=inputs.trials,
            family=inputs.family,
            estimated_dispersion=inputs.estimated_dispersion,
            effects=absorbed.build_effects(inputs.absorb, inputs.weights, inputs.absorbed_regressors),
            adapter=None if inputs.adapter is None or inputs.adapter.is_glm else inputs.adapter,
        )

    @cached_property
    def sorted(self) -> RegressionData:
        """The rows in the order of the break variable."""
        data = self.data.sorted()
        try:
            _ = data.basis
        except CollinearError as error:
            if self.inputs.absorb:
                raise ValueError(
                    f"The effects absorb the regressor {self.inputs.exog_names[error.column]!r}, alone or "
                    "with others, so it has no coefficient to estimate. Remove it or, if it is one of a "
                    "full set of dummies, put the intercept back."
                ) from None
            raise ValueError(
                f"The design is rank-deficient: the regressor {self.inputs.exog_names[error.column]!r} is "
                "constant or a combination of others. Remove it."
            ) from None
        return data

    def _null_model(self, data: RegressionData) -> NullModel:
        """Choose the kind of null model. No other place does."""
        if data.adapter is not None:
            return wrapped_null(data)
        if self.inputs.ar:
            return ARNull(data, ar.Series(self.periods(data), self.inputs.ar), self.inputs.endog_name)
        if self.inputs.has_known_errors:
            return KnownErrorsNull(data)
        return LeastSquaresNull(data) if data.family.least_squares else FamilyNull(data)

    @cached_property
    def regression(self) -> NullModel:
        """The null model over the rows in the user's order, for the fit."""
        return self._null_model(self.data)

    def null(self, robust: bool = False) -> NullModel:
        """Return it over the sorted rows, for a scan. Binomial rows are pooled unless scatter counts."""
        data = self.sorted
        pooled = data.family.is_binomial and not (robust or data.estimated_dispersion or data.adapter)
        return self._pooled_null if pooled else self._null

    @cached_property
    def _null(self) -> NullModel:
        null = self._null_model(self.sorted)
        if not null.has_residuals():
            raise ValueError(self._perfect_fit())
        return null

    @cached_property
    def _pooled_null(self) -> NullModel:
        null = self._null_model(self.sorted.pooled())
        if not ((null.data.y % 1).any() or null.has_residuals()):
            raise ValueError(self._perfect_fit())
        return null

    def term(self, grid: Array, robust: bool = False) -> AddedColumns:
        """Return the added columns along a grid, over the rows of `null`."""
        self.require_two_sides()
        data = self.null(robust).data
        return self.inputs.kind.along(data.x, grid, data.spanning(self.inputs.kind.switching))

    def _perfect_fit(self) -> str:
        return (
            f"The regressors give a perfect fit to {self.inputs.endog_name!r}, so nothing is left for "
            "a break to explain. Remove the regressor that determines it."
        )

    @cached_property
    def clock(self) -> Clock:
        """What orders the rows in time."""
        return find_clock(self.inputs, self.require_rows().labels)

    def periods(self, data: RegressionData) -> Array:
        """Number the times of the rows of `data` from zero."""
        times = self.clock.times
        return distinct(times if data.source is None else times[data.source])[1]

    @property
    def _clocks(self) -> list[Array]:
        """The times along which lags are sought: the user's, or else the guess and the rows' own order."""
        assert self.sorted.source is not None
        return [self.sorted_periods, self.sorted.source][: 1 if self.inputs.time is not None else 2]

    @cached_property
    def has_response_lag(self) -> bool:
        """Whether some regressor follows earlier responses, on their own scale or on that of the link."""
        data = self.sorted
        if self.lag_beside_effects or self.unrebuilt_lag or data.family.is_linear:
            return bool(
                self.lag_beside_effects or self.unrebuilt_lag or (self.dynamics and self.dynamics.lags)
            )
        counts = data.y * data.counts
        with np.errstate(divide="ignore"):
            scales = (counts, np.log(counts) if counts.all() else np.log1p(counts))
        found = (Dynamics.find(replace(data, y=y, offset=0 * y), self._clocks) for y in scales)
        return any(dynamics and dynamics.lags for dynamics in found)

    @cached_property
    def dynamics(self) -> Dynamics | None:
        """The lags of the response that a linear model holds, over the sorted rows."""
        data = self.sorted
        if not data.family.is_linear or data.effects is not None or data.adapter is not None:
            return None
        return Dynamics.find(data, self._clocks)

    @cached_property
    def unrebuilt_lag(self) -> str | None:
        """A regressor that follows a persistent response's last value, and that no sample rebuilds."""
        if self.inputs.absorb or self.sorted.adapter is not None:
            return None
        data = self.sorted
        rebuilt = {} if self.dynamics is None else self.dynamics.lags
        most = min(LITTLE_REVERSION, len(data.y) / 2) * data.y.var()
        for order in time_orders(self._clocks):
            steps = np.diff(data.y[order])
            if steps @ steps / 2 > most:
                continue
            for j, name in enumerate(self.inputs.exog_names):
                if j not in rebuilt and follows_last_response(data.design[:, j], data.y, order):
                    return name
        return None

    @cached_property
    def sorted_periods(self) -> Array:
        """The times of the sorted rows, numbered from zero."""
        return self.periods(self.sorted)

    @property
    def gap_warnings(self) -> tuple[str, ...]:
        """What AR errors have to say of gaps in time."""
        return gap_warnings(self.clock, self.require_rows())

    def details(self, sandwich: Sandwich | None, cov_kwds: Any) -> list[tuple[str, str]]:
        """Return the labelled rows that head a summary."""
        inputs = self.inputs
        dropped = self.require_rows().dropped + inputs.dropped_before
        details = [
            ("Dep. Variable", inputs.endog_name),
            ("Model", inputs.title),
            ("No. Observations", f"{len(inputs.y):,}"),
            ("Rows dropped", f"{dropped:,}" if dropped >= 0 else "not known"),
            *(() if inputs.adapter is None else inputs.adapter.facts()),
            ("Covariance", covariance.describe(sandwich)),
        ]
        if sandwich is not None and sandwich.time is not None:
            given = (cov_kwds or {}).get("time") is not None
            details.append(("Time ordered by", "cov_kwds" if given else self.clock.name))
        if inputs.ar:
            details += [("Errors", f"AR({inputs.ar})"), ("Time ordered by", self.clock.name)]
        if inputs.absorb:
            details.append(("Absorbed", absorbed.describe(inputs.absorb)))
        if inputs.family.is_negative_binomial:
            details.append(("Family's alpha", f"{inputs.family.statsmodels.alpha:g} (not estimated)"))
        if self.search.rule:
            details.append(("Trim", self.search.rule))
        return details
