"""The contract between a model and the inference."""

from dataclasses import dataclass, field
from typing import Protocol, TypedDict, runtime_checkable

import numpy as np

from tohm_models._inference.grid import Grid
from tohm_models._inference.laws import LocalLaw
from tohm_models._typing import Array


@dataclass(frozen=True)
class Unavailable:
    """Why a scan offers no geometry, or no sampler."""

    reason: str  # the cause and the remedy, as whole sentences or as a clause that follows a colon
    infinite_variance: bool = False


class DiagnosticValues(TypedDict, total=False):
    """The fields of `Diagnostics` that a model measures."""

    effective_events: float
    score_skewness: float
    effective_rows: float
    smallest_regime: float
    variance_ratio: float
    suspected_variance_ratio: float
    common_shock_ratio: float
    null_shift: float
    score_kurtosis: float
    multipliers: str
    response_lags: tuple[int, ...]
    null_on_boundary: bool
    goodness_of_fit: float
    decisive_events: int
    rounding_step: float
    n_separated: int


@dataclass(frozen=True)
class CheckLevel:
    """How far into the tail a model's assumptions are judged, on the chi-square scale."""

    c_5pct: float  # the global 5 % critical value
    c: float  # the statistic, kept between that and its 5 sigma value


@dataclass(frozen=True)
class Findings:
    """What a model's own checks say about its test."""

    values: DiagnosticValues = field(default_factory=DiagnosticValues)
    poor_limit: tuple[str, ...] = ()  # clauses: why the limiting law is a poor guide
    unless_bootstrapped: tuple[str, ...] = ()  # warnings whose cause the bootstrap allows for
    poor_bootstrap: tuple[str, ...] = ()  # why the bootstrap's p-value may be too small
    shallow_bootstrap: str = ""  # a clause: why the bootstrap may not resolve a far tail
    only_bootstrap: bool = False  # the limit is so poor that even a short bootstrap says more
    warnings: tuple[str, ...] = ()  # these hold for every method
    notes: tuple[str, ...] = ()

    @property
    def needs_bootstrap(self) -> bool:
        """Whether only the bootstrap's p-value would go without a warning."""
        return bool(self.poor_limit or self.unless_bootstrapped)


class ScoreGeometry(Protocol):
    """The geometry of the efficient scores h(theta), which fixes the limiting process."""

    def angles(self, first: Array, second: Array) -> Array:
        """Return the principal angles between pairs of grid points, as (pairs, columns)."""

    def correlation(self, points: Array) -> Array:
        """Return the correlation matrix of the limit at these grid points, columns within points."""


class Proposal(Protocol):
    """A mixture of alternatives under which rare null samples are common."""

    def draw(self, rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        """Return samples, a row each, and the log of their importance weights."""


class Draws(Protocol):
    """Draws samples, and scans them. It travels to workers, so it must pickle."""

    batch: int  # samples per task; fixed, so that results do not depend on the workers
    work: float  # to draw and scan one sample: a count of operations, of about a nanosecond each

    def draw(self, rng: np.random.Generator, size: int) -> Array:
        """Return samples, a row each, not yet scanned."""

    def scan(self, samples: Array) -> Array:
        """Return the process of each sample; NaN where a sub-test failed."""


class NullSampler(Draws, Protocol):
    """Draws from the fitted null. Each family's `with_signal` gives the `Draws` of a signal."""

    def proposal(self, level: float, points: Array) -> Proposal | None:
        """Return alternatives at `points` that reach about `level` on the chi-square scale, if it has any."""


class Screen(Protocol):
    """Spares a sampler the fits that cannot matter. It travels to workers, so it must pickle."""

    def guess(self, samples: Array) -> Array:
        """Return each sample's process, roughly and with no fit; NaN where only a fit will do."""

    def scan_at(self, samples: Array, wanted: Array) -> Array:
        """Return `scan(samples)[wanted]`. Each sample has a wanted point, and all of those are usable."""


@runtime_checkable
class ScreeningSampler(Protocol):
    """A `NullSampler` whose sub-tests are costly may offer this, too."""

    @property
    def screen(self) -> Screen | None:
        """Its screen, if one suits the model."""


class Scan(Protocol):
    """One sub-test, on one grid, under one fitted null."""

    @property
    def grid(self) -> Grid:
        """Where the sub-tests are made."""

    @property
    def law(self) -> LocalLaw:
        """The null law of each."""

    @property
    def geometry(self) -> ScoreGeometry | Unavailable:
        """What the tube and the limit need."""

    @property
    def sampler(self) -> NullSampler | Unavailable:
        """What the upcrossings and the bootstrap need. It is built only when asked for."""

    def observe(self) -> Array:
        """Scan the user's data; NaN where a sub-test failed."""

    def check(self, process: Array | None, depth: CheckLevel) -> Findings:
        """Judge the model's assumptions: those of the fitted null alone, if there is no process."""
