"""The constructors that release 0.1 gave to results and predictions, beside today's."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import numpy as np
import pandas as pd

from tohm_models._base.fit import Fit
from tohm_models._breaks.results.predict import Prediction
from tohm_models._breaks.results.results import BreakpointResults
from tohm_models._legacy import upgrades
from tohm_models._legacy.upgrades import State, Upgrade
from tohm_models._mixture.results.results import MixtureResults
from tohm_models._regression.family import Family
from tohm_models._typing import Array


def install() -> None:
    """Let the classes take either call."""
    _accept(Prediction, _prediction)
    _accept(BreakpointResults, partial(_results, upgrades.break_results))
    _accept(MixtureResults, partial(_results, upgrades.mixture_results))


def _accept(cls: Any, translate: Callable[..., tuple[State, State]]) -> None:
    """`translate` turns an old call into today's keywords, and the attributes to set after it."""
    current = cls.__init__

    @wraps(current)
    def either(self: Any, *arguments: Any, **options: Any) -> None:
        if any(isinstance(value, (Fit, Family)) for value in (*arguments, *options.values())):
            return current(self, *arguments, **options)
        keywords, attributes = translate(*arguments, **options)
        current(self, **keywords)
        vars(self).update(attributes)

    cls.__init__ = either


def _prediction(linear: pd.Series, error: Array, link: Any, df: float, scale: Any) -> tuple[State, State]:
    return {
        "linear": linear,
        "error": error,
        "family": upgrades.family_of(link),
        "df": df,
        "scale": scale,
    }, {}


def _results(
    upgrade: Upgrade,
    model: Any,
    params: Array,
    root: Array,
    *,
    llf: float,
    llnull: float,
    nobs: float,
    notes: Any,
    **facts: Any,
) -> tuple[State, State]:
    """Lay the call out as the attributes that it set, which format 1 pickled. Other facts stay attributes."""
    params = np.asarray(params, dtype=float)
    old: State = {
        "_null_params": np.zeros(0),
        "df_model": len(params),
        "df_resid": nobs - len(params),
        "df_resid_inference": facts.get("df_resid", nobs - len(params)),
        "scale": 1.0,
        "_use_t": facts.pop("use_t", False),
        "cov_type": "nonrobust",
        "cov_kwds": {},
        "_details": (),
        "deviance": np.nan,
        "_limits": (np.nan, np.nan),
        "_baselines": {},
        "_profile": (params[-1:], np.zeros(1)),
    }
    old |= facts | {"model": model, "params": params, "_root": np.asarray(root, dtype=float)}
    old |= {"_llf": llf, "llnull": llnull, "nobs": nobs, "_notes": notes}
    return upgrade(old), {name: value for name, value in facts.items() if name in old}
