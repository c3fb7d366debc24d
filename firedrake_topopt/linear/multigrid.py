"""What multigrid needs to know of a mesh: a box's coarser grids, or the rigid-body modes."""

from itertools import product

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..grids.multigrid import coarsening
from ..mesh.loads import rotations
from ..parallel import total

_COARSEST_NODES = 700


def rigid_body_modes(matrix: PETSc.Mat, points: np.ndarray, comm: MPI.Comm) -> PETSc.NullSpace:
    dimension = points.shape[1]
    centre = np.array([total(comm, axis) for axis in points.T]) / total(comm, len(points))
    translations = np.broadcast_to(np.eye(dimension)[:, None], (dimension, *points.shape))
    modes: list[PETSc.Vec] = []
    for values in [*translations, *rotations(points - centre)]:
        mode = matrix.createVecRight()
        mode.array[:] = values.ravel()
        for earlier in modes:
            mode.axpy(-mode.dot(earlier), earlier)
        mode.normalize()
        modes.append(mode)
    return PETSc.NullSpace().create(vectors=modes, comm=matrix.comm)


def box_prolongations(
    grid: tuple[int, ...], size: tuple[float, ...], numbers: np.ndarray, comm: MPI.Comm
) -> list[PETSc.Mat]:
    """Assembled interpolation matrices, coarsest first, for a box with any number of cells.

    A coarser grid keeps every other node and the last, each on the rank that owned it.
    """
    cells = np.array(grid)
    indices = np.column_stack(np.unravel_index(numbers, cells + 1))
    matrices: list[PETSc.Mat] = []
    while np.prod(cells + 1) > _COARSEST_NODES:
        stride = coarsening(cells, np.array(size) / cells)
        coarse_cells = -(-cells // stride)
        below, above = indices // stride, -(-indices // stride)
        below = np.where(indices == cells, above, below)
        coarse_indices = below[(below == above).all(axis=1)]
        matrices.insert(0, _interpolation(below, above, coarse_indices, coarse_cells, comm))
        cells, indices = coarse_cells, coarse_indices
    return matrices


def _interpolation(
    below: np.ndarray, above: np.ndarray, owned: np.ndarray, cells: np.ndarray, comm: MPI.Comm
) -> PETSc.Mat:
    """Each fine node takes the mean of the coarse nodes around it."""
    from scipy.sparse import csr_array, eye_array, kron

    def natural(indices: np.ndarray) -> np.ndarray:
        return np.ravel_multi_index(tuple(indices.T), cells + 1).astype(PETSc.IntType)

    dimension = len(cells)
    corners = [np.where(up, above, below) for up in product([False, True], repeat=dimension)]
    ordering = PETSc.AO().createMemoryScalable(natural(owned), comm=comm)
    columns = ordering.app2petsc(natural(np.concatenate(corners)))
    ordering.destroy()
    rows = np.tile(np.arange(len(below)), len(corners))
    scalar = csr_array(
        (np.full(len(rows), 1 / len(corners)), (rows, columns)),
        shape=(len(below), np.prod(cells + 1)),
    )
    blocked = kron(scalar, eye_array(dimension), format="csr")
    csr = blocked.indptr.astype(PETSc.IntType), blocked.indices.astype(PETSc.IntType), blocked.data
    sizes = (dimension * len(below), None), (dimension * len(owned), None)
    return PETSc.Mat().createAIJ(sizes, csr=csr, comm=comm)
