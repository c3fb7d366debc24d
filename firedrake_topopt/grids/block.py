"""A rank's part of a grid, as one box of nodes, and the sums where boxes meet."""

from functools import cache, cached_property
from math import prod
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util.dtlib import from_numpy_dtype
from petsc4py import PETSc

from ..compiled import Library

_SLACK = 32  # entries past the last node, for the widest vector's overhang
Slices = tuple[slice, ...]


class Block:
    """The nodes from `low` to `high` of a grid with `cells` along each axis.

    Each rank works on its own cells alone. An array is **additive** if its true value at a node is
    the sum over the ranks that have that node, and **consistent** if each has the true value.
    """

    def __init__(
        self,
        comm: MPI.Comm,
        cells: np.ndarray,
        spacing: np.ndarray,
        low: np.ndarray,
        high: np.ndarray,
    ) -> None:
        self.comm, self.cells, self.spacing, self.low, self.high = comm, cells, spacing, low, high
        self.dimension, self.shape = len(cells), tuple((high - low + 1).tolist())
        self.size, self.cell_volume = prod(self.shape), float(spacing.prod())
        # An odd number of cache lines apart, so that components do not evict each other.
        self.stride = ((self.size + _SLACK) // 16 | 1) * 16
        steps = np.cumprod([1, *self.shape[:0:-1]])[::-1]
        corners = corner_bits(self.dimension) @ steps
        self.layout = np.zeros(10, dtype=np.int64)  # the Layout of lanes.h
        self.layout[: 2 + len(corners)] = self.size - corners[-1], self.stride, *corners
        self._exchanges: dict[int, PETSc.SF] = {}

    def zeros(self, components: int = 1, dtype: Any = float) -> np.ndarray:
        return np.zeros((components, self.stride), dtype)

    def on_nodes(self, array: np.ndarray) -> np.ndarray:
        """A view, indexed [component, *node]."""
        return array[:, : self.size].reshape(len(array), *self.shape)

    def on_cells(self, array: np.ndarray) -> np.ndarray:
        return self.on_nodes(array)[between([0] * self.dimension, [-1] * self.dimension)]

    def index_of(self, positions: np.ndarray) -> np.ndarray:
        """From indices along each axis of the whole grid."""
        return np.ravel_multi_index(tuple((positions - self.low).T), self.shape).astype(np.int64)

    def around_nodes(self, cell_values: np.ndarray) -> np.ndarray:
        """At each node the sum over its cells; additive."""
        sums = cell_values.copy()
        for step in self.layout[2 + 2 ** np.arange(self.dimension)]:
            sums[:, step:] = sums[:, step:] + sums[:, :-step]
        return sums

    @cached_property
    def meetings(self) -> dict[int, Slices]:
        """For each other rank whose box meets this one, the nodes that they share."""
        lows, highs = np.swapaxes(self.comm.allgather((self.low, self.high)), 0, 1)
        starts, ends = np.maximum(lows, self.low), np.minimum(highs, self.high) + 1
        return {
            rank: between(starts[rank] - self.low, ends[rank] - self.low)
            for rank in np.flatnonzero((starts < ends).all(axis=1)).tolist()
            if rank != self.comm.rank
        }

    def _exchange(self, components: int) -> PETSc.SF:
        """Each rank reads, from the end-to-end buffer of another, the stretch that is for it."""
        if components not in self._exchanges:
            sizes = [
                components * prod(s.stop - s.start for s in m[1:]) for m in self.meetings.values()
            ]
            starts = np.zeros(self.comm.size, dtype=int)
            starts[list(self.meetings)] = np.cumsum([0, *sizes])[:-1]
            theirs = self.comm.alltoall(starts.tolist())
            remote = [
                np.column_stack([np.full(size, rank), theirs[rank] + np.arange(size)])
                for rank, size in zip(self.meetings, sizes, strict=True)
            ]
            forest = self._exchanges[components] = PETSc.SF().create(self.comm)
            graph = np.concatenate([np.zeros((0, 2)), *remote]).astype(PETSc.IntType)
            forest.setGraph(sum(sizes), None, graph.ravel())
        return self._exchanges[components]

    def exchanged(self, array: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each meeting: a view of this rank's values there, and the other rank's."""
        if self.comm.size == 1:
            return []
        nodes, forest = self.on_nodes(array), self._exchange(len(array))
        ours = [nodes[meeting] for meeting in self.meetings.values()]
        sent = np.concatenate([array[0, :0], *ours], axis=None)
        received, unit = np.empty_like(sent), _unit(array.dtype)
        forest.bcastBegin(unit, sent, received, MPI.REPLACE)
        forest.bcastEnd(unit, sent, received, MPI.REPLACE)
        pairs, start = [], 0
        for view in ours:
            pairs.append((view, received[start : start + view.size].reshape(view.shape)))
            start += view.size
        return pairs

    def sum_up(self, array: np.ndarray) -> np.ndarray:
        """From additive to consistent, in place."""
        for ours, theirs in self.exchanged(array):
            ours += theirs
        return array


_unit = cache(from_numpy_dtype)


def between(starts: Any, ends: Any) -> Slices:
    """All components, and these ranges along the axes."""
    return slice(None), *map(slice, starts, ends)


def corner_bits(dimension: int) -> np.ndarray:
    """Indexed [corner, axis], in the kernels' order."""
    return np.arange(2**dimension)[:, None] >> np.arange(dimension) & 1


class Grid(Block):
    """The block around this rank's cells, which knows the nodes that Firedrake has it own."""

    def __init__(
        self,
        comm: MPI.Comm,
        cells: np.ndarray,
        spacing: np.ndarray,
        own_cells: np.ndarray | tuple[np.ndarray, np.ndarray],
        own_nodes: np.ndarray,
    ) -> None:
        """Both by their indices along each axis; a tuple stands for all cells between two nodes."""
        if isinstance(own_cells, tuple):
            super().__init__(comm, cells, spacing, *own_cells)
            self.present = self.zeros()  # 1 for each of this rank's cells
            self.on_cells(self.present)[:] = 1
        else:
            reach = np.concatenate([own_cells, own_cells + 1, own_nodes])
            reach = reach if len(reach) else np.array([[0], [1]]) + 0 * cells
            super().__init__(comm, cells, spacing, reach.min(axis=0), reach.max(axis=0))
            self.present = self.zeros()
            self.present[0, self.index_of(own_cells)] = 1
        self.weights = self.present  # of the Gauss points; one row serves all if no cell is cut
        self.owned = self.index_of(own_nodes)
        starts = np.flatnonzero(np.diff(self.owned, prepend=-2) != 1)
        self._runs = np.column_stack([self.owned[starts], np.diff(starts, append=len(self.owned))])
        self._orders: dict[np.dtype, Library] = {}

    def cut(self, corners: np.ndarray, fill: np.ndarray) -> None:
        """From the positions of each cell's corners, and the weight of the point near each."""
        lowest, self.weights = corners.min(axis=1), self.zeros(2**self.dimension)
        points = (corners - lowest[:, None]) @ 2 ** np.arange(self.dimension)
        self.weights[points, self.index_of(lowest)[:, None]] = fill

    @property
    def weight_stride(self) -> int:
        """From one Gauss point's weights to the next one's."""
        return self.stride * (len(self.weights) > 1)

    def _order(self, dtype: np.dtype) -> Library:
        if dtype not in self._orders:
            self._orders[dtype] = Library(
                self.comm, "grids/lanes.h", "grids/order.c", dtype=dtype, DIM=self.dimension
            )
        return self._orders[dtype]

    def additive(self, rows: np.ndarray, into: np.ndarray, factor: float = 1.0) -> np.ndarray:
        """From a row for each owned node."""
        into.fill(0)
        rows = np.ascontiguousarray(rows, dtype=float)
        sizes = len(self._runs), self._runs, len(into), self.stride
        self._order(into.dtype).spread(*sizes, np.full(1, factor, float), rows, into)
        return into

    def consistent(self, rows: np.ndarray, into: np.ndarray | None = None) -> np.ndarray:
        into = self.zeros(prod(rows.shape[1:])) if into is None else into
        return self.sum_up(self.additive(rows, into))

    def rows(
        self, array: np.ndarray, into: np.ndarray | None = None, factor: float = 1.0
    ) -> np.ndarray:
        """Of a consistent array, for the owned nodes; without a second axis for a scalar."""
        if into is None:
            into = np.empty((len(self.owned), *[len(array)] * (len(array) > 1)))
        sizes = len(self._runs), self._runs, len(array), self.stride
        self._order(array.dtype).collect(*sizes, np.full(1, factor, float), array, into)
        return into

    def masses(self) -> np.ndarray:
        """The integral of each owned node's shape function; of cut cells, a bound on it."""
        counts = self.sum_up(self.around_nodes(self.weights.max(axis=0, keepdims=True)))
        return self.rows(counts, factor=self.cell_volume / 2**self.dimension)
