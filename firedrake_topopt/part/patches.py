"""What stands for a lone node of the run on the part's quadratic mesh.

A force at a point or along a line would move a solid without bound. There the run's mesh stands
for a small patch, so here such a node acts through a weighted mean over the nodes near it. The
weights keep its resultant and its moment, and make the spot as soft as it is on the run's mesh.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..mesh.geometry import Geometry
from ..mesh.nearest import nearest
from ..mesh.notches import material_around
from .quadratic import Quadratic

# In cells: the radius at which a patch is as soft as a node of the paper's element, measured on
# solid blocks. A row for faces, lines and points (in 2D: lines and points), and a column for each
# number of directions across them in which material lies on both sides.
_RADII = np.array([[2.6, 0.7, 0.7, 0.7], [2.6, 0.7, 0.55, 0.55], [2.3, 1.2, 0.68, 0.5]])
_ON_SIMPLICES = 1.4  # times as wide, since their nodes are stiffer


class Patches:
    """`grid_size` is that of the run's cells, where `geometry` has taken their place."""

    def __init__(self, geometry: Geometry, grid_size: float | None) -> None:
        self._geometry, self._grid_size = geometry, grid_size

    def extents(self, lone: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each one's radius, and what projects onto the line or face that it lies in, if any."""
        geometry = self._geometry
        centres, sizes = geometry.points[lone], geometry.node_sizes[lone]
        along = []
        for centre, size in zip(centres, sizes, strict=True):
            others = (centres - centre) / size
            others = others[np.linalg.norm(others, axis=1) < 1.6]
            along.append(np.linalg.pinv(others, rcond=0.3) @ others)
        walls = -np.log2(material_around(geometry, lone).clip(0.01))
        across = np.rint(geometry.dimension - np.trace(along, axis1=1, axis2=2)).astype(int).clip(1)
        if self._grid_size:
            sizes = np.full(len(lone), self._grid_size)
        elif geometry.shape.is_simplex:
            sizes = _ON_SIMPLICES * sizes
        return sizes * _RADII[across - 1, np.rint(across - walls).astype(int).clip(0)], np.array(
            along
        )

    def means(self, lone: np.ndarray, mesh: Quadratic) -> csr_array:
        """A row of weights for each lone node. No two rows share a node."""
        points, rows = mesh.points, []
        if not len(lone):
            return csr_array((0, len(points)))
        centres, (radii, along) = self._geometry.points[lone], self.extents(lone)
        gaps, owners = nearest(centres, points)
        near = np.flatnonzero(gaps < radii[owners] + self._geometry.node_sizes[lone][owners])
        for index, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
            nodes = near[owners[near] == index]
            offsets = (points[nodes] - centre) / radius
            # Along a line or a face, its nodes' patches merge into one.
            offsets -= offsets @ along[index]
            within = np.linalg.norm(offsets, axis=1) < 1
            nodes, offsets = nodes[within], offsets[within]
            if not len(nodes):
                nodes, offsets = nearest(points, centre[None])[1], 0 * centre[None]
            is_corner = nodes < len(mesh.straight.points)
            rows.append(
                (_fit_at_origin(offsets, np.where(is_corner, 0.3, 1)), 0 * nodes + index, nodes)
            )
        weights, *where = map(np.concatenate, zip(*rows, strict=True))
        return coo_array((weights, where), shape=(len(lone), len(points))).tocsr()


def _fit_at_origin(offsets: np.ndarray, trust: np.ndarray) -> np.ndarray:
    """The weights that give a least-squares parabola's value there, from points in a unit ball."""
    ones = np.insert(offsets, 0, 1, axis=1)
    pairs = np.array(list(combinations_with_replacement(range(ones.shape[1]), 2)))
    basis = ones[:, pairs].prod(axis=2)
    weighted = (trust * (1 - (offsets**2).sum(axis=1)).clip(1e-3) ** 2)[:, None] * basis
    gram = basis.T @ weighted
    # Where few points leave the curvature open, it is held at 0.
    gram += gram[0, 0] * np.diag(np.where(pairs[:, 0] > 0, 1e-5, 1e-9) * (pairs[:, 1] > 0))
    return weighted @ np.linalg.solve(gram, np.eye(len(gram))[0])
