"""What the kinds of sub-test share."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.scores.geometry import classical_geometry
from tohm_models._inference.laws import LocalLaw
from tohm_models._inference.protocol import ScoreGeometry
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.data import RegressionData
from tohm_models._typing import Array

LEAST_UNEXPLAINED = 1e-12  # of the null's residual variance; less than this is rounding


class Observation(NamedTuple):
    """The scan of the user's data."""

    process: Array
    n_separated: int = 0


class PerfectFitError(ValueError):
    """The alternative leaves no residuals."""


def check_imperfect(unexplained: float) -> None:
    """Refuse an alternative that leaves none of the null's residual variance."""
    if unexplained < LEAST_UNEXPLAINED:
        raise PerfectFitError(
            "The break gives a perfect fit to the response, so there is no noise to test it against. Check "
            "whether the response was computed from the break variable."
        )


class Subtests(ABC):
    """Tests that the added columns have no effect, at each grid point."""

    sandwich: Sandwich | None = None

    def __init__(self, data: RegressionData, projection: EfficientScores, name: str, law: LocalLaw) -> None:
        self.data = data
        self.projection = projection
        self.name = name  # "lr", "wald" or "score"
        self.law = law
        self.usable = projection.usable

    @abstractmethod
    def observe(self) -> Observation:
        """Scan the user's data."""

    @abstractmethod
    def scan(self, samples: Array) -> Array:
        """Return the process for each row of samples."""

    @property
    @abstractmethod
    def work(self) -> float:
        """The operations, of about a nanosecond each, that the scan of one sample takes."""

    def like(
        self, data: RegressionData, projection: EfficientScores, sandwich: Sandwich | None
    ) -> "Subtests":
        """Return the same sub-tests for other data."""
        return type(self)(data, projection, self.name, self.law)

    def geometry(self) -> ScoreGeometry:
        """Return the geometry of the efficient scores."""
        return classical_geometry(self.projection)

    def directions(self, points: Any) -> Array:
        """Return the scores at some grid points as orthonormal vectors over the independent units."""
        return self.projection.directions(points)

    def _finish(self, squares: Array, signs: Array) -> Array:
        """Put sub-tests on the process's scale. Where nothing can be estimated, nothing is gained."""
        process = np.copysign(np.sqrt(squares), signs) if self.law.signed else squares
        return np.where(self.usable, process, 0.0 if self.projection.term.size == 1 else np.nan)
