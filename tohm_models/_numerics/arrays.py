"""Small array operations, batched."""

from collections.abc import Iterator

import numpy as np

from tohm_models._typing import Array

TINY = 1e-300  # stands for zero under a division or a logarithm
# The budgets of memory, in numbers.
IN_CACHE = 2**17  # a few temporaries of this size stay in cache
PER_BATCH = 2**19  # for fits that are made together, where each batch pays for Newton's bookkeeping
MOST_HELD = 2**23  # a table that is kept; a larger one is computed again in blocks
LEAST_NEW = 1e-11  # of a column's information; less than this beside the others is rounding
_GROUP = 16
_WITHIN_GROUP = np.tri(_GROUP)


def blocks(count: int, width: int, elements: int = IN_CACHE) -> Iterator[slice]:
    """Cut `count` items, each of `width` numbers, into slices of bounded size."""
    step = max(elements // max(width, 1), 1)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def spread_indices(count: int, most: int) -> Array:
    """Return at most `most` evenly spread indices below `count`, both ends included."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def log_sum_exp(logs: Array) -> Array:
    """Sum in logs over the last axis. SciPy's version costs ten times more on small arrays."""
    top = logs.max(axis=-1, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)
    with np.errstate(divide="ignore", over="ignore"):
        return np.log(np.exp(logs - top).sum(axis=-1)) + top[..., 0]


def log_sum_exp_groups(logs: Array, starts: Array) -> Array:
    """Sum in logs over the consecutive groups of the last axis that begin at `starts`."""
    top = np.maximum.reduceat(logs, starts, axis=-1)
    top = np.where(np.isfinite(top), top, 0.0)
    shifted = logs - np.repeat(top, np.diff(starts, append=logs.shape[-1]), axis=-1)
    with np.errstate(divide="ignore", over="ignore"):
        return np.log(np.add.reduceat(np.exp(shifted), starts, axis=-1)) + top


def log_difference(larger: Array, smaller: Array) -> Array:
    """Return log(exp(larger) - exp(smaller))."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        difference = larger + np.log(-np.expm1(np.minimum(smaller - larger, 0)))
    return np.where(larger == -np.inf, -np.inf, difference)


def head_sums(values: Array) -> Array:
    """Sum the last axis up to before each position; one position more holds the whole sum."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values, axis=-1, out=sums[..., 1:])
    return sums


def tail_sums(values: Array) -> Array:
    """Sum from each position of the last axis to its end; one position more holds the empty sum."""
    sums = np.zeros((*values.shape[:-1], values.shape[-1] + 1))
    np.cumsum(values[..., ::-1], axis=-1, out=sums[..., -2::-1])
    return sums


def grouped_tail_sums(values: Array, beyond: Array) -> Array:
    """Return the tail sums of finite values, plus `beyond`, for a last axis in whole groups.

    A matrix product sums within each group, several times as fast as `np.cumsum`.
    """
    sums = (values.reshape(-1, _GROUP) @ _WITHIN_GROUP).reshape(*values.shape[:-1], -1, _GROUP)
    sums += (tail_sums(sums[..., 1:, 0]) + beyond[..., None])[..., None]
    return sums.reshape(values.shape)


def whole_groups(count: int) -> int:
    """Round up to a length that `grouped_tail_sums` takes."""
    return -(-count // _GROUP) * _GROUP


def distinct(values: Array) -> tuple[Array, Array]:
    """Return the distinct values, ascending, and each value's place among them. A series needs no sort."""
    if (values[1:] > values[:-1]).all():
        return values, np.arange(len(values))
    return np.unique(values, return_inverse=True)


def transpose(matrices: Array) -> Array:
    """Transpose a stack of matrices."""
    return np.swapaxes(matrices, -1, -2)


def inverse_cholesky(matrices: Array, floor: Array | float) -> tuple[Array, Array]:
    """Return lower-triangular W with W M W' = I for a stack of matrices, and which have full rank.

    A pivot at or below `floor` marks a matrix as singular, and its W is zero. LAPACK would
    refuse the whole stack.
    """
    work = np.moveaxis(matrices, (-2, -1), (0, 1)).copy()
    floors = np.moveaxis(np.broadcast_to(floor, matrices.shape[:-1]), -1, 0)
    inverse = np.zeros_like(work)
    regular = eliminate(work, floors, inverse)
    return np.ascontiguousarray(np.moveaxis(inverse, (0, 1), (-2, -1))), regular


def eliminate(work: Array, floors: Array, inverse: Array) -> Array:
    """Do the same with the stack on the last axes. This spoils `work`, and fills the zeros of `inverse`."""
    size = len(work)
    regular = np.ones(work.shape[2:], dtype=bool)
    for j in range(size):
        regular &= work[j, j] > floors[j]
        scale = 1 / np.sqrt(np.where(regular, work[j, j], np.inf))  # zero for a singular matrix
        inverse[j, j] = scale
        inverse[j, :j] *= scale
        column = work[j + 1 :, j] * scale
        for i in range(j + 1, size):
            work[i, j + 1 : i + 1] -= column[i - j - 1] * column[: i - j]
            inverse[i, : j + 1] -= column[i - j - 1] * inverse[j, : j + 1]
    if not regular.all():
        inverse[:, :, ~regular] = 0.0
    return regular
