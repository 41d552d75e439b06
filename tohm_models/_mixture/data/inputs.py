"""Check what the user gave a mixture."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from tohm_models._checks import check_range
from tohm_models._data.rows import Rows
from tohm_models._mixture.data.gaps import Gaps
from tohm_models._mixture.data.observed import Observed, read_observed
from tohm_models._mixture.data.spectrum import FEW_EVENTS, Spectrum
from tohm_models._mixture.data.template_noise import check_noise_allowed
from tohm_models._numerics.quadrature import Domain
from tohm_models._numerics.whole_numbers import WholeNumbers
from tohm_models._stored import Stored
from tohm_models._typing import Array
from tohm_models.densities import Custom, Density
from tohm_models.densities._supplied import as_density

Ranges = dict[str, tuple[float, float]]


@dataclass(frozen=True)
class MixtureInputs(Stored, stored_as="mixture_inputs"):
    """Events or counts, with the two densities and the ranges that the user gave for each."""

    y: Array  # NaN in a bin that is left out
    name: str
    edges: Array | None
    domain: Domain
    densities: tuple[Density, Density]
    searches: tuple[Ranges, Ranges]
    kind: str = "excess"  # the signs that eta may take
    gaps: Gaps = ()
    variances: Array | None = None  # of weighted bins
    acceptance: Array | None = None  # the data's own, which predictions need once the data are removed

    @property
    def total(self) -> float:
        """The number of events that are not left out, or their sum of weights."""
        return len(self.y) if self.edges is None else np.nansum(self.y)

    def spectrum(self) -> Spectrum:
        """Return the data as the likelihood takes them."""
        domain = self.domain
        ends = (domain.low, domain.high)
        observed = Observed(self.y, self.name, ends, self.gaps, domain.discrete, self.edges, self.variances)
        return observed.spectrum(self.densities[0])

    def _state(self) -> dict[str, Any]:
        return super()._state() | {"domain": astuple(self.domain), "discrete": self.domain.discrete}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Any:
        state = dict(state)
        kind = WholeNumbers if state.pop("discrete", False) else Domain
        return super()._from_state(state | {"domain": kind(*state["domain"])})


def read_inputs(
    endog: Any,
    support: Any,
    densities: dict[str, Any],
    searches: dict[str, Any],
    missing: str,
    *,
    exclude: Any = None,
    discrete: bool = False,
) -> tuple[MixtureInputs, Rows, Spectrum]:
    """Check the data and the densities, which are keyed by their roles."""
    ends = None if support is None else check_range("support", support, finite=False)
    observed, rows = read_observed(endog, ends, missing, exclude, discrete)
    null_role, other_role = densities
    null = as_density(null_role, densities[null_role], observed.support[0])
    other = as_density(other_role, densities[other_role], observed.support[0])
    check_noise_allowed({null_role: null, other_role: other}, binned=observed.edges is not None)
    spectrum = observed.spectrum(null)
    domain = spectrum.space.domain
    check_scannable(other, other_role)
    if null_role != "background" or spectrum.sample.weights.sum() >= FEW_EVENTS:
        check_enough(spectrum, null, observed.name or "endog")
    _check_positive(null, null_role, domain)
    _check_positive(other, other_role, domain)
    null_option, other_option = searches
    null_search = read_search(null_option, searches[null_option], null, domain)
    other_search = read_search(other_option, searches[other_option], other, domain)
    inputs = MixtureInputs(
        y=observed.y,
        name="y" if observed.name is None else str(observed.name),
        edges=observed.edges,
        domain=domain,
        densities=(null, other),
        searches=(null_search, other_search),
        gaps=observed.gaps,
        variances=observed.variances,
        acceptance=observed.acceptance,
    )
    return inputs, rows, spectrum


def read_search(option: str, search: Any, density: Density, domain: Domain) -> Ranges:
    """Return the ranges that the user gave, by parameter."""
    names = density.param_names
    if search is None:
        return {}
    if not isinstance(search, Mapping):
        if len(names) != 1:
            wanted = "a dict of (low, high) by name" if names else "left out"
            raise ValueError(
                f"{option} must be {wanted}, since {density!r} has the parameters {list(names)}."
            )
        search = {names[0]: search}
    if unknown := [name for name in search if name not in names]:
        raise ValueError(
            f"{option} names {unknown[0]!r}, but the parameters of {density!r} are {list(names)}."
        )
    ranges = {}
    for name, ends in search.items():
        label = option if len(names) == 1 else f"{option}[{name!r}]"
        ranges[name] = check_range(label, ends)
    for name, lower, upper in zip(names, *density._bounds(domain), strict=True):
        if name not in ranges:
            continue
        low, high = ranges[name]
        if isinstance(density, Custom):  # the user's own bounds may be reached
            inside = lower <= low and high <= upper
        else:
            inside = lower < low and high < upper
        if not inside:
            raise ValueError(
                f"{option} takes {name} over ({low:g}, {high:g}), but it must stay inside ({lower:g}, "
                f"{upper:g})."
            )
    return ranges


def check_scannable(density: Density, role: str) -> None:
    """Refuse a search in three or more parameters."""
    if len(density.param_names) > 2:
        raise ValueError(
            f"The {role} {density!r} has {len(density.param_names)} parameters to scan, "
            f"{list(density.param_names)}, and at most two are supported. Fix the others."
        )


def check_enough(spectrum: Spectrum, null: Density, label: Any) -> None:
    """Refuse data too few for a search of their own."""
    n_params = len(null.param_names)
    if spectrum.space.bins is None:
        what = "distinct values"
        needed = n_params + 2
    else:
        what = "occupied bins"
        needed = max(n_params + 1, 2)
    found = len(spectrum.sample.points)
    events = spectrum.sample.weights.sum()
    if found < needed:
        raise ValueError(
            f"Too few rows or a constant response: {label} has {found} {what}, "
            f"and this model needs {needed} or more."
            + (" So few events can be a channel of a JointBumpMixture." if events < FEW_EVENTS else "")
        )


def _check_positive(density: Density, role: str, domain: Domain) -> None:
    if density._needs_positive and domain.low < 0:
        raise ValueError(
            f"The {role} {density!r} needs positive values, but the support starts at "
            f"{domain.low:g}. Start it above zero."
        )
