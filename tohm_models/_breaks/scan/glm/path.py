"""What the sub-tests and the profile need of a GLM's alternatives, in bounded memory.

Many splits of many rows are expanded around expansion points. Every other fit is exact.
"""

from typing import NamedTuple

import numpy as np

from tohm_models._breaks.inputs.columns import Split
from tohm_models._breaks.scan.glm import exact as alternatives
from tohm_models._breaks.scan.glm.cubic import CubicFits, SplitExpander
from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._inference.progress import Report
from tohm_models._numerics.arrays import blocks, spread_indices
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

_LEAST_WORK = 2_000_000  # splits times rows; below this, exact fits are as quick
_MOST_PARAMETERS = 40  # an expansion holds their cube for each row
_WINDOW_ELEMENTS = 2**21
_LEAST_WINDOW = 4  # splits
_FIRST_WINDOWS = 50  # a first guess at how many the splits need
_MOST_DRIFT = 0.05  # beyond this, the bound on an expansion's error is itself in doubt
_RATIO_ERROR = 1e-4  # the most that the bound may be, in the likelihood ratio
_RELATIVE_ERROR = 1e-7  # and this share of a large ratio
_SHARE_ERROR = 1e-4  # the same, as a share of Wald's statistic or of an estimated dispersion
_PEARSON_CUBIC = 10  # that term's share of Pearson's sum, over drift^1.5; a gamma's is about 3
_SAFETY = 10  # the maximum is sought among the splits that are this many bounds below the highest
_AUDITS = 5  # spread evenly, and as many where the bounds are largest
_MOST_EXACT = 2**26  # rows times parameters times fits, between two reports of progress


class Sweep(NamedTuple):
    """A row for each fit."""

    x: Array  # the coefficients of the basis, then of the added columns
    gain: Array  # twice the rise in log-likelihood at the null's dispersion; NaN where the fit failed
    information: Array  # on the added coefficients, once the others are fitted
    dispersion: Array  # Pearson's estimate, over the null's

    def squares(self, wald: bool) -> Array:
        """Return the sub-tests on the chi-square scale."""
        squares = self.gain
        with np.errstate(all="ignore"):
            if wald:
                added = self.x[:, -self.information.shape[1] :]
                squares = np.maximum(np.einsum("pi,pij,pj->p", added, self.information, added), 0)
            return np.where(np.isnan(self.gain), np.nan, squares / np.maximum(self.dispersion, 1e-15))

    def take(self, rows: Array | slice) -> "Sweep":
        """Return some of the fits."""
        return Sweep(*(field[rows] for field in self))

    def put(self, rows: Array | slice, new: "Sweep") -> None:
        """Overwrite some of the fits."""
        for field, values in zip(self, new, strict=True):
            field[rows] = values


class GLMPath:
    """Fits the alternatives of some responses, whose null fits are `nulls`."""

    def __init__(
        self,
        data: RegressionData,
        projection: EfficientScores,
        responses: Array,
        nulls: Array,
        wald: bool = False,
    ) -> None:
        self._data = data
        self._projection = projection
        self._responses = responses
        self._wald = wald
        self._alternatives_fitter = alternatives.AlternativeFitter(data, projection, responses, nulls)
        self._count = data.basis.shape[1]
        self._size = self._count + projection.term.size

    def exact(self, samples: Array, points: Array, report: Report | None = None) -> Sweep:
        """Fit each of these samples at its grid point, to convergence."""
        found = self._empty(len(points))
        for part in blocks(len(points), len(self._data.y) * self._size, _MOST_EXACT):
            fits = self._alternatives_fitter.fit(samples[part], points[part])
            assert fits.problems.scales is not None
            scales = fits.problems.scales
            information = alternatives.final_information(fits) if self._wald else fits.information
            dispersion = np.ones(len(scales))
            if self._data.estimated_dispersion:
                dispersion = alternatives.dispersions(fits, self._data, self._projection, self._responses)
            x = np.hstack([fits.x[:, : self._count], fits.x[:, self._count :] * scales])
            found.put(part, Sweep(x, fits.gain, information, dispersion))
            if report is not None:
                report(len(scales))
        return found

    def everywhere(self, searched: Array | None = None, report: Report | None = None) -> Sweep:
        """Fit every sample at every usable point, the points running fastest.

        The highest and the lowest sub-tests are exact, over the whole grid and among the `searched` points.
        """
        points = np.flatnonzero(self._projection.usable)
        samples = np.arange(len(self._responses))
        is_large = len(points) * len(self._data.y) >= _LEAST_WORK and self._size <= _MOST_PARAMETERS
        if not (is_large and isinstance(self._projection.term, Split)):
            return self.exact(np.repeat(samples, len(points)), np.tile(points, len(samples)), report)
        inside = np.ones(len(points), dtype=bool) if searched is None else searched[points]
        sweeps = [self._splits(sample, points, inside, report) for sample in samples.tolist()]
        return Sweep(*map(np.concatenate, zip(*sweeps, strict=True)))

    def _empty(self, count: int) -> Sweep:
        added = self._projection.term.size
        return Sweep(*(np.zeros((count, *shape)) for shape in ((self._size,), (), (added, added), ())))

    def _splits(self, sample: int, points: Array, searched: Array, report: Report | None) -> Sweep:
        """Expand, then refit the contenders and an audit; if any of them disagrees, refit everything."""
        found, errors = self._march(sample, points, report)
        squares = found.squares(self._wald)
        expanded = np.flatnonzero(errors > 0)
        slack = _SAFETY * errors
        chosen = np.zeros(len(points), dtype=bool)
        chosen[expanded[spread_indices(len(expanded), _AUDITS)]] = True
        chosen[np.argsort(errors)[-_AUDITS:]] = True
        rising = found.x[:, self._count] > 0  # a one-sided test has its own maximum
        for group in (rising, ~rising, searched):
            # The fit maximises the gain, and the test its ratio to the dispersion.
            for heights in (squares, squares if self._wald else found.gain):
                chosen |= group & (heights + slack >= np.fmax.reduce((heights - slack)[group], initial=0))
        again = np.flatnonzero(chosen & (errors > 0))
        exact = self.exact(np.full(len(again), sample), points[again])
        share = _SHARE_ERROR if self._data.estimated_dispersion else 0
        allowed = _SAFETY * (self._allowed(squares[again]) + share * squares[again])
        if not (np.abs(exact.squares(self._wald) - squares[again]) <= allowed).all():
            again = expanded
            exact = self.exact(np.full(len(again), sample), points[again], report)
        found.put(again, exact)
        return found

    def _allowed(self, squares: Array) -> Array:
        return _RATIO_ERROR + (_SHARE_ERROR if self._wald else _RELATIVE_ERROR) * squares

    def _march(self, sample: int, points: Array, report: Report | None) -> tuple[Sweep, Array]:
        """Return the fits of the splits, with bounds on their errors that are zero if exact."""
        data = self._data
        term = self._projection.term
        assert isinstance(term, Split)
        dispersion = self._projection.null.dispersion
        y = self._responses[sample]
        expander = SplitExpander(data, term, y, dispersion, self._wald)
        base = self._alternatives_fitter.base[sample]
        firsts = np.searchsorted(term.x, term.grid[points], side="right")
        # A window is shorter than either side, whose rows' information must bound its errors.
        reach = np.minimum(_WINDOW_ELEMENTS // self._size**3, np.minimum(firsts, (len(y) - firsts) // 2))
        limits = np.searchsorted(firsts, firsts + reach, side="right")
        found = self._empty(len(points))
        errors = np.zeros(len(points))
        centre = np.full(self._size, np.nan)
        done = 0
        width = max(len(points) // _FIRST_WINDOWS, _LEAST_WINDOW)
        backlog = 1  # the exact fits to make when an expansion fails; it doubles, to cost little
        while done < len(points):
            stop = min(done + 2 * width, limits[done])
            count = 0
            if stop - done >= _LEAST_WINDOW and np.isfinite(centre).all():
                expansion = expander.expand(centre, firsts[done:stop])
                fits, bounds = self._judge(expansion, base)
                count = int(np.append(np.isnan(bounds), True).argmax())
            if count > 1:
                found.put(slice(done, done + count), fits.take(slice(count)))
                errors[done : done + count] = bounds[:count]
                # The next expansion point is the mean of the rough fits that lie ahead.
                ahead = slice(count - 1, count + max(count, width // 2))
                centre = expansion.x[ahead][expansion.drift[ahead] < _MOST_DRIFT].mean(axis=0)
                width = max(count, width // 2, _LEAST_WINDOW)
                backlog = max(backlog // 2, 1)
            else:
                count = min(backlog, len(points) - done)
                part = slice(done, done + count)
                found.put(part, self.exact(np.full(count, sample), points[part]))
                centre = found.x[done + count - 1]
                width = max(width // 2, _LEAST_WINDOW)
                backlog = min(2 * backlog, max(_MOST_EXACT // (len(y) * self._size), 1))
            done += count
            if report is not None:
                report(count)
        return found, errors

    @np.errstate(all="ignore")
    def _judge(self, expansion: CubicFits, base: float) -> tuple[Sweep, Array]:
        """Return the fits, and bounds on the errors of their sub-tests: NaN where those are too large."""
        data = self._data
        dispersion = expansion.pearson
        if data.estimated_dispersion:
            dispersion = dispersion / (len(data.y) - self._size)
        information = alternatives.added_information(expansion.information, self._count)
        fits = Sweep(expansion.x, 2 * np.maximum(expansion.value - base, 0), information, dispersion)
        squares = fits.squares(self._wald)
        drift = expansion.drift
        gain = np.abs(expansion.gain) / dispersion
        # Wald's statistic errs through the information, and through the estimates.
        bounds = drift * (squares + 2 * np.sqrt(2 * gain * squares) if self._wald else gain / 3)
        sound = (drift < _MOST_DRIFT) & (bounds <= self._allowed(squares)) & (dispersion > 0)
        if data.estimated_dispersion:  # the cubic term of Pearson's sum is left out
            share = _PEARSON_CUBIC * drift**1.5
            sound &= share <= _SHARE_ERROR
            bounds = bounds + share * squares
        rounding = 1e-9 + 1e-14 * abs(base)
        return fits, np.where(sound, bounds + rounding, np.nan)
