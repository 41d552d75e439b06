"""What each kind of break adds to a regression: its columns, their derivative in theta, and its words."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tohm_models._breaks.inputs.columns import AddedColumns, Hinge, Ramp, Split
from tohm_models._stored import Stored
from tohm_models._typing import Array

_LAST_VALUE = "; theta is the last value of the first regime"


@dataclass(frozen=True)
class Kind(Stored, ABC):
    """The alternative's added term."""

    name: ClassVar[str]  # in summaries
    noun: ClassVar[str]  # in hypotheses
    smooth: ClassVar[bool] = False  # whether the likelihood is continuous in theta
    divides_rows: ClassVar[bool] = True  # whether theta is a value of x, with a regime on each side
    acts_before: ClassVar[bool] = False  # whether xi belongs to the regimes before theta, and not those after

    @property
    def size(self) -> int:
        """The number of added columns."""
        return 1

    @property
    def switching(self) -> tuple[int, ...]:
        """The regressors whose coefficients change."""
        return ()

    @property
    def tested(self) -> tuple[int, ...]:
        """The added columns that are under test."""
        return tuple(range(self.size))

    @property
    def is_partly_tested(self) -> bool:
        """Whether other columns change at theta under both hypotheses."""
        return len(self.tested) < self.size

    def labels(self, regressors: tuple[str, ...]) -> tuple[str, ...]:
        """Name the added columns, if they have names."""
        return ()

    @property
    def signed(self) -> bool:
        """Whether a two-sided process is shown as signed roots, and not on the chi-square scale."""
        return self.size == 1

    @abstractmethod
    def along(self, x: Array, grid: Array, switching: Array) -> AddedColumns:
        """Return the columns at every grid point. `switching` spans the regressors that change."""

    @abstractmethod
    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say what the alternative adds, in the user's names."""

    def columns(self, exog: Array, x: Array, theta: float) -> Array:
        """Return the columns at one theta, a row for each observation."""
        return self.along(x, np.array([theta]), exog[:, self.switching]).columns([0])[0].T

    def theta_slope(self, exog: Array, x: Array, theta: float, xi: Array) -> Array:
        """Return the derivative of the linear predictor in theta."""
        return np.zeros(len(x))

    def theta_step(self, x: Array, theta: float) -> float:
        """Return the longest step in theta across which `theta_slope` is continuous."""
        return np.inf


@dataclass(frozen=True)
class Kink(Kind, stored_as="kink"):
    """A change of slope: xi max(x - theta, 0)."""

    name = "kink"
    noun = "kink"
    smooth = True

    def along(self, x: Array, grid: Array, switching: Array) -> AddedColumns:
        """Return the hinge at every grid point."""
        return Hinge(x, grid)

    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say that the slope changes."""
        return f"the slope of {y} in {x} changes by xi at theta"

    def theta_slope(self, exog: Array, x: Array, theta: float, xi: Array) -> Array:
        """Return -xi beyond the kink."""
        return np.where(x > theta, -xi[0], 0.0)

    def theta_step(self, x: Array, theta: float) -> float:
        """Stop short of the nearest observed value."""
        gap = float(np.abs(x - theta).min())
        return gap / 2 if gap else np.inf


@dataclass(frozen=True)
class Plateau(Kink, stored_as="plateau"):
    """A slope that ends: xi min(x, theta)."""

    origin: float = 0.0  # a scan measures x from here, where a constant among the regressors allows that

    name = "plateau"
    noun = "rise or fall to a plateau"
    acts_before = True

    def along(self, x: Array, grid: Array, switching: Array) -> AddedColumns:
        """Return the ramp at every grid point."""
        return Ramp(x, grid, self.origin)

    def columns(self, exog: Array, x: Array, theta: float) -> Array:
        """Return the ramp at one theta, from zero."""
        return np.minimum(x, theta)[:, None]

    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say that a slope ends."""
        return f"{y} changes by xi for each unit of {x} up to theta, and no further"

    def theta_slope(self, exog: Array, x: Array, theta: float, xi: Array) -> Array:
        """Return xi on the plateau."""
        return np.where(x > theta, xi[0], 0.0)


@dataclass(frozen=True)
class Jump(Kind, stored_as="jump"):
    """A change of level: xi 1{x > theta}."""

    name = "jump"
    noun = "jump"

    def along(self, x: Array, grid: Array, switching: Array) -> AddedColumns:
        """Return the step at every grid point."""
        return Split(x, grid, np.ones((len(x), 1)))

    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say that the level changes."""
        return f"{y} jumps by xi for {x} > theta{_LAST_VALUE}"


@dataclass(frozen=True)
class Variance(Jump, stored_as="variance"):
    """A change in the errors' spread. It adds nothing to the mean."""

    name = "variance"
    noun = "change in variance"

    def columns(self, exog: Array, x: Array, theta: float) -> Array:
        """Return zeros."""
        return np.zeros((len(x), 1))

    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say that the spread changes."""
        return f"the errors' spread is exp(xi) times as large for {x} > theta{_LAST_VALUE}"


@dataclass(frozen=True)
class Spread(Variance):
    """The same, as a jump in the log of the mean absolute residual."""

    columns = Jump.columns


@dataclass(frozen=True)
class Regime(Kind, stored_as="regime"):
    """A change in the coefficients of some regressors for x > theta."""

    regressors: tuple[int, ...]
    level: bool = False  # whether a first column changes the level, in a model with no constant of its own
    untested: tuple[int, ...] = ()  # the columns that change under both hypotheses

    name = "regime"
    noun = "change of regime"

    @property
    def size(self) -> int:
        """The number of switching regressors."""
        return self.level + len(self.regressors)

    @property
    def tested(self) -> tuple[int, ...]:
        """The added columns that are under test."""
        return tuple(j for j in range(self.size) if j not in self.untested)

    def labels(self, regressors: tuple[str, ...]) -> tuple[str, ...]:
        """Name the terms that change."""
        return ("Intercept",) * self.level + tuple(regressors[j] for j in self.regressors)

    @property
    def switching(self) -> tuple[int, ...]:
        """The regressors whose coefficients change."""
        return self.regressors

    @property
    def signed(self) -> bool:
        """Never: strucchange and Stata report a regime on the chi-square scale."""
        return False

    def along(self, x: Array, grid: Array, switching: Array) -> AddedColumns:
        """Return the switching regressors, beyond every grid point."""
        return Split(x, grid, np.column_stack([np.ones(len(x)), switching]) if self.level else switching)

    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say which coefficients change."""
        which = "the coefficients"
        if self.size < len(regressors) or self.level:
            which += " of " + ", ".join(self.labels(regressors))
        return f"{which} change by xi for {x} > theta{_LAST_VALUE}"
