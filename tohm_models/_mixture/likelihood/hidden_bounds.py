"""Warn where a bound that the user did not set has kept a density's fit from its maximum."""

import numpy as np

from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.likelihood.density_fit import DensityFit

_MOST_SHORTFALL = 0.5  # in a log-likelihood, which is one standard error


def hidden_bound_warnings(fit: DensityFit, sample: Sample, role: str) -> list[str]:
    """Warn if the likelihood would rise much further on the way to the density's limiting shape."""
    if not fit.on_boundary:
        return []
    density = fit.family.density
    region = fit.stencil.region
    slopes = np.linalg.solve(region.basis, fit.scores(sample.points) @ sample.weights)
    is_held = np.where(slopes < 0, fit.free <= region.lower, fit.free >= region.upper)
    # A floor is its own value from the limit. A parameter that runs off gains about its slope in its log.
    floors = np.where(density._floored() & (slopes < 0), np.maximum(fit.free, 0), 0)
    gains = is_held * np.abs(slopes) * np.where(density._logged(), 1, floors)
    if not gains.sum() > _MOST_SHORTFALL:
        return []
    stopped = gains.argmax()
    return [
        f"The fit of the {role} {density!r} stopped at {density.param_names[stopped]} = "
        f"{fit.params[stopped]:.3g}, a bound of ours that keeps its parameters finite. Its log-likelihood "
        f"may be up to {gains.sum():.3g} too low, which biases every result against it. Use the shape that "
        "it tends to, such as PowerLaw(), or write it as a Custom in parameters that stay finite there."
    ]
