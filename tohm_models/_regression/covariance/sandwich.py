"""Robust covariances, with statsmodels' meanings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import ndimage, signal, sparse

from tohm_models._numerics.arrays import MOST_HELD, blocks, inverse_cholesky, tail_sums, transpose
from tohm_models._numerics.whiten import whiten
from tohm_models._regression.data import RegressionData, Within
from tohm_models._regression.null import RegressionFit
from tohm_models._typing import Array

_LEVERAGE_POWER = {"HC2": 0.5, "HC3": 1.0}
_FEW_LAGS = 64  # with more, a Fourier transform is the quicker way to weigh them
_MOST_SCATTERED = 10**8  # rows times lags, where the rows are not in the order of time
_SHORT_WINDOW = 12  # lags; up to here, a sparse product is quicker than running totals
_MOST_WINDOWED = 2**16  # rows times lags in such a product


@dataclass(frozen=True)
class Sandwich:
    """Scores are summed into independent units: rows, clusters, or moving windows of time."""

    cov_type: str
    rows: int
    groups: Array | None = None  # numbered from zero
    time: Array | None = None  # periods, numbered from zero; those of a panel hold several rows
    maxlags: int = 0
    use_correction: bool | str = False  # "cluster" counts HAC's periods as clusters
    multipliers: str = "rademacher"  # of the wild bootstrap
    warnings: tuple[str, ...] = ()  # about the labels that it was built from

    @cached_property
    def _codes(self) -> Any:
        """The cluster or period of each row."""
        return self.time if self.groups is None else self.groups

    @cached_property
    def _members(self) -> Any:
        """The sparse matrix that sums rows into clusters or periods; None where these are the rows."""
        rows = np.arange(self.rows)
        if self.independent or np.array_equal(self._codes, rows):
            return None
        return sparse.csr_array((np.ones(self.rows), (self._codes, rows)))

    @property
    def independent(self) -> bool:
        """Whether each row is its own unit."""
        return self._codes is None

    @cached_property
    def is_ordered(self) -> bool:
        """Whether the rows run through the periods in turn, forward or backward."""
        if self.time is None:
            return False
        steps = np.diff(self.time)
        return bool((steps >= 0).all() or (steps <= 0).all())

    @cached_property
    def count(self) -> int:
        """The number of units."""
        return self.rows if self.independent else int(self._codes.max()) + 1 + self.maxlags

    @property
    def width(self) -> int:
        """The number of sums that `gather` returns."""
        return self.count

    @property
    def ways(self) -> tuple["Sandwich", ...]:
        """The one-way sandwiches whose units make up those of `gather`."""
        return (self,)

    @property
    def terms(self) -> tuple["Sandwich", ...]:
        """The one-way sandwiches whose variances `combine` takes."""
        return (self,)

    def combine(self, variances: Sequence[Array]) -> Array:
        """Return the variance, given that of each term."""
        return variances[0]

    @cached_property
    def _windows(self) -> Any:
        """D as a sparse matrix, where its windows are few and short; else None."""
        width = self.maxlags + 1
        if not 0 < self.maxlags <= _SHORT_WINDOW or self.rows * width > _MOST_WINDOWED:
            return None
        windows = (self._codes[:, None] + np.arange(width)).ravel()
        rows = np.repeat(np.arange(self.rows), width)
        return sparse.csr_array((np.full(len(windows), width**-0.5), (windows, rows)))

    def matrix(self) -> Any:
        """Return the matrix D of `gather`, sparse."""
        width = self.maxlags + 1
        codes = np.arange(self.rows) if self.independent else self._codes
        units = (codes[:, None] + np.arange(width)).ravel()
        return sparse.csc_array((np.full(len(units), width**-0.5), units, width * np.arange(self.rows + 1)))

    def _sum_members(self, values: Array) -> Array:
        return values if self._members is None else _apply(self._members, values)

    def gather(self, values: Array) -> Array:
        """Sum the last axis from rows into units, by the matrix D whose D'D weighs each pair of rows."""
        if self._windows is not None:
            return _apply(self._windows, values)
        sums = self._sum_members(values)
        return _moving_sums(sums, self.maxlags + 1) if self.maxlags else sums

    def scatter(self, values: Array) -> Array:
        """Hand each unit's value to its rows."""
        if self._windows is not None:
            return (self._windows.T @ values.T).T
        if self.maxlags:
            values = _moving_sums(values, self.maxlags + 1)[..., self.maxlags : -self.maxlags]
        return values if self._members is None else values[..., self._codes]

    def reach(self, rows: slice) -> tuple[Array, Array]:
        """Return the clusters or windows that hold some of these rows, and that part of D."""
        codes = self._codes[rows]
        width = self.maxlags + 1
        units = np.unique(np.unique(codes)[:, None] + np.arange(width))
        lags = units[:, None] - codes
        return units, ((lags >= 0) & (lags < width)) / np.sqrt(width)

    def weights(self, first: Array, second: Array) -> Array:
        """Return the entries of D'D for these pairs of rows."""
        codes = np.arange(self.rows) if self.independent else self._codes
        return np.maximum(1 - np.abs(codes[first] - codes[second]) / (self.maxlags + 1), 0)

    def check_upper_triangle(self) -> None:
        """Refuse lags so many that the upper triangle would take minutes."""
        if not self.is_ordered and self.rows * self.maxlags > _MOST_SCATTERED:
            raise ValueError(
                f"maxlags is {self.maxlags:,}, and with {self.rows:,} rows the limit is "
                f"{_MOST_SCATTERED // self.rows:,} for a jump or regime in a variable other than time. Lower "
                "maxlags, or use cov_type='cluster' with long blocks of time as the groups."
            )

    def apply_upper_triangle(self, values: Array) -> Array:
        """Apply the upper triangle of D'D, with half its diagonal, to each row of `values`."""
        sums = values / 2
        if self.independent or not len(values):
            return sums
        if self.is_ordered and self.maxlags:
            sums += self._later_periods(values)
        if self.is_ordered and self.is_series:
            return sums
        tails = tail_sums(values[:, self._order]).T.copy()
        if self.rows * len(self._paired_lags) <= MOST_HELD:
            return sums + (self._all_later_pairs @ tails).T
        for rows in blocks(self.rows, len(self._paired_lags)):
            sums[:, rows] += (self._later_pairs(rows) @ tails).T
        return sums

    def _later_periods(self, values: Array) -> Array:
        """Return, for rows in the order of time, the weighted sum of the periods that follow each."""
        step = 1 if self._codes[0] == 0 else -1
        periods = self._sum_members(values)[:, ::step]
        kernel = np.append(0, np.arange(self.maxlags, 0, -1) / (self.maxlags + 1))
        if self.maxlags <= _FEW_LAGS:
            sums = ndimage.correlate1d(periods, kernel, mode="constant", origin=-(len(kernel) // 2))
        else:
            sums = signal.oaconvolve(periods, kernel[None, ::-1], axes=1)[:, self.maxlags :]
        return sums[:, ::step][:, self._codes]

    @cached_property
    def _paired_lags(self) -> Array:
        """The lags at which a period may hold both earlier and later rows than a given one."""
        return np.arange(1) if self.is_ordered else np.arange(-self.maxlags, self.maxlags + 1)

    @cached_property
    def _order(self) -> Array:
        return np.argsort(self._codes, kind="stable")

    @cached_property
    def _keys(self) -> Array:
        return self._codes[self._order] * self.rows + self._order

    @cached_property
    def _all_later_pairs(self) -> Any:
        return self._later_pairs(slice(0, self.rows))

    def _later_pairs(self, rows: slice) -> Any:
        """Return the matrix that applies the upper triangle to tail sums by cluster or period."""
        lags = self._paired_lags
        beginnings = (self._codes[rows, None] + lags) * self.rows
        # The later rows of one period are a run of the sorted keys.
        first = np.searchsorted(self._keys, beginnings + np.arange(rows.start, rows.stop)[:, None], "right")
        beyond = np.searchsorted(self._keys, beginnings + self.rows)
        row, lag = np.nonzero(first < beyond)
        weights = 1 - np.abs(lags[lag]) / (self.maxlags + 1)
        places = np.tile(row, 2), np.append(first[row, lag], beyond[row, lag])
        return sparse.csr_array((np.append(weights, -weights), places), (len(first), self.rows + 1))

    @property
    def gather_work(self) -> float:
        """The operations for each row that `gather` takes."""
        return 2.0 * self.maxlags if self._windows is not None else 14.0 * (self.maxlags > 0)

    @property
    def triangle_work(self) -> float:
        """The operations for each row that the upper triangle takes."""
        if self.independent:
            return 0.0
        return 2.0 * len(self._paired_lags) + 0.5 * min(self.maxlags, _FEW_LAGS) * self.is_ordered

    def take(self, order: Array) -> "Sandwich":
        """Return the sandwich for the rows in another order."""
        groups = None if self.groups is None else self.groups[order]
        return replace(self, groups=groups, time=None if self.time is None else self.time[order])

    @property
    def is_series(self) -> bool:
        """Whether this is HAC with one row for each time."""
        return self.time is not None and self.time.max() + 1 == self.rows

    @property
    def pair_count(self) -> float:
        """About how many pairs of rows, or rows with themselves, have a weight."""
        sizes = self.per_period(np.ones(self.rows))
        return float(sizes @ (sizes + 1) / 2 + self.maxlags * (sizes @ sizes))

    def pairs(self) -> Any:
        """Return the upper triangle of D'D, with half its diagonal, as a sparse matrix of coordinates."""
        members = sparse.identity(self.rows, format="csr") if self._members is None else self._members
        lags = np.arange(-self.maxlags, self.maxlags + 1)
        bartlett = sparse.diags(1 - np.abs(lags) / (self.maxlags + 1), lags, (members.shape[0],) * 2)
        whole = members.T @ bartlett @ members
        return sparse.coo_array(sparse.triu(whole, k=1) + sparse.identity(self.rows) / 2)

    def per_period(self, values: Array) -> Array:
        """Sum the last axis from rows into clusters or periods, with no window."""
        codes = self._codes
        return values if codes is None else np.apply_along_axis(partial(np.bincount, codes), -1, values)

    @property
    def uses_leverage(self) -> bool:
        """Whether `adjust` looks at its leverages."""
        return self.cov_type in _LEVERAGE_POWER

    def adjust(self, residuals: Array, leverage: Array | float, parameters: int) -> Array:
        """Scale residuals by the small-sample corrections of a fit with so many parameters."""
        if self.uses_leverage:
            return residuals / np.maximum(1 - leverage, 1e-9) ** _LEVERAGE_POWER[self.cov_type]
        if self.cov_type == "HC1" or (self.use_correction is True and self.groups is None):
            return residuals * np.sqrt(self.rows / (self.rows - parameters))
        if self.use_correction:
            units = self.count - self.maxlags
            return residuals * np.sqrt(units / (units - 1) * (self.rows - 1) / (self.rows - parameters))
        return residuals

    def variance(self, influence: Array) -> Array:
        """Return the covariance of sums over rows, for (..., columns, rows)."""
        sums = (term.gather(influence) for term in self.terms)
        return self.combine([units @ transpose(units) for units in sums])

    def root(self, influence: Array, transform: Array) -> Array:
        """Return S with S S' the covariance of `transform` times the sums of (columns, rows)."""
        return transform @ matrix_root(self.variance(influence))


def _apply(matrix: Any, values: Array) -> Array:
    """Apply a sparse matrix to the last axis."""
    return (matrix @ values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:-1], matrix.shape[0])


def _moving_sums(values: Array, width: int) -> Array:
    """Sum every window that overlaps the last axis, scaled so that their products have Bartlett's weights."""
    count = values.shape[-1]
    totals = np.empty((*values.shape[:-1], count + 2 * width - 1))
    totals[..., :width] = 0
    np.cumsum(values, axis=-1, out=totals[..., width : width + count])
    totals[..., width + count :] = totals[..., width + count - 1, None]
    sums = totals[..., width:] - totals[..., :-width]
    sums *= width**-0.5
    return sums


def influence(data: RegressionData, design: Array, linear: Array, sandwich: Sandwich) -> Array:
    """Return each row's pull on the estimates, for designs as (fits, parameters, rows)."""
    root, residuals = data.family.working_terms(linear, data.y, data.weights)
    # statsmodels' sandwich has the observed information for its bread.
    observed = data.family.observed_weights(linear, data.y, root)
    leverage: Array | float = 0.0
    if sandwich.uses_leverage:
        weighted = design * root[:, None]
        leverage = ((inverse_cholesky(weighted @ transpose(weighted), 0.0)[0] @ weighted) ** 2).sum(axis=1)
    whitener = inverse_cholesky((design * observed[:, None]) @ transpose(design), 0.0)[0]
    scores = root * sandwich.adjust(residuals, leverage, design.shape[1])
    return (transpose(whitener) @ whitener) @ (design * scores[:, None])


def absorbed_residuals(within: Within, fit: RegressionFit, sandwich: Sandwich) -> Array:
    """Return a fit's residuals, with the small-sample corrections of a design and its effects."""
    whole = replace(fit, basis=np.hstack([within.basis, within.effects.basis]))
    return sandwich.adjust(fit.residuals, whole.leverage if sandwich.uses_leverage else 0.0, whole.rank)


def matrix_root(variance: Array) -> Array:
    """Return S with S S' the variance, which may be singular."""
    values, vectors = np.linalg.eigh(variance)
    return vectors * np.sqrt(np.maximum(values, 0))


def covariance_root(
    data: RegressionData, fit: RegressionFit, jacobian: Array, dispersion: float, sandwich: Sandwich | None
) -> Array:
    """Return S with S S' the covariance of the parameters that move the linear predictor by `jacobian`.

    Variances of predictions keep their digits in this form, even where x has a huge offset.
    """
    if data.effects is not None:
        within = Within.of(data.effects, jacobian)
        if sandwich is None:
            return within.transform * np.sqrt(dispersion)
        pulls = within.columns.T * absorbed_residuals(within, fit, sandwich)
        return sandwich.root(pulls, within.transform)
    basis, transform = whiten(jacobian)
    if sandwich is None:
        weighted = basis.T * fit.sqrt_weights
        whitener, regular = inverse_cholesky(weighted @ weighted.T, 0.0)
        return transform @ whitener.T * (np.sqrt(dispersion) if regular else np.nan)
    pulls = influence(data, basis.T[None], fit.linear[None], sandwich)
    return sandwich.root(pulls[0], transform)
