"""Turning a `where` into nodes, cells or weights."""

import unicodedata
from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import combinations
from typing import NamedTuple, NoReturn, TypeVar

import numpy as np

from ..errors import ProblemError
from ..problem.base import unknown
from ..problem.where import AXES, Cylinder, Selection, Sphere
from ..solids.regions import facets_of_faces, regions_of
from .facets import facet_integrals, facet_normals
from .geometry import Geometry, Group, components, label_entities
from .nearest import nearest

T = TypeVar("T")


class Wall(NamedTuple):
    """A connected part of a place's boundary."""

    points: np.ndarray  # that lie on it
    normals: np.ndarray  # of its facets
    nodes: np.ndarray  # that it acts on


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).strip().casefold()


def _distance(points: np.ndarray, shape: Sphere) -> np.ndarray:
    """From the centre of a sphere, or from the axis of a cylinder."""
    offset = np.zeros((*points.shape[:-1], 3))
    offset[..., : points.shape[-1]] = points - shape.center
    if isinstance(shape, Cylinder):
        axis = np.eye(3)[AXES.index(shape.axis)] if isinstance(shape.axis, str) else shape.axis
        offset = np.cross(offset, np.divide(axis, np.linalg.norm(axis)))
    return np.linalg.norm(offset, axis=-1)


class Selected:
    """One `where` on one mesh. `key` names it in messages."""

    def __init__(self, geometry: Geometry, where: Selection, key: str) -> None:
        self.geometry, self.where, self.key = geometry, where, key
        self.rounds = [shape for shape in (where.sphere, where.cylinder) if shape is not None]
        if max(where.spans, default=0) >= geometry.dimension:
            self.fail("z means nothing on a 2D mesh")
        if any(len(shape.center) != geometry.dimension for shape in self.rounds):
            self.fail(f"center needs {geometry.dimension} numbers")
        self.warnings: list[str] = []
        self.group = self._group()
        self.regions = regions_of(geometry, where, key, self.fail)

    def fail(self, cause: str) -> NoReturn:
        raise ProblemError(f"{self.key}.where: {cause}")

    def _find(self, kind: str, name: object, known: Mapping[str, T]) -> T:
        alike = [other for other in known if _folded(other) == _folded(str(name))]
        if str(name) not in known and len(alike) != 1:
            listed = [key for key, item in known.items() if getattr(item, "listed", True)]
            self.fail(unknown(kind, str(name), listed))
        return known[str(name) if str(name) in known else alike[0]]

    def _group(self) -> Group | None:
        if self.where.face is not None:
            facets_of_faces(self.geometry, self.where, self.fail)  # which a mesh has not
        kind, names, known = "group", self.where.group, self.geometry.groups
        if self.where.field is not None:
            known = self._find("cell field", self.where.field, self.geometry.fields)
            kind, names = "value", self.where.value
        if names is None:
            return None
        groups = []
        for name in names if isinstance(names, tuple) else [names]:
            groups.append(group := self._find(kind, name, known))
            if group.fault:
                self.fail(f"{kind} {name!r} {group.fault}")
            if group.doubt:
                self.warnings.append(f"{self.key}.where: {kind} {name!r} {group.doubt}.")
        return self._united(groups)

    def _united(self, groups: list[Group]) -> Group:
        """Where sets of nodes, cells and facets are named together, each counts as all of them."""
        geometry, parts = self.geometry, [Group(), *groups]
        whole = Group.union(parts)
        for group in groups:
            if len(whole.nodes) and not len(group.nodes):
                parts.append(Group(nodes=geometry.cells[group.cells].ravel()))
            if len(whole.cells) and not len(group.cells):
                parts.append(Group(cells=geometry.cells_at(group.nodes)))
        if whole.facets:
            loose = Group.union([part for part in parts if not part.facets]).nodes
            facets = geometry.facets_of(geometry.cells[geometry.cells_at(loose)])
            parts.append(Group(facets=(facets[np.isin(facets, loose).all(axis=1)],)))
        return Group.union(parts)

    def _nothing(self) -> NoReturn:
        geometry, points = self.geometry, self.geometry.points
        ranges = ", ".join(
            f"{axis} from {low:g} to {high:g}"
            for axis, low, high in zip(AXES, *geometry.bounds, strict=False)
        )
        miss = sum(
            (points[:, axis] - points[:, axis].clip(*span)) ** 2
            for axis, span in self.where.spans.items()
        )
        _, best = min(geometry.from_all((np.min(miss), points[np.argmin(miss)].tolist())))
        node = ", ".join(f"{value:.9g}" for value in best)
        hint = f"; the nearest node is ({node})" if self.where.spans else ""
        self.fail(f"matches nothing; the mesh has {ranges}{hint}")

    def contains(self, points: np.ndarray, margin: float) -> np.ndarray:
        """Which points lie in the ranges and round shapes, once these grow by `margin`."""
        inside = self.in_rounds(points, margin)
        for axis, (low, high) in self.where.spans.items():
            inside &= (points[..., axis] >= low - margin) & (points[..., axis] <= high + margin)
        return inside

    def in_rounds(self, points: np.ndarray, margin: float) -> np.ndarray:
        inside = np.ones(points.shape[:-1], dtype=bool)
        for shape in self.rounds:
            inside &= _distance(points, shape) <= shape.radius + margin
        return inside

    @cached_property
    def _in_regions(self) -> np.ndarray:
        """The share of each cell's material in the solids' regions, by its Gauss points."""
        geometry, shape = self.geometry, self.geometry.shape
        if not self.regions:
            return np.ones(len(geometry.cells))
        samples = shape.values(shape.quadrature[0]) @ geometry.points[geometry.cells]
        inside = np.all([holds(samples) for holds in self.regions], axis=0)
        if geometry.fill is None:
            return inside.mean(axis=1)
        # A cut cell's points may lie outside the solid, and so in no body. The nearest then counts.
        assert geometry.skin
        cut, counted = geometry.fill.min(axis=1) < 1, np.ones(inside.shape, dtype=bool)
        counted[cut] = geometry.skin.contains(samples[cut])
        shares = (inside & counted).sum(axis=1) / counted.sum(axis=1).clip(1)
        if (slivers := ~counted.any(axis=1)).any():
            closest = nearest(samples[counted], samples[slivers].mean(axis=1))[1]
            shares[slivers] = inside[counted][closest]
        return shares

    @cached_property
    def _candidates(self) -> np.ndarray:
        """The nodes that meet every condition but the ranges, which can cut through a facet."""
        geometry, group = self.geometry, self.group
        chosen = np.full(len(geometry.points), group is None)
        if group is not None:
            chosen[group.nodes if len(group.nodes) else geometry.cells[group.cells]] = True
        if self.regions:
            core = geometry.cells[self._in_regions > 0.5]
            chosen &= np.bincount(core.ravel(), minlength=len(chosen)) > 0
        return chosen & self.in_rounds(geometry.points, geometry.tolerance)

    @cached_property
    def node_mask(self) -> np.ndarray:
        return self._exact_nodes

    @cached_property
    def _exact_nodes(self) -> np.ndarray:
        return self._candidates & self.contains(self.geometry.points, self.geometry.tolerance)

    def nodes(self) -> np.ndarray:
        if not self.geometry.any_node(self.node_mask):
            self._nothing()
        return np.flatnonzero(self.node_mask)

    def _overlap(self, entities: np.ndarray) -> np.ndarray:
        """The share of each entity's bounding box in the ranges; NaN if it misses them wholly."""
        share, tolerance = np.ones(len(entities)), self.geometry.tolerance
        for axis, (low, high) in self.where.spans.items():
            values = self.geometry.points[:, axis][entities]
            least, most = values.min(axis=1), values.max(axis=1)
            common = np.minimum(most, high) - np.maximum(least, low)
            part = np.where(common > tolerance, common / np.maximum(most - least, tolerance), 0)
            part[(least >= low - tolerance) & (most <= high + tolerance)] = 1
            share *= np.where(common < -tolerance, np.nan, part)
        return share

    def _group_cells(self) -> np.ndarray:
        group = self.group
        if group is None:
            return np.flatnonzero(self._in_regions)
        cells = group.cells if len(group.cells) else self.geometry.cells_at(group.nodes)
        return cells[self._in_regions[cells] > 0]

    def cells(self) -> np.ndarray:
        """Every cell that the region reaches into, so that a thin region never vanishes."""
        geometry, chosen = self.geometry, self._group_cells()
        overlap = self._overlap(geometry.cells[chosen])
        chosen = chosen[overlap > 0 if geometry.anywhere(np.any(overlap > 0)) else overlap == 0]
        for shape in self.rounds:
            corners = geometry.points[geometry.cells[chosen]]
            middle = corners.mean(axis=1)
            probes = [middle, *corners.swapaxes(0, 1)]
            if shape.radius < geometry.cell_sizes.max():
                probes.append(np.clip(shape.center, corners.min(axis=1), corners.max(axis=1)))
            chosen = chosen[_distance(np.array(probes), shape).min(axis=0) < shape.radius]
        if not geometry.anywhere(len(chosen)):
            self._nothing()
        return chosen

    def core_cells(self) -> np.ndarray:
        """The cells whose middle is in the region."""
        chosen = self._group_cells()
        middles = self.geometry.points[self.geometry.cells[chosen]].mean(axis=1)
        inside = self.contains(middles, -self.geometry.tolerance)
        return chosen[inside & (self._in_regions[chosen] > 0.5)]

    def volume_weights(self, factor: np.ndarray | float = 1.0) -> np.ndarray:
        """The integral of each node's shape function over the region, times a factor by cell."""
        geometry, chosen = self.geometry, self._group_cells()
        cells = geometry.cells[chosen]
        share = np.nan_to_num(self._overlap(cells)) * (factor * self._in_regions)[chosen]
        for shape in self.rounds:
            samples = geometry.shape.values(geometry.shape.quadrature[0]) @ geometry.points[cells]
            share *= (_distance(samples, shape) <= shape.radius).mean(axis=1)
        return geometry.to_nodes(cells, geometry.corner_volumes[chosen] * share[:, None])

    def surface_weights(self, interior: bool = False) -> tuple[np.ndarray, np.ndarray]:
        """The same over the selected boundary, and those integrals times the outward normal."""
        return facet_integrals(self.geometry, self.facets(interior), self.where.spans)

    def facets(self, interior: bool = False) -> np.ndarray:
        """Those of the boundary that the place reaches into; with `interior`, inner ones too."""
        geometry = self.geometry
        near = ~np.isnan(self._overlap(geometry.cells))
        facets = geometry.facets_of(geometry.cells[near])
        facets = facets[self._candidates[facets].all(axis=1) & (self._overlap(facets) > 0)]
        listed = self.group.facets if self.group is not None else ()
        labels = label_entities(np.concatenate([facets, *listed]))
        own, named = labels[: len(facets)], labels[len(facets) :]
        _, first, counts = np.unique(own, return_index=True, return_counts=True)
        wanted = (counts == 1) | interior
        if listed:
            wanted &= np.isin(own[first], named)
        return facets[first[wanted]]

    def reach(self) -> np.ndarray:
        """The nodes that it may hold or load."""
        return self.nodes()

    def normals_at_corners(self) -> tuple[np.ndarray, np.ndarray]:
        """Each corner of each of its facets, and that facet's normal."""
        facets = self.facets()
        return facets.ravel(), facet_normals(self.geometry.points[facets]).repeat(
            facets.shape[1], 0
        )

    def walls(self) -> Iterator[Wall]:
        """None on a box, where all are flat."""
        points = self.geometry.points
        if not self.geometry.grid and len(facets := self.facets()):
            labels = components(facets[:, :1].repeat(facets.shape[1]), facets.ravel())[facets[:, 0]]
            for label in np.unique(labels):
                nodes = np.unique(own := facets[labels == label])
                yield Wall(points[nodes], facet_normals(points[own]), nodes[self.node_mask[nodes]])

    def _edge_weights(self) -> np.ndarray:
        geometry = self.geometry
        facets = geometry.facets_of(geometry.cells[~np.isnan(self._overlap(geometry.cells))])
        pairs = combinations(range(facets.shape[1]), 2)
        sides = [(a, b) for a, b in pairs if b - a in (1, facets.shape[1] - 1)]
        edges = facets[:, sides].reshape(-1, 2)
        edges = edges[self._candidates[edges].all(axis=1)]
        edges = edges[np.unique(label_entities(edges), return_index=True)[1]]
        lengths = np.linalg.norm(np.subtract(*geometry.points[edges.T]), axis=1)
        return geometry.to_nodes(edges, np.repeat(lengths * np.nan_to_num(self._overlap(edges)), 2))

    def shares(self) -> np.ndarray:
        """How a total spreads over the nodes: evenly on the first kind of place that exists."""
        named_cells = not len(self.group.nodes) if self.group else bool(self.regions)
        named_nodes = self.group is not None and not named_cells
        places = [
            self.volume_weights,
            lambda: self.surface_weights()[0],
            lambda: self.volume_weights() * (not named_nodes),
            lambda: self.surface_weights(interior=True)[0],
            self._edge_weights,
            lambda: self.node_mask * 1.0,
        ]
        for place in places[0 if named_cells else 1 :]:
            weights = place()
            if total := self.geometry.total(weights):
                return weights / total
        self._nothing()
