"""From a statsmodels model to its adapter, or to the reason why it has none."""

import copy
import warnings
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import Model
from statsmodels.genmod import cov_struct
from statsmodels.genmod.families import links

from tohm_models._checks import Unsupported
from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.adapters.bounded import Beta, Binary, Ordered
from tohm_models._regression.adapters.counts import Counts
from tohm_models._regression.adapters.cox import Cox
from tohm_models._regression.adapters.estimating import Equations, Marginal, Quantile, Robust
from tohm_models._regression.adapters.mixed import Mixed
from tohm_models._regression.family import Family
from tohm_models._stored.functions import PickledFunction
from tohm_models._typing import Array

_NO_LIKELIHOOD = {
    "QuantReg": "minimises a check loss",
    "GEE": "solves estimating equations",
    "RLM": "minimises a robust loss",
}
# statsmodels stores any keyword on any model. These classes, and their subclasses, also fit with it.
_USED_BY = {
    "offset": {"GLM", "CountModel", "BinaryModel", "OrderedModel", "PHReg"},
    "exposure": {"GLM", "CountModel"},
    "var_weights": {"GLM"},
    "freq_weights": {"GLM"},
    "n_trials": {"GLM"},
}
# The working correlations that can be built again, with their arguments.
_STRUCTURES = {
    "Independence": (),
    "Exchangeable": (),
    "Autoregressive": ("grid",),
    "Stationary": ("max_lag", "grid"),
    "Unstructured": (),
}
_MOST_PAIRS = 2 * 10**7  # of rows within groups
_SHORTFALL = 0.01  # in a log-likelihood; optimisers that converge come closer
_AGREEMENT = 1e-7  # between two computations of one log-likelihood


class UnknownModelError(TypeError):
    """The model may have a likelihood, but no adapter knows it."""


def class_names(value: Any) -> list[str]:
    """Return the names of an object's class and of its ancestors, nearest first."""
    return [each.__name__ for each in type(value).__mro__]


def read_model(given: Any, *, needs_likelihood: bool = True) -> tuple[Any, Adapter, Array]:
    """Return the model of a model or its results, with its adapter and its design."""
    model = given if isinstance(given, Model) else getattr(given, "model", None)
    if not isinstance(model, Model):
        raise TypeError(f"model must be a statsmodels model or its results, not {type(given).__name__}.")
    names = class_names(model)
    refused = [name for name in names if name in _NO_LIKELIHOOD]
    if refused and needs_likelihood:
        raise TypeError(
            f"{type(model).__name__} has no likelihood: it {_NO_LIKELIHOOD[refused[0]]}, so there is no "
            "likelihood ratio. Use a likelihood model, or least squares or a GLM with a robust cov_type."
        )
    known = next((name for name in names if name in _READERS or name in refused), None)
    if known is None:
        listed = ", ".join([*_READERS, *([] if needs_likelihood else _NO_LIKELIHOOD)])
        raise UnknownModelError(f"{names[0]} is not supported; the models are {listed}.")
    if model.endog is None or model.exog is None:
        raise ValueError("The model has no regressors, or remove_data() has deleted them. Build it again.")
    check_unrestricted(given, model)
    design = np.array(model.exog, dtype=float).reshape(len(model.endog), -1).T
    adapter = _equations(given, model, known) if refused else _READERS[known](model, known)
    return model, adapter, np.ascontiguousarray(design)


def check_unrestricted(given: Any, model: Any) -> None:
    """Refuse a fit that is penalised, constrained or by REML."""
    results = None if given is model else getattr(given, "_results", given)
    penalties = [
        getattr(model, "penal", None),
        getattr(model, "fe_pen", None),
        getattr(results, "cov_pen", None),
    ]
    is_regularized = any("Regularized" in name or name.startswith("L1") for name in class_names(results))
    cause = None
    is_regularized |= getattr(results, "regularized", False) is True  # refitted after a penalty chose
    if is_regularized or any(penalty is not None for penalty in penalties):
        cause = "penalised"
    elif any(getattr(results, name, None) is not None for name in ("constraints", "freepat")):
        cause = "constrained"
    if cause is not None:
        raise ValueError(
            f"This fit is {cause}, so it does not maximise the likelihood, and the laws of the test do not "
            "hold. Give the plain model, with any fixed coefficient as an offset."
        )
    if getattr(results, "reml", False):
        raise ValueError(
            "This is a REML fit, and restricted likelihoods cannot be compared between different regressors. "
            "Fit with reml=False, or give the unfitted model."
        )


def check_likelihood(model: Any, adapter: Adapter, design: Array, params: Array) -> None:
    """Refuse unless the adapter, and the model that it rebuilds, both have the user's log-likelihood."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the user has seen their model's own
        rebuilt = adapter.rebuild(pd.Series(adapter.y, name="y"), pd.DataFrame(design.T).add_prefix("x"))
        pairs = [adapter.compare_with(each, design, params) for each in (model, rebuilt)]
    for ours, theirs in pairs:
        if not abs(ours - theirs) <= _AGREEMENT * (abs(ours) + len(adapter.y)):
            raise ValueError(
                f"This {type(model).__name__} cannot be rebuilt: its log-likelihood is {theirs:.8g}, where "
                f"that of a plain {adapter.title} is {ours:.8g}. It may be a subclass, or have an option "
                "that is not supported. Write its likelihood as a GenericTOHMModel."
            )


def check_maximum(results: Any, llf: float) -> list[str]:
    """Refuse results with coefficients held at zero, and warn of others that fall short of the maximum."""
    if not results.llf < llf - _SHORTFALL:
        return []
    if (np.asarray(results.params) == 0).any():
        raise ValueError(
            "This fit is penalised or constrained: it holds coefficients at zero, short of the likelihood's "
            "maximum. Give the plain model of the regressors that you keep."
        )
    return [
        f"The given fit has a log-likelihood of {results.llf:.3f}, and the maximum is {llf:.3f}: it had not "
        "converged, or was restricted. The null model here is the maximum."
    ]


def check_solution(results: Any, params: Array, errors: Array) -> list[str]:
    """Warn where the given fit of estimating equations is not the one that its known options give."""
    is_same = np.allclose(results.bse, errors, rtol=0.01, atol=0) or "GEEResults" in class_names(
        results._results
    )
    if is_same and (np.abs(np.asarray(results.params) - params) <= 0.01 * errors).all():
        return []
    return [
        "The given fit had not converged, or has options that its results do not record, such as a kernel or "
        "a fixed scale. The fits here have statsmodels' defaults for those, so their numbers differ from it."
    ]


def _row_values(model: Any, name: str) -> Array:
    values = getattr(model, name, None)
    return np.zeros(len(model.endog)) + (0.0 if values is None else np.asarray(values, dtype=float))


def read_keyword(model: Any, name: str, neutral: float) -> Array:
    """Return a keyword's value in each row; `neutral` if it is not given, or the model's class ignores it."""
    is_used = _USED_BY[name] & set(class_names(model)) and getattr(model, name, None) is not None
    return _row_values(model, name) if is_used else np.full(len(model.endog), neutral)


def read_offset(model: Any) -> Array:
    """Return a model's offset with its exposure, of which statsmodels has already taken the logarithm."""
    return read_keyword(model, "offset", 0.0) + read_keyword(model, "exposure", 0.0)


def _response(model: Any) -> dict[str, Any]:
    return {"y": np.array(model.endog, dtype=float), "offset": read_offset(model)}


def _columns(table: Any) -> Array:
    return np.array(table, dtype=float).reshape(len(table), -1).T.copy()


def _binary(model: Any, name: str) -> Adapter:
    if not np.isin(model.endog, (0, 1)).all():
        raise ValueError(
            f"A {name} of fractions has no likelihood. Use BreakpointGLM, with trials= or a robust cov_type."
        )
    return Binary(**_response(model), probit=name == "Probit")


def _counts(model: Any, name: str) -> Adapter:
    if (model.endog % 1).any() or (model.endog < 0).any():
        raise ValueError(
            f"A {name} of a response that is not a count has no likelihood. Use BreakpointGLM, with a robust "
            "cov_type."
        )
    main = getattr(model, "model_main", model)
    law = "negative binomial" if "NegativeBinomial" in name else "poisson"
    options: dict[str, Any] = {}
    power = 2.0
    if name == "NegativeBinomial":
        options["loglike_method"] = model.loglike_method
        power -= model.loglike_method == "nb1"
    elif "Generalized" in name:
        law = "generalized poisson"
        options["p"] = power = main.parameterization + 1
    elif law != "poisson":
        options["p"] = power = main.parameterization
    names = () if law == "poisson" or options.get("loglike_method") == "geometric" else ("alpha",)
    inflation = None
    if main is not model:
        options["inflation"] = model.inflation
        inflation = _columns(model.exog_infl)
        names = (*model.exog_names[: len(inflation)], *names)
    return Counts(
        **_response(model),
        extra_names=names,
        law=law,
        power=float(power),
        unit=float((1 + model.endog.mean()) ** (1 - power)),
        class_name=name,
        options=options,
        inflation_design=inflation,
    )


def _ordered(model: Any, name: str) -> Adapter:
    distribution = getattr(model.distr, "name", "")
    if type(getattr(stats, distribution, None)) is not type(model.distr):
        raise ValueError("OrderedModel's distr must be 'probit', 'logit' or an unfrozen one of scipy.stats.")
    if len(np.unique(model.endog)) < model.k_levels:
        raise ValueError("A level of the response has no rows. Drop it with .cat.remove_unused_categories().")
    names = tuple(model.exog_names[1 - model.k_levels :])
    return Ordered(**_response(model), extra_names=names, distribution=distribution)


def _link_name(link: Any) -> str:
    for name in ("Logit", "Probit", "CLogLog", "LogLog", "Cauchy", "Log", "Identity", "Sqrt"):
        if type(link).__name__.lower() == name.lower() and isinstance(link, getattr(links, name)):
            return name
    raise ValueError(f"BetaModel's link {type(link).__name__} is not supported; use a usual one, as Logit.")


def _beta(model: Any, name: str) -> Adapter:
    precision = _columns(model.exog_precision)
    return Beta(
        y=np.array(model.endog, dtype=float),
        offset=np.zeros(len(model.endog)),  # BetaModel has none
        extra_names=tuple(model.exog_names[-len(precision) :]),
        precision_design=precision,
        link=_link_name(model.link),
        precision_link=_link_name(model.link_precision),
    )


def _cox(model: Any, name: str) -> Adapter:
    status = _row_values(model, "status")
    if not np.isin(status, (0, 1)).all() or not status.any():
        raise ValueError("PHReg's status must be 1 for an event and 0 for a censored row, with some events.")
    strata, labels = pd.factorize(np.zeros(len(status)) if model.strata is None else model.strata, sort=True)
    return Cox(
        **_response(model),
        status=status,
        entry=_row_values(model, "entry"),
        strata=strata,
        stratum_labels=() if model.strata is None else tuple(labels.tolist()),
        ties=model.ties.lower(),
    )


def _mixed(model: Any, name: str) -> Adapter:
    count = len(model.endog)
    members = [model.row_indices[label] for label in model.group_labels]
    groups = np.empty(count, dtype=int)
    for group, rows in enumerate(members):
        groups[rows] = group
    parts = [_columns(model.exog_re)] if model.k_re else []
    components = []
    for component, matrices in zip(model.exog_vc.names, model.exog_vc.mats, strict=True):
        part = np.zeros((max(matrix.shape[1] for matrix in matrices), count))
        for rows, matrix in zip(members, matrices, strict=True):
            part[: matrix.shape[1], rows] = (matrix.toarray() if hasattr(matrix, "toarray") else matrix).T
        parts.append(part)
        components.append((str(component), len(part)))
    effects = [str(effect).removesuffix(" Var") for effect in model.data.exog_re_names] if model.k_re else []
    names = [
        f"{effects[i]} Var" if i == j else f"{effects[j]} x {effects[i]} Cov"
        for i, j in zip(*np.tril_indices(len(effects)), strict=True)
    ]
    return Mixed(
        **_response(model),
        extra_names=(*names, *(f"{component} Var" for component, _ in components), "Scale"),
        groups=groups,
        random_design=np.vstack(parts),
        effect_names=tuple(effects),
        components=tuple(components),
    )


def _equations(given: Any, model: Any, name: str) -> Equations:
    if type(model).__name__ != name:
        raise Unsupported(
            f"{type(model).__name__} may have other equations than {name}. Give a plain {name}."
        )
    y = np.array(model.endog, dtype=float)
    if name == "QuantReg":
        return Quantile(y=y, offset=np.zeros(len(y)), q=float(getattr(given, "q", 0.5)))
    if name == "GEE":
        return _marginal(given, model, y)
    options = {} if given is model else {key: given.fit_options[key] for key in ("cov", "scale_est")}
    return Robust(
        y=y,
        offset=np.zeros(len(y)),
        norm=PickledFunction(copy.deepcopy(model.M)),
        norm_name=type(model.M).__name__,
        options=PickledFunction(options),
    )


def _marginal(given: Any, model: Any, y: Array) -> Equations:
    structure = type(model.cov_struct).__name__
    if structure not in _STRUCTURES or type(model.cov_struct) is not getattr(cov_struct, structure):
        raise Unsupported(
            f"The working correlation {structure} cannot be estimated again beside a break. The sandwich "
            f"holds under any, so use one of {', '.join(_STRUCTURES)}."
        )
    if model.constraint is not None or model.weights is not None:
        raise Unsupported(
            "A GEE with a constraint or weights has other equations than those of the test. Give the plain "
            "model, with any fixed coefficient as an offset."
        )
    if getattr(given, "cov_type", "robust") != "robust":
        raise Unsupported(
            f"The test of a GEE uses the plain sandwich, and cov_type={given.cov_type!r} is not that. Give "
            "the model, or its default fit: with few groups, the test turns to the wild bootstrap."
        )
    groups = np.unique(model.groups, return_inverse=True)[1]
    if structure != "Independence" and (np.bincount(groups) ** 2.0).sum() > _MOST_PAIRS:
        raise ValueError("The groups are too large to hold their working correlations. Use Independence.")
    # statsmodels numbers the times in the order of the groups, where the user gave none.
    times = np.empty_like(np.concatenate(model.time_li))
    times[np.argsort(groups, kind="stable")] = np.concatenate(model.time_li)
    return Marginal(
        **_response(model),
        mean_family=Family.of(model.family),
        groups=groups,
        times=times.T,
        places=np.arange(len(y)),
        structure=structure,
        structure_options={key: getattr(model.cov_struct, key) for key in _STRUCTURES[structure]},
        update_dep=bool(model.update_dep),
    )


_READERS = {
    "PHReg": _cox,
    "Logit": _binary,
    "Probit": _binary,
    "Poisson": _counts,
    "NegativeBinomial": _counts,
    "NegativeBinomialP": _counts,
    "GeneralizedPoisson": _counts,
    "ZeroInflatedPoisson": _counts,
    "ZeroInflatedNegativeBinomialP": _counts,
    "ZeroInflatedGeneralizedPoisson": _counts,
    "OrderedModel": _ordered,
    "BetaModel": _beta,
    "MixedLM": _mixed,
}
