"""The joint background at given parameters, with differences that suit a channel of any size."""

from functools import cached_property

import numpy as np
from scipy import linalg

from tohm_models._mixture.joint.densities import ChannelFamily, JointBackground
from tohm_models._mixture.likelihood.mixture import Component
from tohm_models._numerics.newton import Region
from tohm_models._numerics.stencil import Stencil

_LONGEST = 10.0  # a direction, over the fraction that it moves; so a difference keeps that well above zero
_LEAST_FRACTION = 1e-15


class JointComponent(Component):
    """Its directions are those of each channel's shape, then a move of events into each but the fullest."""

    @cached_property
    def stencil(self) -> Stencil:
        """Finite differences scaled to each channel's own information."""
        family = self._family
        background = family.density
        assert isinstance(family, ChannelFamily) and isinstance(background, JointBackground)
        regions = [
            Component(
                part.density, part.space, background.own(self.params, number), "background"
            ).stencil.region
            for number, part in enumerate(family.parts)
        ]
        fractions = np.maximum(background.fractions(self.params), _LEAST_FRACTION)
        fullest = fractions.argmax()
        moves = np.eye(len(fractions)) - np.eye(len(fractions))[fullest]
        moves *= np.minimum(np.sqrt(fractions), _LONGEST * fractions)[:, None]
        basis = linalg.block_diag(
            *(region.basis for region in regions), np.delete(moves, fullest, axis=0)[:, 1:]
        )
        lower = np.concatenate([*(region.lower for region in regions), np.zeros(len(regions) - 1)])
        upper = np.concatenate([*(region.upper for region in regions), np.ones(len(regions) - 1)])
        return Stencil(Region(basis, lower, upper))
