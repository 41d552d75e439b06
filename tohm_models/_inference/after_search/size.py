"""The size of an effect: invert the likelihood ratio with the place refitted, by simulation."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from tohm_models._inference.after_search.curves import SizeCurve, to_sigmas
from tohm_models._inference.after_search.samples import Samples
from tohm_models._inference.after_search.scores import Size
from tohm_models._numerics.arrays import TINY
from tohm_models._typing import Array

_REACH = 20.0  # the excess up to which sizes are tried closely
_FAR = 100.0  # and that of one more on each side
_TRIED = 17
_SHIFTS = np.linspace(0, 4, 9)  # by which the search may have raised the root of the statistic
_MOST_BEND = 3.0
_SIGMAS = np.linspace(-8, 8, 161)


class _Bend(NamedTuple):
    """The mean of the score that a size gives at the best place: a power law, since few models are linear.

    It has the likelihood's own slope at the estimate and, for one column, its own ratio at zero.
    """

    unit: float
    power: float = 1.0
    shift: float = 0.0

    @classmethod
    def of(cls, size: Size, score: float, null_error: float, columns: int) -> "_Bend":
        """Join the fit's estimate and error to its score."""
        error = size.held_error if 0 < size.held_error < np.inf else null_error
        if columns > 1 or abs(score) < 1 or size.estimate * score <= 0:
            return cls(error, 1.0, score - size.estimate / error)
        power = float(np.clip(size.estimate / (error * score), 1 / _MOST_BEND, _MOST_BEND))
        return cls(abs(size.estimate) / abs(score) ** (1 / power), power)

    def mean(self, sizes: Array) -> Array:
        """Return the score's mean."""
        return self.shift + np.sign(sizes) * np.abs(sizes / self.unit) ** self.power

    def size(self, means: Array) -> Array:
        """Invert `mean`."""
        return self.unit * np.sign(means - self.shift) * np.abs(means - self.shift) ** (1 / self.power)


class _SizeTest:
    """Tests of one combination's size. Its score lies along a unit vector at each place."""

    def __init__(self, samples: Samples, size: Size) -> None:
        scores = samples.scores
        vectors = np.einsum("pa,pab->pb", np.broadcast_to(size.weights, scores.z.shape), scores.scale)
        errors = np.linalg.norm(vectors, axis=1) + TINY
        best = scores.best
        self._samples = samples
        self._size = size
        self._units = vectors / errors[:, None]
        self._relative_errors = errors / errors[best]
        self._along = (self._units * scores.z).sum(axis=1)
        self._bend = _Bend.of(size, self._along[best], errors[best], scores.z.shape[1])
        self._factor = samples.noise_factor(size.inflation, self._units[[best]])
        self._noise = np.float32(self._factor) * samples.noise
        self._null_median, self._null_critical = np.quantile(
            samples.maxima(self._noise, self._factor), [0.5, 0.95]
        )

    def sizes(self) -> Array:
        """Return the sizes to try: close together near the estimate, and out to where none is accepted."""
        scores = self._samples.scores
        estimate = self._size.estimate
        falls = scores.heights.max() - scores.heights

        def span(excess: float) -> Array:
            room = excess * self._size.inflation**2 - falls
            means = self._along + np.outer([-1, 1], np.sqrt(np.maximum(room, 0)))
            ends = (self._bend.size(means) * self._relative_errors)[:, room > 0]
            return np.array([ends.min(), ends.max()])

        step = 2 * self._size.inflation * self._bend.unit
        low, high = np.arcsinh((span(_REACH) - estimate) / step)
        close = estimate + step * np.sinh(np.linspace(low, high, _TRIED))
        return np.unique(self._samples.allowed(np.concatenate([close, span(_FAR), [0.0, estimate]])))

    def log_pvalue(self, size: float) -> float:
        """Test one size against samples from the best fit that has it."""
        samples = self._samples
        scores = samples.scores
        means = np.clip(self._bend.mean(size / self._relative_errors), -1e6, 1e6)
        held = scores.heights - (self._along - means) ** 2
        place = int(held.argmax())
        unit = self._units[place]
        # The other columns' changes were chosen for being large, too.
        others = scores.z[place] - self._along[place] * unit
        kept = np.sqrt(max(1 - self._null_median / (others @ others + 1e-30), 0))
        z = samples.allowed(self._noise + samples.signal(place, kept * others + means[place] * unit))
        heights = np.einsum("cps,cps->ps", z, z)
        misses = np.einsum("cps,cp->ps", z, self._units.T.astype(np.float32))
        misses -= means.astype(np.float32)[:, None]
        between, like = self._factor * samples.between.z, samples.between.like
        height = (between**2).sum(axis=1)
        miss = (between * self._units[like]).sum(axis=1) - means[like]
        free = np.maximum(heights.max(axis=0), height)
        heights -= np.square(misses, out=misses)
        constrained = np.maximum(heights.max(axis=0), height - miss**2)
        observed = scores.heights.max() - held[place]
        excesses = free - constrained
        if len(z) == 1 and size and not scores.side:
            # A significant effect of the other sign leaves this size out too, and so uses some of the level.
            peaks = np.where(height >= free, between[:, 0], z[0].max(axis=0) + z[0].min(axis=0))
            matched = free - self._null_critical + np.quantile(excesses, 0.95)
            excesses = np.where(peaks * size < 0, np.maximum(excesses, matched), excesses)
        return samples.log_tail(excesses, observed, self._size.inflation**2)

    def shrinkage(self) -> float:
        """Return the share of the estimate under which the median statistic is the one seen."""
        samples = self._samples
        best = samples.scores.best
        seen = np.sqrt(samples.scores.heights[best])
        if seen**2 <= self._null_median:
            return 0.0
        shares = np.unique(np.maximum(1 - _SHIFTS * min(self._size.inflation / seen, 1 / _SHIFTS[-1]), 0))
        signals = (samples.signal(best, share * samples.scores.z[best]) for share in shares)
        medians = [np.median(samples.maxima(self._noise + signal, self._factor)) for signal in signals]
        return float(np.interp(seen, np.maximum.accumulate(np.sqrt(medians)), shares))


def size_curve(samples: Samples, size: Size) -> SizeCurve:
    """Test a range of sizes."""
    test = _SizeTest(samples, size)
    sizes = test.sizes()
    sigmas = to_sigmas(np.array([test.log_pvalue(value) for value in sizes]))
    sigmas[sizes == size.estimate] = 0.0
    return SizeCurve(size.name, size.estimate, size.estimate * test.shrinkage() + 0.0, sizes, sigmas)


def usual_curve(size: Size, df: float) -> SizeCurve:
    """Return Wald's, for an effect that is so clear that the search no longer matters."""
    ratios = np.sign(_SIGMAS) * stats.t.isf(special.ndtr(-np.abs(_SIGMAS)), df)
    error = size.error if np.isfinite(size.error) else size.held_error * size.inflation
    sigmas = np.abs(_SIGMAS) if np.isfinite(error + size.estimate) else np.full(len(_SIGMAS), np.nan)
    return SizeCurve(size.name, size.estimate, size.estimate, size.estimate + error * ratios, sigmas)
