"""The few nodes that a narrow signal reaches, so that its score costs the same in a search of any length."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tohm_models._numerics.arrays import IN_CACHE
from tohm_models._typing import Array


class Window(NamedTuple):
    """A run of nodes. Beyond it a score is a combination of the null's, which a few coordinates hold."""

    nodes: slice
    basis: Array  # the null's, on those nodes; any further rows have the inner products of all other nodes


class NullBasis:
    """The constant and the null's scores, as orthonormal columns over the nodes."""

    def __init__(self, columns: Array, inverse_root: Array) -> None:
        self.columns = columns
        self.whole = Window(slice(0, len(columns)), columns)
        self._inverse_root = inverse_root  # of each node's probability

    def windows(self, starts: Array, stops: Array) -> Iterator[tuple[slice, Window]]:
        """Cut items, each with its own run of nodes, into blocks that share a window."""
        pending = [slice(0, len(starts))] if len(starts) else []
        while pending:
            rows = pending.pop()
            nodes = slice(int(starts[rows].min()), int(stops[rows].max()))
            count = rows.stop - rows.start
            if count == 1 or count * (nodes.stop - nodes.start) <= IN_CACHE:
                yield rows, self._window(nodes)
            else:
                middle = rows.start + count // 2
                pending += [slice(middle, rows.stop), slice(rows.start, middle)]

    def _window(self, nodes: slice) -> Window:
        if nodes == self.whole.nodes:
            return self.whole
        inside = self.columns[nodes]
        values, vectors = np.linalg.eigh(self._gram - inside.T @ inside)
        return Window(nodes, np.vstack([inside, (vectors * np.sqrt(np.maximum(values, 0))).T]))

    def skewness(self, window: Window, directions: Array, loadings: Array) -> Array:
        """Return the third moments of unit scores that are -loadings @ columns.T beyond the window."""
        inside = directions[:, : window.nodes.stop - window.nodes.start]
        moments = (inside * inside * inside) @ self._inverse_root[window.nodes]
        if window is self.whole:
            return moments
        beyond = self._all_cubes - self._cubes(window.nodes)
        return moments - np.einsum("abc,ia,ib,ic->i", beyond, loadings, loadings, loadings)

    @cached_property
    def _gram(self) -> Array:
        return self.columns.T @ self.columns

    @cached_property
    def _all_cubes(self) -> Array:
        return self._cubes(self.whole.nodes)

    def _cubes(self, nodes: slice) -> Array:
        columns = self.columns[nodes].T
        return np.array([(columns * (own * self._inverse_root[nodes])) @ columns.T for own in columns])
