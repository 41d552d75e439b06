"""Where each group of parameters lies in `params`."""

from itertools import accumulate
from typing import NamedTuple


class ParamLayout(NamedTuple):
    """Slices of `params`, in their order. That of theta is empty for a known break."""

    regressors: slice
    xi: slice
    theta: slice
    extra: slice

    @classmethod
    def of(cls, *, regressors: int, xi: int, theta: int, extra: int) -> "ParamLayout":
        """Lay out groups of these sizes."""
        ends = list(accumulate([0, regressors, xi, theta, extra]))
        return cls(*map(slice, ends, ends[1:]))

    @property
    def linear(self) -> slice:
        """The coefficients of the design's columns: the regressors and xi."""
        return slice(self.xi.stop)

    @property
    def mean(self) -> slice:
        """The parameters that move the mean."""
        return slice(self.theta.stop)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.extra.stop

    def positions(self, group: slice) -> list[int]:
        """Return the places in one of the slices."""
        return list(range(self.size)[group])
