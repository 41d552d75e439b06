"""The likelihood-ratio scan of a user's likelihood."""

from functools import cached_property

import numpy as np
from scipy import ndimage

from tohm_models._generic.likelihood import Likelihood
from tohm_models._generic.profile_likelihood import ProfileLikelihood
from tohm_models._generic.scan import checks
from tohm_models._generic.scan.geometry import Geometry, Scores
from tohm_models._generic.scan.sampling import GenericSampler
from tohm_models._generic.scan.subtests import ScanFits, fit_along
from tohm_models._inference.grid import Grid, product
from tohm_models._inference.laws import LocalLaw
from tohm_models._inference.protocol import CheckLevel, Findings, NullSampler, Unavailable
from tohm_models._numerics.newton_by_values import Maximum
from tohm_models._numerics.peaks import CONTENDER
from tohm_models._typing import Array

_NO_SIMULATE = Unavailable(
    "This needs null samples. Define simulate(self, params, rng) in your class, to return a new endog."
)
_PEAKS = 5


class DataFits:
    """The fits to the user's data, which are made once at each place, and the scores."""

    def __init__(self, likelihood: Likelihood, null: Maximum, scores: Scores, mismatch: float | None) -> None:
        self.likelihood = likelihood
        self.null = null
        self.scores = scores
        self.mismatch = mismatch  # see `checks.variance_mismatch`
        self._known: dict[bytes, tuple[Array, float]] = {}

    def afresh(self) -> "DataFits":
        """Return a copy with no fits, whose warm starts owe nothing to an earlier call."""
        return DataFits(self.likelihood, self.null, self.scores, self.mismatch)

    def at(self, places: Array) -> ScanFits:
        """Return the fits at each place."""
        new = places[[place.tobytes() not in self._known for place in places]]
        if len(new):
            found = fit_along(self.likelihood, self.null, new)
            for place, params, ratio in zip(new, found.params, found.ratios, strict=True):
                self._known[place.tobytes()] = (params, ratio)
        params, ratios = zip(*(self._known[place.tobytes()] for place in places), strict=True)
        return ScanFits(np.array(params), np.array(ratios))


class GenericScan:
    """Tests at all combinations of the `axes`."""

    def __init__(
        self, fits: DataFits, law: LocalLaw, axes: list[Array], *, smooth: bool = True, refined: bool = False
    ) -> None:
        self.law = law
        self.axes = axes
        self.places = product(axes)
        self._fits = fits
        self._scores = fits.scores.at(self.places)
        self.geometry = Geometry(self._scores)
        usable = np.array([score.usable for score in self._scores])
        self.grid = Grid(shape=tuple(map(len, axes)), usable=usable, smooth=smooth, refined=refined)

    @property
    def is_measured(self) -> bool:
        """Whether the geometry is known at every usable point."""
        return all(score.measured for score in self._scores if score.usable)

    @cached_property
    def sampler(self) -> NullSampler | Unavailable:
        """Draws samples from the fitted null, and scans them."""
        fits = self._fits
        if not fits.likelihood.can_simulate:
            return _NO_SIMULATE
        shifts = [score.shifts for score in self._scores]
        return GenericSampler(fits.likelihood, fits.null, self.law, self.places, self.grid.usable, shifts)

    def observe(self) -> Array:
        """Scan the user's data; NaN where a sub-test failed."""
        process = np.full(len(self.places), np.nan)
        if self.grid.usable.any():
            profile = self._fits.at(self.places[self.grid.usable])
            process[self.grid.usable] = profile.process(self.law, self._fits.likelihood.inputs.tested)
        return process

    def check(self, process: Array | None, depth: CheckLevel) -> Findings:
        """Judge the limiting law by the fitted null and the grid."""
        fits = self._fits
        usable = [score for score in self._scores if score.usable]
        return checks.judge(fits.likelihood, fits.null, usable, fits.mismatch)

    @cached_property
    def maximum(self) -> Maximum | None:
        """The highest point, climbed to from the peaks of the grid; None if every fit failed."""
        fits = self._fits
        heights = np.nan_to_num(
            self.law.to_squared(self.law.fold(self.observe())), nan=-np.inf, neginf=-np.inf
        )
        highest = heights.max()
        if highest == -np.inf:
            return None
        around = ndimage.maximum_filter(heights.reshape(self.grid.shape), 3).ravel()
        peaks = np.flatnonzero((heights == around) & (heights >= min(CONTENDER * highest, highest)))
        peaks = peaks[np.argsort(-heights[peaks], kind="stable")[:_PEAKS]]
        starts = fits.at(self.places[peaks]).params
        # At the null, or on a staircase, the scanned parameters have no slope to follow.
        moves = highest > 0 and self.grid.smooth
        profiles = [ProfileLikelihood(fits.likelihood, start, fits.null.root) for start in starts]
        climbs = [profile.maximize() if moves else profile.start_fit for profile in profiles]
        return max(climbs, key=lambda climb: climb.value)
