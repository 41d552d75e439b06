"""Alternatives for a regression under which a large statistic is common."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import numpy as np

from tohm_models._inference.laws import LocalLaw
from tohm_models._numerics.arrays import blocks, log_sum_exp, transpose
from tohm_models._numerics.newton import Region, maximize
from tohm_models._numerics.roots import solve_increasing
from tohm_models._regression.response_law import ResponseLaw
from tohm_models._typing import Array

_MOST_WORK = 2_000_000  # alternatives times rows
_COMPONENTS = {1.0: 0.5, 0.65: 0.25, 0.35: 0.15, 0.1: 0.1}  # strength: share of the draws


def _effects(local_law: LocalLaw, points: int, columns: int, rows: int) -> Array:
    """Return unit vectors that cover the alternatives at each point, as (points, effects, columns)."""
    if columns == 1:
        signs = {"two-sided": [1.0, -1.0], "larger": [1.0], "smaller": [-1.0]}[local_law.alternative]
        return np.tile(np.array(signs)[:, None], (points, 1, 1))
    # Neighbouring points are alike, so together their different effects cover the sphere.
    count = int(np.clip(_MOST_WORK // (points * rows), 16, min(4**columns, 256)))
    effects = np.random.default_rng(0).standard_normal((points, count // 2, columns))
    effects /= np.linalg.norm(effects, axis=2, keepdims=True)
    return np.concatenate([effects, -effects], axis=1)


class Tilt(Protocol):
    """Alternatives of one strength."""

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Return draws from random alternatives, a row each."""

    def log_ratio(self, values: Array) -> Array:
        """Return the log of the alternatives' mean density over the null's."""


class DefensiveMixture:
    """A mixture of tilts of several strengths (Hesterberg 1995).

    Where the sub-test is no exact likelihood ratio, some samples reach the level more cheaply than
    one strength foresees. Without weaker tilts to draw them, the tail would come out too small.
    """

    def __init__(self, make: Callable[[float], Tilt], level: float, *, exact: bool) -> None:
        components = {1.0: 1.0} if exact else _COMPONENTS
        self._tilts = [make(level * strength) for strength in components]
        self._shares = np.array([*components.values()])

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Return samples, and the log of the null's density over the mixture's."""
        counts = zip(self._tilts, rng.multinomial(size, self._shares), strict=True)
        values = np.vstack([tilt.sample(rng, count) for tilt, count in counts if count])
        log_ratios = np.column_stack([tilt.log_ratio(values) for tilt in self._tilts])
        return values, -log_sum_exp(log_ratios + np.log(self._shares))


class _Alternatives:
    """Effects along the efficient scores at some grid points, numbered with the effects running fastest."""

    def __init__(
        self, units: int, directions: Callable[[Any], Array], points: Array, local_law: LocalLaw
    ) -> None:
        self._directions = directions
        self._points = points
        self._effects = _effects(local_law, len(points), int(local_law.squared_law.df), units)
        self.count = len(points) * self._effects.shape[1]
        self._blocks = list(blocks(len(points), self._effects.shape[1] * units))
        self._kept = list(self._compute()) if self.count * units <= _MOST_WORK else None

    def __iter__(self) -> Iterator[Array]:
        """Yield all the unit vectors, a block of rows at a time."""
        return self._compute() if self._kept is None else iter(self._kept)

    def _compute(self) -> Iterator[Array]:
        for some in self._blocks:
            along = self._effects[some] @ self._directions(self._points[some])
            yield along.reshape(-1, along.shape[2])

    def pick(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Return the numbers and the unit vectors of random alternatives."""
        chosen = rng.integers(self.count, size=size)
        point, effect = np.divmod(chosen, self._effects.shape[1])
        return chosen, (self._effects[point, effect][:, None] @ self._directions(self._points[point]))[:, 0]


class ExponentialTilt:
    """Tilts along the efficient scores, shifted along `nuisance` so that the null's score has mean zero."""

    def __init__(
        self,
        response_law: ResponseLaw,
        directions: Callable[[Any], Array],
        nuisance: Array,
        subtest: str,
        points: Array,
        local_law: LocalLaw,
        level: float,
    ) -> None:
        # A studentised statistic is large when the residuals are small, too.
        self._null = response_law
        self._response_law = response_law.narrowed(1 / (1 + level / local_law.squared_law.dfd))
        self._nuisance = nuisance
        self._subtest = subtest
        self._alternatives = _Alternatives(len(nuisance), directions, points, local_law)
        parts = zip(*(self._size(along, level) for along in self._alternatives), strict=True)
        self._sizes, self._shifts, self._log_norms = map(np.concatenate, parts)

    def _size(self, along: Array, level: float) -> tuple[Array, Array, Array]:
        """Scale each direction so that its expected sub-test is `level`."""
        shifts = np.zeros((len(along), self._nuisance.shape[1]))
        log_norms = np.zeros(len(along))

        def excess(log_size: Array) -> Array:
            tilts = np.exp(log_size)[:, None] * along
            if shifts.size:
                region = Region.everywhere(shifts.shape[1], np.sqrt(level) + 3)
                origin = np.zeros_like(shifts)
                shifts[:] = maximize(partial(self._balance, tilts), origin, region, tolerance=1e-3).x
                tilts += shifts @ self._nuisance.T
            log_norm, mean, variance = self._response_law.cumulants(tilts)
            log_norms[:] = log_norm.sum(axis=1)
            if self._subtest == "lr":
                return np.log(2 * ((tilts * mean).sum(axis=1) - log_norms) / level)
            if self._subtest == "score":
                return np.log((along * mean).sum(axis=1) ** 2 / level)
            return 2 * log_size + np.log((along**2 * variance).sum(axis=1) / level)

        usual = np.log(level) / 2
        log_size = solve_increasing(excess, np.full(len(along), usual), usual - 12, usual + 1, 0.03)
        with np.errstate(all="ignore"):
            excess(log_size)
        return np.exp(log_size), shifts, log_norms

    def _balance(self, tilts: Array, shifts: Array, problems: Array) -> tuple[Array, Array, Array]:
        log_norm, mean, variance = self._response_law.cumulants(tilts[problems] + shifts @ self._nuisance.T)
        weighted = variance[:, None] * self._nuisance.T
        return -log_norm.sum(axis=1), -mean @ self._nuisance, -transpose(weighted @ self._nuisance)

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Return draws from random alternatives, a row each."""
        chosen, along = self._alternatives.pick(rng, size)
        return self._response_law.draw(
            rng, self._sizes[chosen, None] * along + self._shifts[chosen] @ self._nuisance.T
        )

    def log_ratio(self, values: Array) -> Array:
        """Return the log of the alternatives' mean density over the null's."""
        units = self._response_law.standardize(values)
        sums = np.hstack([units @ along.T for along in self._alternatives])
        logs = self._sizes * sums + (units @ self._nuisance) @ self._shifts.T - self._log_norms
        return log_sum_exp(logs) - np.log(len(self._sizes)) - self._null.log_ratio(self._response_law, values)


class WildProposal:
    """Normal multipliers, shifted along a score and narrowed where they feed its estimated variance.

    A robust sub-test is sum(a v) / sqrt(sum(a^2 v^2)), so a shift alone inflates its denominator too.
    """

    def __init__(
        self, units: int, directions: Callable[[Any], Array], points: Array, local_law: LocalLaw, level: float
    ) -> None:
        self._alternatives = _Alternatives(units, directions, points, local_law)
        self._sizes, self._narrowing, self._log_norms = np.hstack(
            [_wild_sizes(along**2, level) for along in self._alternatives]
        )

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Return multipliers from random alternatives, a row each."""
        chosen, along = self._alternatives.pick(rng, size)
        precision = 1 + self._narrowing[chosen, None] * along**2
        centre = self._sizes[chosen, None] * along / precision
        return centre + rng.standard_normal(along.shape) / np.sqrt(precision)

    def log_ratio(self, values: Array) -> Array:
        """Return the log of the alternatives' mean density over the null's."""
        sums, squares = np.concatenate(
            [[values @ along.T, values**2 @ along.T**2] for along in self._alternatives], axis=2
        )
        logs = self._sizes * sums - self._narrowing * squares / 2 - self._log_norms
        return log_sum_exp(logs) - np.log(len(self._sizes))


def _wild_sizes(squares: Array, level: float) -> Array:
    """Return t, g and the log normaliser of the tilt exp(t sum(a v) - g sum(a^2 v^2) / 2) for `level`."""

    def shares(log_narrowing: Array) -> Array:
        return 1 - 1 / (1 + np.exp(log_narrowing)[:, None] * squares)

    start = np.log(level)
    found = solve_increasing(
        lambda x: np.log(shares(x).sum(axis=1) / level),
        np.full(len(squares), start),
        start - 1,
        start + 8,
        0.01,
    )
    share = shares(found)
    narrowing = np.exp(found)
    total = share.sum(axis=1)
    size = np.sqrt(narrowing * total / np.maximum(total - (share**2).sum(axis=1), 1e-9))
    return np.array([size, narrowing, (size**2 * total / narrowing + np.log1p(-share).sum(axis=1)) / 2])
