"""Find the yields at which CLs falls to alpha, in the data and in the Asimov data."""

from collections.abc import Callable, Sequence

import numpy as np

from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.likelihood.density_fit import DensityFit
from tohm_models._mixture.likelihood.normalized import find_panels, measure
from tohm_models._mixture.likelihood.solver import Solver
from tohm_models._mixture.limits.formulas import BANDS, band_separations, effective_count, log_cls
from tohm_models._mixture.limits.profile import HeldFits, NoisyYieldProfile, YieldProfile
from tohm_models._mixture.scan.noisy import NoisyProfile
from tohm_models._mixture.scan.scan import Fits, ScanFits
from tohm_models._numerics.arrays import PER_BATCH, blocks
from tohm_models._numerics.newton import Maxima
from tohm_models._numerics.quadrature import subdivide
from tohm_models._numerics.roots import solve_increasing
from tohm_models._typing import Array

COLUMNS = ("observed", *BANDS, "effective_background")

_MEDIAN = COLUMNS.index("expected")
_MOST_TOGETHER = 64  # signals; their Asimov data need fine panels only around them
_TOLERANCE = 1e-5  # roughly, the relative error of a limit
_ACCEPTED = 1e-3  # the same, where rounding in a huge sample keeps it from that
_FEWEST_EVENTS = 1e-4
_MOST_PER_EVENT = 1e3  # no limit is so many times the number of events
_LEAST_LOG_COUNT = -200  # a node or a bin that expects fewer events holds none
_MOST_LOG_RATIO = 300
_MOST_ROUNDS = 4


def solve_limits(profile: Fits, alpha: float) -> Array:
    """Return `COLUMNS` at each grid point; NaN where there is no test, or where a fit failed."""
    if isinstance(profile, NoisyProfile):
        return _solve_noisy(profile, alpha)
    assert isinstance(profile, ScanFits)
    subtests = profile.subtests
    table = np.full((len(subtests.params), len(COLUMNS)), np.nan)
    usable = np.flatnonzero(subtests.usable)
    width = len(profile.null.stencil) * (len(profile.solver.points) + profile.null.family.cost)
    width = max(width, PER_BATCH // _MOST_TOGETHER)
    with np.errstate(all="ignore"):
        for block in blocks(len(usable), width, PER_BATCH):
            table[usable[block]] = _solve_block(profile, usable[block], alpha)
    return table


def _solve_block(profile: ScanFits, rows: Array, alpha: float) -> Array:
    null = profile.null
    signal = profile.subtests.alternative
    params = profile.subtests.params[rows]
    total = profile.solver.weights.sum()
    panels = np.union1d(null.panels, find_panels(signal.density, signal.space, params, "signal"))
    asimov = Solver.of(null, _asimov_sample(null, panels, total))
    log_signal = signal.log_prob(asimov.points, params)
    ratios = np.exp(np.minimum(log_signal - null.log_prob(asimov.points), _MOST_LOG_RATIO))

    at_null = np.tile(np.append(0, asimov.free), (len(rows), 1))
    best = Maxima(at_null, np.zeros(len(rows)), np.full(len(rows), asimov.converged))
    expected = YieldProfile(null, asimov, log_signal, best)
    # The yield's standard error if the background were known; the 1 serves where there is none.
    error = 1 + total / np.sqrt(ratios**2 @ asimov.weights)
    log_signal = signal.log_prob(profile.solver.points, params)
    data = YieldProfile(null, profile.solver, log_signal, profile.on_grid.take(rows))
    limits = _limits(data, expected, alpha, error, total)
    background = effective_count(np.log1p(limits[:, [_MEDIAN]] / total * ratios), asimov.weights)
    return np.column_stack([limits, background])


def _solve_noisy(profile: NoisyProfile, alpha: float) -> Array:
    """Do the same over a noisy template, whose Asimov data include the simulation."""
    bins = profile.bins
    asimov = bins.asimov()
    held = asimov.counts > 0
    effective = (asimov.counts / (1 + bins.norm * bins.weights))[held]
    table = np.full((len(profile.params), len(COLUMNS)), np.nan)
    usable = np.flatnonzero(profile.usable)
    with np.errstate(all="ignore"):
        for block in profile.blocks(len(usable)):
            signals = profile.signals(profile.params[usable[block]])
            ratios = signals[:, held] / asimov.counts[held]
            error = 1 + np.fmin(1 / np.sqrt(ratios**2 @ effective), bins.total)
            data, expected = (NoisyYieldProfile(sample, signals) for sample in (bins, asimov))
            limits = _limits(data, expected, alpha, error, bins.total)
            background = effective_count(np.log1p(limits[:, [_MEDIAN]] * ratios), effective)
            table[usable[block]] = np.column_stack([limits, background])
    return table


def _limits(data: HeldFits, asimov: HeldFits, alpha: float, error: Array, total: float) -> Array:
    """Return the observed limit and the bands; `error` is a guess at the yield's standard error."""
    bands = {}
    for name, separation in zip(BANDS, band_separations(alpha), strict=True):
        bands[name] = _expected_limit(asimov, separation, separation * error, total)
        error = np.where(np.isnan(bands[name]), error, bands[name] / separation)
    observed = _observed_limit(data, asimov, alpha, np.fmin(bands["expected"], 2 * error), total)
    return np.column_stack([observed, *bands.values()])


def _asimov_sample(null: DensityFit, panels: Array, total: float) -> Sample:
    """Return the events that the background's fit expects, in the bins or at the nodes of a quadrature."""
    points, log_weights = measure(null.family.space, subdivide(panels, 2))
    log_counts = np.log(total) + null.log_prob(points) + log_weights
    held = log_counts > _LEAST_LOG_COUNT
    return Sample(points[held], np.exp(log_counts[held]))


def _expected_limit(asimov: HeldFits, separation: float, start: Array, total: float) -> Array:
    def equation(yields: Array) -> Array:
        return np.log(np.sqrt(asimov.q_tilde(yields)) / separation)

    return _root(equation, [asimov], start, total, slope=1.0)


def _observed_limit(data: HeldFits, asimov: HeldFits, alpha: float, start: Array, total: float) -> Array:
    # Up to the estimate CLs is a half or more, so the unknown is the limit's distance above it.
    def equation(excess: Array) -> Array:
        yields = data.estimates + excess
        return np.log(log_cls(data.q_tilde(yields), asimov.q_tilde(yields)) / np.log(alpha))

    return data.estimates + _root(equation, [data, asimov], start, total, slope=1.4)


def _root(
    equation: Callable[[Array], Array],
    profiles: Sequence[HeldFits],
    start: Array,
    total: float,
    slope: float,
) -> Array:
    """Solve in the log of the number of events, and again whenever restarts find a better fit there."""
    low, high = np.log([_FEWEST_EVENTS, _MOST_PER_EVENT * total])
    root = np.log(start)
    for _ in range(_MOST_ROUNDS):
        root = solve_increasing(lambda x: equation(np.exp(x)), root, low, high, _TOLERANCE, slope)
        equation(np.exp(root))
        if not sum(profile.restart() for profile in profiles):
            break
    return np.where(np.abs(equation(np.exp(root))) < _ACCEPTED, np.exp(root), np.nan)
