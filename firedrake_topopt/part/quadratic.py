"""Quadratic simplices, whose nodes on the free surface lie on the exported one."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..mesh.geometry import Geometry
from ..mesh.grid import closest_facets
from ..mesh.shapes import shape_of
from .fitting import Fitted

# In the order of their middle nodes in VTK and Abaqus; a triangle has the first three.
_EDGES = np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])
_LEAST_JACOBIAN = 0.35  # over that of the straight cell
_CHUNK = 20_000  # cells


def _edges(corners: int) -> np.ndarray:
    return _EDGES[: corners * (corners - 1) // 2]


def _basis(corners: int, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Shape functions [point, node] and their gradients [point, node, axis]."""
    shape, (first, second) = shape_of(corners - 1, corners), _edges(corners).T

    def values(where: np.ndarray) -> np.ndarray:
        linear = shape.values(where)
        return np.hstack([linear * (2 * linear - 1), 4 * linear[:, first] * linear[:, second]])

    # A central difference is exact for a quadratic.
    slopes = [(values(points + step) - values(points - step)) / 2 for step in np.eye(corners - 1)]
    return values(points), np.stack(slopes, axis=2)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """Its first nodes are those of the straight mesh, and the others the middles of `edges`."""

    straight: Geometry
    edges: np.ndarray  # as count × lower node + higher node, in order
    points: np.ndarray

    @classmethod
    def of(cls, straight: Geometry) -> "Quadratic":
        count, ends = len(straight.points), straight.cells[:, _edges(straight.cells.shape[1])]
        edges = np.unique(np.sort(ends.astype(np.int64)) @ [count, 1])
        middles = straight.points[np.array(np.divmod(edges, count))].mean(axis=0)
        return cls(straight, edges, np.vstack([straight.points, middles]))

    def between(self, ends: np.ndarray) -> np.ndarray:
        """The node half-way between each pair of corners, or the corner if they are the same."""
        count, ends = len(self.straight.points), np.sort(ends.astype(np.int64))
        middles = count + np.searchsorted(self.edges, ends @ [count, 1])
        return np.where(ends[..., 0] == ends[..., 1], ends[..., 0], middles)

    def nodes_of(self, simplices: np.ndarray) -> np.ndarray:
        return np.hstack([simplices, self.between(simplices[:, _edges(simplices.shape[1])])])

    @cached_property
    def cells(self) -> np.ndarray:
        return self.nodes_of(self.straight.cells)

    def prolongation(self) -> csr_array:
        """From a linear field on the corners."""
        count, nodes = len(self.straight.points), np.arange(len(self.points))
        parents = [np.append(np.arange(count), end) for end in np.divmod(self.edges, count)]
        entries = np.full(2 * len(nodes), 0.5), (np.tile(nodes, 2), np.concatenate(parents))
        return coo_array(entries).tocsr()

    def integral(self, simplices: np.ndarray) -> tuple[np.ndarray, csr_array]:
        """Points on these cells or facets, and what takes a density there to nodal amounts."""
        corners, nodes = simplices.shape[1], self.nodes_of(simplices)
        points, weights = shape_of(corners - 1, corners).quadrature
        values, slopes = _basis(corners, points)
        tangents = np.einsum("qak,cai->cqki", slopes, self.points[nodes], optimize=True)
        sizes = weights * np.sqrt(np.linalg.det(tangents @ tangents.swapaxes(2, 3)).clip(0))
        rows, columns = np.broadcast_arrays(
            nodes[:, None], np.arange(sizes.size).reshape(*sizes.shape, 1)
        )
        entries = (sizes[..., None] * values).ravel(), (rows.ravel(), columns.ravel())
        matrix = coo_array(entries, shape=(len(self.points), sizes.size)).tocsr()
        return (values @ self.points[nodes]).reshape(-1, self.points.shape[1]), matrix

    def _is_distorted(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        shape = self.straight.shape
        corners = np.array(shape.corners, dtype=float)
        nodes = np.vstack([corners, corners[_edges(len(corners))].mean(axis=1)])
        slopes = _basis(len(corners), nodes)[1].swapaxes(1, 2)
        ratios = [
            np.linalg.det(slopes @ points[some][:, None]).min(axis=1)
            / np.linalg.det(slopes[0] @ self.points[some])
            for some in np.array_split(cells, 1 + len(cells) // _CHUNK)
        ]
        return np.concatenate(ratios) < _LEAST_JACOBIAN

    def bent_onto(self, points: np.ndarray, faces: np.ndarray, mesh: Fitted) -> "Quadratic":
        """With the free nodes as near to that surface or outline as leaves every cell sound."""
        moved, shifts = np.unique(self.nodes_of(mesh.facets[mesh.is_free])), 0 * self.points
        shifts[moved] = closest_facets(points, faces, self.points[moved])[0] - self.points[moved]
        self._keep_on(mesh.facets[~mesh.is_free], shifts)
        cells = self.cells[np.isin(self.cells, moved).any(axis=1)]
        suspects, passes = cells, 0
        while (bad := self._is_distorted(self.points + shifts, suspects)).any():
            nodes, passes = np.unique(suspects[bad]), passes + 1
            shifts[nodes] *= 0.6 if passes < 8 else 0.0
            suspects = cells[np.isin(cells, nodes).any(axis=1)]
        return replace(self, points=self.points + shifts)

    def _keep_on(self, facets: np.ndarray, shifts: np.ndarray) -> None:
        """Let the nodes of these facets only slide along them."""
        corners, nodes = self.points[facets], self.nodes_of(facets)
        normals = np.linalg.svd(corners[:, 1:] - corners[:, :1])[2][:, -1]
        spans = np.zeros((*shifts.shape, shifts.shape[1]))
        np.add.at(spans, nodes, np.einsum("fi,fj->fij", normals, normals)[:, None])
        held = np.unique(nodes)
        strengths, axes = np.linalg.eigh(spans[held])
        sliding = strengths < 0.01 * strengths[:, -1:]
        shifts[held] = np.einsum("nik,nk,njk,nj->ni", axes, sliding, axes, shifts[held])
