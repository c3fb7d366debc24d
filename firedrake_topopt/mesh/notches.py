"""The sharp inner corners of a mesh, where the true stress has no bound."""

import numpy as np

from .geometry import Geometry

_FACTOR = 2.5  # makes up for what linear cells miss there, so that a design keeps clear
_REENTRANT = 0.62  # of the surroundings: more material than this makes a boundary node a notch
_RAYS = 400


def material_around(geometry: Geometry, nodes: np.ndarray) -> np.ndarray:
    """The share of each node's close surroundings that is in the mesh: ½ on a flat face."""
    from .grid import probe

    rays = np.random.default_rng(0).normal(size=(_RAYS // 2, geometry.dimension))
    reach = 0.05 * geometry.node_sizes[nodes, None, None]
    probes = geometry.points[nodes, None] + reach * np.vstack([rays, -rays])
    inside = probe(geometry, geometry.node_volumes, np.concatenate(probes), strict=True)[1]
    return inside.reshape(len(nodes), -1).mean(axis=1)


def notch_factors(geometry: Geometry) -> np.ndarray:
    factors = np.ones(len(geometry.points))
    if not geometry.grid:
        rim = np.unique(geometry.facets_of(geometry.cells)[geometry.free_facets])
        factors[rim[material_around(geometry, rim) > _REENTRANT]] = _FACTOR
    return factors
