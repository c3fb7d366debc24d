"""What kind of place a condition acts on, read from the nodes that have it."""

from typing import NamedTuple

import numpy as np

from ..mesh.facets import facet_integrals
from ..mesh.geometry import Geometry


class Place(NamedTuple):
    """Each of the condition's nodes is of one kind."""

    volumes: np.ndarray  # ∫N over the cells that it fills, and 0 at other nodes
    areas: np.ndarray  # the same over the boundary that it covers
    lone: np.ndarray  # the numbers of the rest: points, lines and inner faces


def place_of(geometry: Geometry, marked: np.ndarray) -> Place:
    touched = np.flatnonzero(marked[geometry.cells].any(axis=1))
    facets = geometry.boundary_of(geometry.cells[touched])
    areas, _ = facet_integrals(geometry, facets[marked[facets].all(axis=1)], {})
    # A cell in a corner of the mesh may have all its nodes on one marked surface.
    full = touched[marked[geometry.cells[touched]].all(axis=1)]
    full = full[(areas[geometry.cells[full]] == 0).any(axis=1)]
    volumes = geometry.to_nodes(geometry.cells[full], geometry.corner_volumes[full])
    return Place(volumes, areas, np.flatnonzero(marked & (volumes == 0) & (areas == 0)))
