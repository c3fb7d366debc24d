"""Local coordinate systems."""

from typing import NamedTuple

import numpy as np


class Frame(NamedTuple):
    origin: np.ndarray = np.zeros(3)
    axes: np.ndarray = np.eye(3)  # a row each

    def to_global(self, points: np.ndarray) -> np.ndarray:
        return self.origin + points @ self.axes


def _unit(vector: np.ndarray) -> np.ndarray:
    length = np.hypot.reduce(vector)
    if not 0 < length < np.inf:
        raise ValueError("its points coincide or lie on one line")
    return vector / length


def triad(first: np.ndarray, in_plane: np.ndarray) -> np.ndarray:
    """Right-handed axes along `first`, towards `in_plane`, and normal to both."""
    first = _unit(first)
    normal = np.cross(first, _unit(in_plane))
    normal = _unit(normal * (np.linalg.norm(normal) > 1e-9))
    return np.array([first, np.cross(normal, first), normal])


def _cos_sin(degrees: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """Exact at right angles, so that a turned face stays in its plane."""
    from scipy.special import cosdg, sindg

    return cosdg(np.mod(degrees, 360)), sindg(np.mod(degrees, 360))


def turned(start: np.ndarray, end: np.ndarray, degrees: float) -> Frame:
    """The rotation about the axis from `start` to `end`."""
    axis, (cos, sin) = _unit(end - start), _cos_sin(degrees)
    axes = cos * np.eye(3) + sin * np.cross(axis, np.eye(3)) + (1 - cos) * np.outer(axis, axis)
    return Frame(start - start @ axes, axes)


def from_cylindrical(points: np.ndarray) -> np.ndarray:
    """From radius, degrees about z, and z."""
    radius, angle, height = points.T
    cos, sin = _cos_sin(angle)
    return np.column_stack([radius * cos, radius * sin, height])


def from_spherical(radius: np.ndarray, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    cos, sin = _cos_sin(latitude)
    return from_cylindrical(np.column_stack([radius * cos, longitude, radius * sin]))


def axes_at(kind: str, frame: Frame, points: np.ndarray) -> np.ndarray:
    """Of a rectangular, cylindrical or spherical system: "R", "C" or "S". A row each."""
    if kind == "R":
        return np.broadcast_to(frame.axes, (len(points), 3, 3))
    x, y, z = ((points - frame.origin) @ frame.axes.T).T
    turn, up = np.arctan2(y, x), np.array([0 * x, 0 * x, 0 * x + 1])
    out, around = (
        np.array([np.cos(turn), np.sin(turn), 0 * x]),
        np.array([-np.sin(turn), np.cos(turn), 0 * x]),
    )
    tilt = np.arctan2(np.hypot(x, y), z)
    spherical = (
        out * np.sin(tilt) + up * np.cos(tilt),
        out * np.cos(tilt) - up * np.sin(tilt),
        around,
    )
    return np.moveaxis(np.array((out, around, up) if kind == "C" else spherical), 2, 0) @ frame.axes
