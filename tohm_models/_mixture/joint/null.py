"""The null of the union. Its likelihood is a product, so its fit is made of the channels' own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from tohm_models._mixture.joint.densities import ChannelFamily, JointBackground
from tohm_models._mixture.joint.space import Union
from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._numerics.newton import Region
from tohm_models._numerics.stencil import Stencil
from tohm_models._typing import Array

# How far a channel's log odds may move. They run off where a signal takes all of a channel's events.
_FARTHEST_ODDS = 10.0
# A channel with no events has no background at its best. Log odds cannot reach that, so it keeps a trace.
_TRACE_EVENTS = 1e-6
_LEAST_TRACE = 1e-11  # of all events; the first channel's fraction is what the others leave of one
_LEAST_SCALED = 1e-6  # the fraction that sets its steps; its own would make them too long for differences
_RESTART_ODDS = (0.15, 4.0)  # the nearest and the farthest


@dataclass(frozen=True)
class JointFit(DensityFit):
    """The fitted null of the union, with the channels' own."""

    parts: tuple[DensityFit, ...]
    fractions: Array  # of all events, in each channel


def join_nulls(density: JointBackground, union: Union, fits: Sequence[DensityFit], events: Array) -> JointFit:
    """Join the channels' fitted backgrounds, given how many events each has."""
    is_empty = events == 0
    fits = [_held(fit) if empty else fit for fit, empty in zip(fits, is_empty, strict=True)]
    events = np.where(is_empty, max(_TRACE_EVENTS, _LEAST_TRACE * events.sum()), events)
    fractions = events / events.sum()
    log_odds = np.log(fractions[1:] / fractions[0])
    free = np.concatenate([*(fit.free for fit in fits), log_odds])
    regions = [fit.stencil.region for fit in fits]

    # One event of the union has unit information along each direction.
    scaled = np.where(is_empty, _LEAST_SCALED, fractions)
    scaled /= scaled.sum()
    information = np.diag(scaled[1:]) - np.outer(scaled[1:], scaled[1:])
    sizes = np.where(is_empty, 1, fractions)
    bases = [region.basis / np.sqrt(size) for region, size in zip(regions, sizes, strict=True)]
    basis = linalg.block_diag(*bases, np.linalg.inv(np.linalg.cholesky(information)))
    lower = np.concatenate([*(region.lower for region in regions), log_odds - _FARTHEST_ODDS])
    upper = np.concatenate([*(region.upper for region in regions), log_odds + _FARTHEST_ODDS])
    stencil = Stencil(Region(basis, lower, upper, regions[0].reach))

    def on_line(panels: list[Array]) -> Array:
        pairs = zip(panels, union.domain.segments, strict=True)
        return np.unique(np.concatenate([own + segment.shift for own, segment in pairs]))

    family = ChannelFamily(density, union, on_line([fit.family.panels for fit in fits]))
    panels = on_line([fit.panels for fit in fits])
    on_boundary = any(fit.on_boundary for fit in fits)
    return JointFit(family, free, stencil, _restarts(fits, free), panels, on_boundary, tuple(fits), fractions)


def _held(fit: DensityFit) -> DensityFit:
    """Keep a shape as it is. With no events to bear on it, rounding alone would steer its parameters."""
    region = replace(fit.stencil.region, lower=fit.free, upper=fit.free)
    return replace(fit, stencil=Stencil(region), restarts=np.broadcast_to(fit.free, fit.restarts.shape))


def _restarts(fits: Sequence[DensityFit], free: Array) -> Array:
    """Return other starts: each channel's own, in one channel and in all at once, and other odds."""
    count = max(len(fit.restarts) for fit in fits)
    groups = []
    together = np.tile(free, (count, 2, 1))
    first = 0
    for fit in fits:
        if not len(fit.free):
            continue
        own = fit.restarts[np.linspace(0, len(fit.restarts) - 1, count).round().astype(int)]
        columns = slice(first, first + len(fit.free))
        groups.append(np.tile(free, (count, own.shape[1], 1)))
        groups[-1][..., columns] = own
        together[..., columns] = own[:, [0, own.shape[1] // 2]]
        first = columns.stop
    if len(groups) > 1:
        groups.append(together)
    odds = np.eye(len(free))[first:]
    groups.append(free + np.geomspace(*_RESTART_ODDS, count)[:, None, None] * np.vstack([odds, -odds]))
    return np.concatenate(groups, axis=1)
