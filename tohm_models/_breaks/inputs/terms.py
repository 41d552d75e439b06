"""The kinds whose theta divides no rows: a cycle, a signal's shape, and the user's own function."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import integrate

from tohm_models._breaks.inputs.columns import AddedColumns, Supplied
from tohm_models._breaks.inputs.kinds import Kind
from tohm_models._numerics.quadrature import Domain
from tohm_models._stored.functions import PickledFunction
from tohm_models._typing import Array
from tohm_models.densities import Density

_RELATIVE_STEP = 1e-7  # of the search's span, for a central difference in theta
# Nodes for an area that has no formula, in spans of the data: close on a peak, and far into its tails.
_AROUND = 1e-6 * np.sinh(np.linspace(-18, 18, 2001))


@dataclass(frozen=True)
class Term(Kind):
    """Columns that are a smooth function of x and theta."""

    smooth = True
    divides_rows = False

    @abstractmethod
    def at(self, x: Array, theta: float) -> Any:
        """Return the columns."""

    @abstractmethod
    def _span(self, x: Array) -> float:
        """Return a distance in theta over which they change much."""

    def along(self, x: Array, grid: Array, switching: Array) -> AddedColumns:
        """Return the columns at every grid point."""
        return Supplied(x, grid, self.at, self.size)

    def theta_slope(self, exog: Array, x: Array, theta: float, xi: Array) -> Array:
        """Return a central difference."""
        step = max(_RELATIVE_STEP * self._span(x), 1e-12 * abs(theta))
        difference = self.columns(exog, x, theta + step) - self.columns(exog, x, theta - step)
        return difference @ xi / (2 * step)


@dataclass(frozen=True)
class Custom(Term, stored_as="custom_kind"):
    """The columns that the user's function of x and theta returns."""

    function: PickledFunction
    count: int  # of columns
    theta_span: float  # sets the step of derivatives

    name = "callable"
    noun = "further term"

    @property
    def size(self) -> int:
        """The number of columns that the function returns."""
        return self.count

    def at(self, x: Array, theta: float) -> Any:
        """Call the function."""
        return self.function.value(x, theta)

    def _span(self, x: Array) -> float:
        return self.theta_span

    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say that a term is added."""
        return f"the regression of {y} gains xi times the given function of {x} and theta"


@dataclass(frozen=True)
class Cycle(Term, stored_as="cycle"):
    """A sine and a cosine of theta cycles for each unit of x."""

    origin: float = (
        0.0  # of the phase. Far from the data, the least error in theta would turn the phase round
    )

    name = "cycle"
    noun = "cycle"

    @property
    def size(self) -> int:
        """Two."""
        return 2

    def labels(self, regressors: tuple[str, ...]) -> tuple[str, ...]:
        """Name the two waves."""
        return "sin", "cos"

    def at(self, x: Array, theta: float) -> Any:
        """Return the two waves."""
        phase = 2 * np.pi * theta * (x - self.origin)
        return np.sin(phase), np.cos(phase)

    def _span(self, x: Array) -> float:
        return 1 / max(np.abs(x).max(), 1e-300)

    def theta_slope(self, exog: Array, x: Array, theta: float, xi: Array) -> Array:
        """Return the derivative itself."""
        sine, cosine = self.at(x, theta)
        return 2 * np.pi * (x - self.origin) * (xi[0] * cosine - xi[1] * sine)

    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say that a wave is added."""
        x = f"({x} - {self.origin:.15g})" if self.origin else x
        return f"{y} gains xi_sin sin(2 pi theta {x}) + xi_cos cos(2 pi theta {x})"


@dataclass(frozen=True)
class Line(Term, stored_as="line"):
    """A density of x, so that xi is the signal's area."""

    density: Density
    low: float  # the ends of the data
    high: float

    name = "signal"
    noun = "signal"

    def at(self, x: Array, theta: float) -> Any:
        """Return the density. A peak has its whole area, and any other shape that within the data."""
        density = self.density
        params = np.array([[theta]])
        domain = Domain(self.low, self.high, (self.low + self.high) / 2, self.high - self.low)
        ends = np.array([self.low, self.high])
        if (places := density._places(params)) is not None and density._has_mass:
            log_area = density._log_mass(np.array([-np.inf, np.inf]), params, domain)[0, 0]
        elif density._has_mass:
            log_area = density._log_mass(ends, params, domain)[0, 0]
        else:
            nodes = (
                np.linspace(self.low, self.high, len(_AROUND))
                if places is None
                else np.median(places) + domain.spread * _AROUND
            )
            log_area = np.log(
                integrate.trapezoid(np.exp(density._log_kernel(nodes, params, domain)[0]), nodes)
            )
        return np.exp(density._log_kernel(x, params, domain)[0] - log_area)

    def _span(self, x: Array) -> float:
        return self.high - self.low

    def change(self, y: str, x: str, regressors: tuple[str, ...]) -> str:
        """Say that a signal is added."""
        return f"{y} gains a signal of area xi, shaped as {self.density!r} in {x}"
