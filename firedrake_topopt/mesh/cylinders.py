"""The cylinders that a place lies on: as its `where` gives one, or fitted to its facets."""

from typing import NamedTuple

import numpy as np

from ..problem.where import AXES
from ..vectors import circle_centre, spatial, unit
from .selection import Selected

_ROUNDNESS = 0.01  # how far a node may lie off the cylinder, over its radius
_MOST_TAPER = 0.1  # of a normal along the axis
_LEAST_BEND = 1e-3  # the variance of the normals, below which a face is flat


class Frames(NamedTuple):
    """Unit vectors in 3D at some nodes. In 2D the axis is z."""

    nodes: np.ndarray
    radial: np.ndarray
    axial: np.ndarray

    @property
    def tangential(self) -> np.ndarray:
        return np.cross(self.axial, self.radial)

    def among(self, nodes: np.ndarray) -> "Frames":
        return Frames(*(array[np.isin(self.nodes, nodes)] for array in self))


class Cylinder(NamedTuple):
    centre: np.ndarray  # a point of the axis
    axis: np.ndarray
    radius: float

    def is_like(self, other: "Cylinder") -> bool:
        apart = np.linalg.norm(np.cross(other.centre - self.centre, self.axis))
        near = apart + abs(other.radius - self.radius) < _ROUNDNESS * self.radius
        return bool(near and abs(self.axis @ other.axis) > 0.9999)


def frames_of(place: Selected, need: str) -> Frames:
    """At all the nodes in the place's reach, or an error that says what had the `need`."""
    geometry, where, wanted = place.geometry, place.where, place.reach()
    if given := where.cylinder or (where.sphere if geometry.dimension == 2 else None):
        axis = getattr(given, "axis", "z")
        axis = np.eye(3)[AXES.index(axis)] if isinstance(axis, str) else np.array(axis)
        return _frames(wanted, spatial(geometry.points[wanted] - given.center), unit(axis))
    frames = fitted_frames(place)
    if geometry.anywhere(len(frames.nodes) < len(wanted)):
        place.fail(
            f"{need} needs a cylinder, such as a bore, and this is not one. Select its wall "
            "alone, or give where.cylinder"
        )
    return frames


def fitted_frames(place: Selected) -> Frames:
    """At the nodes of those connected parts of the place's boundary that are cylinders."""
    geometry, found = place.geometry, [Frames(np.zeros(0, int), *np.zeros((2, 0, 3)))]
    for points, normals, nodes in place.walls():
        if fit := fitted_cylinder(spatial(points), spatial(normals), geometry.dimension == 2):
            found.append(_frames(nodes, spatial(geometry.points[nodes]) - fit.centre, fit.axis))
    return Frames(*map(np.concatenate, zip(*found, strict=True)))


def _frames(nodes: np.ndarray, offsets: np.ndarray, axis: np.ndarray) -> Frames:
    across = offsets - np.outer(offsets @ axis, axis)
    return Frames(nodes, unit(across), np.tile(axis, (len(nodes), 1)))


def fitted_cylinder(points: np.ndarray, normals: np.ndarray, flat: bool) -> Cylinder | None:
    from scipy.optimize import least_squares

    spreads, directions = np.linalg.eigh(normals.T @ normals / len(normals))
    if spreads[1] < _LEAST_BEND or len(points) < (4 if flat else 7):
        return None
    origin, size = points.mean(axis=0), np.ptp(points, axis=0).max()
    local, (first, *across) = (points - origin) / size, directions.T

    def axis_of(guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return guess[:2] @ across, unit(first + (0 if flat else guess[2:] @ across))

    def radii(guess: np.ndarray) -> np.ndarray:
        centre, axis = axis_of(guess)
        return np.linalg.norm(np.cross(local - centre, axis), axis=1)

    start = np.append(circle_centre(local @ np.transpose(across)), [] if flat else [0, 0])
    best = least_squares(lambda guess: radii(guess) - radii(guess).mean(), start, gtol=1e-14)
    if abs(best.fun).max() > _ROUNDNESS * min(radii(best.x).mean(), 1):
        return None
    centre, axis = axis_of(best.x)
    if np.median(abs(normals @ axis)) > _MOST_TAPER:  # the two rims of a cone may fit
        return None
    return Cylinder(origin + size * centre, axis, float(size * radii(best.x).mean()))
