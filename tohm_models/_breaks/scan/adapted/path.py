"""An adapter's model fitted at many grid points.

Few points, and all that are no splits, are fitted exactly. Among many splits, those between two exact fits
are predicted from each, by one Newton step on running totals. Where the two predictions disagree, the split
midway is fitted too. The splits that could be the highest or the lowest are always fitted.
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tohm_models._breaks.inputs.columns import AddedColumns, Split
from tohm_models._breaks.scan.adapted.scores import AdaptedScores
from tohm_models._inference.progress import Report, quiet
from tohm_models._numerics.arrays import blocks, head_sums, inverse_cholesky, spread_indices, transpose
from tohm_models._numerics.newton import Maxima
from tohm_models._regression.adapters.base import Adapter
from tohm_models._regression.adapters.expansion import inverse_root
from tohm_models._regression.null_model.adapted import AdaptedNull
from tohm_models._typing import Array

_LEAST_WORK = 2**19  # splits times rows; below this, exact fits are as quick
_TOGETHER = 2**14  # rows times the neighbouring fits that are made at once, from one warm start
_FAR = 3.0  # a larger coefficient of a unit column may be running off to infinity, and is no warm start
_SLACK = 1e-6  # how far rounding may leave an alternative below its null
_FIRST_FITS = 33
_LEAST_PREDICTED = 4  # splits between two exact fits
_MOST_DISAGREEMENT = 0.01  # of two predictions of a root; far below the top, it grows with a root above 2
_NEAR_TOP = 15.0  # ratios so close to the highest decide the break's interval, and are held that tightly
_SAFETY = 2  # times the disagreement, within which a split could be the highest


class PathFits(NamedTuple):
    """A row for each fit."""

    roots: Array  # of the sub-test, signed as the first added coefficient; NaN where the fit failed
    params: Array  # of the design
    designs: Array
    whiteners: Array  # from the term's columns to the design's


def is_predicted(term: AddedColumns, points: int) -> bool:
    """Tell whether so many points are splits enough for predictions to pay."""
    return isinstance(term, Split) and points * len(term.x) >= _LEAST_WORK


class AdaptedPath:
    """The likelihood ratio or Wald's statistic, for one response."""

    def __init__(self, null: AdaptedNull, term: AddedColumns, wald: bool, report: Report = quiet) -> None:
        self._null = null
        self._term = term
        self._wald = wald
        self._report = report
        self._xi = slice(len(null.basis), len(null.basis) + term.size)
        self._cold = self._warm = null.start_with(term.size)

    def fits(self, points: Array) -> Iterator[PathFits]:
        """Yield exact fits, a few at a time."""
        for part in blocks(len(points), len(self._term.x), _TOGETHER):
            designs, whiteners = self._designs(self._term.columns(points[part]))
            found = self._maximize(designs, self._warm)
            if self._warm is not self._cold and len(failed := np.flatnonzero(~found.converged)):
                found = found.with_rows(failed, self._maximize(designs[failed], self._cold))
            is_sound = found.converged[-1] and np.abs(found.x[-1, self._xi]).max() < _FAR
            self._warm = self._null.adapter.restart(found.x[-1]) if is_sound else self._cold
            roots = np.copysign(np.sqrt(self._squares(designs, found)), found.x[:, self._xi.start])
            yield PathFits(np.where(found.converged, roots, np.nan), found.x, designs, whiteners)

    def exact(self, points: Array) -> Array:
        """Return the signed roots of exact fits."""
        roots = [np.zeros(0)]
        for fits in self.fits(points):
            roots.append(fits.roots)
            self._report(len(fits.roots))
        return np.concatenate(roots)

    def roots(self, points: Array, searched: Array | None = None) -> Array:
        """Return them at ascending points. The extremes are exact, over all and among the `searched`."""
        if not is_predicted(self._term, len(points)):
            return self.exact(points)
        roots, errors = self._bisect(points)
        self._report = quiet
        for sign in (1, -1):
            for among in (np.isfinite(roots), np.isfinite(roots) & (True if searched is None else searched)):
                heights = np.where(among, sign * roots, -np.inf)
                if self._term.size > 1:
                    heights = np.where(among, np.abs(roots), -np.inf)
                doubtful = among & (heights + _SAFETY * errors >= (heights - _SAFETY * errors).max())
                doubtful = np.flatnonzero(doubtful & (errors > 0))
                roots[doubtful] = self.exact(points[doubtful])
                errors[doubtful] = 0
        return roots

    def _bisect(self, points: Array) -> tuple[Array, Array]:
        """Return the roots, and how far the two predictions of each were apart."""
        firsts = np.searchsorted(self._term.x, self._term.grid[points], side="right")
        roots = np.full(len(points), np.nan)
        errors = np.zeros(len(points))
        fitted: dict[int, tuple[Array, Array]] = {}

        def fit(place: int) -> None:
            found = next(self.fits(points[[place]]))
            roots[place] = found.roots[0]
            fitted[place] = found.params[0], found.whiteners[0]
            self._report(1)

        @lru_cache(maxsize=4)
        def predictor(place: int) -> _Predictor:
            design = self._designs(self._term.columns(points[[place]]))[0][0]
            return _Predictor(
                self._null.adapter, design, *fitted[place], self._term, firsts[place], self._wald
            )

        places = spread_indices(len(points), _FIRST_FITS).tolist()
        for place in places:
            fit(place)
        gaps = list(pairwise(places))[::-1]
        while gaps:
            low, high = gaps.pop()
            inner = slice(low + 1, high)
            if high - low <= _LEAST_PREDICTED:
                roots[inner] = self.exact(points[inner])
                continue
            if np.isfinite(roots[[low, high]]).all():
                stops = firsts[low : high + 1]
                left, right = (predictor(end).roots(stops, roots[end]) for end in (low, high))
                share = (stops - stops[0]) / max(np.ptp(stops), 1)
                if self._term.size > 1:  # the sign plays no part
                    left, right = np.abs(left), np.abs(right)
                size = np.maximum(np.abs(left).max(), 1)
                is_near = size**2 > np.nanmax(roots**2) - _NEAR_TOP and not self._wald
                disagreement = np.abs(left - right).max()
                if disagreement < _MOST_DISAGREEMENT * (1 / size if is_near else max(size / 2, 1)):
                    roots[inner] = (left + share * (right - left))[1:-1]
                    errors[inner] = disagreement + _SLACK
                    self._report(high - low - 1)
                    continue
            middle = (low + high) // 2
            if np.isfinite(roots[low]):
                self._warm = self._null.adapter.restart(fitted[low][0])
            fit(middle)
            gaps += [(middle, high), (low, middle)]
        return roots, errors

    def _designs(self, columns: Array) -> tuple[Array, Array]:
        """Put beside the basis what each set of columns adds to it, so that neighbours' estimates agree."""
        basis = self._null.basis
        count = columns.shape[-1]
        if self._null.adapter.has_own_level:
            columns = columns - columns.mean(axis=-1, keepdims=True)
        new = columns - columns @ basis.T @ basis / count
        whiteners = inverse_cholesky(new @ transpose(new) / count, 0.0)[0]
        return np.concatenate(
            [np.broadcast_to(basis, (len(new), *basis.shape)), whiteners @ new], 1
        ), whiteners

    def _maximize(self, designs: Array, start: Array) -> Maxima:
        found = self._null.adapter.maximize(designs, np.tile(start, (len(designs), 1)))
        return found._replace(converged=found.converged & (found.value > self._null.maximum.value - _SLACK))

    def _squares(self, designs: Array, found: Maxima) -> Array:
        if not self._wald:
            return 2 * np.maximum(found.value - self._null.maximum.value, 0)
        with np.errstate(all="ignore"):
            information = np.nan_to_num(-self._null.adapter.derivatives(designs, found.x)[2])
        roots = [inverse_root(each)[self._xi] for each in information]
        return _wald(found.x[:, self._xi], np.array([root @ root.T for root in roots]))


def _wald(estimates: Array, variances: Array) -> Array:
    return ((inverse_cholesky(variances, 0.0)[0] @ estimates[..., None]) ** 2).sum(axis=(1, 2))


class _Predictor:
    """The likelihood to second order around one split's fit, as rows cross to the other side."""

    def __init__(
        self,
        adapter: Adapter,
        design: Array,
        params: Array,
        whitener: Array,
        term: AddedColumns,
        first: int,
        wald: bool,
    ) -> None:
        assert isinstance(term, Split)
        self._first = first
        self._wald = wald
        self._added = slice(len(design) - term.size, len(design))
        self._xi = params[self._added]
        self._changes = whitener @ term.switching * np.where(np.arange(len(term.x)) < first, 1, -1)
        with np.errstate(all="ignore"):
            self._expansion = adapter.expand(design, params)
            self._remainder = adapter.remainder(design, params, self._xi @ self._changes)

    @np.errstate(all="ignore")
    def roots(self, firsts: Array, own: float) -> Array:
        """Predict the signed roots of the splits before these rows, all on one side, given this split's."""
        expansion = self._expansion
        xi = self._xi
        added = self._added
        onward = firsts[-1] > self._first
        rows = np.arange(self._first, firsts[-1]) if onward else np.arange(firsts[0], self._first)[::-1]
        changes = self._changes[:, rows]

        def totals(values: Array) -> Array:
            return np.moveaxis(head_sums(values)[..., np.abs(firsts - self._first)], -1, 0)

        pulls = changes * expansion.diagonal[rows] / 2
        if expansion.coupling is not None:
            coupling = expansion.coupling.take(rows[::-1])
            pulls -= coupling.apply_upper_triangle(changes[:, ::-1], np.arange(len(rows)))[:, ::-1]
        half = totals(changes[:, None] * pulls)
        gram = half + transpose(half)
        cross = totals(changes[:, None] * expansion.cross[rows].T)
        scores = totals(changes * expansion.residuals[rows])

        gradient = -xi @ cross
        gradient[:, added] += scores - gram @ xi
        information = np.tile(expansion.information, (len(firsts), 1, 1))
        information[:, added] += cross
        information[:, :, added] += transpose(cross)
        information[:, added, added] += gram
        whitener, regular = inverse_cholesky(expansion.root.T @ information @ expansion.root, 0.0)
        whitener = whitener @ expansion.root.T
        whitened = (whitener @ gradient[..., None])[..., 0]
        estimates = xi + np.einsum("pai,pa->pi", whitener[..., added], whitened)
        if self._wald:
            squares = _wald(estimates, transpose(whitener[..., added]) @ whitener[..., added])
            squares *= own**2 / squares[0 if onward else -1]
        else:
            moved = scores @ xi - gram @ xi @ xi / 2 + totals(self._remainder[rows])
            squares = own**2 + 2 * moved + (whitened**2).sum(axis=1)
        return np.where(regular, np.copysign(np.sqrt(np.maximum(squares, 0)), estimates[:, 0]), np.nan)


def deviance_drops(null: AdaptedNull, projection: AdaptedScores, searched: Array, report: Report) -> Array:
    """Return the likelihood ratio at each usable point; NaN where its fit fails."""
    points = np.flatnonzero(projection.usable)
    return AdaptedPath(null, projection.term, False, report).roots(points, searched[points]) ** 2
