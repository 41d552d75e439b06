"""Turn the attributes that format 1 pickled into the states of format 2.

Each function takes out of `old` the attributes that it reads.
"""

from collections.abc import Callable
from dataclasses import astuple
from typing import Any

from statsmodels.genmod import families

from tohm_models._base.fit import Fit
from tohm_models._breaks.fit.fit import BreakFit
from tohm_models._breaks.inputs import kinds, terms
from tohm_models._regression.family import Family, LeastSquares
from tohm_models._stored.versions import check_version

State = dict[str, Any]
Upgrade = Callable[[State], State]

_DIAGNOSTICS = (
    "warnings notes poor_limit infinite_variance effective_events score_skewness effective_rows "
    "smallest_regime variance_ratio suspected_variance_ratio null_shift score_kurtosis multipliers "
    "null_on_boundary largest_step coarse_grid at_edge n_degenerate n_separated n_unconverged n_sims "
    "effective_sample_size degenerate_weights"
)


def _take(old: State, names: str) -> State:
    """Take out attributes whose keys in format 2 are their own names, less any leading underscore."""
    return {name.removeprefix("_"): old.pop(name) for name in names.split()}


def keeping(names: str) -> Upgrade:
    """Return the upgrade of an object whose attributes mean what they did."""
    return lambda old: _take(old, names)


diagnostics = keeping(_DIAGNOSTICS)


def function(old: State) -> State:
    """Upgrade a user's function. Format 1 did not record the version of Python."""
    return {"pickled": old.pop("pickled"), "python": None}


def model(old: State) -> State:
    """Upgrade any model."""
    check_version(old.pop("version"), 1)
    return _take(old, "inputs rows formula")


def mixture_inputs(old: State) -> State:
    """Upgrade a mixture's inputs."""
    return _take(old, "y name edges densities searches") | {"domain": astuple(old.pop("domain"))}


def break_inputs(old: State) -> State:
    """Upgrade a break's inputs, whose family was a dict or None, and whose kind was five attributes."""
    data = _take(old, "y exog x weights trials offset endog_name exog_names offset_names")
    options = _take(old, "axis x_source x_column estimated_dispersion theta_axis search trim")
    recipe = old.pop("family")
    family = LeastSquares() if recipe is None else Family(recipe)
    kind = _kind(**_take(old, "kind function switching size theta_span"))
    return data | options | {"family": family, "kind": kind}


def _kind(kind: str, function: Any, switching: tuple[int, ...], size: int, theta_span: float) -> kinds.Kind:
    match kind:
        case "kink":
            return kinds.Kink()
        case "jump":
            return kinds.Jump()
        case "regime":
            return kinds.Regime(switching)
    return terms.Custom(function, size, theta_span)


def _estimates(old: State) -> State:
    """Take out the fields that every fit has."""
    numbers = _take(old, "params _null_params _llf llnull nobs df_model df_resid df_resid_inference scale")
    covariance = _take(old, "_use_t cov_type cov_kwds") | {"covariance_root": old.pop("_root")}
    words = {
        "details": tuple(old.pop("_details")),
        "notes": tuple(old.pop("_notes")),
        "interval_warnings": old.pop("_interval_warnings", ()),
    }
    return numbers | covariance | words


def mixture_results(old: State) -> State:
    """Upgrade a mixture's fit."""
    return {"model": old.pop("model"), "fit": Fit(**_estimates(old))}


def break_results(old: State) -> State:
    """Upgrade a break's fit."""
    thetas, statistics = old.pop("_profile")
    fit = BreakFit(
        **_estimates(old),
        **_take(old, "deviance _limits _baselines"),
        rsquared=old.pop("rsquared", None),
        rsquared_adj=old.pop("rsquared_adj", None),
        profile_thetas=thetas,
        profile_statistics=statistics,
    )
    return {"model": old.pop("model"), "fit": fit}


def prediction(old: State) -> State:
    """Upgrade a prediction. It held only its family's link, which is all that it uses."""
    family = family_of(old.pop("_link"))
    return _take(old, "linear _error _df _scale predicted_mean se_mean") | {"family": family}


def family_of(link: Any) -> Family:
    """Return a family with this link; least squares had none."""
    return LeastSquares() if link is None else Family.of(families.Gaussian(link, check_link=False))


def summary(old: State) -> State:
    """Upgrade a summary."""
    return {"tables": old.pop("tables"), "notes": (old.pop("extra_txt") or "").split("\n")}


def frame_summary(old: State) -> State:
    """Upgrade a summary of DataFrames."""
    return {"frames": old.pop("tables"), "rendered": old.pop("_rendered")}


def custom_density(old: State) -> State:
    """Upgrade a density that is a user's function."""
    names = old.pop("param_names")
    return {
        "logpdf": old.pop("_logpdf"),
        "start": dict(zip(names, old.pop("_initial").tolist(), strict=True)),
        "bounds": dict(zip(names, old.pop("_ranges").tolist(), strict=True)),
    }


def scipy_density(old: State) -> State:
    """Upgrade a density from SciPy."""
    renamed = {"name": old.pop("_label"), "shapes": old.pop("_names")[:-2], "start": old.pop("_initial")}
    return renamed | _take(old, "_own _fixed")
