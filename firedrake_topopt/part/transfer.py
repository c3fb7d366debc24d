"""The run's nodal conditions on the part's quadratic mesh.

A force at a point or along a line would move a solid without bound. There the run's mesh stands
for a small patch, so here such a node acts through a weighted mean over the nodes near it. The
weights keep its resultant and its moment, and make the spot as soft as it is on the run's mesh.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..mesh.conditions import Conditions
from ..mesh.geometry import Geometry, components
from ..mesh.grid import sampled
from ..mesh.nearest import nearest
from ..mesh.notches import material_around
from ..output.design import Plane
from ..output.surface import Surface
from .fitting import Fitted, fitted
from .places import Place, place_of
from .quadratic import Quadratic
from .restraints import Restraints, Tie

# In cells: the radius at which a patch is as soft as a node of the paper's element, measured on
# solid blocks. A row for faces, lines and points (in 2D: lines and points), and a column for each
# number of directions across them in which material lies on both sides.
_RADII = np.array([[2.6, 0.7, 0.7, 0.7], [2.6, 0.7, 0.55, 0.55], [2.3, 1.2, 0.68, 0.5]])
_ON_SIMPLICES = 1.4  # times as wide, since their nodes are stiffer
_TOUCHING = -0.1  # the height from which a lone node belongs to the part
_AFFORDABLE = 5000  # cells of the run in a 3D part, from which its mesh is the coarser one
_FINEST = {2: 0.8, 3: 1.0}  # edge, in cells of the run


class Solid(NamedTuple):
    """The part, ready to be solved."""

    mesh: Quadratic
    conditions: Conditions
    ties: list[Tie]
    patches: list[csr_array]  # for each case, the means that stand for its lone nodes
    facets: np.ndarray  # of its boundary
    warnings: list[str]


def solid_of(
    geometry: Geometry,
    height: np.ndarray,
    surface: Surface,
    conditions: Conditions,
    stressed: list[bool],
    planes: Sequence[Plane] = (),
) -> Solid:
    """`stressed` tells for each limit whether it is on stress, or else on nodes' motion."""
    marks = _marks(conditions, stressed)
    places = [place_of(geometry, mark) for mark in marks.values()]
    sizes = _sizes(geometry, height, places, any(stressed))
    mirrors, fine = None, np.quantile(geometry.node_sizes, 0.1)
    if geometry.skin:
        gaps = [abs(geometry.points[:, axis] - position) for axis, position in planes]
        mirrors, fine = np.less(gaps, geometry.tolerance), geometry.typical_cell_size
    mesh = fitted(geometry, height, places, sizes, fine, mirrors)
    faces = surface.rim() if geometry.dimension == 2 else surface.triangles
    quadratic = Quadratic.of(mesh.geometry).bent_onto(surface.points, faces, mesh)
    named = dict(zip(marks, zip(places, mesh.fills, mesh.covers, strict=True), strict=True))
    return _Transfer(geometry, height, mesh, quadratic, named).solid(conditions, stressed)


def _marks(conditions: Conditions, stressed: list[bool]) -> dict[str, np.ndarray]:
    """The nodes of each condition whose borders the new mesh must keep."""
    spread = {"springs": conditions.springs, "port": conditions.port}
    spread |= {f"case {index}": case.force for index, case in enumerate(conditions.cases)}
    spread |= {f"limit {i}": s for i, s in enumerate(conditions.limit_shares) if not stressed[i]}
    spread |= {} if conditions.skew is None else {"skew": conditions.skew}
    spread |= {} if conditions.point_masses is None else {"masses": conditions.point_masses}
    marks = {f"fixed {axis}": held for axis, held in enumerate(conditions.fixed.T)}
    return marks | {name: v.reshape(len(v), -1).any(axis=1) for name, v in spread.items()}


def _sizes(geometry: Geometry, height: np.ndarray, places: list[Place], fine: bool) -> np.ndarray:
    """Of the edges. Quadratic cells may be larger than the run's, but not around a lone node."""
    dimension, own = geometry.dimension, geometry.node_sizes
    cells = np.sum(geometry.node_volumes / own**dimension, where=height > 0)
    affordable = _AFFORDABLE * (1 + 2 * fine) * (1 if dimension == 3 else 8)
    finest = _FINEST[dimension] * own
    sizes = finest * max(
        (cells / affordable) ** (1 / dimension), 1 if fine or dimension == 2 else 1.5
    )
    for lone in (place.lone for place in places if len(place.lone)):
        gaps, owners = nearest(geometry.points[lone], geometry.points)
        radii = _patches(geometry, lone)[0][owners]
        sizes = np.minimum(sizes, np.minimum(radii / 2, finest) + 0.4 * (gaps - radii).clip(0))
    return sizes


def _patches(geometry: Geometry, lone: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each lone node's radius, and what projects onto the line or face that it lies in, if any."""
    centres, sizes = geometry.points[lone], geometry.node_sizes[lone]
    along = []
    for centre, size in zip(centres, sizes, strict=True):
        others = (centres - centre) / size
        others = others[np.linalg.norm(others, axis=1) < 1.6]
        along.append(np.linalg.pinv(others, rcond=0.3) @ others)
    walls = -np.log2(material_around(geometry, lone).clip(0.01))
    across = np.rint(geometry.dimension - np.trace(along, axis1=1, axis2=2)).astype(int).clip(1)
    if geometry.shape.is_simplex:
        sizes = _ON_SIMPLICES * sizes
    return sizes * _RADII[across - 1, np.rint(across - walls).astype(int).clip(0)], np.array(along)


class _Transfer:
    def __init__(
        self,
        geometry: Geometry,
        height: np.ndarray,
        mesh: Fitted,
        quadratic: Quadratic,
        places: dict[str, tuple[Place, np.ndarray, np.ndarray]],
    ) -> None:
        """Each of the `places` comes with the new cells that it fills and facets that it covers."""
        self._old, self._height, self._sizes = geometry, height, geometry.node_sizes
        self._mesh, self._new, self._places = mesh, quadratic, places

    def solid(self, given: Conditions, stressed: list[bool]) -> Solid:
        restraints = self._restraints(given)
        springs = _positive(self._spread("springs", given.springs))
        port, masses = self._spread("port", given.port), None
        if given.point_masses is not None:
            masses = _positive(self._spread("masses", given.point_masses[:, None], whole=True))[
                :, 0
            ]
        cases, patches, warnings = [], [], []
        for index, case in enumerate(given.cases):
            weight = self._weight(case.body_force)
            force = self._spread(f"case {index}", case.force, whole=True)
            patches.append(self._means(self._touching(self._places[f"case {index}"][0].lone)))
            motion = restraints.motions[index] if given.is_driven else None
            cases.append(replace(case, force=force, body_force=weight, motion=motion))
            sizes = np.linalg.norm(case.force, axis=1)
            if (astray := sizes[self._height < _TOUCHING].sum()) > 0.01 * sizes.sum():
                warnings.append(
                    f"{astray / sizes.sum():.0%} of load case {case.name!r} acts beside the part, "
                    "and was moved onto it."
                )
        shares = [
            self._region(old) if stressed[i] else self._spread(f"limit {i}", old[:, None])[:, 0]
            for i, old in enumerate(given.limit_shares)
        ]
        ones = np.ones(len(springs))
        conditions = Conditions(
            restraints.fixed, springs, ones, cases, port, shares, ones, None, masses
        )
        return Solid(self._new, conditions, restraints.ties, patches, self._mesh.facets, warnings)

    def _restraints(self, given: Conditions) -> Restraints:
        new, axes = (
            Restraints(self._new.points.shape, len(given.cases)),
            np.eye(self._old.dimension),
        )
        at_rest = np.zeros(given.fixed.shape)
        # Indexed [node, case, axis].
        motions = np.stack([at_rest if c.motion is None else c.motion for c in given.cases], axis=1)
        for axis, marked in enumerate(given.fixed.T):
            nodes = self._nodes_in(f"fixed {axis}")
            new.fix(nodes, axis, self._carried(motions[..., axis], marked, nodes).T)
        if given.skew is not None:
            nodes, marked = self._nodes_in("skew"), given.skew.trace(axis1=1, axis2=2) > 0
            carried = (self._carried(values, marked, nodes) for values in (given.skew, motions))
            for node, held, motion in zip(nodes[:, None], *carried, strict=True):
                new.tie(node, np.ones(1), held, motion)
            for lone, nodes, weights in self._lone_nodes("skew"):
                new.tie(nodes, weights, given.skew[lone], motions[lone])
        for axis, along in enumerate(axes):
            for lone, nodes, weights in self._lone_nodes(f"fixed {axis}"):
                new.tie(nodes, weights, np.diag(along), motions[lone])
        return new

    def _nodes_in(self, name: str) -> np.ndarray:
        _, fills, covers = self._places[name]
        return np.union1d(self._new.cells[fills], self._new.nodes_of(self._mesh.facets[covers]))

    def _carried(self, values: np.ndarray, marked: np.ndarray, nodes: np.ndarray) -> np.ndarray:
        """To some new nodes, from the marked old ones alone."""
        if not (len(nodes) and values.any()):
            return np.zeros((len(nodes), *values.shape[1:]))
        flat = marked[:, None] * np.insert(values.reshape(len(values), -1), 0, 1, axis=1)
        points = self._new.points[nodes]
        found = sampled(self._old, flat, points)[0]
        if (astray := found[:, 0] < 1e-6).any():
            found[astray] = flat[marked][nearest(self._old.points[marked], points[astray])[1]]
        return (found[:, 1:] / found[:, :1]).reshape(len(nodes), *values.shape[1:])

    def _lone_nodes(self, name: str) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each with the nodes of its patch, and their weights."""
        lone = self._touching(self._places[name][0].lone)
        means = self._means(lone)
        for node, row in zip(lone, map(slice, means.indptr, means.indptr[1:]), strict=True):
            yield node, means.indices[row], means.data[row]

    def _touching(self, nodes: np.ndarray) -> np.ndarray:
        return nodes[self._height[nodes] > _TOUCHING]

    def _at(self, values: np.ndarray, simplices: np.ndarray) -> np.ndarray:
        """A density on the run's nodes, integrated over some new cells or facets."""
        if not len(simplices):
            return np.zeros((len(self._new.points), values.shape[1]))
        points, integral = self._new.integral(simplices)
        return integral @ sampled(self._old, values, points)[0]

    def _spread(self, name: str, amounts: np.ndarray, whole: bool = False) -> np.ndarray:
        """What falls on the part; with `whole`, the rest is moved onto it."""
        place, fills, covers = self._places[name]
        densities = [
            amounts * np.divide(1, sizes, out=0 * sizes, where=sizes > 0)[:, None]
            for sizes in (place.volumes, place.areas * (place.volumes == 0))
        ]
        new = self._at(densities[0], self._mesh.geometry.cells[fills])
        new += self._at(densities[1], self._mesh.facets[covers])
        lone = self._touching(place.lone)
        means = self._means(lone)
        if whole:
            rest = amounts.copy()
            rest[lone] = 0
            new = self._balanced(new, rest)
        return new + means.T @ amounts[lone]

    def _balanced(self, new: np.ndarray, old: np.ndarray) -> np.ndarray:
        """With the resultant and the first moments that each connected load had."""
        loaded = abs(old).sum(axis=1) > 0
        if not loaded.any():
            return new
        cell, corner = np.nonzero(loaded[self._old.cells])
        sources = np.flatnonzero(loaded)
        labels = components(self._old.cells[cell, corner], len(loaded) + cell)[sources]
        targets = np.flatnonzero(new.any(axis=1))
        theirs = labels[nearest(self._old.points[sources], self._new.points[targets])[1]]
        for label in np.unique(labels):
            mine, nodes = sources[labels == label], targets[theirs == label]
            centre = self._old.points[mine].mean(axis=0)
            if not len(nodes):
                closest = nearest(self._new.points, self._old.points[mine])[1]
                np.add.at(new, closest, old[mine])
                continue
            size = np.ptp(self._old.points[mine], axis=0).max() + self._sizes[mine].max()
            before, now = (
                np.insert((points - centre) / size, 0, 1, axis=1)
                for points in (self._old.points[mine], self._new.points[nodes])
            )
            weighted = np.linalg.norm(new[nodes], axis=1)[:, None] * now
            missing = before.T @ old[mine] - now.T @ new[nodes]
            new[nodes] += weighted @ np.linalg.lstsq(now.T @ weighted, missing, rcond=1e-6)[0]
            new[nodes] += (
                weighted[:, :1]
                / weighted[:, 0].sum()
                * (old[mine].sum(axis=0) - new[nodes].sum(axis=0))
            )
        return new

    def _weight(self, amounts: np.ndarray) -> np.ndarray:
        cells = self._mesh.geometry.cells if amounts.any() else self._mesh.geometry.cells[:0]
        return self._at(amounts / self._old.node_volumes[:, None], cells)

    def _region(self, shares: np.ndarray) -> np.ndarray:
        return 1.0 * (sampled(self._old, 1.0 * (shares > 0), self._new.points)[0] > 0.99)

    def _means(self, lone: np.ndarray) -> csr_array:
        """A row of weights for each lone node. No two rows share a node."""
        points, rows = self._new.points, []
        if not len(lone):
            return csr_array((0, len(points)))
        centres, (radii, along) = self._old.points[lone], _patches(self._old, lone)
        gaps, owners = nearest(centres, points)
        near = np.flatnonzero(gaps < radii[owners] + self._sizes[lone][owners])
        for index, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
            nodes = near[owners[near] == index]
            offsets = (points[nodes] - centre) / radius
            # Along a line or a face, its nodes' patches merge into one.
            offsets -= offsets @ along[index]
            within = np.linalg.norm(offsets, axis=1) < 1
            nodes, offsets = nodes[within], offsets[within]
            if not len(nodes):
                nodes, offsets = nearest(points, centre[None])[1], 0 * centre[None]
            is_corner = nodes < len(self._new.straight.points)
            rows.append(
                (_fit_at_origin(offsets, np.where(is_corner, 0.3, 1)), 0 * nodes + index, nodes)
            )
        weights, *where = map(np.concatenate, zip(*rows, strict=True))
        return coo_array((weights, where), shape=(len(lone), len(points))).tocsr()


def _positive(amounts: np.ndarray) -> np.ndarray:
    """With the same sum in each column. A patch has negative weights too."""
    sums = abs(amounts).sum(axis=0)
    return abs(amounts) * amounts.sum(axis=0) / np.where(sums > 0, sums, 1)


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
