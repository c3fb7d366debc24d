"""A box in parts: each rank builds its own cells, and no rank the whole."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import firedrake
import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..errors import ProblemError
from ..petsc import call
from .distributed import NO_OVERLAP, PLEX_ORDER, Domain
from .geometry import Geometry, Lattice, Patch, box_cells, box_points
from .shapes import shape_of

_MARGIN = 2  # cells: one completes the sums at a rank's nodes, one more tells its loaded cells


@dataclass(frozen=True)
class BoxPart:
    """This rank's cells: those between the nodes `low` and `high`."""

    comm: MPI.Comm
    size: np.ndarray
    cells: np.ndarray
    low: np.ndarray
    high: np.ndarray
    in_columns: bool

    @classmethod
    def of(
        cls, size: Sequence[float], cells: Sequence[int], comm: MPI.Comm, in_columns: bool
    ) -> "BoxPart":
        """`in_columns` asks for an extruded mesh, which costs a twentieth of an ordinary one."""
        counts = np.array(cells)
        if counts.prod() < comm.size:
            raise ProblemError(f"mesh: has fewer cells than the {comm.size} ranks")
        in_columns = in_columns and counts[:-1].prod() >= 4 * comm.size
        low, high = np.zeros_like(counts), counts.copy()
        axes = len(counts) - in_columns
        _bisect(low[:axes], high[:axes], comm.rank, comm.size)
        return cls(comm, np.array(size), counts, low, high, bool(in_columns))

    @property
    def _reach(self) -> tuple[np.ndarray, np.ndarray]:
        return (self.low - _MARGIN).clip(0), np.minimum(self.high + _MARGIN, self.cells)

    def patch(self) -> Geometry:
        """These cells and a margin, on which to work out conditions."""
        low, high = self._reach
        owned = np.zeros(high - low + 1, dtype=bool)
        owned[tuple(map(slice, self.low - low, self.high - low + (self.high == self.cells)))] = True
        points = box_points(self.size, self.cells, _nodes_between(low, high, self.cells))
        patch = Patch(self.comm, owned.ravel(), np.array([0 * self.size, self.size]))
        return Geometry(points, box_cells(high - low), grid=tuple(high - low), patch=patch)

    def rows_in_patch(self, numbers: np.ndarray) -> np.ndarray:
        low, high = self._reach
        positions = np.subtract(np.unravel_index(numbers, self.cells + 1), low[:, None])
        return np.ravel_multi_index(tuple(positions), high - low + 1)

    def domain(self) -> Domain:
        if self.in_columns:
            base = {name: getattr(self, name)[:-1] for name in ("size", "cells", "low", "high")}
            layers = int(self.cells[-1])
            mesh = firedrake.ExtrudedMesh(
                replace(self, **base)._mesh(), layers, self.size[-1] / layers
            )
        else:
            mesh = self._mesh()
        lattice = Lattice(0 * self.size, self.size / self.cells, self.cells)
        positions = lattice.positions(mesh.coordinates.dat.data_ro)
        numbers = np.ravel_multi_index(tuple(positions.T), self.cells + 1)
        return Domain(mesh, numbers, tuple(self.cells.tolist()), lattice, (self.low, self.high))

    def _mesh(self) -> firedrake.MeshGeometry:
        comm, dimension, count = self.comm, len(self.cells), int((self.cells + 1).prod())
        order = PLEX_ORDER.get(shape_of(dimension, 2**dimension), slice(None))
        nodes = _nodes_between(self.low, self.high, self.cells).astype(PETSc.IntType)
        cells = np.ascontiguousarray(nodes[box_cells(self.high - self.low)[:, order]])
        # PETSc takes the coordinates in equal shares of the numbers, and sends them on itself.
        share = np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)
        points = box_points(self.size, self.cells, share)

        plex, sender = PETSc.DMPlex().create(comm), ctypes.c_void_p()
        plex.setDimension(dimension)
        sizes = len(cells), len(share), count, cells.shape[1]
        call("DMPlexBuildFromCellListParallel", plex, *sizes, cells, ctypes.byref(sender), None)
        plex.interpolate()
        call("DMPlexBuildCoordinatesFromCellListParallel", plex, dimension, sender, points)
        call("PetscSFDestroy", ctypes.byref(sender))
        plex.setName("firedrake_default_topology")
        distribution = {"partition": False, "overlap_type": NO_OVERLAP}
        return firedrake.Mesh(plex, comm=comm, reorder=False, distribution_parameters=distribution)


def _bisect(low: np.ndarray, high: np.ndarray, rank: int, ranks: int) -> None:
    """Narrow a range of cells down to one rank's, by halving its longest side."""
    while ranks > 1:
        counts = high - low
        axis, first = counts.argmax(), ranks // 2
        cut = np.clip(round(counts[axis] * first / ranks), 1, counts[axis] - 1)
        before = cut * counts.prod() // counts[axis]
        first = int(np.clip(first, ranks - (counts.prod() - before), before))
        if rank < first:
            high[axis], ranks = low[axis] + cut, first
        else:
            low[axis], rank, ranks = low[axis] + cut, rank - first, ranks - first


def _nodes_between(low: np.ndarray, high: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.ravel_multi_index(np.ix_(*map(np.arange, low, high + 1)), cells + 1).ravel()


def resampled(
    cells: Sequence[int], values_at: Callable[[np.ndarray], np.ndarray], onto: Domain
) -> np.ndarray:
    """A field of the same box with other `cells`, of which only the nodes nearby are asked for."""
    from scipy.ndimage import map_coordinates

    assert onto.grid and onto.part
    ratio = np.divide(cells, onto.grid)
    low = np.floor(onto.part[0] * ratio).astype(int)
    high = np.minimum(np.ceil(onto.part[1] * ratio).astype(int), cells)
    values = values_at(_nodes_between(low, high, np.array(cells))).reshape(high - low + 1)
    places = onto.positions() * ratio - low
    return map_coordinates(values, places.T, order=1, mode="nearest")
