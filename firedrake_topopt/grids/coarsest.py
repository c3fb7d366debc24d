"""The multigrid's coarsest grid, which every rank solves whole, by a banded Cholesky factor."""

import numpy as np
from mpi4py import MPI
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse import coo_array

from .block import Block, between, corner_bits
from .mean_element import MeanElement
from .skew import coupled_axes


def factoring_cost(cells: np.ndarray) -> float:
    """In operations, with the longest axis numbered last."""
    nodes = np.sort(cells + 1.0)
    return float(len(cells) * nodes.prod() * (len(cells) * nodes[:-1].prod()) ** 2)


class CoarsestSolver:
    def __init__(self, block: Block, element: MeanElement) -> None:
        self._block, dimension, nodes = block, block.dimension, block.cells + 1
        order = np.argsort(-nodes, kind="stable")
        numbers = np.arange(nodes.prod()).reshape(nodes[order]).transpose(np.argsort(order))
        unknowns = dimension * numbers + np.arange(dimension).reshape(-1, *[1] * dimension)
        self._size = unknowns.size
        self._nodes = unknowns[between(block.low, block.high + 1)]
        self._cells = tuple(map(slice, block.low, block.high))

        corners = [unknowns[between(b, b + block.cells)] for b in corner_bits(dimension)]
        local = np.reshape(corners, (len(element.matrix), -1))
        # Every cell orders its unknowns alike.
        below, beside = np.nonzero(local[:, :1] >= local[:, 0])
        rows, columns = local[below], local[beside]
        self._width = int((rows - columns).max()) + 1
        values = np.broadcast_to(element.matrix[below, beside][:, None], rows.shape)
        places = (columns * self._width + rows - columns).ravel(), np.indices(rows.shape)[1].ravel()
        shape = self._size * self._width, local.shape[1]
        self._band_of_cells = coo_array((values.ravel(), places), shape=shape).tocsc()

    def _summed(self, values: np.ndarray) -> np.ndarray:
        self._block.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def _whole(self, additive: np.ndarray) -> np.ndarray:
        whole = np.zeros(self._size)
        whole[self._nodes] = self._block.on_nodes(additive)
        return self._summed(whole)

    def factorise(
        self, mean: np.ndarray, springs: np.ndarray, couplings: np.ndarray | None
    ) -> None:
        cells = np.zeros(self._block.cells)
        cells[self._cells] = self._block.on_cells(mean)[0]
        band = (self._band_of_cells @ self._summed(cells).ravel()).reshape(-1, self._width).T
        band[0] += self._whole(springs)
        if couplings is not None:
            whole, dimension = self._whole(couplings), self._block.dimension
            for pair, (first, second) in enumerate(coupled_axes(dimension)):
                band[second - first, first::dimension] += whole[pair::dimension]
        # Round-off must not turn a pivot negative; nodes without a cell take any positive value.
        band[0] = np.where(band[0] > 0, band[0] * (1 + 1e-13), 1)
        self._factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

    def solve(self, right: np.ndarray, into: np.ndarray) -> None:
        """From additive to consistent."""
        whole = cho_solve_banded((self._factor, True), self._whole(right), check_finite=False)
        self._block.on_nodes(into)[:] = whole[self._nodes]
