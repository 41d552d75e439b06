"""The model that users subclass with a likelihood of their own."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, SupportsIndex

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from tohm_models._base.fit import Fit
from tohm_models._base.model import TOHMModel
from tohm_models._base.problem import Problem, ScanOptions
from tohm_models._generic.fit import fit_generic
from tohm_models._generic.inputs import read_inputs
from tohm_models._generic.likelihood import Likelihood, read_only
from tohm_models._generic.power import with_signal
from tohm_models._generic.problem import Analysis, GenericProblem
from tohm_models._generic.results import GenericResults
from tohm_models._generic.scan.scan import GenericScan
from tohm_models._global_test.description import Description
from tohm_models._inference.protocol import Draws
from tohm_models._numerics.differences import Quadratic, differentiate, first_root
from tohm_models._stored import codec, restore
from tohm_models._stored.functions import PickledFunction
from tohm_models._stored.versions import FORMAT_VERSION
from tohm_models._typing import Array


class GenericTOHMModel(TOHMModel, stored_as="GenericTOHMModel"):
    """A likelihood of your own: subclass this, write `loglikeobs` and, if you can, `simulate`.

    Both find the data in ``self.endog`` and ``self.exog``, as arrays of floats.

    Parameters
    ----------
    endog : array_like
        A row for each independent event or bin, with one column or several.
    exog : array_like, optional
        Columns that `simulate` leaves as they are.
    start : dict
        A starting value for each parameter that is fitted, by name. A tested one always starts at zero.
    tested : str or list of str
        The parameters of `start` that are zero under the null, which must remove the scanned ones.
    search : dict
        ``{name: (low, high)}`` for one to three scanned parameters.
    bounds : dict, optional
        ``{name: (low, high)}`` for parameters of `start`, with None for no end. A single tested
        parameter may have a bound at zero.
    missing : {"raise", "drop"}, default "raise"
        What to do with rows that hold NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import tohm_models as tm
    >>> class Peak(tm.GenericTOHMModel):
    ...     def loglikeobs(self, params):
    ...         level, height, place = params
    ...         mean = level + height * np.exp(-0.5 * (self.exog[:, 0] - place) ** 2)
    ...         return -0.5 * (self.endog - mean) ** 2
    >>> x = np.linspace(0, 10, 50)
    >>> y = 4 * np.exp(-0.5 * (x - 6) ** 2) + np.random.default_rng(0).normal(size=50)
    >>> start = {"level": 0, "height": 0}
    >>> model = Peak(y, x, start=start, tested="height", search={"place": (1, 9)})
    >>> print(f"{model.tohm_test().sigma:.1f} sigma")
    7.9 sigma
    """

    _problem_type = GenericProblem
    _results_type = GenericResults
    _problem: GenericProblem
    endog: Any
    exog: Any
    _unopened: PickledFunction | None = None  # a saved subclass that cannot be rebuilt here

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        start: dict[str, float],
        tested: str | list[str],
        search: dict[str, tuple[float, float]],
        bounds: dict[str, tuple[float | None, float | None]] | None = None,
        missing: str = "raise",
    ) -> None:
        if type(self).loglikeobs is GenericTOHMModel.loglikeobs:
            raise TypeError("Subclass GenericTOHMModel, and define loglikeobs(self, params) in your class.")
        options = {"start": start, "tested": tested, "search": search, "bounds": bounds}
        self._attach(GenericProblem(*read_inputs(endog, exog, missing=missing, **options)))

    @classmethod
    def _from_matrices(
        cls, response: pd.DataFrame, design: pd.DataFrame, options: dict[str, Any]
    ) -> GenericTOHMModel:
        return cls(response, design if design.shape[1] else None, **options)

    def _attach(self, problem: Problem[Any]) -> None:
        before = set(vars(self))
        super()._attach(problem)
        if problem.rows is not None:
            endog, exog, _ = problem.statsmodels_data()
            self.endog = read_only(endog)
            self.exog = None if exog is None else read_only(exog)
        self._own = (set(vars(self)) - before) | {"_own", "_unopened", "formula", "endog", "exog"}

    def _user_attributes(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in self._own}

    def _analysis(self) -> Analysis:
        problem = self._problem
        rows = problem.require_rows()
        if problem.analysis is None or not problem.analysis.is_for(self._user_attributes()):
            can_simulate = type(self).simulate is not GenericTOHMModel.simulate
            likelihood = Likelihood([self], problem.inputs, can_simulate)
            problem.analysis = Analysis(likelihood, self._user_attributes(), rows.dropped)
        return problem.analysis

    def _scan(self, options: ScanOptions) -> tuple[GenericScan, Description]:
        return self._analysis().scan(options, type(self).__name__)

    def _with_signal(self, scan: GenericScan, signal: Any, options: ScanOptions) -> Draws:
        return with_signal(scan, signal)

    def _state(self) -> dict[str, Any]:
        subclass = self._unopened or PickledFunction((type(self), self._user_attributes()))
        return super()._state() | {"subclass": subclass}

    def _remove_data(self) -> None:
        unopened = self._unopened
        super()._remove_data()
        self._unopened = unopened

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        model = super()._from_state(state)
        model._unopened = state["subclass"]
        # Estimates and summaries need none of the user's code, so they open without it.
        with suppress(RuntimeError, ImportError):
            model.__class__, attributes = state["subclass"].value
            vars(model).update(attributes, _unopened=None)
        return model

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        # The subclass is in the state, where it travels by value if it cannot be imported.
        encoded = {key: codec.encode(value) for key, value in self._state().items()}
        return restore, (self._stored_as, FORMAT_VERSION, encoded)

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Return the log-likelihood of each row of ``self.endog``. Your class must define this.

        Parameters
        ----------
        params : ndarray
            The parameters of ``start``, then those of ``search``.

        Returns
        -------
        ndarray
        """
        if self._unopened is not None:
            _ = self._unopened.value  # says why the class cannot be rebuilt
        raise NotImplementedError("Define loglikeobs(self, params) in your class.")

    def simulate(self, params: Array, rng: np.random.Generator) -> ArrayLike:
        """Return a new ``endog`` of the same shape, drawn at `params`. Your class may define this.

        It measures the search more exactly than the data can, and enables the upcrossings and the bootstrap.

        Parameters
        ----------
        params : ndarray
            As for `loglikeobs`. The tested ones need not be zero.
        rng : numpy.random.Generator
            The source of every random number.

        Returns
        -------
        array_like
        """
        raise NotImplementedError("Define simulate(self, params, rng) in your class, to return a new endog.")

    def predict(self, *arguments: Any, **options: Any) -> Any:
        """Not available, unless your class defines ``predict(self, params, ...)``."""
        raise NotImplementedError("Define predict(self, params, ...) in your class.")

    def _score_at(self, params: Array) -> Array:
        return self._derivatives(params).gradient

    def _hessian_at(self, params: Array) -> Array:
        return self._derivatives(params).hessian

    def _derivatives(self, point: Array) -> Quadratic:
        likelihood = self._analysis().likelihood
        value = likelihood.total(point)
        box = likelihood.box
        local = None
        if value > -np.inf and ((box.lower <= point) & (point <= box.upper)).all():
            with np.errstate(all="ignore"):
                free = np.arange(len(point))
                local = differentiate(likelihood.total, point, value, free, box, first_root(point, box))
        if local is None:
            raise ValueError("params must lie within the bounds and the search, where loglikeobs is finite.")
        return local

    def _global_maximum(self) -> Fit:
        return fit_generic(self._analysis())
