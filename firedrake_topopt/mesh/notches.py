"""The sharp inner corners of a mesh, where the true stress has no bound."""

import numpy as np

from ..solids.closing import neighbours, sides_of
from ..solids.skin import Skin
from .geometry import Geometry
from .nearest import nearest

_FACTOR = 2.5  # makes up for what linear cells miss there, so that a design keeps clear
_REENTRANT = 0.62  # of the surroundings: more material than this makes a boundary node a notch
_SHARP = np.cos(2 * np.pi * (_REENTRANT - 0.5))  # the same, between two faces' normals
_RAYS = 400


def material_around(geometry: Geometry, nodes: np.ndarray) -> np.ndarray:
    """The share of each node's close surroundings that is in the mesh: ½ on a flat face."""
    from .grid import probe

    rays = np.random.default_rng(0).normal(size=(_RAYS // 2, geometry.dimension))
    reach = 0.05 * geometry.node_sizes[nodes, None, None]
    probes = geometry.points[nodes, None] + reach * np.vstack([rays, -rays])
    inside = probe(geometry, geometry.node_volumes, np.concatenate(probes), strict=True)[1]
    return inside.reshape(len(nodes), -1).mean(axis=1)


def _inner_corners(skin: Skin, spacing: float) -> np.ndarray:
    """Points along those of a solid."""
    pairs = neighbours(skin.facets)
    first, second = (pairs // skin.dimension).T
    across = skin.corners[second].mean(axis=1) - skin.corners[first].mean(axis=1)
    hollow = np.einsum("ni,ni->n", across, skin.normals[first]) > 0
    sharp = np.einsum("ni,ni->n", skin.normals[first], skin.normals[second]) < _SHARP
    edges = skin.points[sides_of(skin.facets)[pairs[hollow & sharp, 0]]]
    along = [
        np.linspace(e[0], e[-1], 2 + int(np.linalg.norm(e[0] - e[-1]) / spacing)) for e in edges
    ]
    return np.concatenate([skin.points[:0], *along])


def notch_factors(geometry: Geometry) -> np.ndarray:
    factors = np.ones(len(geometry.points))
    if geometry.is_cut:
        assert geometry.skin
        if len(places := _inner_corners(geometry.skin, geometry.typical_cell_size / 2)):
            factors[nearest(geometry.points, places)[1]] = _FACTOR
    elif not geometry.grid:
        rim = np.unique(geometry.facets_of(geometry.cells)[geometry.free_facets])
        factors[rim[material_around(geometry, rim) > _REENTRANT]] = _FACTOR
    return factors
