"""What each kind of break adds to a regression: its columns, their derivative in theta, and its words."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from tohm_models._breaks.inputs.columns import AddedColumns, Hinge, Ramp, Split, Supplied
from tohm_models._stored import Stored
from tohm_models._stored.functions import PickledFunction
from tohm_models._typing import Array

_LAST_VALUE = "; theta is the last value of the first regime"
_RELATIVE_STEP = 1e-7  # of the search's span, for a central difference in theta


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
class Regime(Kind, stored_as="regime"):
    """A change in the coefficients of some regressors for x > theta."""

    regressors: tuple[int, ...]

    name = "regime"
    noun = "change of regime"

    @property
    def size(self) -> int:
        """The number of switching regressors."""
        return len(self.regressors)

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
        return Split(x, grid, switching)

    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say which coefficients change."""
        which = "the coefficients"
        if self.size < len(regressors):
            which += " of " + ", ".join(regressors[j] for j in self.regressors)
        return f"{which} change by xi for {x} > theta{_LAST_VALUE}"


@dataclass(frozen=True)
class Custom(Kind, stored_as="custom_kind"):
    """The columns that the user's function of x and theta returns."""

    function: PickledFunction
    count: int  # of columns
    theta_span: float  # sets the step of derivatives

    name = "callable"
    noun = "further term"
    smooth = True
    divides_rows = False

    @property
    def size(self) -> int:
        """The number of columns that the function returns."""
        return self.count

    def along(self, x: Array, grid: Array, switching: Array) -> AddedColumns:
        """Return the function's columns at every grid point."""
        return Supplied(x, grid, self.function, self.count)

    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say that a term is added."""
        return f"the regression of {y} gains xi times the given function of {x} and theta"

    def theta_slope(self, exog: Array, x: Array, theta: float, xi: Array) -> Array:
        """Return a central difference."""
        step = max(_RELATIVE_STEP * self.theta_span, 1e-12 * abs(theta))
        difference = self.columns(exog, x, theta + step) - self.columns(exog, x, theta - step)
        return difference @ xi / (2 * step)
