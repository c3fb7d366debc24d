"""What the multigrid does about supports whose directions are not the axes.

The finest grid keeps to the directions that are free. On the coarser ones such a support is a
spring like any other, which also couples a node's components.
"""

import numpy as np

from ..mesh.supports import projectors
from .block import Grid


def coupled_axes(dimension: int) -> list[tuple[int, int]]:
    return [(0, 1), (1, 2), (0, 2)][: 2 * dimension - 3]


class Sliding:
    """The finest grid's nodes that have such a support. Its arrays are [component, node]."""

    def __init__(self, grid: Grid, skew: np.ndarray, fixed: np.ndarray) -> None:
        """Both have a row for each owned node."""
        dimension, whole = grid.dimension, grid.consistent(skew)
        self.nodes = np.flatnonzero(whole.any(axis=0))
        self._held = whole[:, self.nodes].T.reshape(-1, dimension, dimension)
        axes = grid.consistent(fixed)[:, self.nodes].T[:, None] * np.eye(dimension)
        self._free = np.eye(dimension) - projectors(self._held + axes)

    def project(self, vectors: np.ndarray) -> None:
        vectors[:, self.nodes] = np.einsum("nij,jn->in", self._free, vectors[:, self.nodes])

    def even_out(self, inverse: np.ndarray) -> None:
        """Give a node's components one factor, so that scaling leaves a free direction free."""
        inverse[:, self.nodes] = inverse[:, self.nodes].min(axis=0)

    def as_springs(self, stiffness: np.ndarray, springs: np.ndarray) -> np.ndarray:
        """Adds their diagonal to `springs`, and returns the rest, by `coupled_axes`."""
        tensors, couplings = stiffness[self.nodes, None, None] * self._held, 0 * springs
        springs[:, self.nodes] += np.diagonal(tensors, axis1=1, axis2=2).T
        for pair, (first, second) in enumerate(coupled_axes(len(springs))):
            couplings[pair, self.nodes] = tensors[:, first, second]
        return couplings


class Couplings:
    """Of a coarser grid's springs, by `coupled_axes`; additive."""

    def __init__(self, values: np.ndarray) -> None:
        self._nodes = np.flatnonzero(values.any(axis=0))
        self._matrices = np.zeros((len(self._nodes), len(values), len(values)), values.dtype)
        for pair, (first, second) in enumerate(coupled_axes(len(values))):
            self._matrices[:, first, second] = values[pair, self._nodes]
        self._matrices += self._matrices.swapaxes(1, 2)

    def subtract_product(self, x: np.ndarray, residual: np.ndarray) -> None:
        residual[:, self._nodes] -= np.einsum("nij,jn->in", self._matrices, x[:, self._nodes])

    def add_row_sums(self, diagonal: np.ndarray) -> None:
        diagonal[:, self._nodes] += abs(self._matrices).sum(axis=2).T
