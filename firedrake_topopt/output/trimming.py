"""The design of a solid, carried on beyond its skin and then trimmed by it."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import distance_transform_edt

from ..mesh.geometry import Geometry, box
from ..mesh.grid import probe
from ..solids.skin import Skin, shape_of, skin_of
from ..solids.slicing import lattice_around
from .design import Design

_MARGIN = 2  # cells beyond the solid
_TRUSTED = 0.02  # of an inner node's volume; a node with less has values that mean little
_SAMPLING = 0.6  # of a simplex's size
_MOST_SAMPLES = 4e6
_NEEDLE = 2e-4  # of a cell: what is narrower goes, or single precision would tear the surface


def carried_beyond(design: Design) -> Design:
    """On a box around the solid. Just outside it, a node has the values of the nearest inside."""
    geometry, values = design.geometry, {"": design.phase} | design.fields
    assert geometry.skin
    least = (np.ptp(geometry.bounds, axis=0).prod() / _MOST_SAMPLES) ** (1 / geometry.dimension)
    lattice = lattice_around(geometry.skin, max(_SAMPLING * geometry.typical_cell_size, least))
    on_lattice = geometry.is_cut or geometry.grid
    lattice = geometry.like_first_cell if on_lattice else lattice
    cells = lattice.cells + 2 * _MARGIN
    around = box((cells * lattice.spacing).tolist(), cells.tolist())
    around = replace(around, points=around.points + lattice.origin - _MARGIN * lattice.spacing)
    if on_lattice:
        rows = np.full(cells + 1, -1)
        nodes = np.flatnonzero(geometry.node_volumes > _TRUSTED * lattice.spacing.prod())
        rows[tuple(lattice.positions(geometry.points[nodes]).T + _MARGIN)] = nodes
    else:
        found = {name: probe(geometry, one, around.points) for name, one in values.items()}
        values = {name: one for name, (one, _) in found.items()}
        rows = np.where(found[""][1], np.arange(len(around.points)), -1).reshape(cells + 1)
    gaps, closest = distance_transform_edt(rows < 0, return_indices=True)
    values = {name: one[rows[tuple(closest)].ravel()] for name, one in values.items()}
    return Design(around, values.pop("") * (gaps.ravel() < _MARGIN + 0.5), values, design.inside)


def trimmed(
    points: np.ndarray, triangles: np.ndarray, skin: Skin, size: float, fine: bool
) -> tuple[np.ndarray, np.ndarray]:
    """A closed surface, within the skin. With `fine`, no triangle is much larger than a cell."""
    limit = skin.shape
    if skin.dimension == 2:  # the surface is an area, extruded by `size`
        limit = limit.extrude(3 * size).translate((0, 0, -size))
    shape = shape_of(points, triangles, fine) ^ limit
    if skin.dimension == 3:
        shape = shape.refine_to_length(2 * size) if fine else shape.simplify(_NEEDLE * size)
    found = skin_of(shape)
    if skin.dimension == 3:
        return found.points, found.facets
    base = found.facets[(found.corners[..., 2] < 1e-9 * size).all(axis=1)]
    used, rows = np.unique(base[:, ::-1], return_inverse=True)
    return found.points[used, :2], rows.reshape(-1, 3)


def values_on_box(geometry: Geometry, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A nodal scalar or vector, interpolated."""
    from scipy.ndimage import map_coordinates

    if values.ndim > 1:
        return np.column_stack([values_on_box(geometry, one, points) for one in values.T])
    cells, (low, high) = np.array(geometry.grid), geometry.bounds
    places = ((points - low) / (high - low) * cells).T
    return map_coordinates(values.reshape(cells + 1), places, order=1, mode="nearest")
