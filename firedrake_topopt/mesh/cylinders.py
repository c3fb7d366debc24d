"""The cylinders that a place lies on: as its `where` gives one, or fitted to its facets."""

from typing import NamedTuple

import numpy as np

from ..problem.where import AXES
from .geometry import components
from .selection import Selected

_ROUNDNESS = 0.01  # how far a node may lie off the cylinder, over its radius
_LEAST_BEND = 1e-3  # the variance of the normals, below which a face is flat


class Frames(NamedTuple):
    """Unit vectors in 3D at some nodes. In 2D the axis is z."""

    nodes: np.ndarray
    radial: np.ndarray
    axial: np.ndarray

    @property
    def tangential(self) -> np.ndarray:
        return np.cross(self.axial, self.radial)


def frames_of(place: Selected, need: str) -> Frames:
    """At all the place's nodes, or an error that says what had the `need`."""
    geometry, where = place.geometry, place.where
    if given := where.cylinder or (where.sphere if geometry.dimension == 2 else None):
        axis = getattr(given, "axis", "z")
        axis = np.eye(3)[AXES.index(axis)] if isinstance(axis, str) else np.array(axis)
        nodes, centre = place.nodes(), _spatial(np.array([given.center]))[0]
        return _frames(nodes, _spatial(geometry.points[nodes]) - centre, unit(axis))
    wanted, frames = place.nodes(), fitted_frames(place)
    if geometry.anywhere(len(frames.nodes) < len(wanted)):
        place.fail(
            f"{need} needs a cylinder, such as a bore, and this is not one. Select its wall "
            "alone, or give where.cylinder"
        )
    return frames


def fitted_frames(place: Selected) -> Frames:
    """At the nodes of those connected parts of the place's boundary that are cylinders."""
    geometry, found = place.geometry, [Frames(np.zeros(0, int), *np.zeros((2, 0, 3)))]
    facets = () if geometry.grid or geometry.patch else place.facets()
    if len(facets):
        facets = np.asarray(facets)
        labels = components(facets[:, :1].repeat(facets.shape[1]), facets.ravel())[facets[:, 0]]
        for label in np.unique(labels):
            nodes = np.unique(facets[labels == label])
            points = _spatial(geometry.points[nodes])
            normals = _spatial(facet_normals(geometry.points[facets[labels == label]]))
            if fit := _fitted(points, normals, geometry.dimension == 2):
                chosen = place.node_mask[nodes]
                found.append(_frames(nodes[chosen], points[chosen] - fit[0], fit[1]))
    return Frames(*map(np.concatenate, zip(*found, strict=True)))


def facet_normals(corners: np.ndarray) -> np.ndarray:
    """Of unit length, from corners [facet, corner, axis]."""
    if corners.shape[2] == 2:
        return unit((corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1])
    return unit(np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]))


def unit(vectors: np.ndarray) -> np.ndarray:
    """Zero stays zero."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True).clip(1e-300)


def _spatial(vectors: np.ndarray) -> np.ndarray:
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])


def _frames(nodes: np.ndarray, offsets: np.ndarray, axis: np.ndarray) -> Frames:
    across = offsets - np.outer(offsets @ axis, axis)
    return Frames(nodes, unit(across), np.tile(axis, (len(nodes), 1)))


def _fitted(
    points: np.ndarray, normals: np.ndarray, flat: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """A point of the axis, and its direction."""
    from scipy.optimize import least_squares

    spreads, directions = np.linalg.eigh(normals.T @ normals / len(normals))
    if spreads[1] < _LEAST_BEND or len(points) < (4 if flat else 7):
        return None
    origin, size = points.mean(axis=0), np.ptp(points, axis=0).max()
    local, (first, *across) = (points - origin) / size, directions.T
    seen = local @ np.transpose(across)
    circle = np.linalg.lstsq(np.insert(2 * seen, 2, 1, axis=1), (seen**2).sum(axis=1))[0]

    def axis_of(guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return guess[:2] @ across, unit(first + (0 if flat else guess[2:] @ across))

    def radii(guess: np.ndarray) -> np.ndarray:
        centre, axis = axis_of(guess)
        return np.linalg.norm(np.cross(local - centre, axis), axis=1)

    start = np.append(circle[:2], [] if flat else [0, 0])
    best = least_squares(lambda guess: radii(guess) - radii(guess).mean(), start, gtol=1e-14)
    if abs(best.fun).max() > _ROUNDNESS * min(radii(best.x).mean(), 1):
        return None
    centre, axis = axis_of(best.x)
    return origin + size * centre, axis
