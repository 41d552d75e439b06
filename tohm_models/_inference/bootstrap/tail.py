"""The tail probability at the user's sample size: how a budget of samples is spent."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tohm_models._inference.bootstrap import importance
from tohm_models._inference.bootstrap.importance import ImportanceSampler
from tohm_models._inference.bootstrap.plain import NullDraws
from tohm_models._inference.bootstrap.screening import FIRST_WHOLE, DrawSource, Window, whole_draws
from tohm_models._inference.montecarlo import estimate
from tohm_models._inference.montecarlo.estimate import (
    AVERAGE,
    EXPONENTIAL,
    LEVELS,
    SUPREMUM,
    Averages,
    Estimate,
    Tails,
)
from tohm_models._inference.montecarlo.runner import Runner
from tohm_models._inference.protocol import NullSampler, Scan, Unavailable
from tohm_models._typing import Array

_TARGET = 0.05  # relative error
_SLOW_TARGET = 0.1  # where the user did not ask for a bootstrap, and its samples are slow
_MOST = 10_000
_MOST_WITHOUT_LIMIT = 2000  # such scans are slow
_MOST_WORK = 7e9  # operations, for a bootstrap that the user did not ask for: under ten seconds
_LEAST_AS_REMEDY = 500  # samples; with fewer, the limit and its warning say more
_LEAST_WITHOUT_LIMIT = 39  # enough for a test at 5 %, where nothing else is
_FAR = 40.0  # on the chi-square scale; a sample steered further starts far from its fit, and is slower
_FEW_SAMPLES = 80  # with a smaller budget, each sample is slow,
_FIRST_LOOK = 13  # and these can already show that a p-value is large
_BUDGET_PER_PILOT = 5
_LEAST_PILOT = 200
_MOST_PILOT = 500
_FOR_ONE_PERCENT = 1000  # plain draws, for that critical value to stand beside a small p-value
_SMALL_BUDGET = 500  # it is shared with weighted draws only where plain ones have no chance
LEAST_FOR_WEIGHTS = 100
_MOST_TRIALS = 30  # a search seldom makes a p-value more times larger than this
_LOWERED = 0.8  # an unresolved level is tried again at this share of itself,
_LOG_LOCAL_AIM = np.log(1e-6)  # and no deeper than this local p-value
_LARGE = 0.1  # a p-value needs no more digits once it lies above this
_CLEARLY = 3  # by so many standard errors
_COMMON = 0.02  # below this p-value, importance sampling beats plain draws
_AVERAGES_TARGET = 0.1
_UNASKED_AVERAGES_TARGET = 0.25
_AVERAGES_MOST = 2000
_BUDGET_PER_AVERAGE = 8  # where the work is limited, each average gets one part in this many
_QUANTILE_ERRORS = 4  # standard errors between the lowest critical value and the draws that are left rough


def is_affordable(sampler: NullSampler) -> bool:
    """Tell whether a useful bootstrap ends within about ten seconds, by a count of its work."""
    return _LEAST_AS_REMEDY * sampler.work <= _MOST_WORK


def _is_large(found: Estimate) -> bool:
    return bool(np.exp(found.log_p) * (1 - _CLEARLY * found.relative_error) > _LARGE)


def _plain_window(plain: Array, lowest: float) -> Window:
    """Return where plain draws must be exact: from the lowest threshold or critical value upward."""
    level = max(LEVELS.values())
    beyond = level + _QUANTILE_ERRORS * np.sqrt(level * (1 - level) / len(plain))
    return Window(min(lowest, float(np.sort(plain[:, SUPREMUM])[int(max(1 - beyond, 0) * len(plain))])))


@dataclass(frozen=True)
class _Draws:
    """The tables of draws made so far, which later questions reuse."""

    plain: Array
    spare: int  # the budget less the pilot
    window: Window | None  # for further plain draws
    weighted: Array | None = None  # for the latest threshold that needed them


class Bootstrap:
    """Plain draws, shared by all thresholds, and weighted draws for each one that they seldom reach."""

    def __init__(self, scan: Scan, runner: Runner, n_sims: int | None, *, unasked: bool = False) -> None:
        null = NullDraws.of(scan)
        self._law = scan.law
        self._trials = min(len(scan.grid.points), _MOST_TRIALS)
        self._plain = DrawSource(null, runner)
        self._importance = ImportanceSampler(scan, null, runner)
        self._target = _TARGET if n_sims is None else None  # a given n_sims is spent in full
        self._settled = _is_large if unasked else None
        self._averages_target = _UNASKED_AVERAGES_TARGET if unasked else _AVERAGES_TARGET
        self._averages_budget = _AVERAGES_MOST
        has_limit = not isinstance(scan.geometry, Unavailable)
        self._budget = n_sims or (_MOST if has_limit else _MOST_WITHOUT_LIMIT)
        if unasked and (has_limit or n_sims is None):
            affordable = max(int(_MOST_WORK / null.sampler.work), _LEAST_WITHOUT_LIMIT)
            if affordable < self._budget and n_sims is None:
                self._target = _SLOW_TARGET
            self._budget = min(self._budget, affordable)
            share = max(affordable // _BUDGET_PER_AVERAGE, LEAST_FOR_WEIGHTS)
            self._averages_budget = min(share, _AVERAGES_MOST)

    def _pilot(self, thresholds: Sequence[float]) -> int:
        """Return how many plain draws come first. Those that are left may be weighted."""
        budget = self._budget
        if budget >= _SMALL_BUDGET:
            if self._settled is not None and self._target is not None:
                return _LEAST_PILOT
            return min(max(budget // _BUDGET_PER_PILOT, _LEAST_PILOT), _MOST_PILOT)
        expected_hits = budget * self._trials * np.exp(self._law.log_tail(min(thresholds)))
        if budget >= LEAST_FOR_WEIGHTS and expected_hits < 1:
            return budget // _BUDGET_PER_PILOT
        if self._settled is None or self._target is None:
            return budget
        return _LEAST_WITHOUT_LIMIT if budget >= _FEW_SAMPLES else _FIRST_LOOK

    def tails(self, thresholds: Sequence[float], averages: Averages | None = None) -> Tails:
        """Return P(maximum >= c) for each threshold, and the critical values that plain draws resolve."""
        pilot = self._pilot(thresholds)
        lowest = float(self._law.to_squared(min(thresholds)))
        draws = self._first_draws(pilot, lowest, with_averages=averages is not None)
        suprema = []
        for c in thresholds:
            found, draws = self._supremum_tail(
                replace(draws, spare=self._budget - pilot), float(self._law.to_squared(c))
            )
            suprema.append(found)
        average_tails: Any = None
        if averages is not None:
            pair = (
                self._average_tail(draws, AVERAGE, averages.average),
                self._average_tail(draws, EXPONENTIAL, averages.exponential),
            )
            average_tails = partial(tuple, pair)
        plain = draws.plain
        is_cheap = self._target is not None and self._budget >= _BUDGET_PER_PILOT * _FOR_ONE_PERCENT
        if is_cheap and len(plain) < _FOR_ONE_PERCENT and self._settled and not all(map(_is_large, suprema)):
            plain = np.vstack([plain, self._plain.draw(_FOR_ONE_PERCENT - len(plain), draws.window)])
        quantiles = estimate.weighted_quantiles(plain)
        critical_values = {label: float(self._law.from_squared(level)) for label, level in quantiles.items()}
        return Tails(suprema, average_tails, critical_values)

    def _first_draws(self, pilot: int, lowest: float, *, with_averages: bool) -> _Draws:
        """Draw the pilot. Averages need whole draws: the pilot, or all if the user asked for a bootstrap."""
        screened = self._plain.screens and not with_averages
        plain = self._plain.draw(min(pilot, FIRST_WHOLE) if screened else pilot)
        if len(plain) < pilot:
            plain = np.vstack([plain, self._plain.draw(pilot - len(plain), _plain_window(plain, lowest))])
        left_to_us = self._settled is not None and self._target is not None
        window = _plain_window(plain, lowest) if left_to_us or not with_averages else None
        return _Draws(plain, self._budget - pilot, window)

    def _supremum_tail(self, draws: _Draws, level: float) -> tuple[Estimate, _Draws]:
        """Return the tail at `level`, on the chi-square scale, and the draws with those that it added."""
        weighted = None
        if not self._plain_will_do(draws, SUPREMUM, level):
            most = draws.spare
            if self._target == _SLOW_TARGET and level > _FAR:
                most = min(most, max(int(most * _FAR / level), _SMALL_BUDGET))
            weighted = self._importance.draw_beyond(
                SUPREMUM, level, level=level, target=self._target, most=most
            )
        if weighted is None:
            return self._plain_tail(draws, level, self._budget)
        spent = self._budget - draws.spare + weighted.cost
        if importance.is_futile(weighted.table, SUPREMUM, level, len(weighted.table)):
            return self._unresolved_tail(draws, level, weighted.table, most - weighted.cost)
        found = importance.best_estimate(draws.plain, weighted.table, SUPREMUM, level)
        if not found.weighted and self._target is not None:  # the pilot refuted the weights, on very few hits
            found, draws = self._plain_tail(draws, level, self._budget - weighted.cost)
            spent = len(draws.plain) + weighted.cost
        return replace(found, n_sims=spent), replace(draws, weighted=weighted.table)

    def _plain_tail(self, draws: _Draws, level: float, most: int) -> tuple[Estimate, _Draws]:
        tail_of = partial(estimate.plain_estimate, column=SUPREMUM, threshold=level)
        more = partial(self._plain.draw, window=draws.window)
        plain = estimate.draw_until(more, tail_of, draws.plain, self._target, most, self._settled)
        return tail_of(plain), replace(draws, plain=plain)

    def _unresolved_tail(
        self, draws: _Draws, level: float, weighted: Array, left: int
    ) -> tuple[Estimate, _Draws]:
        """Spend what is left on a lower level, for an upper bound, and on plain draws that check it."""
        tables = [weighted]
        lower = min(_LOWERED * level, float(self._law.to_squared(self._law.threshold(_LOG_LOCAL_AIM))))
        if left >= _SMALL_BUDGET:
            retry = self._importance.draw_beyond(
                SUPREMUM, lower, level=lower, target=None, most=left // 2, exact=True
            )
            assert retry is not None
            tables.append(retry.table)
            left -= retry.cost
        elif self._target is None:
            left = draws.spare  # a given n_sims still bounds the p-value by 1 / (n_sims + 1)
        found, draws = self._plain_tail(draws, level, self._budget - draws.spare + left)
        draws = replace(draws, spare=0)  # the averages would fare no better
        bounds = [importance.deepest_bound(draws.plain, table, level) for table in tables]
        if found.upper_bound:
            found = min([found, *filter(None, bounds)], key=lambda bound: bound.log_p)
        return replace(found, n_sims=self._budget), draws

    def _average_tail(self, draws: _Draws, column: int, value: float) -> Estimate:
        """Return the tail of one of Andrews and Ploberger's statistics, from `draws` if they serve."""
        draws = replace(draws, plain=whole_draws(draws.plain))
        if self._plain_will_do(draws, column, value):
            return estimate.plain_estimate(draws.plain, column, value)
        if draws.weighted is not None:
            found = importance.best_estimate(draws.plain, whole_draws(draws.weighted), column, value)
            if (found.effective_size or 0) >= self._averages_target**-2:
                return found
        most = min(draws.spare, self._averages_budget)
        weighted = self._importance.draw_beyond(
            column, value, level=2 * value, target=self._averages_target, most=most
        )
        if weighted is None:
            return estimate.plain_estimate(draws.plain, column, value)
        return importance.best_estimate(draws.plain, weighted.table, column, value)

    def _plain_will_do(self, draws: _Draws, column: int, value: float) -> bool:
        """Tell whether plain draws reach `value` often, or are all that the budget allows."""
        if draws.spare < LEAST_FOR_WEIGHTS * (1 - 1 / _BUDGET_PER_PILOT) or value <= 0:
            return True
        return bool(estimate.reaches(draws.plain, column, value).mean() >= _COMMON)
