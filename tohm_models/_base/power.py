"""The chance that the global test finds a given signal."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tohm_models._checks import check_between, warn
from tohm_models._global_test.description import Description
from tohm_models._global_test.diagnostics import method_warnings
from tohm_models._global_test.run import depth_of, observed_if_any
from tohm_models._inference.bootstrap.plain import NullDraws
from tohm_models._inference.laws import LocalLaw
from tohm_models._inference.methods import Method
from tohm_models._inference.montecarlo.estimate import FAILED, SUPREMUM, Estimate, reaches
from tohm_models._inference.montecarlo.runner import Runner
from tohm_models._inference.protocol import Draws, Scan
from tohm_models._inference.thresholds import MOST_FAILED
from tohm_models._typing import Array

_DEFAULT_SIMS = (200, 2000)  # the least and the most
_DEFAULT_WORK = 7e9  # operations: under ten seconds

# The search for a critical value.
_LEAST_PLAIN_ALPHA = 0.005  # a bootstrap needs importance sampling below this
_LEAST_BEYOND = 25  # plain null samples beyond it
_USUAL_TRIALS = 10  # a global p-value over its local one, as a first guess
_MOST_STEPS = 30
_TOLERANCE = 1e-4  # in the log of a p-value that has no random error
_CLOSE = 3  # standard errors, for one that has
_LOG_HALF = np.log(0.5)  # no local p-value that rejects is larger


class Critical(NamedTuple):
    """A critical value on the chi-square scale, and the same one Monte Carlo error to each side."""

    low: float
    value: float
    high: float


def read_signal(signal: Any, names: Sequence[str]) -> list[Any]:
    """Return the user's values of the signal's parameters, in the order of `names`."""
    if not isinstance(signal, (Mapping, pd.Series)):
        raise TypeError(f"signal must be a dict with a value for each of {list(names)}, not {signal!r}.")
    given = dict(signal)
    if set(given) != set(names):
        raise ValueError(
            f"signal must name exactly {list(names)}, and it names {list(given)}. All other parameters stay "
            "at the null's fit."
        )
    return [given[name] for name in names]


def signal_numbers(names: Sequence[str], values: Sequence[Any]) -> Array:
    """Check that each value is a finite number."""
    pairs = zip(names, values, strict=True)
    return np.array([check_between(f"signal[{name!r}]", value, -np.inf, np.inf) for name, value in pairs])


def check_within(names: Sequence[str], values: Array, lower: Array, upper: Array) -> None:
    """Refuse values that the model's parameters cannot take."""
    for name, value, low, high in zip(names, values, lower, upper, strict=True):
        if not low <= value <= high:
            raise ValueError(f"signal[{name!r}] must lie between {low:g} and {high:g}, not at {value:g}.")


def estimate_power(
    scan: Scan,
    description: Description,
    method: Method,
    sampler: Draws,
    *,
    alpha: float,
    n_sims: int | None,
    runner: Runner,
) -> pd.Series:
    """Find the critical value once, and count the samples with a signal that reach it."""
    if scan.grid.arc_lengths is not None:
        raise ValueError(
            "The search is too wide for a default grid to follow, so a simulated signal could fall between "
            "its points. Narrow the search, or give a grid."
        )
    null = NullDraws.of(scan)
    count = n_sims or int(np.clip(_DEFAULT_WORK / sampler.work, *_DEFAULT_SIMS))
    critical = _critical(method, scan.law, alpha, count)
    # The default's checks look as deep as a statistic that is just significant.
    c = float(scan.law.from_squared(critical.value))
    usual = {} if method.name == "bootstrap" else method.tails([c]).critical_values
    findings = scan.check(observed_if_any(scan), depth_of(c, scan.law, usual))
    if (fallback := method.fallback(findings)) is not None:
        method = fallback
        critical = _critical(method, scan.law, alpha, count)

    draws = runner.run(partial(_tabulate, null, sampler), count, sampler.batch)
    most, power, least = (float(reaches(draws, SUPREMUM, level).mean()) for level in critical)
    smoothed = (power * count + 0.5) / (count + 1)  # so that a power of 0 or 1 has an error too
    mc_se = np.hypot(np.sqrt(smoothed * (1 - smoothed) / count), (most - least) / 2)

    messages = [*description.warnings, *method_warnings(method.name, Estimate(np.log(alpha)), findings)]
    if (failed := draws[:, FAILED].mean()) > MOST_FAILED:
        messages.append(
            f"Some sub-test failed in {failed:.0%} of the samples with the signal, so the power may be too "
            "low. Try a weaker signal, or a narrower search."
        )
    warn(messages)
    return pd.Series({"power": power, "mc_se": mc_se})


def _tabulate(null: NullDraws, sampler: Draws, rng: np.random.Generator, size: int) -> Array:
    return null.summarize(sampler.scan(sampler.draw(rng, size)))


def _critical(method: Method, law: LocalLaw, alpha: float, count: int) -> Critical:
    if method.name != "bootstrap" or alpha < _LEAST_PLAIN_ALPHA:
        return _invert_tail(method, law, alpha)
    count = max(count, int(_LEAST_BEYOND / alpha))
    maxima = np.sort(law.to_squared(method.simulate_maxima(count)))[::-1]
    # The test rejects when (1 + k) / (1 + count) <= alpha, and k counts the ties of discrete data too.
    spread = np.sqrt(count * alpha * (1 - alpha))
    ranks = np.floor(alpha * (count + 1) - 1 + np.array([spread, 0, -spread])).astype(int)
    return Critical(*map(_just_above, maxima[np.clip(ranks, 0, count - 1)]))


def _just_above(level: float) -> float:
    """Step past the values that `reaches` takes for ties."""
    return max(level, 0.0) + 1e-6


def _invert_tail(method: Method, law: LocalLaw, alpha: float) -> Critical:
    """Solve for a global p-value of `alpha`, which is nearly proportional to the local one."""
    log_local = np.log(alpha / _USUAL_TRIALS)
    for _ in range(_MOST_STEPS):
        found = method.tails([float(law.threshold(log_local))]).suprema[0]
        miss = found.log_p - np.log(alpha)
        if found.upper_bound and miss > 0:
            break
        log_local = min(log_local - miss, _LOG_HALF)
        if abs(miss) < _TOLERANCE + _CLOSE * found.relative_error and not found.upper_bound:
            around = np.minimum(log_local + found.relative_error * np.array([1, 0, -1]), _LOG_HALF)
            return Critical(*(float(law.to_squared(law.threshold(log_p))) for log_p in around))
    raise ValueError(
        f"method={method.name!r} cannot resolve a critical value at alpha={alpha:g} for this model. Choose "
        "an alpha nearer to 0.05, or another method."
    )
