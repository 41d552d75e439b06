"""What the break models share."""

import re
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.genmod import families

from tohm_models._checks import check_choice
from tohm_models._inference import grid as grids
from tohm_models._inference import laws
from tohm_models._inference.driver import Description
from tohm_models._inference.report import format_place
from tohm_models._models import compat, covariance, regression_fit
from tohm_models._models.base import TOHMModel
from tohm_models._models.regression_inputs import RegressionInputs
from tohm_models._models.regression_search import Search, default_grid, find_search
from tohm_models._models.results import FitResultsWrapper
from tohm_models._models.rows import Rows, look_up
from tohm_models._scans.regression import scan as scans
from tohm_models._scans.regression import terms
from tohm_models._scans.regression.data import CollinearError, Regression, whiten
from tohm_models._scans.regression.glm import unit_deviance, working_terms
from tohm_models._scans.regression.null import NullFit, fit_null
from tohm_models._scans.regression.projection import Projection
from tohm_models._scans.regression.sandwich import Sandwich
from tohm_models._typing import Array

_SUBTESTS = {"lr": "likelihood ratio", "wald": "Wald", "score": "score"}


class Breakpoint(TOHMModel):
    """A regression whose alternative adds columns that depend on theta."""

    _inputs: RegressionInputs
    _row_options = ("break_var", "weights", "trials", "offset", "exposure")

    @classmethod
    def _from_matrices(
        cls, response: pd.DataFrame, design: pd.DataFrame, options: dict[str, Any]
    ) -> "Breakpoint":
        return cls(response, design, **options)

    def _start(self, inputs: RegressionInputs, rows: Rows) -> None:
        self._inputs, self._rows = inputs, rows
        self._attach()
        # Faults in the search or the design show now, not at the first test.
        _ = self._search, self._sorted

    def _attach(self) -> None:
        inputs = self._inputs
        added = ["xi"] if inputs.size == 1 else [f"xi_{j + 1}" for j in range(inputs.size)]
        plain = ["xi_" + re.sub(r"\W+", "_", inputs.exog_names[j]).strip("_") for j in inputs.switching]
        if len(set(plain)) == inputs.size > 1:
            added = plain
        own = [f"break_{name}" if name in inputs.exog_names else name for name in (*added, "theta")]
        labels = None if self._rows is None else self._rows.labels
        exog = pd.DataFrame(inputs.exog, labels, list(inputs.exog_names)) if inputs.exog_names else None
        self._register(
            pd.Series(inputs.y, labels, name=inputs.endog_name),
            exog,
            [*inputs.exog_names, *own],
            hasconst=self._constant is not None,
        )

    @cached_property
    def _constant(self) -> int | None:
        exog = self._inputs.exog
        return next((j for j in range(exog.shape[1]) if (exog[:, j] == exog[0, j]).all()), None)

    @cached_property
    def _family(self) -> Any:
        return None if self._inputs.family is None else compat.restore_family(self._inputs.family)

    @cached_property
    def _search(self) -> Search:
        return find_search(self._inputs)

    @cached_property
    def _unsorted(self) -> Regression:
        self._require_data()
        inputs = self._inputs
        weights = inputs.weights * inputs.trials
        return Regression(
            inputs.y,
            inputs.exog,
            inputs.x,
            weights,
            inputs.offset,
            inputs.trials,
            self._family,
            inputs.estimated_dispersion,
        )

    @cached_property
    def _sorted(self) -> Regression:
        data = self._unsorted.sorted()
        try:
            _ = data.basis
        except CollinearError as error:
            raise ValueError(
                f"The design is rank-deficient: the regressor {self._inputs.exog_names[error.column]!r} is "
                "constant or a combination of others. Remove it."
            ) from None
        return data

    @cached_property
    def _nulls(self) -> dict[bool, tuple[Regression, NullFit, Array]]:
        return {}

    def _null(self, robust: bool) -> tuple[Regression, NullFit, Array]:
        """Return the rows, sorted and if possible pooled, their null fit, and the switching columns."""
        inputs = self._inputs
        pooled = isinstance(self._family, families.Binomial) and not (robust or inputs.estimated_dispersion)
        if pooled not in self._nulls:
            data = self._sorted.pooled() if pooled else self._sorted
            null = fit_null(data)
            if not (pooled and (data.y % 1).any()):
                self._check_residuals(data, null)
            if len(inputs.switching) == data.design.shape[1] > 1:
                switching = data.basis
            else:
                switching = (
                    data.design[:, inputs.switching] if inputs.switching else np.ones((len(data.y), 1))
                )
            self._nulls[pooled] = (
                data,
                null,
                whiten(switching)[0] if 1 < switching.shape[1] < data.design.shape[1] else switching,
            )
        return self._nulls[pooled]

    def _check_residuals(self, data: Regression, null: NullFit) -> None:
        size = (
            np.sqrt(data.weights) * np.abs(data.y)
            if data.family is None
            else np.abs(null.root) * (1 + np.abs(null.linear))
        )
        if np.linalg.norm(null.residuals) <= (
            1e-13 * np.linalg.norm(size) if data.estimated_dispersion else 1e-4 * null.separated
        ):
            raise ValueError(
                f"The regressors give a perfect fit to {self._inputs.endog_name!r}, so nothing is left for "
                "a break to explain. Remove the regressor that determines it."
            )

    def _term(self, grid: Array, robust: bool = False) -> terms.Term:
        data, _, switching = self._null(robust)
        if self._inputs.function is not None:
            return terms.Supplied(data.x, grid, self._inputs.function)
        return (
            terms.Kink(data.x, grid) if self._inputs.kind == "kink" else terms.Split(data.x, grid, switching)
        )

    def _project(self, grid: Array, robust: bool = False) -> Projection:
        return Projection(self._term(grid, robust), self._null(robust)[1])

    @property
    def _smooth(self) -> bool:
        return self._inputs.kind in ("kink", "callable")

    def _default_grid(self, robust: bool = False) -> Array:
        return (
            default_grid(self._search, partial(self._project, robust=robust))
            if self._smooth
            else self._search.observed
        )

    @property
    def _x_is_time(self) -> bool:
        return self._inputs.axis.is_time or self._inputs.x_source == "index"

    def _time(self, data: Regression) -> Array:
        """Order the rows in time: by a break variable or an index of dates, else as the user gave them."""
        source = np.arange(len(data.y)) if data.source is None else data.source
        labels = self._require_data().labels
        if isinstance(labels, (pd.DatetimeIndex, pd.PeriodIndex)) and not self._x_is_time:
            return np.argsort(labels.asi8[source], kind="stable")
        return np.argsort(data.x if self._x_is_time else source, kind="stable")

    def _groups(self, groups: Any) -> pd.Series:
        if isinstance(groups, str):
            if self._frame is None:
                raise ValueError(
                    f"groups={groups!r} names a column, which only a model fresh from from_formula can look "
                    "up; give the column itself."
                )
            groups = look_up("groups", groups, self._frame)
        if np.ndim(groups) == 2 and np.shape(groups)[1] > 1:
            raise ValueError(
                "groups has several columns, and only one-way clustering is supported; give one label for "
                "each row."
            )
        return self._require_data().column("groups", groups)

    def _sandwich(self, cov_type: str, cov_kwds: Any, data: Regression) -> Sandwich | None:
        order = np.arange(len(data.y)) if data.source is None else data.source
        time = self._time(data) if cov_type == "HAC" else order
        return covariance.read_sandwich(cov_type, cov_kwds, order, time, self._groups, self._inputs.size)

    def _marginal(self, subtest: str, alternative: str | None, robust: bool) -> laws.Marginal:
        inputs = self._inputs
        one_sided = check_choice("alternative", alternative or "two-sided", laws.ALTERNATIVES) != "two-sided"
        if one_sided and inputs.size > 1:
            raise ValueError(
                f"alternative={alternative!r} needs a single added column, and this model adds "
                f"{inputs.size}. Leave it out, or name one regressor in switching."
            )
        studentized = (
            not robust
            and inputs.estimated_dispersion
            and (subtest == "wald" or (subtest == "lr" and self._family is not None))
        )
        df, size = len(inputs.y) - len(inputs.exog_names) - inputs.size, inputs.size
        if size == 1 and (inputs.kind != "regime" or one_sided):
            return laws.Marginal.of(laws.T(df) if studentized else laws.Normal(), alternative)
        return laws.Marginal.of(laws.F(size, df, scale=size) if studentized else laws.Chi2(size), None)

    def _scan(
        self, grid: Any, subtest: str | None, alternative: str | None, cov_type: str, cov_kwds: Any
    ) -> tuple[scans.RegressionScan, Description]:
        cov_type, inputs, search = covariance.read_cov_type(cov_type), self._inputs, self._search
        robust = cov_type != "nonrobust"
        subtest = check_choice(
            "subtest",
            subtest or ("score" if robust else "wald" if self._family is None else "lr"),
            tuple(_SUBTESTS),
        )
        if robust and subtest == "lr":
            raise ValueError(
                f"subtest='lr' has no robust form, so it cannot go with cov_type={cov_type!r}; use 'score' "
                "or 'wald'."
            )
        marginal, sandwich = (
            self._marginal(subtest, alternative, robust),
            self._sandwich(cov_type, cov_kwds, self._sorted),
        )
        if grid is None:
            points = self._default_grid(robust)
        else:
            points = np.unique(
                grids.user_axis(
                    grid, (search.low, search.high), partial(inputs.theta_axis.to_numbers, "grid")
                )
            )
        data = self._null(robust)[0]
        arguments = (
            data,
            self._project(points, robust),
            subtest,
            marginal,
            None if data.source is None else self._time(data),
        )
        if sandwich is not None:
            scan: scans.RegressionScan = scans.RobustScan(*arguments, sandwich)
        else:
            scan = (scans.LeastSquaresScan if self._family is None else scans.LikelihoodScan)(*arguments)
        index = inputs.theta_axis.to_labels(points, observed=not self._smooth).rename(
            "theta" if inputs.function else inputs.axis.name
        )
        name = f"{_SUBTESTS[subtest]} statistic"
        if marginal.signed:
            name = (
                "signed root of the likelihood ratio"
                if subtest == "lr"
                else f"{_SUBTESTS[subtest]} {'t' if marginal.radius.studentized else 'z'}"
            )
        details = (
            *self._details(sandwich),
            ("Sub-test", _SUBTESTS[subtest]),
            ("Alternative", marginal.alternative),
        )
        return scan, Description(
            index, *self._wording(index, marginal.alternative), name, details, subtest, cov_type
        )

    def _change(self) -> str:
        """Say what the alternative adds."""
        inputs = self._inputs
        y, x = inputs.endog_name, inputs.axis.name
        which = (
            "the coefficients"
            if len(inputs.switching) == len(inputs.exog_names)
            else "the coefficients of " + ", ".join(inputs.exog_names[j] for j in inputs.switching)
        )
        last = "; theta is the last value of the first regime"
        return {
            "kink": f"the slope of {y} in {x} changes by xi at theta",
            "jump": f"{y} jumps by xi for {x} > theta{last}",
            "regime": f"{which} change by xi for {x} > theta{last}",
            "callable": f"the regression of {y} gains xi times the given function of {x} and theta",
        }[inputs.kind]

    def _wording(self, index: pd.Index, alternative: str) -> tuple[str, str, str]:
        kind = {"regime": "change of regime", "callable": "added term"}.get(
            self._inputs.kind, self._inputs.kind
        )
        low, high = map(format_place, index[[0, -1]].tolist())
        sign = {"two-sided": "not zero", "larger": "positive", "smaller": "negative"}[alternative]
        return (
            f"TOHM test for {'an' if kind[0] == 'a' else 'a'} {kind}",
            f"no {kind} (xi = 0): one regression holds for every {self._inputs.axis.name}.",
            f"for some theta in [{low}, {high}] and xi {sign}, {self._change()}.",
        )

    def _details(self, sandwich: Sandwich | None) -> list[tuple[str, str]]:
        inputs, family = self._inputs, self._family
        details = [
            ("Dep. Variable", inputs.endog_name),
            (
                "Model",
                "OLS" if family is None else f"{type(family).__name__}, {type(family.link).__name__.lower()}",
            ),
            ("No. Observations", f"{len(inputs.y):,}"),
            ("Rows dropped", f"{self._require_data().dropped:,}"),
            ("Covariance", covariance.describe(sandwich)),
        ]
        return details + [("Trim", self._search.rule)] * bool(self._search.rule)

    def _added(self, exog: Array, x: Array, theta: float) -> Array:
        """Return the alternative's columns, a row for each observation."""
        inputs = self._inputs
        if inputs.function is not None:
            return terms.call_term(inputs.function.value, x, theta).T
        if inputs.kind == "kink":
            return np.maximum(x - theta, 0)[:, None]
        return (x > theta)[:, None] * (exog[:, inputs.switching] if inputs.switching else 1.0)

    def _jacobian(self, params: Array, exog: Array, x: Array) -> Array:
        """Return the derivatives of the linear predictor. All but the last, for theta, are the design."""
        theta, xi = params[-1], params[exog.shape[1] : -1]
        slope = -xi[0] * (x > theta) * (self._inputs.kind == "kink")
        if self._inputs.function is not None:
            step = max(1e-7 * self._inputs.theta_span, 1e-12 * abs(theta))
            slope = (
                (self._added(exog, x, theta + step) - self._added(exog, x, theta - step)) @ xi / (2 * step)
            )
        return np.column_stack([exog, self._added(exog, x, theta), slope])

    def _linear(self, params: Array) -> tuple[Array, Array]:
        data = self._unsorted
        jacobian = self._jacobian(params, data.design, data.x)
        return jacobian[:, :-1] @ params[:-1] + data.offset, jacobian

    def _scale(self, linear: Array) -> float:
        """Return the likelihood's dispersion: concentrated out for a normal response, else the fit's."""
        data, family = self._unsorted, self._family or families.Gaussian()
        if isinstance(family, families.Gaussian):
            return float(np.mean(data.weights * unit_deviance(family, data.y, family.link.inverse(linear))))
        return (
            1.0
            if isinstance(family, (families.Binomial, families.Poisson, families.NegativeBinomial))
            else self._estimates.dispersion
        )

    def _log_likelihoods(self, linear: Array, scale: float) -> Array:
        inputs = self._inputs
        family = families.Gaussian() if inputs.family is None else compat.restore_family(inputs.family)
        family.n = inputs.trials
        with np.errstate(all="ignore"):
            return family.loglike_obs(inputs.y, family.link.inverse(linear), inputs.weights, scale)

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Return the log-likelihood of each row.

        Parameters
        ----------
        params : array_like
            In the order of the fit's ``params``.

        Returns
        -------
        ndarray
        """
        linear = self._linear(self._read_params(params))[0]
        return self._log_likelihoods(linear, self._scale(linear))

    def score(self, params: ArrayLike) -> Array:
        """Return the gradient of `loglike`. For a jump or a regime it is zero in theta.

        Parameters
        ----------
        params : array_like
            In the order of the fit's ``params``.

        Returns
        -------
        ndarray
        """
        linear, jacobian = self._linear(self._read_params(params))
        root, residuals = working_terms(
            self._family or families.Gaussian(), linear, self._unsorted.y, self._unsorted.weights
        )
        return (root * residuals) @ jacobian / self._scale(linear)

    def hessian(self, params: ArrayLike) -> Array:
        """Return the second derivatives of `loglike`, which exist where theta is not an observed value.

        Parameters
        ----------
        params : array_like
            In the order of the fit's ``params``.

        Returns
        -------
        ndarray
        """
        params, data = self._read_params(params), self._unsorted
        linear, jacobian = self._linear(params)
        root = working_terms(self._family or families.Gaussian(), linear, data.y, data.weights)[0]
        lengths = np.linalg.norm(jacobian.T * root, axis=1) / np.sqrt(self._scale(linear))
        steps = np.where(lengths > 0, 1e-4 / np.maximum(lengths, 1e-300), 0)
        if self._inputs.kind == "kink" and (gap := np.abs(data.x - params[-1]).min()):
            steps[-1] = min(steps[-1], gap / 2)
        rows = np.array(
            [
                (self.score(params + step) - self.score(params - step)) / (2 * step.sum() or 1)
                for step in np.diag(steps)
            ]
        )
        return (rows + rows.T) / 2

    @cached_property
    def _estimates(self) -> regression_fit.Estimates:
        return regression_fit.estimate(self)

    def fit(
        self,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        use_t: bool | None = None,
    ) -> FitResultsWrapper:
        """Find the global maximum of the likelihood within the search. No starting values are needed.

        Parameters
        ----------
        cov_type, cov_kwds
            The covariance of the estimates, as in `tohm_test`.
        use_t : bool, optional
            Whether to use Student's t; by default only for least squares without a robust covariance.

        Returns
        -------
        BreakpointResults
        """
        cov_type = covariance.read_cov_type(cov_type)
        sandwich = self._sandwich(cov_type, cov_kwds, self._unsorted)
        if cov_kwds and sandwich is not None and sandwich.groups is not None:
            cov_kwds = dict(cov_kwds) | {"groups": pd.Series(sandwich.groups, self._require_data().labels)}
        use_t = (self._family is None and sandwich is None) if use_t is None else use_t
        return FitResultsWrapper(
            regression_fit.results(
                self, sandwich, cov_type=cov_type, _cov_kwds=cov_kwds and dict(cov_kwds), use_t=use_t
            )
        )
