"""The design of a solid, carried on beyond its skin and then trimmed by it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from ..manufacturing.symmetry import images
from ..mesh.geometry import Geometry, box
from ..mesh.grid import probe, simplices_of
from ..problem.manufacturing import Repeat
from ..solids.skin import Skin, shape_of, skin_of
from ..solids.slicing import lattice_around
from .design import Design

_MARGIN = 2  # cells beyond the solid
_TRUSTED = 0.02  # of an inner node's volume; a node with less has values that mean little
_SAMPLING = 0.6  # of a simplex's size
_MOST_SAMPLES = 4e6
_NEEDLE = 2e-4  # of a cell: what is narrower goes, or single precision would tear the surface


def with_skin(design: Design) -> Design:
    """A mesh's own boundary serves, where there is no solid."""
    geometry = design.geometry
    if geometry.skin:
        return design
    whole = geometry
    if geometry.grid:
        whole = box(np.ptp(geometry.bounds, axis=0).tolist(), [1] * geometry.dimension)
        whole = replace(whole, points=whole.points + geometry.bounds[0])
    cells = simplices_of(whole)
    skin = skin_of(shape_of(whole.points, Geometry(whole.points, cells).boundary_of(cells)))
    return replace(design, geometry=replace(geometry, skin=skin))


def repeated(shape: Any, repeat: Repeat) -> Any:
    """Joined with its turned images, which the cells leave a little unalike."""
    from manifold3d import Manifold, OpType

    frames = images(np.vstack([np.eye(3), np.zeros(3)]), [], repeat)
    moves = [np.column_stack([*(frame[:3] - frame[3]), frame[3]]) for frame in frames]
    return Manifold.batch_boolean([shape.transform(move) for move in moves], OpType.Add)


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
    phase = values.pop("") * (gaps.ravel() < _MARGIN + 0.5)
    return replace(design, geometry=around, phase=phase, fields=values)


def trimmed(
    points: np.ndarray,
    triangles: np.ndarray,
    skin: Skin,
    size: float,
    fine: bool,
    repeat: Repeat | None,
) -> tuple[np.ndarray, np.ndarray]:
    """A closed surface, within the skin. With `fine`, no triangle is much larger than a cell."""
    limit = skin.shape
    if skin.dimension == 2:  # the surface is an area, extruded by `size`
        limit = limit.extrude(3 * size).translate((0, 0, -size))
    shape = shape_of(points, triangles, fine)
    shape = (repeated(shape, repeat) if repeat else shape) ^ limit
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
