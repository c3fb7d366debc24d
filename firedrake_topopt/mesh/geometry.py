"""A mesh as arrays: whole on one rank, or a patch of a box on each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import ProblemError
from ..readers.record import no_indices
from .nearest import nearest
from .shapes import Shape, shape_of
from .taken import Taken

if TYPE_CHECKING:
    from mpi4py import MPI

    from ..solids.skin import Skin
    from ..solids.slicing import Pieces

_LEAST_FILL = 0.02  # of its bounding box, for a mesh to be worth treating as a grid


@dataclass(frozen=True)
class Group:
    """A named part of a mesh file. One name may stand for a node set and a cell set at once."""

    nodes: np.ndarray = field(default_factory=no_indices)
    cells: np.ndarray = field(default_factory=no_indices)
    facets: tuple[np.ndarray, ...] = ()  # blocks of corner lists
    doubt: str = ""  # to warn of, if it is used
    fault: str = ""  # why it cannot be used
    listed: bool = True  # among the known names, in a message

    @staticmethod
    def union(groups: Sequence["Group"]) -> "Group":
        return Group(
            np.unique(np.concatenate([group.nodes for group in groups])),
            np.unique(np.concatenate([group.cells for group in groups])),
            tuple(block for group in groups for block in group.facets),
        )


@dataclass(frozen=True)
class FileFacts:
    """What a mesh file says beyond its nodes, cells and groups."""

    warnings: tuple[str, ...] = ()
    planes: tuple[str, ...] = ()  # "stress" or "strain", by the element types
    thicknesses: tuple[float, ...] = ()  # of its sections
    tied: np.ndarray = field(default_factory=no_indices)  # nodes at which a tie joins parts


@dataclass(frozen=True, eq=False)
class Patch:
    """Makes a Geometry one of several that overlap. Only its owned nodes count."""

    comm: "MPI.Comm"
    owned: np.ndarray
    bounds: np.ndarray  # of them all


@dataclass(frozen=True, eq=False)
class Lattice:
    """A grid of equal cells along the axes, of which a mesh has some or all."""

    origin: np.ndarray
    spacing: np.ndarray
    cells: np.ndarray

    def positions(self, points: np.ndarray) -> np.ndarray:
        return np.rint((points - self.origin) / self.spacing).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Geometry:
    points: np.ndarray
    cells: np.ndarray
    groups: dict[str, Group] = field(default_factory=dict)
    fields: dict[str, dict[str, Group]] = field(default_factory=dict)  # by name, then by value
    grid: tuple[int, ...] | None = None  # of a box: its cells per axis; nodes are in C order
    facts: FileFacts = FileFacts()
    patch: Patch | None = None
    skin: "Skin | None" = None  # of the solid that the cells fill
    fill: np.ndarray | None = None  # if that cuts them: each Gauss point's weight, 1 when whole
    pieces_of_skin: "Pieces | None" = None  # in each of the cut cells
    taken: Taken | None = None  # from its deck
    materials: np.ndarray | None = None  # if they differ: E, ν and ρ of each cell

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @property
    def shape(self) -> Shape:
        return shape_of(self.dimension, self.cells.shape[1])

    def from_all(self, value: Any) -> list[Any]:
        """This value of each patch. All must ask together, as for the next three."""
        return self.patch.comm.allgather(value) if self.patch else [value]

    def anywhere(self, found: Any) -> bool:
        return any(self.from_all(bool(found)))

    def total(self, nodal: np.ndarray) -> Any:
        """Of the rows of all nodes."""
        return sum(self.from_all(self.owned(nodal).sum(axis=0)))

    def any_node(self, nodal: np.ndarray) -> bool:
        return self.anywhere(self.owned(nodal).any())

    def owned(self, nodal: np.ndarray) -> np.ndarray:
        return nodal[self.patch.owned] if self.patch else nodal

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner."""
        if self.patch:
            return self.patch.bounds
        return np.array([self.points.min(axis=0), self.points.max(axis=0)])

    @property
    def corners(self) -> np.ndarray:
        """Points whose hull holds the mesh."""
        return np.array(list(product(*self.bounds.T))) if self.grid else self.points

    @cached_property
    def extent(self) -> float:
        return float(np.linalg.norm(np.ptp(self.bounds, axis=0)))

    @cached_property
    def lattice(self) -> Lattice | None:
        """If all cells are equal boxes along the axes, joined wherever they touch."""
        if self.shape.is_simplex:
            return None
        lattice = self.like_first_cell
        if len(self.cells) < _LEAST_FILL * lattice.cells.prod(dtype=float):
            return None
        positions = lattice.positions(self.points)
        if abs((self.points - lattice.origin) / lattice.spacing - positions).max() > 1e-5:
            return None
        numbers = np.ravel_multi_index(tuple(positions.T), lattice.cells + 1)
        corners = positions[self.cells]
        lowest = np.ravel_multi_index(tuple(corners.min(axis=1).T), lattice.cells + 1)
        distinct = np.bincount(numbers).max() == np.bincount(lowest).max() == 1
        return lattice if distinct and np.all(np.ptp(corners, axis=1) == 1) else None

    @cached_property
    def like_first_cell(self) -> Lattice:
        """The grid of such cells that fills the bounds."""
        sizes = np.ptp(self.bounds, axis=0)
        cells = np.rint(sizes / np.ptp(self.points[self.cells[0]], axis=0))
        return Lattice(self.bounds[0], sizes / cells, cells.astype(int))

    @cached_property
    def cell_at(self) -> np.ndarray:
        """For each place in that grid, the number of the cell there, or -1."""
        lattice, numbers = self.like_first_cell, np.full(self.like_first_cell.cells, -1, np.int32)
        numbers[tuple(lattice.positions(self.points[self.cells[:, 0]]).T)] = range(len(self.cells))
        return numbers

    @property
    def is_cut(self) -> bool:
        return self.fill is not None

    @cached_property
    def corner_volumes(self) -> np.ndarray:
        """The integral of each shape function, indexed [cell, corner]."""
        points, weights = self.shape.quadrature
        distinct = self.cells[:1] if self.grid or self.is_cut else self.cells
        volumes = _determinants(self.points[distinct], self.shape) * weights
        volumes = volumes if self.fill is None else volumes * self.fill
        return np.broadcast_to(volumes @ self.shape.values(points), self.cells.shape)

    @cached_property
    def cell_volumes(self) -> np.ndarray:
        return self.corner_volumes.sum(axis=1)

    @cached_property
    def node_volumes(self) -> np.ndarray:
        return self.to_nodes(self.cells, self.corner_volumes)

    @cached_property
    def cell_sizes(self) -> np.ndarray:
        """The edge of a cube cut into such cells, which is about the distance between nodes."""
        if self.is_cut:
            size = self.like_first_cell.spacing.prod() ** (1 / self.dimension)
            return np.full(len(self.cells), size)
        return (self.cell_volumes / self.shape.quadrature[1].sum()) ** (1 / self.dimension)

    @cached_property
    def node_sizes(self) -> np.ndarray:
        """The mean size of the cells around each node."""
        weighted = self.corner_volumes * self.cell_sizes[:, None]
        return self.to_nodes(self.cells, weighted) / self.node_volumes

    @property
    def typical_cell_size(self) -> float:
        """Weighted by volume, so that a few refined spots do not set it."""
        return float(np.average(self.cell_sizes, weights=self.cell_volumes))

    @cached_property
    def tolerance(self) -> float:
        """Coordinates this close are equal; files often hold only seven digits."""
        return min(1e-6 * self.extent, 0.05 * float(self.cell_sizes.min()))

    def to_nodes(self, entities: np.ndarray, values: np.ndarray) -> np.ndarray:
        """Add up at each node the values given for every corner of some cells or facets."""
        return np.bincount(entities.ravel(), values.ravel(), len(self.points)).astype(float)

    def renumbered(self, numbers: np.ndarray, points: np.ndarray) -> "Geometry":
        """With node i as node `numbers[i]` of `points`."""

        def moved(groups: dict[str, Group]) -> dict[str, Group]:
            return {
                name: replace(g, nodes=numbers[g.nodes], facets=tuple(numbers[f] for f in g.facets))
                for name, g in groups.items()
            }

        fields = {name: moved(groups) for name, groups in self.fields.items()}
        facts = replace(self.facts, tied=numbers[self.facts.tied])
        changed = replace(self, points=points, cells=numbers[self.cells], groups=moved(self.groups))
        taken = self.taken and self.taken.reordered(np.argsort(numbers))
        return replace(changed, fields=fields, facts=facts, taken=taken)

    def numbered_as(self, other: "Geometry") -> "Geometry":
        """With the other's points, if they are the same in any order."""
        if other.points.shape != self.points.shape:
            return self
        numbers = np.arange(len(other.points))
        if abs(other.points - self.points).max() > 1e-12 * self.extent:
            gaps, numbers = nearest(other.points, self.points)
            if gaps.max() > 1e-12 * self.extent or np.bincount(numbers).max() > 1:
                return self
        return self.renumbered(numbers, other.points)

    def cells_at(self, nodes: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(self.cells, nodes).any(axis=1))

    def facets_of(self, cells: np.ndarray) -> np.ndarray:
        return cells[:, self.shape.facets].reshape(-1, len(self.shape.facets[0]))

    def boundary_of(self, cells: np.ndarray) -> np.ndarray:
        """The facets that belong to just one of these cells."""
        facets = self.facets_of(cells)
        labels = label_entities(facets)
        return facets[np.bincount(labels)[labels] == 1]

    @cached_property
    def _facet_labels(self) -> np.ndarray:
        return label_entities(self.facets_of(self.cells))

    @property
    def free_facets(self) -> np.ndarray:
        """Which of `facets_of(cells)` belong to one cell only."""
        return np.bincount(self._facet_labels)[self._facet_labels] == 1

    def pinched_edges(self) -> int:
        """How many edges have over two boundary facets: the rims of cracks inside a 3D mesh."""
        if self.grid or self.dimension == 2:
            return 0
        facets = self.facets_of(self.cells)[self.free_facets]
        facets = facets[~np.isin(facets, self.facts.tied).all(axis=1)]
        edges = np.column_stack([facets.ravel(), np.roll(facets, 1, axis=1).ravel()])
        return int(np.sum(np.bincount(label_entities(edges)) > 2))

    def pieces(self) -> np.ndarray:
        """A label for each cell, shared by cells that hang together through facets or ties."""
        if self.grid:
            return np.zeros(len(self.cells), dtype=int)
        if self.is_cut:  # the same, and much quicker
            from scipy.ndimage import label

            present = self.cell_at >= 0
            return label(present)[0][present][np.argsort(self.cell_at[present])] - 1
        facets = self._facet_labels
        owners = np.arange(len(facets)) // len(self.shape.facets)
        # Tied tetrahedra may share nodes only, where their diagonals cross.
        cell, corner = np.nonzero(np.isin(self.cells, self.facts.tied))
        links = np.concatenate([facets, len(facets) + self.cells[cell, corner]])
        return components(np.append(owners, cell), len(self.cells) + links)[: len(self.cells)]


def _determinants(corners: np.ndarray, shape: Shape) -> np.ndarray:
    """The Jacobian's determinant, indexed [cell, quadrature point]."""
    gradients = shape.gradients(shape.quadrature[0])
    return np.stack([np.linalg.det(gradient.T @ corners) for gradient in gradients], axis=1)


class DegenerateCells(ProblemError):
    first: int


def right_handed(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The cells with inverted numbering undone. Refuses those that are flat or folded."""
    shape = shape_of(points.shape[1], cells.shape[1])
    volumes = _determinants(points[cells], shape)
    inverted = volumes.sum(axis=1) < 0
    volumes[inverted] *= -1
    reach = np.ptp(points[cells], axis=1).max(axis=1)
    repeated = (np.diff(np.sort(cells, axis=1), axis=1) == 0).any(axis=1)
    bad = repeated | (volumes.min(axis=1) <= 1e-12 * reach**shape.dimension)
    if bad.any():
        centre = points[cells[bad][0]].mean(axis=0).round(6).tolist()
        kind = "collapsed, as to a wedge" if repeated[bad][0] else "flat or folded"
        error = DegenerateCells(
            f"has {bad.sum()} degenerate ({kind}) cells, the first near {centre}; remesh"
        )
        error.first = int(bad.argmax())
        raise error
    return np.where(inverted[:, None], cells[:, shape.mirrored], cells)


def label_entities(entities: np.ndarray) -> np.ndarray:
    """Number corner lists from 0, alike where they hold the same nodes in any order."""
    ordered = np.sort(entities, axis=1)
    order = np.lexsort(ordered.T)
    labels = np.zeros(len(entities), dtype=int)
    labels[order[1:]] = np.cumsum(np.diff(ordered[order], axis=0).any(axis=1))
    return labels


def components(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label the connected components of the graph with these edges."""
    from scipy.sparse import coo_array, csgraph

    size = max(first.max(initial=0), second.max(initial=0)) + 1
    graph = coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return csgraph.connected_components(graph, directed=False)[1]


def box(size: Sequence[float], grid: Sequence[int]) -> Geometry:
    """Equal quadrilaterals or hexahedra that fill a box from the origin."""
    points = box_points(size, grid, np.arange(np.add(grid, 1).prod()))
    return Geometry(points, box_cells(grid), grid=tuple(grid))


def box_points(size: Any, grid: Any, numbers: np.ndarray) -> np.ndarray:
    axes = [np.linspace(0, length, count + 1) for length, count in zip(size, grid, strict=True)]
    positions = np.unravel_index(numbers, np.add(grid, 1))
    return np.column_stack([axis[along] for axis, along in zip(axes, positions, strict=True)])


def box_cells(grid: Any, numbers: np.ndarray | None = None) -> np.ndarray:
    """The corners of these cells, or of all."""
    numbers = np.arange(np.prod(grid)) if numbers is None else numbers
    nodes, shape = np.add(grid, 1), shape_of(len(grid), 2 ** len(grid))
    lowest = np.ravel_multi_index(np.unravel_index(numbers, tuple(grid)), nodes)
    steps = np.ravel_multi_index(tuple(np.transpose(shape.corners)), nodes)
    return lowest.astype(np.int32)[:, None] + steps.astype(np.int32)
