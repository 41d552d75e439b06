"""The efficient scores of a user's likelihood, from the rows of null samples or, failing those, of the data.

The data alone measure them poorly where a sub-test rests on few rows, as for a narrow signal or a histogram.
"""

from typing import NamedTuple

import numpy as np

from tohm_models._generic.likelihood import Likelihood
from tohm_models._generic.scan.subtests import NUDGE, nudged_along
from tohm_models._inference.analytic.tube import step_lengths
from tohm_models._numerics.arrays import TINY, blocks, transpose
from tohm_models._numerics.differences import make_frame, rounding
from tohm_models._numerics.newton_by_values import Maximum
from tohm_models._typing import Array

_SKETCH = 4096  # more rows than this are summed, with random signs, into so many
_LEAST_LENGTH = 3e-4  # of an efficient score, over the score's own; differences are not much more exact
_UNSEEN = 6.0  # standard errors; a mean score so far from zero is balanced by events too rare to be drawn
_WIDE_NUDGE = 1e-2  # for second differences, in standard errors
_SLACK = 10.0  # a move is made again if it changed the rows by this factor more or less than was meant
_MOST_MOVES = 5
_LEAST_CHANGE = 1e-11  # a smaller one may be rounding alone


class Score(NamedTuple):
    """The efficient scores of the tested parameters at one place."""

    basis: Array  # orthonormal, as (tested, rows)
    usable: bool = True
    measured: bool = False  # if not, the rest is unknown, and the basis stands for an independent test
    skewness: float = np.inf
    effective_rows: float = 0.0  # behind the variance
    shifts: Array | None = None  # moves of all parameters, a row for each tested one, of one standard error


class Scores:
    """Measures the scores at any place, once."""

    def __init__(self, likelihood: Likelihood, null: Maximum) -> None:
        self._likelihood = likelihood
        self._null = null
        self._at_null = likelihood.rows(null.params)
        self._known: dict[bytes, Score] = {}
        inputs = likelihood.inputs
        size = self._at_null.size
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], size)
        self._width = min(size, _SKETCH)
        self._part = max(NUDGE, np.sqrt(rounding(null.params, 0.0, null.root)))
        self._tested = np.diag(null.scales)[inputs.tested]

        # Along the parameters' own axes, collinear scores would differ by less than their errors.
        directions = self._tested[:0]
        if len(inputs.nuisance):
            directions = make_frame(null.params, inputs.nuisance, likelihood.box, null.root, NUDGE).directions
        moves, changes = self._nudge(null.params, directions, self._part)
        changes = self._centred(changes)
        lengths = np.linalg.norm(changes, axis=1)
        kept = np.isfinite(lengths) & (lengths > NUDGE / _SLACK**2)
        self._nuisance = changes[kept] / lengths[kept, None]
        self._nuisance_moves = moves[kept] / lengths[kept, None]
        self._projector = np.linalg.pinv(self._nuisance, rcond=1e-7) if kept.any() else self._nuisance.T

    def _nudge(self, params: Array, directions: Array, part: float) -> tuple[Array, Array]:
        """Move along each direction by a `part` of its standard error here.

        Return the moves, and the changes in log-likelihood as (moves, samples, rows).
        """
        moves = np.zeros((len(directions), len(params)))
        changes = np.zeros((len(directions), *self._at_null.shape))
        for j, direction in enumerate(directions):
            tried = part
            for _ in range(_MOST_MOVES):
                moves[j] = nudged_along(self._likelihood, self._null, direction, tried)
                changes[j] = self._likelihood.rows(params + moves[j]) - self._at_null
                with np.errstate(invalid="ignore"):
                    size = np.linalg.norm(self._centred(changes[j : j + 1])) / np.sqrt(len(self._at_null))
                if not (size > part * _SLACK or _LEAST_CHANGE < size < part / _SLACK):
                    break
                tried *= max(part / size, _SLACK**-4)
        return moves, changes

    def _centred(self, changes: Array) -> Array:
        """Pool the samples. Each row's own mean is removed, since a bin's score need not have none."""
        count = self._likelihood.n_samples
        if count > 1:
            changes = (changes - changes.mean(axis=1, keepdims=True)) * np.sqrt(count / (count - 1))
        return changes.reshape(len(changes), self._at_null.size)

    def at(self, places: Array) -> list[Score]:
        """Return the scores at each place."""
        for place in places:
            if place.tobytes() not in self._known:
                self._known[place.tobytes()] = self._measure(place)
        return [self._known[place.tobytes()] for place in places]

    def _measure(self, place: Array) -> Score:
        params = self._likelihood.placed(self._null.params, place)
        moves, changes = self._nudge(params, self._tested, self._part)
        if not np.isfinite(changes).all():
            return self._unknown(place)
        scores = self._centred(changes)
        lengths = np.linalg.norm(scores, axis=1)
        count = self._likelihood.n_samples
        if count > 1 and (np.abs(changes.sum(axis=(1, 2))) > _UNSEEN * lengths).any():
            return self._unknown(place)
        loadings = scores @ self._projector
        efficient = scores - loadings @ self._nuisance
        relative = efficient / np.maximum(lengths, TINY)[:, None]
        if np.linalg.eigvalsh(relative @ relative.T)[0] < _LEAST_LENGTH**2:
            return Score(np.zeros((len(scores), self._width), dtype=np.float32), usable=False)
        whitener = _whitener(relative) / lengths
        unit = whitener @ efficient
        squares = unit * unit
        return Score(
            basis=self._sketch(unit),
            measured=True,
            skewness=float(np.abs((squares * unit).sum(axis=1)).max() * np.sqrt(count)),
            effective_rows=float(1 / (squares * squares).sum(axis=1).max()),
            shifts=np.sqrt(count) * whitener @ (moves - loadings @ self._nuisance_moves),
        )

    def _unknown(self, place: Array) -> Score:
        shape = (len(self._likelihood.inputs.tested), self._width)
        noise = np.random.default_rng(list(place.tobytes())).normal(size=shape)
        return Score((_whitener(noise) @ noise).astype(np.float32))

    def _sketch(self, unit: Array) -> Array:
        if unit.shape[1] > self._width:
            padded = np.zeros((len(unit), unit.shape[1] + -unit.shape[1] % self._width))
            padded[:, : unit.shape[1]] = unit * self._signs
            unit = padded.reshape(len(unit), -1, self._width).sum(axis=1)
        return (_whitener(unit) @ unit).astype(np.float32)

    def steps(self, places: Array) -> Array:
        """Return the length of each step along a path; zero where it is unknown."""
        scores = self.at(places)
        measured = np.array([score.measured for score in scores])
        points = np.arange(len(places))
        lengths = step_lengths(Geometry(scores).angles(points[:-1], points[1:]))
        return np.where(measured[:-1] & measured[1:], lengths, 0.0)

    def variance_ratio(self, place: Array) -> float:
        """Return the variance of the first tested score over the curvature, which a true model makes one."""
        params = self._likelihood.placed(self._null.params, place)
        moves, near = self._nudge(params, self._tested[:1], max(_WIDE_NUDGE, np.sqrt(self._part)))
        far = self._likelihood.rows(params + 2 * moves[0]) - self._at_null
        with np.errstate(all="ignore"):
            return float((self._centred(near) ** 2).sum() / (2 * near - far).sum())


def _whitener(vectors: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(vectors @ vectors.T))


class Geometry:
    """The scores at the points of a grid."""

    def __init__(self, scores: list[Score]) -> None:
        self._bases = np.array([score.basis for score in scores])

    def _exact(self, points: Array) -> Array:
        """Return bases in double precision, and orthonormal in it."""
        bases = self._bases[points].astype(float)
        products = bases @ transpose(bases)
        return bases + (np.eye(bases.shape[1]) - products) @ bases / 2

    def angles(self, first: Array, second: Array) -> Array:
        """Return the principal angles between pairs of grid points."""
        angles = np.zeros((len(first), self._bases.shape[1]))
        for rows in blocks(len(first), self._bases[0].size):
            products = self._exact(first[rows]) @ transpose(self._exact(second[rows]))
            cosines = products[:, 0] if angles.shape[1] == 1 else np.linalg.svd(products, compute_uv=False)
            angles[rows] = np.arccos(np.clip(cosines, -1, 1))
        return angles

    def correlation(self, points: Array) -> Array:
        """Return the correlation matrix of the limit."""
        vectors = self._exact(points).reshape(-1, self._bases.shape[2])
        return vectors @ vectors.T
