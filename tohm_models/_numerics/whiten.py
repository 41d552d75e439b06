"""An orthonormal basis of a design."""

import numpy as np
from scipy import linalg

from tohm_models._numerics.arrays import TINY
from tohm_models._typing import Array

_LEAST_PIVOT = 1e-10


class CollinearError(ValueError):
    """A column is a combination of those before it."""

    def __init__(self, column: int) -> None:
        super().__init__(f"column {column} is collinear with the others")
        self.column = column


def whiten(design: Array) -> tuple[Array, Array]:
    """Return an orthonormal basis of the columns, and the matrix T with design @ T = basis."""
    count = design.shape[1]
    transform = np.eye(count)
    work = np.array(design, dtype=float, order="F")
    constant = [j for j in range(count) if work[0, j] != 0 and (work[:, j] == work[0, j]).all()][:1]
    for j in constant:
        # Subtracting a huge offset is exact, where projecting it out would not be.
        means = np.where(np.arange(count) == j, 0, work.mean(axis=0))
        transform[j] -= means / work[0, j]
        work -= means
    scale = np.maximum(np.maximum(work.max(axis=0), -work.min(axis=0)), TINY)
    work /= scale
    lengths = np.sqrt(np.einsum("nk,nk->k", work, work))
    if not count:
        return work, transform
    basis, triangle = linalg.qr(work, mode="economic", overwrite_a=True, check_finite=False)
    pivots = np.diag(triangle)
    weak = np.append(np.abs(pivots) <= _LEAST_PIVOT * lengths[: len(pivots)], len(pivots) < count)
    if weak.any():
        raise CollinearError(int(weak.argmax()))
    basis *= np.sign(pivots)
    return basis, (transform / scale) @ np.linalg.inv(triangle * np.sign(pivots)[:, None])
