"""What the tests need of two fits. `pairs.read_pair` builds a `Pair` from them."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from tohm_models._regression.covariance.sandwich import Sandwich
from tohm_models._typing import Array


class Rival(Protocol):
    """A fit over the pair's rows and on the pair's scale, with any Jacobian included. It pickles."""

    title: str
    response: str
    cov_type: str
    parameters: int  # with any dispersion, and any break's place
    logs: Array  # of one observation in each row
    scores: Array  # of one observation, as (rows, regular parameters): not a jump's place, nor one on a bound
    hessian: Array  # of the total, in the same parameters

    def draw(self, rng: np.random.Generator) -> Any:
        """Return a sample from the fit, which either rival can take."""

    def allows(self, sample: Any) -> bool:
        """Tell whether the model gives a sample a positive likelihood."""

    def loglike(self, sample: Any) -> float:
        """Refit to a sample, and return the total log-likelihood. A failure raises RuntimeError."""


@dataclass(frozen=True)
class Pair:
    """Two rivals over the same rows. A grouped binomial row is split into its successes and its failures."""

    first: Rival
    second: Rival
    counts: Array  # the observations that each row stands for, all positive
    labels: pd.Index  # of the rows; the two parts of a split row share theirs
    notes: tuple[str, ...] = ()  # for the summary
    nested_on_boundary: int | None = None  # the smaller model: 0 for the first, 1 for the second
    dependence: Sandwich | None = None  # it gathers the rows' totals: counts times one observation's value
