"""What a mixture's best fit says about the model itself: rounding, single events, and misfit.

``benchmarks/calibration/false_alarms.py`` measures how often these checks fire where the model is true.
"""

from dataclasses import dataclass

import numpy as np

from tohm_models._display.tables import format_pvalue
from tohm_models._inference.protocol import CheckLevel, DiagnosticValues, Findings
from tohm_models._mixture.data.spectrum import Sample
from tohm_models._mixture.likelihood.solver import Solver
from tohm_models._mixture.scan.checks.fitted import FittedMixture
from tohm_models._mixture.scan.checks.goodness import Goodness, smooth_test
from tohm_models._mixture.scan.checks.rounding import Rounding, measure_rounding
from tohm_models._mixture.scan.subtests import Subtests

_WARNING_LEVEL = 0.025  # of the goodness of fit, where a false discovery is at stake
_NOTE_LEVEL = 0.01
_MISFIT_SHARE = 0.05  # of the statistic; a smaller misfit cannot explain it
_LEAST_LEFT = 0.25  # of the statistic, once one or two events are removed
_WORTH_REFITTING = 0.5  # the share of the statistic that those events add at the best fit
# Rounding matters if it changes the statistic by both of these, or moves the null by a standard error.
_ROUNDING_CHANGE = 1.0
_ROUNDING_SHARE = 0.1
_ROUNDING_MOVE = 1.0


@dataclass(frozen=True)
class MisfitChecks:
    """The best fit on a grid, with the data behind it."""

    subtests: Subtests
    mixture: FittedMixture
    statistic: float
    observed: Sample
    compressed: Sample
    is_bump: bool  # the alternative is a signal, and no rival

    def judge(self, depth: CheckLevel) -> Findings:
        """Give the first reason to doubt the result; each would also set off the later ones."""
        rounding, goodness = self.misfits()
        values = DiagnosticValues()
        if goodness.df:
            values["goodness_of_fit"] = float(np.exp(goodness.log_pvalue))
        if rounding is not None and self._matters(rounding):
            values["rounding_step"] = rounding.step
            return Findings(values, warnings=(self._rounding_warning(rounding),))
        significant = self.statistic > depth.c_5pct
        if significant and (decisive := self._decisive_events()):
            count, left, point = decisive
            values["decisive_events"] = count
            return Findings(values, warnings=(self._events_warning(count, left, point),))
        large = goodness.statistic - goodness.df > _MISFIT_SHARE * self.statistic
        if self.is_bump and significant and large and goodness.log_pvalue < np.log(_WARNING_LEVEL):
            warning = _misfit_warning(goodness, self._departure) + self.mixture.bound_advice()
            return Findings(values, warnings=(warning,))
        if goodness.log_pvalue < np.log(_NOTE_LEVEL):
            return Findings(values, notes=(self._misfit_note(goodness, significant),))
        return Findings(values)

    @property
    def _departure(self) -> str:
        return "deficit" if self.mixture.eta < 0 else "excess"

    def misfits(self) -> tuple[Rounding | None, Goodness]:
        """Return the effect of any rounding, and the goodness of fit."""
        rounding = measure_rounding(self.mixture, self.observed)
        return rounding, smooth_test(self.mixture, self.compressed, rounding)

    def _matters(self, rounding: Rounding) -> bool:
        tolerated = max(_ROUNDING_CHANGE, _ROUNDING_SHARE * self.statistic)
        return abs(rounding.statistic_change) > tolerated or rounding.null_move > _ROUNDING_MOVE

    def _rounding_warning(self, rounding: Rounding) -> str:
        values, counts = self.observed
        message = (
            f"The {counts.sum():,.0f} events take only {len(counts):,} distinct values, in steps of about "
            f"{rounding.step:.3g}. That is coarse enough to distort the fit and the test, which take them as "
            "exact. Count the events in bins whose edges lie between the recorded values, and use "
            "from_histogram."
        )
        if (values == np.round(values)).all():
            message += " If they are counts, and were never rounded, give discrete=True instead."
        return message

    def _decisive_events(self) -> tuple[int, float, float] | None:
        """Return how few events carry the statistic, what is left without them, and the first one's point."""
        gains = self.mixture.gains(self.compressed.points)
        order = np.argsort(-gains)
        points = self.compressed.points[order]
        weights = self.compressed.weights[order]
        before = np.cumsum(weights) - weights
        for count in (1, 2):
            removed = np.clip(count - before, 0, weights)
            if removed @ gains[order] < _WORTH_REFITTING * self.statistic:
                continue
            kept = weights > removed
            solver = Solver.of(self.mixture.null, Sample(points[kept], (weights - removed)[kept]))
            refit = self.subtests.fit_data(solver, self.mixture.place[None])
            left = 2 * max(float(refit.value[0]), 0.0)
            if left < _LEAST_LEFT * self.statistic:
                return count, left, points[0]
        return None

    def _events_warning(self, count: int, left: float, point: float) -> str:
        where = self.mixture.alternative.space.describe(point)
        events = (
            f"one event, at {where}: without it"
            if count == 1
            else f"two events, one at {where}: without them"
        )
        null = "background" if self.is_bump else "tested density"
        return (
            f"The statistic rests on {events}, the excess there falls from {self.statistic:.3g} to "
            f"{left:.2f}. By any method, the p-value is then only as good as the {null} is where it expects "
            "almost no events. If a template has a nearly empty bin there, merge it with its neighbours."
        )

    def _misfit_note(self, goodness: Goodness, significant: bool) -> str:
        if not significant:
            outcome = "The estimates may be biased, and the test may have lost power."
        elif self.is_bump:
            what = self._departure
            outcome = f"The misfit is too small to explain the {what}, but may bias the estimates."
        else:
            outcome = "That does not undo the rejection, but the other density is not the whole answer."
        outcome += self.mixture.bound_advice()
        return f"The best mixture does not fit the data ({_quote(goodness)}). {outcome}"


def _misfit_warning(goodness: Goodness, departure: str) -> str:
    return (
        f"Even with the best signal, the model does not fit the data ({_quote(goodness)}), so the "
        f"{departure} may come from a background of the wrong shape. Use a more flexible background, or a "
        "narrower support."
    )


def _quote(goodness: Goodness) -> str:
    return f"goodness of fit: p = {format_pvalue(goodness.log_pvalue)}"
