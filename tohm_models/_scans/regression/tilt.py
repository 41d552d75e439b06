"""Alternatives for a regression under which a large statistic is common."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from tohm_models._inference.laws import Marginal
from tohm_models._numerics.arrays import blocks, log_sum_exp, transpose
from tohm_models._numerics.newton import Region, maximize
from tohm_models._numerics.roots import solve_increasing
from tohm_models._scans.regression.noise import Noise
from tohm_models._typing import Array

_MOST_WORK = 4_000_000  # alternatives times rows


def _effects(marginal: Marginal, points: int, columns: int, rows: int) -> Array:
    """Return unit vectors that cover the alternatives at each point, as (points, effects, columns)."""
    if columns == 1:
        signs = {"two-sided": [1.0, -1.0], "larger": [1.0], "smaller": [-1.0]}[marginal.alternative]
        return np.tile(np.array(signs)[:, None], (points, 1, 1))
    # Neighbouring points are alike, so together their different effects cover the sphere.
    count = int(np.clip(_MOST_WORK // (points * rows), 16, min(4**columns, 256)))
    effects = np.random.default_rng(0).standard_normal((points, count // 2, columns))
    effects /= np.linalg.norm(effects, axis=2, keepdims=True)
    return np.concatenate([effects, -effects], axis=1)


class RegressionTilt:
    """Exponential tilts along the efficient scores, shifted along `nuisance` so that the null's score has mean zero."""

    def __init__(
        self,
        noise: Noise,
        directions: Callable[[Any], Array],
        nuisance: Array,
        subtest: str,
        points: Array,
        marginal: Marginal,
        level: float,
        scan: Callable[[Array], Array],
    ) -> None:
        # A studentised statistic is large when the residuals are small, too.
        self._null, self._noise = noise, noise.narrowed(1 / (1 + level / marginal.radius.dfd))
        self._directions, self._nuisance, self._points, self._scan = directions, nuisance, points, scan
        self._subtest = subtest
        effects = _effects(marginal, len(points), int(marginal.radius.df), len(nuisance))
        self._width = effects.shape[2] * len(nuisance)
        sizes, shifts, log_norms = [], [], []
        for some in blocks(len(points), effects.shape[1] * len(nuisance)):
            found = self._size((effects[some] @ directions(points[some])).reshape(-1, len(nuisance)), level)
            for parts, part in zip((sizes, shifts, log_norms), found, strict=True):
                parts.append(part)
        self._effects = effects * np.concatenate(sizes).reshape(*effects.shape[:2], 1)
        self._shifts, self._log_norms = np.concatenate(shifts), np.concatenate(log_norms)

    def _size(self, along: Array, level: float) -> tuple[Array, Array, Array]:
        """Scale each direction so that its expected sub-test is `level`."""
        shifts, log_norms = np.zeros((len(along), self._nuisance.shape[1])), np.zeros(len(along))

        def excess(log_size: Array) -> Array:
            tilts = np.exp(log_size)[:, None] * along
            if shifts.size:
                region = Region.everywhere(shifts.shape[1], np.sqrt(level) + 3)
                shifts[:] = maximize(partial(self._balance, tilts), 0 * shifts, region, tolerance=1e-3).x
                tilts += shifts @ self._nuisance.T
            log_norm, mean, variance = self._noise.cumulants(tilts)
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
        log_norm, mean, variance = self._noise.cumulants(tilts[problems] + shifts @ self._nuisance.T)
        weighted = variance[:, None] * self._nuisance.T
        return -log_norm.sum(axis=1), -mean @ self._nuisance, -transpose(weighted @ self._nuisance)

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Return processes, and the log of the null's density over the alternatives' mean."""
        chosen = rng.integers(len(self._log_norms), size=size)
        point, effect = np.divmod(chosen, self._effects.shape[1])
        tilts = (self._effects[point, effect][:, None] @ self._directions(self._points[point]))[:, 0]
        values = self._noise.draw(rng, tilts + self._shifts[chosen] @ self._nuisance.T)
        units = self._noise.standardize(values)
        parts = blocks(len(self._points), self._width, 2**20)
        along = np.vstack(
            [self._effects[some] @ (self._directions(self._points[some]) @ units.T) for some in parts]
        )
        log_ratios = along.reshape(-1, size).T + (units @ self._nuisance) @ self._shifts.T - self._log_norms
        log_weights = (
            np.log(len(self._log_norms)) - log_sum_exp(log_ratios) + self._null.log_ratio(self._noise, values)
        )
        return self._scan(values), log_weights
