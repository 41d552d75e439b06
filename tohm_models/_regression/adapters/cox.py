"""Cox's partial likelihood, with ties, strata and late entry, by running totals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.duration.hazard_regression import PHReg

from tohm_models._checks import Unsupported
from tohm_models._numerics.arrays import TINY, head_sums, tail_sums, transpose
from tohm_models._regression.adapters.base import Adapter, Derivatives
from tohm_models._regression.adapters.expansion import Coupling, Expansion
from tohm_models._typing import Array

_MOST_TIED_ENTRIES = 0.02  # of the rows


class _RiskSets:
    """The events in order of stratum and time. A row is at risk from event `first` to before `stop`."""

    def __init__(self, cox: "Cox") -> None:
        times, ranks = np.unique([cox.entry, cox.y], return_inverse=True)
        enters, leaves = ranks.reshape(2, -1) + cox.strata * len(times)
        failed = np.flatnonzero(cox.status)
        self.events = failed[np.argsort(leaves[failed], kind="stable")]
        keys = leaves[self.events]
        slots = np.arange(len(keys))
        self._first = np.searchsorted(keys, enters)  # as in PHReg, a row is at risk at its entry
        self._stop = np.searchsorted(keys, leaves, side="right")
        self._ends = []
        for end in (self._stop, self._first):
            order = np.argsort(end, kind="stable")
            self._ends.append((order, np.searchsorted(end[order], slots, side="right")))
        self._tie_first = np.searchsorted(keys, keys)
        self._tie_stop = np.searchsorted(keys, keys, side="right")
        # Efron's rule takes this share of the tied events out of each one's risk set.
        self._gone = (cox.ties == "efron") * (slots - self._tie_first) / (self._tie_stop - self._tie_first)

    def _over_ties(self, values: Array) -> Array:
        sums = head_sums(values)
        return sums[..., self._tie_stop] - sums[..., self._tie_first]

    def at_risk(self, values: Array) -> Array:
        """Sum the rows' values over each event's risk set."""
        (order, places), (late_order, late_places) = self._ends
        sums = tail_sums(values[..., order])[..., places]
        if self._first.any():
            sums -= tail_sums(values[..., late_order])[..., late_places]
        if self._gone.any():
            sums -= self._gone * self._over_ties(values[..., self.events])
        return sums

    def while_at_risk(self, values: Array) -> Array:
        """Sum the events' values over those at which each row is at risk."""
        totals = head_sums(values)
        sums = totals[..., self._stop] - totals[..., self._first]
        if self._gone.any():
            sums[..., self.events] -= self._over_ties(self._gone * values)
        return sums

    def at_failure(self, values: Array) -> Array:
        """Give each row that fails the mean value of the events tied with it, and the others zero."""
        means = np.zeros((*values.shape[:-1], len(self._stop)))
        means[..., self.events] = self._over_ties(values) / (self._tie_stop - self._tie_first)
        return means

    @cached_property
    def _times(self) -> tuple[Array, Array, Array]:
        """The first event at each time, and the times at which each row starts and stops being at risk."""
        starts = np.unique(self._tie_first)
        return starts, np.searchsorted(starts, self._first), np.searchsorted(starts, self._stop)

    def coupling(self, risks: Array, totals: Array) -> Coupling:
        """Return the products of the rows' shares in each risk set, with a slot for each time."""
        starts, first, stop = self._times
        masses, once, twice = np.add.reduceat(self._gone ** np.arange(3)[:, None] / totals**2, starts, axis=1)
        if not self._gone.any():
            return Coupling(np.array([stop, first]), np.array([risks, -risks]), masses)
        # Under Efron's rule, a failure is gone by a mean share; its spread about that has a second slot.
        failed = np.zeros(len(risks))
        failed[self.events] = risks[self.events]
        last = np.maximum(stop - 1, 0)
        gone = failed * (once / masses)[last]
        return Coupling(
            np.array([stop, first, last, len(starts) + stop, len(starts) + last]),
            np.array([risks - gone, -risks, gone, failed, -failed]),
            np.append(masses, twice - once**2 / masses),
        )


@dataclass(frozen=True, kw_only=True)
class Cox(Adapter, stored_as="cox_adapter"):
    """`y` is the time of failure or censoring. A sample holds the times, then the status."""

    status: Array
    entry: Array
    strata: Array  # numbered from zero
    stratum_labels: tuple[Any, ...]  # none if the model has no strata
    ties: str

    has_own_level = True
    response_label = "log hazard ratio"
    has_mean = False
    is_log_hazard = True

    @property
    def title(self) -> str:
        """The name of statsmodels' class."""
        return f"PHReg ({self.ties} ties)"

    @property
    def warnings(self) -> tuple[str, ...]:
        """Say where PHReg keeps a row at risk at its entry, as at the visits of start-stop rows."""
        deaths = (self.strata + 1j * self.y)[self.status == 1]
        tied = int((np.isin(self.strata + 1j * self.entry, deaths) & (self.entry > 0)).sum())
        if tied < _MOST_TIED_ENTRIES * len(self.y):
            return ()
        return (
            f"{tied:,} rows enter at the time of an event. PHReg counts them as at risk then, and R's "
            "survival does not; in start-stop rows that counts a patient twice, and biases the effects. If "
            "a row starts just after its entry, add a tiny amount to entry.",
        )

    def facts(self) -> list[tuple[str, str]]:
        """Count the events."""
        return [("No. Events", f"{self.status.sum():,.0f}")]

    @property
    def own_predictions(self) -> dict[str | None, Callable[[Any], Any]]:
        """Those that need no baseline hazard."""
        return {None: np.positive, "lhr": np.positive, "hr": np.exp}

    def row_options(self, given: dict[str, Any]) -> dict[str, Any]:
        """Add the times and the strata, which a survival probability needs."""
        return {"endog": self.y, "strata": self._labelled} | super().row_options(given)

    @property
    def _labelled(self) -> Array | None:
        return np.array(self.stratum_labels)[self.strata] if self.stratum_labels else None

    @cached_property
    def _sets(self) -> _RiskSets:
        return _RiskSets(self)

    @cached_property
    def _stratum_means(self) -> Any:
        shares = 1 / np.bincount(self.strata)[self.strata]
        return sparse.csr_array((shares, (self.strata, np.arange(len(shares)))))

    def _centred(self, design: Array, params: Array) -> Array:
        """Return the linear predictor less its stratum's mean, so that no stratum swamps the totals."""
        linear = self.linear(design, params)
        return linear - (self._stratum_means @ linear.T).T[..., self.strata]

    def _hazards(self, linear: Array) -> tuple[Array, Array, Array]:
        """Return each row's relative risk, each risk set's total, and each row's expected events."""
        risks = np.exp(linear)
        totals = self._sets.at_risk(risks)
        return risks, totals, risks * self._sets.while_at_risk(1 / totals)

    def derivatives(self, designs: Array, params: Array) -> Derivatives:
        """Return the partial log-likelihood and two derivatives."""
        linear = self._centred(designs, params)
        risks, totals, expected = self._hazards(linear)
        means = self._sets.at_risk(designs * risks[:, None]) / totals[:, None]
        gradient = (designs @ (self.status - expected)[..., None])[..., 0]
        hessian = means @ transpose(means) - (designs * expected[:, None]) @ transpose(designs)
        return linear @ self.status - np.log(totals).sum(axis=1), gradient, hessian

    def loglikeobs(self, design: Array, params: Array) -> Array:
        """Return each event's term, and zero for a censored row. These terms are not independent."""
        linear = self._centred(design, params)
        terms = linear * self.status
        terms[self._sets.events] -= np.log(self._hazards(linear)[1])
        return terms

    def expand(self, design: Array, params: Array) -> Expansion:
        """The residuals are the martingale residuals."""
        risks, totals, expected = self._hazards(self._centred(design, params))
        return Expansion.coupled(design, self.status - expected, expected, self._sets.coupling(risks, totals))

    def score_rows(self, design: Array, params: Array, columns: Array) -> tuple[Array, Array]:
        """Return the score residuals of Lin and Wei (1989)."""
        risks, totals, expected = self._hazards(self._centred(design, params))

        def residuals(values: Array) -> Array:
            means = self._sets.at_risk(values * risks) / totals
            others = risks * self._sets.while_at_risk(means / totals) - self._sets.at_failure(means)
            return values * (self.status - expected) + others

        return residuals(columns), residuals(design)

    def remainder(self, design: Array, params: Array, shift: Array) -> Array:
        """Return that of a Poisson count of each row's events."""
        expected = self._hazards(self._centred(design, params))[2]
        return expected * (shift + shift**2 / 2 - np.expm1(shift))

    def skewness(self, design: Array, params: Array) -> Array:
        """Return that of a Poisson count of each row's events."""
        return 1 / np.sqrt(np.maximum(self._hazards(self._centred(design, params))[2], TINY))

    def independent_units(self, column: Array) -> int:
        """Count the events: with few for each coefficient, the likelihood ratio runs high."""
        return int(self.status.sum())

    def simulate(
        self,
        design: Array,
        params: Array,
        rng: np.random.Generator,
        change: tuple[float, Array] | None = None,
    ) -> Array:
        """Draw failures from Breslow's hazard, and censor them by Davison and Hinkley's (1997) rule.

        `change` is a time, and the factor on each row's hazard after it.
        """
        risks = np.exp(self._centred(design, params))
        waits = rng.exponential(size=(2, len(risks)))
        ends = np.empty_like(waits)
        for rows in np.split(np.argsort(self.strata, kind="stable"), np.bincount(self.strata).cumsum()[:-1]):
            follow_up = self.entry[rows], self.y[rows], self.status[rows] == 1
            own = None if change is None else (change[0], change[1][rows])
            ends[0, rows] = _failure_times(*follow_up, risks[rows], waits[0, rows], own)
            ends[1, rows] = _censoring_times(*follow_up, waits[1, rows])
        return np.append(ends.min(axis=0), ends[0] <= ends[1])

    def with_sample(self, sample: Array) -> "Cox":
        """Return the same model of other times."""
        times, status = sample.reshape(2, -1)
        return replace(self, y=times, status=status)

    def rebuild(self, endog: pd.Series, exog: pd.DataFrame) -> Any:
        """Return statsmodels' model."""
        given = {"entry": self.entry, "offset": self.offset}
        options = {name: values for name, values in given.items() if values.any()}
        return PHReg(endog, exog, status=self.status, strata=self._labelled, ties=self.ties, **options)


@dataclass(frozen=True, kw_only=True)
class FollowUp(Cox, stored_as="follow_up_adapter"):
    """A Cox model whose break divides each row's follow-up, and not the rows."""

    def check_sandwich(self, sandwich_groups: Array | None) -> None:
        """Refuse all."""
        raise Unsupported(
            "A break in follow-up time has no robust covariance: its running totals are over events, and "
            "take them as independent. Put the clusters in strata, or give cov_type='nonrobust'."
        )

    @cached_property
    def _in_time(self) -> Array:
        return np.argsort(self.y[self._sets.events], kind="stable")

    @cached_property
    def event_times(self) -> Array:
        """The time of each event, ascending."""
        return self.y[self._sets.events[self._in_time]]

    def event_terms(self, design: Array, params: Array) -> Derivatives:
        """Return each event's log-likelihood, Schoenfeld's residual and information, along the last axis."""
        sets = self._sets
        linear = self._centred(design, params)
        risks = np.exp(linear)
        totals = sets.at_risk(risks)
        means = sets.at_risk(design * risks) / totals
        information = sets.at_risk(design[:, None] * (design * risks)) / totals - means[:, None] * means
        terms, residuals = linear[sets.events] - np.log(totals), design[:, sets.events] - means
        return terms[self._in_time], residuals[:, self._in_time], information[..., self._in_time]

    def split_at(self, design: Array, regressors: int, theta: float) -> tuple[Cox, Array, Array]:
        """Cut the rows that span theta in two. Return that model, each piece's row, and the pieces' design.

        `design` has a row for each observation, with the break's columns as they are at its last time.
        """
        spanning = np.flatnonzero((self.entry <= theta) & (self.y > theta))
        rows = np.append(np.arange(len(self.y)), spanning)
        whole = Cox(**self.take(rows)._state())
        early = slice(len(self.y), None)
        whole.y[early], whole.status[early] = theta, 0
        whole.entry[spanning] = np.nextafter(theta, np.inf)  # a row is at risk at its entry
        columns = design[rows]
        columns[early, regressors:] = 0
        return whole, rows, columns


def _hazard_steps(entry: Array, time: Array, ended: Array, risks: Array) -> tuple[Array, Array, Array]:
    """Return the times at which rows ended, how many did, and the total risk then."""
    times, counts = np.unique(time[ended], return_counts=True)
    stayed = tail_sums(risks[np.argsort(time)])[np.searchsorted(np.sort(time), times)]
    to_come = tail_sums(risks[np.argsort(entry)])[np.searchsorted(np.sort(entry), times, side="right")]
    return times, counts, stayed - to_come


def _failure_times(
    entry: Array, time: Array, failed: Array, risks: Array, waits: Array, change: tuple[float, Array] | None
) -> Array:
    """Spread each step of the hazard over the gap before it, unless the data are tied there."""
    if not failed.any():
        return np.full(len(time), np.inf)
    times, counts, totals = _hazard_steps(entry, time, failed, risks)
    knots = np.append(entry.min(), times)
    hazard = head_sums(counts / totals)
    reached = np.interp(entry, knots, hazard) + waits / risks
    if change is not None:
        turn = np.interp(np.maximum(entry, change[0]), knots, hazard)
        reached = np.where(reached > turn, turn + (reached - turn) / change[1], reached)
    step = np.clip(np.searchsorted(hazard, reached) - 1, 0, len(times) - 1)
    drawn = np.where(counts[step] > 1, times[step], np.interp(reached, hazard, knots))
    return np.where(reached > hazard[-1], np.inf, drawn)


def _censoring_times(entry: Array, time: Array, failed: Array, waits: Array) -> Array:
    """Keep a censored row's time. For a failed row, draw a later one from Kaplan and Meier's estimate."""
    times, counts, totals = _hazard_steps(entry, time, ~failed, np.ones(len(time)))
    hazard = head_sums(-np.log(np.maximum(1 - counts / totals, TINY)))
    reached = hazard[np.searchsorted(times, time)] + waits
    drawn = np.append(times, time.max())[np.searchsorted(hazard[1:], reached)]
    return np.where(failed, drawn, time)
