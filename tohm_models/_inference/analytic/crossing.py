"""The global p-value of a jump or a regime by formula.

Between neighbouring splits the scores move as an Ornstein-Uhlenbeck process does in a step of time. Each step
is shortened for its overshoot (Siegmund 1985), and the p-value is the chance that the process's radius
crosses the threshold within their sum.
"""

from collections.abc import Iterable

import numpy as np
from scipy import linalg, special

from tohm_models._inference.analytic.bounds import log_bonferroni, solve_thresholds
from tohm_models._inference.analytic.overshoot import relative_steps, siegmund_nu
from tohm_models._inference.analytic.thinning import subgrid_points
from tohm_models._inference.chi2_f import Chi2OrF
from tohm_models._inference.grid import Grid
from tohm_models._inference.laws import LocalLaw
from tohm_models._inference.montecarlo.estimate import LEVELS, Averages, Estimate, Tails
from tohm_models._inference.protocol import ScoreGeometry
from tohm_models._numerics.arrays import TINY, spread_indices
from tohm_models._typing import Array

_SAMPLED_STEPS = 256
_LEAST_COSINE = 0.01
_LONG_STRIDE = 0.6  # in squared length
_CELLS = 40  # of the radius, in the diffusion equation
_LOG_FAR = -7.0  # beyond this local p-value, the radius near the threshold is a Brownian motion with drift
_LOG_RARE = -20.0


class Crossing:
    """The crossing formula for one scan."""

    def __init__(self, grid: Grid, law: LocalLaw, geometry: ScoreGeometry) -> None:
        self._law = law
        self._count = len(grid.points)
        self._singles = sum(len(piece) == 1 for piece in grid.pieces)
        self._walks = [_Walk(geometry, piece) for piece in grid.pieces if len(piece) > 1]

    def tail(self, c: float) -> Estimate:
        """Return P(maximum >= c)."""
        return Estimate(self._log_tail(c))

    def _log_tail(self, c: float) -> float:
        law = self._law
        log_local = float(law.log_tail(c))
        squared = float(law.to_squared(c))
        if log_local == 0 or squared <= 0 or log_local == -np.inf:
            return log_local if self._count == 1 or squared > 0 else 0.0
        # The chi-square value with the same local p-value stands in for a t or an F.
        log_sf = float(law.squared_law.log_sf(np.array(squared)))
        df = law.squared_law.df
        level = max(float(Chi2OrF(df).inverse_log_sf(np.array(log_sf))), TINY)
        drift = np.sqrt(squared) * max(1 - (df - 1) / level, 0)  # of the radius, back from the threshold
        times = (walk.time(drift) * squared / level for walk in self._walks)
        logs = np.array([log_sf] * self._singles + [_log_crossing(level, df, time, log_sf) for time in times])
        log_p = np.log(law.tail_weight) + np.logaddexp.reduce(logs)
        if log_p > _LOG_RARE:  # the pieces, and the two signs, cross nearly independently
            with np.errstate(divide="ignore"):
                log_p = np.log(-np.expm1(law.tail_weight * np.log1p(-np.exp(logs)).sum()))
        return float(np.clip(log_p, log_local, log_bonferroni(law, c, self._count)))

    def tails(self, thresholds: Iterable[float], averages: Averages | None = None) -> Tails:
        """Return the tail at each threshold. It says nothing of the average statistics."""
        log_levels = np.log([*LEVELS.values()])
        critical = solve_thresholds(self._law, np.vectorize(self._log_tail), log_levels, 1e-5)
        labelled = dict(zip(LEVELS, critical.tolist(), strict=True))
        return Tails([self.tail(c) for c in thresholds], None, labelled)


class _Walk:
    """The steps between neighbouring splits. A few long strides give their sum, and a sample their sizes."""

    def __init__(self, geometry: ScoreGeometry, points: Array) -> None:
        kept = subgrid_points(geometry, points, smooth=False)
        strides = _lengths(geometry.angles(points[kept[:-1]], points[kept[1:]]))
        totals = (strides**2).mean(axis=1)
        sampled = np.union1d(spread_indices(len(points) - 1, _SAMPLED_STEPS), kept[:-1])
        steps = _lengths(geometry.angles(points[sampled], points[sampled + 1]))
        squares = (steps**2).mean(axis=1) + TINY
        stride = np.searchsorted(kept, sampled, side="right") - 1
        counts = np.diff(kept)
        # A long stride hides how many steps it holds, so there each counts in full. That errs toward a bound.
        is_long = totals > _LONG_STRIDE
        totals = np.where(is_long, np.bincount(stride, squares) * counts / np.bincount(stride), totals)
        self._times = squares * (totals / np.bincount(stride, squares))[stride] / 2
        # Dependent errors make single steps longer or shorter than their share of a stride.
        shares = (totals / counts)[stride] + TINY
        self._steps = np.sqrt(squares / (squares / shares).mean()) * relative_steps(steps)

    def time(self, drift: float) -> float:
        """Return the time in which a diffusion starts as many excursions against this drift."""
        return float(siegmund_nu(drift * self._steps).mean(axis=0) @ self._times)


def _lengths(angles: Array) -> Array:
    """Return the root of twice the time in which the correlation falls to each angle's cosine."""
    return np.sqrt(-2 * np.log(np.clip(np.cos(angles), _LEAST_COSINE, 1)))


def _log_crossing(level: float, df: float, time: float, log_sf: float) -> float:
    """Return the log of the chance that the squared radius passes `level` within `time`."""
    if log_sf > _LOG_FAR:
        return min(float(np.log(_by_diffusion(level, df, time))), 0.0)
    seam = float(special.chdtri(df, np.exp(_LOG_FAR)))
    short = min(time, 1.0)  # in which a second crossing is rare
    error = np.log(_by_diffusion(seam, df, short)) - _by_drift(seam, df, short, _LOG_FAR)
    log_expected = _by_drift(level, df, time, log_sf) + error * seam / level
    return log_expected if log_expected < _LOG_RARE else float(np.log(-np.expm1(-np.exp(log_expected))))


def _by_diffusion(level: float, df: float, time: float) -> float:
    """Solve the radius's diffusion equation, with the threshold absorbing."""
    edges = np.linspace(0, np.sqrt(level), _CELLS + 1)[1:]
    mass = np.maximum(np.diff(special.chdtr(df, edges**2), prepend=0), TINY)
    log_density = (df - 1) * np.log(edges) - edges**2 / 2 - (df / 2 - 1) * np.log(2) - special.gammaln(df / 2)
    flow = np.append(0, np.exp(log_density) / edges[0])
    flow[-1] *= 2  # the threshold is half a cell from the last one's centre
    root = np.sqrt(mass)
    rates, modes = linalg.eigh_tridiagonal((flow[:-1] + flow[1:]) / mass, -flow[1:-1] / root[:-1] / root[1:])
    return float(special.chdtrc(df, level) - np.expm1(-np.maximum(rates, 0) * time) @ (root @ modes) ** 2)


def _by_drift(level: float, df: float, time: float, log_sf: float) -> float:
    """Return the log of the local p-value times Pickands's constant for a Brownian motion over that time."""
    span = (level - df + 1) ** 2 / level * time
    gain = (2 + span) * special.ndtr(np.sqrt(span / 2)) + np.sqrt(span / np.pi) * np.exp(-span / 4)
    return float(log_sf + np.log(gain))
