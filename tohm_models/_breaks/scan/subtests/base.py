"""What the kinds of sub-test share."""

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np

from tohm_models._breaks.inputs.columns import AddedColumns
from tohm_models._breaks.scan.scores.efficient import EfficientScores
from tohm_models._breaks.scan.scores.geometry import classical_geometry
from tohm_models._inference.laws import LocalLaw
from tohm_models._inference.protocol import ScoreGeometry
from tohm_models._numerics.arrays import transpose
from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._regression.null_model.base import NullModel
from tohm_models._regression.null_model.family import FamilyNull
from tohm_models._typing import Array

LEAST_UNEXPLAINED = 1e-12  # of the null's residual variance; less than this is rounding


class GridScores(Protocol):
    """The efficient scores of any null model along a grid."""

    term: AddedColumns
    usable: Array
    whitener: Array

    @property
    def observed(self) -> Array:
        """The data's own, standardised, as (grid, columns)."""


Null = TypeVar("Null", bound=NullModel)
Scores = TypeVar("Scores", bound=GridScores)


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


class Subtest(NamedTuple):
    """The user's choice of sub-test, checked."""

    name: str  # "lr", "wald" or "score"
    law: LocalLaw
    sandwich: Sandwich | None = None
    progress: bool | str = False


class Subtests(ABC, Generic[Null, Scores]):
    """Tests that the added columns have no effect, at each grid point."""

    def __init__(self, null: Null, projection: Scores, subtest: Subtest) -> None:
        self.null = null
        self.data = null.data
        self.projection = projection
        self.name, self.law, self.sandwich, self._progress = subtest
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

    @abstractmethod
    def geometry(self) -> ScoreGeometry:
        """Return the geometry of the efficient scores."""

    def directions(self, points: Any) -> Array:
        """Return the scores at some grid points as orthonormal vectors over the independent units."""
        raise NotImplementedError

    def signed_scores(self) -> tuple[Array, Array]:
        """Return the data's scores under the model's own variances, and what turns them into coefficients."""
        return self.projection.observed, transpose(self.projection.whitener)

    def score_variances(self) -> Array:
        """Return the variance of those scores by the sandwich, if the sub-tests have one."""
        raise NotImplementedError

    def _from_roots(self, roots: Array) -> Array:
        return self._finish((roots**2).sum(axis=-1), roots[..., 0])

    def _finish(self, squares: Array, signs: Array) -> Array:
        """Put sub-tests on the process's scale. Where nothing can be estimated, nothing is gained."""
        process = np.copysign(np.sqrt(squares), signs) if self.law.signed else squares
        return np.where(self.usable, process, 0.0 if self.projection.term.size == 1 else np.nan)


class RegressionSubtests(Subtests[FamilyNull, EfficientScores]):
    """Those of a null whose fit is a weighted least-squares problem, to first order."""

    def geometry(self) -> ScoreGeometry:
        """Return the geometry under the null model's own variances."""
        return classical_geometry(self.projection)

    def directions(self, points: Any) -> Array:
        """Return the scores at some grid points as orthonormal vectors over the independent units."""
        return self.projection.directions(points)

    def _check_imperfect(self) -> None:
        residuals = self.projection.null.residuals
        check_imperfect(1 - self.projection.explained.max() / (residuals @ residuals))
