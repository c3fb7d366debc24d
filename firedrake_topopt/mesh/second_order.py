"""A deck's midside nodes, which the mesh drops: their loads, and the curves that they give."""

from collections.abc import Callable
from itertools import combinations, product

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..readers.record import FACES, Labels, MeshFile, joined
from .shapes import Shape, shape_of

_AROUND = [(0, 1), (1, 2), (2, 3), (3, 0)]
_TOP, _UPRIGHT = [(a + 4, b + 4) for a, b in _AROUND], [(k, k + 4) for k in range(4)]
# The ends of each midside node, in the order of Abaqus; Nastran has a hexahedron's top last.
_EDGES = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": _AROUND,
    "tetra": [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
    "hexahedron": _AROUND + _TOP + _UPRIGHT,
}
_CHUNK = 20_000
Density = Callable[[np.ndarray, np.ndarray, np.ndarray, slice], np.ndarray]


class SecondOrder:
    """On the points of the file."""

    def __init__(self, mesh: MeshFile) -> None:
        self._points, self._count = mesh.points, len(mesh.points)
        middles, parents = [], []
        for block in (b for b in mesh.blocks if b.dimension == mesh.dimension and b.shape in FACES):
            edges = _AROUND + _UPRIGHT + _TOP if block.name == "CHEXA" else _EDGES[block.shape]
            for column, ends in enumerate(edges[: block.nodes.shape[1] - block.corners.shape[1]]):
                nodes = block.nodes[:, block.corners.shape[1] + column]
                middles.append(nodes[nodes >= 0])
                parents.append(np.sort(block.corners[nodes >= 0][:, ends]))
        self.middles, first = np.unique(joined(middles), return_index=True)
        self.ends = np.vstack([np.zeros((0, 2), dtype=int), *parents])[first]
        self._of_edge = Labels(self.ends @ [self._count, 1], self.middles)

    def folding(self) -> csr_array:
        """Gives half of what is at a midside node to each end, and leaves the rest."""
        others = np.setdiff1d(np.arange(self._count), self.middles)
        weights = np.append(np.ones(len(others)), np.full(self.ends.size, 0.5))
        where = np.append(others, self.ends), np.append(others, self.middles.repeat(2))
        return coo_array((weights, where), shape=(self._count,) * 2).tocsr()

    def integral(
        self, corners: np.ndarray, dimension: int, density: Density, reduced: bool = False
    ) -> np.ndarray:
        """∫N f over curved cells or faces, as a vector at each point; `reduced` as in a C3D20R.

        `density(N, places, tangents, rows)` gives f times the Jacobian. Its arrays are indexed
        [point, corner], [entity, point, axis] and [entity, point, which, axis].
        """
        shape = shape_of(dimension, corners.shape[1])
        edges, (points, weights) = (
            _edges_of(shape),
            _gauss(shape, 4 if len(self.middles) and not reduced else 2),
        )
        steps = 1e-3 * np.eye(dimension)  # a central difference is exact for a quadratic
        values = _basis(shape, edges, points)
        slopes = [
            (_basis(shape, edges, points + s) - _basis(shape, edges, points - s)) / 2e-3
            for s in steps
        ]
        sums, linear = np.zeros((self._count, 3)), weights[:, None] * shape.values(points)
        for start in range(0, len(corners), _CHUNK):
            some = corners[rows := slice(start, start + _CHUNK)]
            middles, known = self._of_edge.find(np.sort(some[:, edges]) @ [self._count, 1])
            bulges = self._points[middles] - self._points[some[:, edges]].mean(axis=2)
            nodes = np.hstack([self._points[some], bulges * known[..., None]])
            tangents = np.stack([slope @ nodes for slope in slopes], axis=2)
            np.add.at(
                sums, some, linear.T @ density(shape.values(points), values @ nodes, tangents, rows)
            )
        return sums


def _edges_of(shape: Shape) -> np.ndarray:
    corners, pairs = np.array(shape.corners), combinations(range(len(shape.corners)), 2)
    return np.array(
        [p for p in pairs if shape.is_simplex or abs(np.subtract(*corners[[*p]])).sum() == 1]
    )


def _basis(shape: Shape, edges: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The corners' linear functions, then for each edge one that is 1 at its middle."""
    linear = shape.values(points)
    first, second = linear[:, edges[:, 0]], linear[:, edges[:, 1]]
    return np.hstack([linear, 4 * first * second / (1 if shape.is_simplex else first + second)])


def _gauss(shape: Shape, count: int) -> tuple[np.ndarray, np.ndarray]:
    """A product rule; on a simplex, collapsed."""
    along, factors = np.polynomial.legendre.leggauss(count + shape.is_simplex)
    points = np.array(list(product((along + 1) / 2, repeat=shape.dimension)))
    weights = np.prod(list(product(factors / 2, repeat=shape.dimension)), axis=1)
    for axis in range(1, shape.dimension) if shape.is_simplex else ():
        left = 1 - points[:, :axis].sum(axis=1)
        points[:, axis], weights = points[:, axis] * left, weights * left
    return points, weights
