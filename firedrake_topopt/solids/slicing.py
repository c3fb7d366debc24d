"""A skin cut up by the planes of a grid, and the exact integrals that this allows."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..mesh.geometry import Lattice
from ..mesh.shapes import shape_of
from .skin import Skin, vector_areas

_SNAP = 1e-4  # of a cell: what lies this close to a plane of the grid is in it


def _rule(dimension: int) -> tuple[np.ndarray, np.ndarray]:
    """Barycentric points and weights on a facet, exact to the fourth degree."""
    if dimension == 2:
        along, weights = np.polynomial.legendre.leggauss(3)
        return np.column_stack([1 - along, 1 + along]) / 2, weights / 2
    points = [a + (1 - 3 * a) * np.eye(3) for a in (0.445948490915965, 0.091576213509771)]
    return np.vstack(points), np.repeat([0.223381589678011, 0.109951743655322], 3)


@dataclass(frozen=True, eq=False)
class Pieces:
    """Facets that each lie in one cell."""

    corners: np.ndarray  # [piece, corner, axis]
    parents: np.ndarray  # the skin's facets that they are of
    positions: np.ndarray  # of their cells in the lattice

    def __getitem__(self, rows: np.ndarray) -> "Pieces":
        return Pieces(self.corners[rows], self.parents[rows], self.positions[rows])

    @cached_property
    def vector_areas(self) -> np.ndarray:
        return vector_areas(self.corners)

    @property
    def middles(self) -> np.ndarray:
        return self.corners.mean(axis=1)

    @property
    def keys(self) -> np.ndarray:
        """Alike for the pieces of one facet in one cell."""
        return self.parents + 2**24 * (
            self.positions @ 2 ** (12 * np.arange(self.corners.shape[2]))
        )

    def within(self, axis: int, low: float, high: float, tolerance: float) -> "Pieces":
        """Cut exactly where that range ends."""
        along = self.corners[..., axis]
        whole = (along.min(axis=1) >= low - tolerance) & (along.max(axis=1) <= high + tolerance)
        common = np.minimum(along.max(axis=1), high) - np.maximum(along.min(axis=1), low)
        pieces = self[whole | (common > tolerance)]
        slack = np.where(whole[whole | (common > tolerance)], np.inf, 0)
        corners, rows = _fanned(_between(pieces.corners, axis, low - slack, high + slack))
        return replace(pieces[rows], corners=corners)

    def quadrature(self, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
        """Points [piece, point, axis] in their cells, from 0 to 1; weights that add up to 1."""
        points, weights = _rule(self.corners.shape[2])
        local = (self.corners - lattice.origin) / lattice.spacing - self.positions[:, None]
        local = np.where(local < _SNAP, 0, np.where(local > 1 - _SNAP, 1, local))
        return points @ local, weights


def lattice_around(skin: Skin, size: float) -> Lattice:
    """Its bounding box in cells of about that edge."""
    extents = np.ptp(skin.bounds, axis=0)
    cells = np.rint(extents / size).clip(1)
    return Lattice(skin.bounds[0], extents / cells, cells.astype(int))


def sliced(skin: Skin, lattice: Lattice) -> Pieces:
    """What lies in a plane of the grid goes to the cell on its inner side."""
    polygons = (skin.corners - lattice.origin) / lattice.spacing
    parents, positions = np.arange(len(polygons)), np.zeros((len(polygons), 0), dtype=int)
    for axis, cells in enumerate(lattice.cells):
        first = np.floor(polygons[..., axis].min(axis=1) + _SNAP).astype(int)
        last = np.ceil(polygons[..., axis].max(axis=1) - _SNAP).astype(int) - 1
        first -= (last < first) & (skin.normals[parents, axis] > 0)
        counts = (last - first + 1).clip(1)
        rows = np.repeat(np.arange(len(counts)), counts)
        step = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
        slabs = first[rows] + step
        low = np.where(step > 0, slabs, -np.inf)
        high = np.where(step < counts[rows] - 1, slabs + 1, np.inf)
        polygons, parents = _between(polygons[rows], axis, low, high), parents[rows]
        positions = np.column_stack([positions[rows], slabs.clip(0, cells - 1)])
    corners, rows = _fanned(polygons)
    return Pieces(lattice.origin + lattice.spacing * corners, parents[rows], positions[rows])


def _between(polygons: np.ndarray, axis: int, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    for bound, sign in ((low, 1), (high, -1)):
        polygons = _clipped(
            polygons, (sign * (polygons[..., axis] - bound[:, None])).clip(max=1e30)
        )
    return polygons


def _clipped(polygons: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Sutherland-Hodgman, to where the depth is positive. Short polygons repeat a corner."""
    onward, next_depth = np.roll(polygons, -1, axis=1), np.roll(depth, -1, axis=1)
    crossed = depth * next_depth < 0
    part = np.divide(depth, depth - next_depth, out=np.zeros(depth.shape), where=crossed)
    crossings = polygons + part[..., None] * (onward - polygons)
    if polygons.shape[2] == 2:
        return np.where(depth[..., None] < 0, crossings, polygons)
    kept = (depth >= 0) & (polygons != onward).any(axis=2)
    wanted = np.stack([kept, crossed], axis=2).reshape(len(depth), 2 * depth.shape[1])
    counts = wanted.sum(axis=1, keepdims=True)
    slots = np.minimum(np.arange(counts.max(initial=3)), counts - 1)
    order = np.take_along_axis(np.argsort(~wanted, axis=1, kind="stable"), slots, axis=1)
    candidates = np.stack([polygons, crossings], axis=2).reshape(*wanted.shape, 3)
    return np.take_along_axis(candidates, order[..., None], axis=1)


def _fanned(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Triangles or lines that have a size, and the row that each came from."""
    count, dimension = polygons.shape[1:]
    fan = [[0, *range(k, k + dimension - 1)] for k in range(1, count - dimension + 2)]
    parts = [np.flatnonzero(vector_areas(polygons[:, one]).any(axis=1)) for one in fan]
    corners = [polygons[rows][:, one] for rows, one in zip(parts, fan, strict=True)]
    return np.concatenate(corners), np.concatenate(parts)


def moments(pieces: Pieces, lattice: Lattice) -> np.ndarray:
    """∫N over the solid in each cell, by the cell's volume; indexed [*position, corner].

    By the divergence theorem, with a field along the last axis.
    """
    local, weights = pieces.quadrature(lattice)
    shadows = pieces.vector_areas[:, -1] / lattice.spacing[:-1].prod()
    cells, along = np.ravel_multi_index(tuple(pieces.positions.T), lattice.cells), local[..., -1]
    corners = shape_of(len(lattice.cells), 2 ** len(lattice.cells)).corners
    found = np.empty((*lattice.cells, len(corners)))

    def summed(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(cells, shadows * (values @ weights), lattice.cells.prod())
        return sums.reshape(lattice.cells)

    for index, (*sides, top) in enumerate(corners):
        across = np.where(sides, local[..., :-1], 1 - local[..., :-1]).prod(axis=2)
        through = summed(across / 2)
        above = np.cumsum(through[..., ::-1], axis=-1)[..., ::-1] - through
        found[..., index] = above + summed(across * (along**2 / 2 if top else along - along**2 / 2))
    return found
