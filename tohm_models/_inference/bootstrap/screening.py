"""Fit only the sub-tests that a cheap guess leaves in doubt, and audit the guess with whole scans.

Guesses, windows and margins are compared on the root of the chi-square scale, which is in standard errors.
"""

import copy
from functools import partial
from typing import NamedTuple

import numpy as np

from tohm_models._inference.bootstrap.plain import NullDraws
from tohm_models._inference.montecarlo.estimate import AVERAGE, EXPONENTIAL, FAILED, SUPREMUM
from tohm_models._inference.montecarlo.runner import Runner
from tohm_models._inference.protocol import Proposal, Screen, ScreeningSampler
from tohm_models._typing import Array

FIRST_WHOLE = 50  # draws that are scanned whole, to set the margins
_AUDITED = 0.02  # the share of later draws that are scanned whole
_SAFETY = 1.5  # a margin over the largest error seen
_LEAST_MARGIN = 0.1
_WIDEST_SHORTFALL = 2.5  # a guess that needs more spares few fits; separated binary data do
_NEAR = 1.0  # the errors of draws this close to the window count, too
_RECORD = 3  # columns: a draw's supremum, the guess at its place, and the highest guess


class Window(NamedTuple):
    """Where suprema must be exact, on the chi-square scale. Others need only fall on the right side."""

    low: float
    high: float = np.inf


class _Margins(NamedTuple):
    """How far a guess may fall short of its sub-test, and how far it may exceed it."""

    shortfall: float
    excess: float


def whole_draws(table: Array) -> Array:
    """Return the draws that have averages. They were chosen blindly, so they are a fair sample."""
    return table[~np.isnan(table[:, AVERAGE])]


class DrawSource:
    """Tables of draws from the null or from a proposal, screened if the sampler has a screen."""

    def __init__(self, null: NullDraws, runner: Runner, proposal: Proposal | None = None) -> None:
        self._null = null
        self._runner = runner
        self._proposal = proposal
        self._screen = null.sampler.screen if isinstance(null.sampler, ScreeningSampler) else None
        self._records = np.empty((0, _RECORD))

    @property
    def screens(self) -> bool:
        """Whether draws with a window may be screened."""
        return self._screen is not None

    def draw(self, count: int, window: Window | None = None) -> Array:
        """Return a table of draws: whole without a window, else with NaN for most of their averages."""
        if self._screen is None:
            task = partial(self._null.table, proposal=self._proposal)
            return self._runner.run(task, count, self._null.sampler.batch)
        if window is None:
            return self._run(self._runner, count, None, None)
        missing = FIRST_WHOLE - len(self._records)
        if missing >= count:
            return self.draw(count)
        if missing > 0:
            return np.vstack([self.draw(missing), self.draw(count - missing, window)])
        return self._audited(count, window)

    def _audited(self, count: int, window: Window) -> Array:
        """Screen the same draws again, with wider margins, until none refutes them."""
        rewound = copy.deepcopy(self._runner)
        runner = self._runner
        while self._screen is not None:
            errors = _largest_errors(self._records, window)
            margins = _Margins(*np.maximum(_SAFETY * errors, _LEAST_MARGIN))
            if margins.shortfall > _WIDEST_SHORTFALL:
                self._screen = None
                break
            table = self._run(runner, count, window, margins)
            if self._screen is not None and (_largest_errors(self._records, window) <= margins).all():
                return table
            runner = copy.deepcopy(rewound)
        return runner.run(partial(self._null.table, proposal=self._proposal), count, self._null.sampler.batch)

    def _run(self, runner: Runner, count: int, window: Window | None, margins: _Margins | None) -> Array:
        assert self._screen is not None
        task = partial(_screened_batch, self._null, self._proposal, self._screen, window, margins)
        rows = runner.run(task, count, self._null.sampler.batch)
        table = rows[:, :-_RECORD]
        self._records = np.vstack([self._records, rows[:, -_RECORD:]])
        if table[:, FAILED].any():
            self._screen = None  # no guess foresees a failure, and failures must be counted
        return table


def _root(squared: Array | Window) -> Array:
    return np.copysign(np.sqrt(np.abs(squared)), squared)


def _largest_errors(records: Array, window: Window) -> Array:
    """Return the margins that these draws would have needed, at any level near the window."""
    low, high = _root(window) + np.array([-_NEAR, _NEAR])
    found, guess_there, highest_guess = records.T
    clipped = np.clip(found, low, high)
    shortfalls = (clipped - guess_there)[found >= low]
    excesses = (highest_guess - clipped)[found <= high]
    return np.array([np.fmax.reduce(errors, initial=0.0) for errors in (shortfalls, excesses)])


def _screened_batch(
    null: NullDraws,
    proposal: Proposal | None,
    screen: Screen,
    window: Window | None,
    margins: _Margins | None,
    rng: np.random.Generator,
    size: int,
) -> Array:
    """Return a table of draws, with each one's record for the audit in its last columns."""
    samples, log_weights = null.samples(rng, size, proposal)
    processes = screen.guess(samples)
    guesses = _root(null.squared(processes))
    highest = np.fmax.reduce(guesses, axis=1)
    whole = np.ones(size, dtype=bool)
    wanted = np.tile(null.usable, (size, 1))
    if window is not None and margins is not None:
        whole = rng.random(size) < _AUDITED
        wanted[:, null.usable] = whole[:, None] | _in_doubt(guesses, highest, window, margins)
    processes[np.isnan(processes)] = 0.0
    fitted = wanted.any(axis=1)
    if fitted.any():
        processes[wanted] = screen.scan_at(samples[fitted], wanted[fitted])
    table = null.summarize(processes, log_weights)
    table[~whole, AVERAGE] = np.nan
    table[~whole, EXPONENTIAL] = np.nan
    places = np.fmax(null.squared(processes), -np.inf).argmax(axis=1)
    return np.column_stack([table, _root(table[:, SUPREMUM]), guesses[np.arange(size), places], highest])


def _in_doubt(guesses: Array, highest: Array, window: Window, margins: _Margins) -> Array:
    """Mark the sub-tests that may be their sample's supremum, if that may lie in the window."""
    low, high = _root(window)
    assured = highest[:, None] - margins.excess
    contending = np.isnan(guesses) | (guesses + margins.shortfall >= np.fmax(assured, low))
    return contending & ~(assured > high)
