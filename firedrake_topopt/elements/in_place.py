"""Adding cell matrices straight into a PETSc matrix's values.

MatSetValues searches for each of a hexahedron's 576 entries, which takes twice as long as
computing them. Their places never change, so they are looked up once.
"""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from petsc4py import PETSc
from pyop2 import op2

from ..petsc import call


@contextmanager
def _values_of(block: PETSc.Mat, count: int) -> Iterator[np.ndarray]:
    start = ctypes.POINTER(ctypes.c_double)()
    call("MatSeqAIJGetArray", block, ctypes.byref(start))
    try:
        yield np.ctypeslib.as_array(start, (count,)) if count else np.zeros(0)
    finally:
        call("MatSeqAIJRestoreArray", block, ctypes.byref(start))


class InPlace:
    """Serves the `inner` cells, whose nodes this rank owns. The `shared` ones are left to PETSc."""

    def __init__(self, matrix: PETSc.Mat, space: Any) -> None:
        """`matrix` is AIJ, from `space` to itself, and has all its entries already."""
        cells, nodes = space.mesh().cell_set, space.cell_node_map().values_with_halo
        width, owned = space.block_size, space.node_set.size
        is_inner = (nodes < owned).all(axis=1)
        self.inner = op2.Subset(cells, np.flatnonzero(is_inner))
        self.shared = op2.Subset(cells, np.flatnonzero(~is_inner))

        # A slot is what one row holds for one node: `width` values side by side.
        self._block = matrix.getDiagonalBlock()
        starts, columns = self._block.getRowIJ()
        rows = np.repeat(np.arange(width * owned), np.diff(starts) // width)
        slots = rows * owned + columns[::width] // width
        places = np.empty((*nodes.shape, width, nodes.shape[1]), dtype=PETSc.IntType)
        for corner, direction in np.ndindex(places.shape[1:3]):
            row = width * nodes[:, [corner]].astype(np.int64) + direction
            places[:, corner, direction] = np.searchsorted(slots, row * owned + nodes)
        self._count = len(columns)
        self._slots = op2.Set(len(slots), comm=cells.comm) ** width
        self._places = op2.Map(cells, self._slots.set, places[0].size, places)

    @contextmanager
    def output(self) -> Iterator[Any]:
        """The argument for a loop over the `inner` cells, in place of the matrix."""
        with _values_of(self._block, self._count) as values:
            yield op2.Dat(self._slots, values)(op2.INC, self._places)
