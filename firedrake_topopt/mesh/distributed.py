"""A Firedrake mesh whose nodes know their numbers in the whole Geometry."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import firedrake
import numpy as np
from firedrake.mesh import plex_from_cell_list
from mpi4py import MPI
from petsc4py import PETSc

from ..errors import ProblemError
from ..parallel import from_root
from .conditions import Conditions
from .geometry import Geometry, Lattice
from .nearest import nearest
from .shapes import HEXAHEDRON, TETRAHEDRON, shape_of

# DMPlex numbers the base of a 3D cell the other way round.
PLEX_ORDER = {HEXAHEDRON: [0, 3, 2, 1, 4, 5, 6, 7], TETRAHEDRON: [0, 2, 1, 3]}
NO_OVERLAP = (firedrake.DistributedMeshOverlapType.NONE, 0)


@dataclass(frozen=True, eq=False)
class Domain:
    mesh: firedrake.MeshGeometry
    numbers: np.ndarray  # of the nodes that this rank owns
    grid: tuple[int, ...] | None = None  # of a box: its cells per axis
    lattice: Lattice | None = None
    part: tuple[np.ndarray, np.ndarray] | None = None  # the corners of this rank's part of a box
    fill: np.ndarray | None = None  # of cut cells, by `own_cells`: the weight near each corner
    materials: np.ndarray | None = None  # likewise, if they differ

    def positions(self) -> np.ndarray:
        """Of the owned nodes, in the lattice."""
        assert self.lattice
        return self.lattice.positions(self.mesh.coordinates.dat.data_ro)

    def own_cells(self) -> np.ndarray:
        """Their corners in Firedrake's order, as rows of its arrays with halos."""
        nodes = self.mesh.coordinates.cell_node_map()
        if not self.mesh.extruded:
            return nodes.values
        layers = np.arange(self.mesh.layers - 1, dtype=nodes.values.dtype)
        return (nodes.values[:, None] + layers[:, None] * nodes.offset).reshape(-1, nodes.arity)

    def scatter_by_cells(self, geometry: Geometry | None, values: np.ndarray | None) -> np.ndarray:
        """The rows for `own_cells` of an array that rank 0 holds for the Geometry's cells."""
        points, comm = self.mesh.coordinates.dat.data_ro_with_halos, self.mesh.comm
        middles = comm.gather(points[self.own_cells()].mean(axis=1))
        if geometry is None or values is None:
            return comm.scatter(None)
        rows = nearest(geometry.points[geometry.cells].mean(axis=1), np.concatenate(middles))[1]
        return comm.scatter(np.split(values[rows], np.cumsum(list(map(len, middles)))[:-1]))

    def fetch(self, owned: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        """A scalar field at any nodes, from the ranks that own them."""
        comm = self.mesh.comm
        by_number = PETSc.Vec().createMPI(comm.allreduce(len(owned)), comm=comm)
        by_number.setValues(self.numbers.astype(PETSc.IntType), owned)
        by_number.assemble()
        wanted = PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), comm=PETSc.COMM_SELF)
        found = PETSc.Vec().createSeq(len(numbers), comm=PETSc.COMM_SELF)
        PETSc.Scatter().create(by_number, wanted, found, None).scatter(by_number, found)
        return found.array.copy()

    def collect_garbage(self) -> None:
        """In parallel, petsc4py frees nothing until all ranks ask together."""
        if self.mesh.comm == MPI.COMM_WORLD:
            _keep_the_world()
        PETSc.garbage_cleanup(self.mesh.topology_dm.comm)

    @cached_property
    def _all_numbers(self) -> list[np.ndarray]:
        return self.mesh.comm.gather(self.numbers) or []

    def scatter(self, whole: np.ndarray | None) -> np.ndarray:
        """This rank's rows of an array that rank 0 holds."""
        owners = self._all_numbers
        return self.mesh.comm.scatter(None if whole is None else [whole[rows] for rows in owners])

    def gather(self, owned: np.ndarray) -> np.ndarray:
        """The whole array on rank 0, and no rows elsewhere. Not for a box, nor in the solve."""
        owners, parts = self._all_numbers, self.mesh.comm.gather(owned)
        if parts is None:
            return owned[:0]
        return np.concatenate(parts)[np.argsort(np.concatenate(owners))]


@cache
def _keep_the_world() -> None:
    """At exit PETSc collects garbage on the world, but only on ranks that still have a list of it.

    Those would wait for ever for the others. An object that is never freed keeps the list on all.
    """
    PETSc.Vec().create(PETSc.COMM_WORLD).incRef()
    PETSc.garbage_cleanup(PETSc.COMM_WORLD)


def distribute(geometry: Geometry | None, comm: MPI.Comm) -> Domain:
    """Spread over the ranks a Geometry that rank 0 holds."""
    cells = labels = sizes = order = None
    if geometry is not None:
        cells = geometry.cells[:, PLEX_ORDER.get(geometry.shape, slice(None))]
        # Node numbers travel with the mesh in place of its coordinates.
        labels = np.zeros_like(geometry.points)
        labels[:, 0] = np.arange(len(labels))
        parts = _bisect(geometry.points[cells[:, 0]], np.arange(len(cells)), comm.size)
        sizes, order = [len(part) for part in parts], np.concatenate(parts).astype(np.int32)
    dimension, lattice, is_cut, is_uniform, smallest = comm.bcast(
        geometry
        and (
            geometry.dimension,
            geometry.lattice,
            geometry.is_cut,
            geometry.materials is None,
            min(sizes or []),
        )
    )
    if not smallest:
        raise ProblemError(f"mesh: has fewer cells than the {comm.size} ranks")
    plex = plex_from_cell_list(dimension, cells, labels, comm, name="firedrake_default_topology")
    mesh = firedrake.Mesh(
        plex,
        comm=comm,
        distribution_parameters={"partition": (sizes, order), "overlap_type": NO_OVERLAP},
    )
    domain = Domain(mesh, mesh.coordinates.dat.data_ro[:, 0].round().astype(int), lattice=lattice)
    mesh.coordinates.dat.data[:] = domain.scatter(geometry.points if geometry else None)
    if not is_uniform:
        materials = domain.scatter_by_cells(geometry, geometry.materials if geometry else None)
        domain = replace(domain, materials=materials)
    return _with_fill(domain, geometry) if is_cut else domain


def _with_fill(domain: Domain, geometry: Geometry | None) -> Domain:
    """Firedrake turns each cell as it pleases."""
    fill = domain.scatter_by_cells(geometry, geometry.fill if geometry else None)
    corners = domain.mesh.coordinates.dat.data_ro_with_halos[domain.own_cells()]
    sides, shape = corners > corners.mean(axis=1, keepdims=True), shape_of(*corners.shape[:0:-1])
    order = np.argsort(shape.in_firedrake)[sides @ 2 ** np.arange(shape.dimension)[::-1]]
    return replace(domain, fill=np.take_along_axis(fill, order, axis=1))


def _bisect(positions: np.ndarray, cells: np.ndarray, count: int) -> list[np.ndarray]:
    """Recursive coordinate bisection: quick, and the same in every run."""
    if count == 1 or len(cells) < 2:
        return [cells] + [cells[:0]] * (count - 1)
    here = positions[cells]
    order = cells[np.argsort(here[:, np.ptp(here, axis=0).argmax()], kind="stable")]
    half = count // 2
    cut = len(cells) * half // count
    return _bisect(positions, order[:cut], half) + _bisect(positions, order[cut:], count - half)


def scatter_conditions(whole: Conditions, domain: Domain) -> Conditions:
    comm = domain.mesh.comm
    outline = from_root(comm, lambda: whole.map(lambda array: array[:0]))
    if comm.rank == 0:
        return whole.map(domain.scatter)
    return outline.map(lambda _: domain.scatter(None))
