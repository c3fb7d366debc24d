"""A `where` on the cells that fill a solid. It goes by the true faces, not by the cells' own."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..mesh.geometry import Geometry, Group, components
from ..mesh.nearest import nearest
from ..mesh.selection import Selected, Wall
from ..problem.where import Selection
from ..vectors import unit
from .regions import facets_of_faces
from .skin import Skin
from .slicing import Pieces

_BEYOND_RIM = 0.67  # of a cell, from a node to the middle of its part of a face
_BULGE = 0.25  # of a cell, by which a curved face may stand out of its facets' bounds
_COVERED = 1.5  # cells, from the nodes in a place to all that are near it
_GRAZED = 0.01  # of the largest face's part in a round shape


def select(geometry: Geometry, where: Selection, key: str) -> Selected:
    kind = _OnCutCells if geometry.is_cut else _OnSolid if geometry.skin else Selected
    return kind(geometry, where, key)


def on_skin(place: Selected, skin: Skin, pieces: Pieces) -> Pieces:
    """The parts of these that lie in the place."""
    where, tolerance = place.where, 1e-6 * place.geometry.extent
    if where.face is not None and where.depth is None:
        pieces = pieces[facets_of_faces(place.geometry, where, place.fail)[pieces.parents]]
    for axis, (low, high) in where.spans.items():
        pieces = pieces.within(axis, low, high, tolerance)
    if place.rounds or place.regions:
        chosen = place.in_rounds(pieces.middles, tolerance)
        for holds in place.regions:
            chosen &= holds(pieces.middles - 10 * tolerance * skin.normals[pieces.parents])
        # A bore's facets are chords, so its circle grazes the faces at its ends.
        faces, areas = skin.faces[pieces.parents], np.linalg.norm(pieces.vector_areas, axis=1)
        parts = np.bincount(faces, areas * chosen)
        pieces = pieces[chosen & (parts[faces] > _GRAZED * parts.max(initial=0))]
    return pieces


class _OnSolid(Selected):
    """No node need lie at a point or on a plane that a user names, so the nearest stand in."""

    def _group(self) -> Group | None:
        if self.where.group is not None or self.where.field is not None:
            self.fail("a solid has no groups; name a face, as in { face = 7 }")
        if self.where.face is None or self.where.depth is not None:
            return None
        return self._of_faces(facets_of_faces(self.geometry, self.where, self.fail))

    def _of_faces(self, facets: np.ndarray) -> Group:
        return Group.union([self.geometry.groups[f"face {n}"] for n in self.where.faces])

    @cached_property
    def _planes(self) -> dict[int, float]:
        return {axis: low for axis, (low, high) in self.where.spans.items() if low == high}

    @cached_property
    def _closeness(self) -> np.ndarray:
        """Of each node along each axis that has a plane; it interpolates, on a grid."""
        geometry, points = self.geometry, self.geometry.points.copy()
        axes, positions = list(self._planes), np.array(list(self._planes.values()))
        sizes = geometry.node_sizes[:, None] * 1.5
        if geometry.is_cut:
            sizes = geometry.like_first_cell.spacing[axes]
        closeness = (1 - abs(points[:, axes] - positions) / sizes).clip(0).round(9)
        points[:, axes] = positions
        low, high = geometry.bounds + np.multiply(_BULGE * geometry.typical_cell_size, [[-1], [1]])
        within = self.contains(points, geometry.tolerance) & ((points > low) & (points < high)).all(
            1
        )
        return closeness * (within & self._candidates)[:, None]

    def _nearest_nodes(self) -> np.ndarray:
        return self._closeness.min(axis=1) >= 0.5

    @cached_property
    def _has_own_nodes(self) -> bool:
        """As a corner or an edge of the solid has. A few may lie in a place by chance."""
        points, exact, near = self.geometry.points, self._exact_nodes, self._nearest_nodes()
        if not exact.any():
            return False
        gaps = nearest(points[exact], points[near])[0] / self.geometry.node_sizes[near]
        return bool((gaps < _COVERED).all())

    @cached_property
    def node_mask(self) -> np.ndarray:
        exact = self._exact_nodes
        if not self._planes or (exact.any() and self.surface_weights()[0].any()):
            return exact
        return exact if self._has_own_nodes else self._nearest_nodes()

    def _edge_weights(self) -> np.ndarray:
        geometry = self.geometry
        if not self._planes or self._has_own_nodes and not geometry.is_cut:
            return super()._edge_weights()
        return self._closeness.prod(axis=1) * self._thickness(geometry)

    def _thickness(self, geometry: Geometry) -> np.ndarray:
        """What each node stands for along a line or a plane."""
        free = geometry.dimension - len(self._planes)
        return geometry.node_volumes / geometry.node_sizes ** len(self._planes) if free else 1.0  # type: ignore[return-value]


class _OnCutCells(_OnSolid):
    def __init__(self, geometry: Geometry, where: Selection, key: str) -> None:
        assert geometry.skin and geometry.pieces_of_skin
        self._all_pieces = geometry.pieces_of_skin
        self._skin, self._lattice = geometry.skin, geometry.like_first_cell
        super().__init__(geometry, where, key)

    def _of_faces(self, facets: np.ndarray) -> Group:
        pieces = self._all_pieces[facets[self._all_pieces.parents]]
        return Group(np.flatnonzero(self._nodes_on(pieces)))

    @cached_property
    def _pieces(self) -> Pieces:
        return on_skin(self, self._skin, self._all_pieces)

    def _corners(self, pieces: Pieces) -> np.ndarray:
        """The nodes of their cells."""
        return self.geometry.cells[self.geometry.cell_at[tuple(pieces.positions.T)]]

    def _integrals(self, pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
        """∫N and ∫N x, indexed [piece, corner], with x from that corner and in cells."""
        shape, (local, weights) = self.geometry.shape, pieces.quadrature(self._lattice)
        values = shape.values(local.reshape(-1, shape.dimension)).reshape(
            *local.shape[:2], len(shape.corners)
        )
        values *= np.outer(np.linalg.norm(pieces.vector_areas, axis=1), weights)[..., None]
        areas = values.sum(axis=1)
        return areas, values.swapaxes(1, 2) @ local - areas[..., None] * shape.corners

    def _to_nodes(self, pieces: Pieces, vectors: np.ndarray) -> np.ndarray:
        corners = self._corners(pieces)
        return np.column_stack(
            [self.geometry.to_nodes(corners, v) for v in np.moveaxis(vectors, 2, 0)]
        )

    def _nodes_on(self, pieces: Pieces) -> np.ndarray:
        """One layer, the nearest to each face: a second would make a support too stiff."""
        geometry, found = self.geometry, np.zeros(len(self.geometry.points), dtype=bool)
        normals = unit(self._skin.normals[pieces.parents] * self._lattice.spacing)
        sides = abs(normals).argmax(axis=1)
        sides = 2 * sides + (normals[np.arange(len(sides)), sides] > 0)
        for side in np.unique(sides):  # one at a time, since at an edge each face has its layer
            some = pieces[sides == side]
            areas, offsets = self._integrals(some)
            totals = geometry.to_nodes(self._corners(some), areas)
            nodes = np.flatnonzero(totals)
            offsets = self._to_nodes(some, offsets)[nodes] / totals[nodes, None]
            normal = unit(
                self._to_nodes(some, areas[..., None] * normals[sides == side, None])[nodes]
            )
            depth = np.einsum("ni,ni->n", offsets, normal)
            near = abs(depth - 1e-6) < abs(normal).max(axis=1) / 2
            near &= abs(offsets - depth[:, None] * normal).max(axis=1) < _BEYOND_RIM
            found[nodes[near if near.any() else totals[nodes].argmax()]] = True
        return found

    @cached_property
    def node_mask(self) -> np.ndarray:
        on_faces = self._nodes_on(self._pieces)
        if self.group is not None or self._planes and on_faces.any():
            return on_faces
        return self._nearest_nodes() if self._planes else self._exact_nodes | on_faces

    def surface_weights(self, interior: bool = False) -> tuple[np.ndarray, np.ndarray]:
        pieces = self._pieces
        areas, _ = self._integrals(pieces)
        directed = areas[..., None] * self._skin.normals[pieces.parents, None]
        return self.geometry.to_nodes(self._corners(pieces), areas), self._to_nodes(
            pieces, directed
        )

    def _group_cells(self) -> np.ndarray:
        if self.group is None:
            return super()._group_cells()
        own = self.geometry.cell_at[tuple(self._pieces.positions.T)]
        return np.union1d(own, super()._group_cells())

    def normals_at_corners(self) -> tuple[np.ndarray, np.ndarray]:
        pieces = self._pieces
        piece, corner = np.nonzero(self._integrals(pieces)[0])
        return self._corners(pieces)[piece, corner], self._skin.normals[pieces.parents[piece]]

    def reach(self) -> np.ndarray:
        return np.union1d(self.nodes(), np.flatnonzero(self.surface_weights()[0]))

    def walls(self) -> Iterator[Wall]:
        """Without flat faces, whose few corners may lie on a cylinder by chance."""
        skin = self._skin
        pieces = self._pieces[~skin.is_flat[skin.faces[self._pieces.parents]]]
        facets = skin.facets[np.unique(pieces.parents)]
        labels = components(facets[:, :1].repeat(facets.shape[1]), facets.ravel())
        of_pieces = labels[skin.facets[pieces.parents, 0]]
        for label in np.unique(of_pieces):
            own = pieces[of_pieces == label]
            rows = np.unique(own.parents)
            nodes = np.unique(self._corners(own)[self._integrals(own)[0] > 0])
            yield Wall(skin.points[np.unique(skin.facets[rows])], skin.normals[rows], nodes)
