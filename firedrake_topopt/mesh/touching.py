"""Parts of a mesh that touch or overlap, but share no facets and so pass no load."""

import numpy as np

from .geometry import Geometry
from .nearest import nearest

_BEYOND = 0.05  # of the way from a cell's middle to its facet's


def unjoined_places(geometry: Geometry) -> np.ndarray:
    """The middles of the free facets that have another cell right behind them."""
    from .grid import probe

    free = np.flatnonzero(geometry.free_facets)
    owners, sides = np.divmod(free, len(geometry.shape.facets))
    facets = geometry.cells[owners[:, None], np.array(geometry.shape.facets)[sides]]
    middles = geometry.points[facets].mean(axis=1)
    beyond = middles + _BEYOND * (middles - geometry.points[geometry.cells[owners]].mean(axis=1))
    _, inside = probe(geometry, np.zeros(len(geometry.points)), beyond, strict=True)
    # Cells graded down to the round-off of the coordinates tell nothing.
    inside &= np.linalg.norm(beyond - middles, axis=1) > 1e-6 * geometry.extent
    # Two parts in the very same place have nothing behind their facets.
    inside |= nearest(middles, middles, 2)[0] < geometry.tolerance
    return middles[inside & ~np.isin(facets, geometry.facts.tied).all(axis=1)]


def touching_warnings(geometry: Geometry) -> list[str]:
    if geometry.grid or geometry.skin:
        return []
    remedy = "If that is not meant, merge or tie their nodes, or in Gmsh fragment the volumes."
    if len(places := unjoined_places(geometry)):
        near = ", ".join(f"{value:.6g}" for value in places[0])
        return [
            f"Parts of the mesh touch or overlap but are not joined, at {len(places)} facets such "
            f"as the one at ({near}), and pass no load there. {remedy}"
        ]
    if pinched := geometry.pinched_edges():
        return [
            f"Parts of the mesh touch along {pinched} edges without sharing the faces between "
            f"them, and pass no load across those faces. {remedy}"
        ]
    return []
