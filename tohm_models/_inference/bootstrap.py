"""The tail probability at the user's sample size, under the fitted null."""

from dataclasses import replace
from functools import partial

import numpy as np

from tohm_models._inference import estimate
from tohm_models._inference.estimate import AVERAGE, EXPONENTIAL, SUPREMUM, Estimate
from tohm_models._inference.protocol import Scan, Tilt
from tohm_models._inference.simulator import Simulator
from tohm_models._inference.thinning import landmarks
from tohm_models._typing import Array

_TARGET, _MOST = 0.05, 10_000
_PILOT = 1000
_SMALL = 0.02  # below this, importance sampling beats plain draws
_TUNING, _TUNING_ROUNDS = 50, 4


def _summarise(scan: Scan, processes: Array, log_weights: Array | float = 0.0) -> Array:
    return estimate.tabulate(
        scan.marginal.to_squared(scan.marginal.fold(processes[:, scan.usable])), log_weights
    )


def draw_plain(scan: Scan, rng: np.random.Generator, size: int) -> Array:
    """Return a table of draws from the fitted null."""
    return _summarise(scan, scan.draw_null(rng, size))


def _draw_tilted(scan: Scan, tilt: Tilt, rng: np.random.Generator, size: int) -> Array:
    return _summarise(scan, *tilt.draw(rng, size))


class Bootstrap:
    """Plain draws, shared by all thresholds, and tilted draws for each threshold that they seldom reach."""

    def __init__(self, scan: Scan, simulator: Simulator, n_sims: int | None) -> None:
        self._scan, self._simulator, self._budget = scan, simulator, n_sims or _MOST
        self._target = _TARGET if n_sims is None else -1.0  # a given n_sims is spent in full
        self._more = partial(simulator.run, partial(draw_plain, scan), batch=scan.batch)
        self._pilot = min(max(self._budget // 5, 200), _PILOT, self._budget)
        self._plain = self._more(self._pilot)
        self._tilted: Array | None = None

    def tail(self, c: float) -> Estimate:
        """Return P(maximum >= c)."""
        level = float(self._scan.marginal.to_squared(c))
        plain = partial(estimate.plain_estimate, column=SUPREMUM, threshold=level)
        left = self._budget - self._pilot
        if (
            estimate.reaches(self._plain, SUPREMUM, level).mean() >= _SMALL
            or left < 6 * _TUNING
            or level <= 0
        ):
            self._plain = estimate.draw_until(self._more, plain, self._plain, self._target, self._budget)
            return plain(self._plain)
        tilt, spent = self._tune(level)
        more = partial(self._simulator.run, partial(_draw_tilted, self._scan, tilt), batch=self._scan.batch)
        weighted = partial(estimate.weighted_estimate, column=SUPREMUM, threshold=level)
        first = more(min(left - spent, _PILOT))
        self._tilted = estimate.draw_until(more, weighted, first, self._target, left - spent)
        return replace(self._best(SUPREMUM, level), n_sims=self._pilot + spent + len(self._tilted))

    def averages(self, average: float, exponential: float) -> tuple[Estimate, Estimate]:
        """Return the tails of Andrews and Ploberger's statistics, from the draws made for the maximum."""
        return self._best(AVERAGE, average), self._best(EXPONENTIAL, exponential)

    def critical_values(self) -> dict[str, float]:
        """Return thresholds for the levels that the plain draws resolve."""
        found = estimate.weighted_quantiles(self._plain)
        return {label: float(self._scan.marginal.from_squared(level)) for label, level in found.items()}

    def _best(self, column: int, value: float) -> Estimate:
        """Prefer the tilted draws, unless their weights are too uneven to trust."""
        plain = estimate.plain_estimate(self._plain, column, value)
        if self._tilted is None or (column != SUPREMUM and plain.log_p > np.log(_SMALL)):
            return plain
        weighted = estimate.weighted_estimate(self._tilted, column, value)
        if (weighted.effective_size or 0) >= estimate.LEAST_EFFECTIVE:
            return weighted
        return replace(plain, effective_size=weighted.effective_size, weighted=True)

    def _tune(self, level: float) -> tuple[Tilt, int]:
        """Size the alternatives so that about half of their samples reach `level`."""
        scan, aim = self._scan, level
        points = np.flatnonzero(scan.usable)
        if scan.field is not None and len(scan.shape) == 1:
            points = points[landmarks(scan.field, points, smooth=scan.smooth)]
        for attempt in range(1, _TUNING_ROUNDS + 1):
            tilt = scan.tilt(aim, points)
            draws = self._simulator.run(partial(_draw_tilted, self._scan, tilt), _TUNING, self._scan.batch)
            if 0.25 <= estimate.reaches(draws, SUPREMUM, level).mean() <= 0.85 or attempt == _TUNING_ROUNDS:
                break
            aim *= float(np.clip(level / max(np.median(draws[:, SUPREMUM]), 1e-9), 0.3, 3))
        return tilt, attempt * _TUNING
