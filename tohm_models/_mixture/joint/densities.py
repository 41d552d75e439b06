"""The null and the signal of the union: each channel's own density, times that channel's weight."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from tohm_models._mixture.data.spectrum import Space
from tohm_models._mixture.efficiency import Visibility, is_selective, unselected
from tohm_models._mixture.joint.space import Line
from tohm_models._mixture.likelihood.normalized import Normalized, Pieced, find_panels
from tohm_models._numerics.arrays import log_sum_exp
from tohm_models._numerics.quadrature import Domain
from tohm_models._typing import Array
from tohm_models.densities import Density


class ByChannel(Pieced):
    """A density for each channel. Each is normalised over its own space."""

    def __init__(self, parts: dict[str, Density], domains: Sequence[Domain]) -> None:
        self.parts = parts
        self._domains = tuple(domains)
        self._has_mass = all(part._has_mass and not own.discrete for _, part, own in self._numbered())

    def _numbered(self) -> list[tuple[int, Density, Domain]]:
        return list(zip(range(len(self.parts)), self.parts.values(), self._domains, strict=True))

    @abstractmethod
    def own(self, params: Array, number: int) -> Array:
        """Return the parameters of one channel's density."""

    @abstractmethod
    def log_weights(self, params: Array) -> Array:
        """Return the log of each channel's part of the events, a row for each row of `params`."""

    def _log_kernel(self, y: Array, params: Array, domain: Domain) -> Array:
        raise NotImplementedError  # the parts have no common factor, so only `_family` can join them

    def _family(self) -> type[Normalized]:
        return ChannelFamily

    def _find_panels(self, space: Space, params: Array, role: str | None, panels: Array | None) -> Array:
        assert isinstance(space.domain, Line)
        found = []
        for (number, part, _), segment in zip(self._numbered(), space.domain.segments, strict=True):
            known = None if panels is None else segment.own_panels(panels)
            own_role = role and f"{segment.name!r} channel's {role}"
            for own in self._spaces(segment.space):
                found.append(
                    segment.shift + find_panels(part, own, self.own(params, number), own_role, known)
                )
        return np.unique(np.concatenate(found))

    def _spaces(self, space: Space) -> list[Space]:
        """Return the spaces over which a channel's density is integrated."""
        return [space]

    def __repr__(self) -> str:
        return repr(self.parts)


class ChannelFamily(Normalized):
    """Log-probabilities of positions on the line, from each channel's own normalised density."""

    density: ByChannel

    def __init__(self, density: ByChannel, space: Space, panels: Array) -> None:
        assert isinstance(space.domain, Line)
        self.density = density
        self.space = space
        self.panels = panels
        self.line = space.domain
        pairs = zip(density.parts.values(), self.line.segments, strict=True)
        self.parts = [Normalized(part, segment.space, segment.own_panels(panels)) for part, segment in pairs]

    @property
    def cost(self) -> int:
        """The numbers that normalising takes, for one set of parameters."""
        return sum(part.cost for part in self.parts)

    def log_weights(self, params: Array) -> Array:
        """Return the log of each channel's part of the counts, a row for each row of `params`."""
        return self.density.log_weights(params)

    def log_prob(self, points: Array, params: Array) -> Array:
        """Return the log of a channel's weight times its density or its bin's probability."""
        logs = np.empty((len(params), len(points)))
        log_weights = self.log_weights(params)
        for number, segment, owned in self.line.split(points):
            # Most steps of a stencil leave this channel's parameters as they are.
            distinct, copies = _distinct_rows(self.density.own(params, number))
            own = self.parts[number].log_prob(segment.points(points[owned]), distinct)
            logs[:, _as_run(owned)] = own[copies] + log_weights[:, number, None]
        return logs


class SignalFamily(ChannelFamily):
    """The same for a signal, of whose share a channel counts only what its selection lets through."""

    def __init__(self, density: ByChannel, space: Space, panels: Array) -> None:
        super().__init__(density, space, panels)
        self._visibilities = [Visibility(part.density, part.space, part.panels) for part in self.parts]

    def log_weights(self, params: Array) -> Array:
        """Return the log of each channel's part of the counts, a row for each row of `params`."""
        with np.errstate(all="ignore"):
            seen = np.column_stack([own.log_counts(params) for own in self._visibilities])
            logs = super().log_weights(params) + seen
            return logs - log_sum_exp(logs)[:, None]


def _distinct_rows(rows: Array) -> tuple[Array, Array]:
    """Return the distinct rows, and which of them each row is; faster than `np.unique`."""
    order = np.lexsort(rows.T) if rows.shape[1] else np.arange(len(rows))
    ordered = rows[order]
    new = np.ones(len(rows), dtype=bool)
    new[1:] = (ordered[1:] != ordered[:-1]).any(axis=1)
    copies = np.empty(len(rows), dtype=int)
    copies[order] = np.cumsum(new) - 1
    return ordered[new], copies


def _as_run(mask: Array) -> Array | slice:
    """Return a mask as a slice if it is one, which is far quicker to write through."""
    marked = np.flatnonzero(mask)
    return slice(marked[0], marked[-1] + 1) if marked[-1] - marked[0] < len(marked) else marked


class JointSignal(ByChannel):
    """The channels' signals, which have their parameters in common, in fixed shares."""

    def __init__(self, parts: dict[str, Density], domains: Sequence[Domain], shares: Array) -> None:
        super().__init__(parts, domains)
        self.param_names = next(iter(parts.values())).param_names
        self._log_shares = np.log(shares)

    def own(self, params: Array, number: int) -> Array:
        """Return all the parameters."""
        return params

    def log_weights(self, params: Array) -> Array:
        """Return the logs of the shares."""
        return np.tile(self._log_shares, (len(params), 1))

    def _family(self) -> type[Normalized]:
        return SignalFamily

    def _spaces(self, space: Space) -> list[Space]:
        return [space, unselected(space)] if is_selective(space) else [space]

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        bounds = np.array([part._bounds(own) for _, part, own in self._numbered()])
        return bounds[:, 0].max(axis=0), bounds[:, 1].min(axis=0)

    def _places(self, params: Array) -> Array | None:
        """Return the places of the narrowest peak."""
        places = [part._places(params) for part in self.parts.values()]
        known = [own for own in places if own is not None]
        return max(known, key=len) if len(known) == len(places) else None


class JointBackground(ByChannel):
    """The channels' backgrounds, then the fraction of all background in each channel but the first.

    The fractions are fitted as log odds against the first channel.
    """

    def __init__(self, parts: dict[str, Density], domains: Sequence[Domain], knots: Array) -> None:
        super().__init__(parts, domains)
        self._jumps = knots
        shapes = [f"{channel}_{name}" for channel, part in parts.items() for name in part.param_names]
        self.param_names = (*shapes, *(f"fraction_{channel}" for channel in list(parts)[1:]))
        self._firsts = np.cumsum([0, *(len(part.param_names) for part in parts.values())])
        self._is_log_linear = all(part._is_log_linear for part in parts.values())

    def own(self, params: Array, number: int) -> Array:
        """Return the columns of one channel's shape."""
        return params[..., self._firsts[number] : self._firsts[number + 1]]

    def fractions(self, params: Array) -> Array:
        """Return the fraction of the background in every channel."""
        later = params[..., self._firsts[-1] :]
        return np.concatenate([1 - later.sum(axis=-1, keepdims=True), later], axis=-1)

    def log_weights(self, params: Array) -> Array:
        """Return the logs of the fractions; NaN if they leave nothing for the first channel."""
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(self.fractions(params))
        return np.where(np.isnan(logs).any(axis=1, keepdims=True), np.nan, logs)

    def _knots(self) -> Array:
        return self._jumps

    def _to_free(self, params: Array, domain: Domain) -> Array:
        shapes = [part._to_free(self.own(params, number), own) for number, part, own in self._numbered()]
        logs = np.log(self.fractions(params))
        return np.concatenate([*shapes, logs[..., 1:] - logs[..., :1]], axis=-1)

    def _from_free(self, free: Array, domain: Domain) -> Array:
        shapes = [part._from_free(self.own(free, number), own) for number, part, own in self._numbered()]
        log_odds = free[..., self._firsts[-1] :]
        total = log_sum_exp(np.concatenate([np.zeros((*free.shape[:-1], 1)), log_odds], axis=-1))
        return np.concatenate([*shapes, np.exp(log_odds - np.asarray(total)[..., None])], axis=-1)

    def _bounds(self, domain: Domain) -> tuple[Array, Array]:
        lower, upper = zip(*(part._bounds(own) for _, part, own in self._numbered()), strict=True)
        count = len(self.parts) - 1
        return np.concatenate([*lower, np.zeros(count)]), np.concatenate([*upper, np.ones(count)])
