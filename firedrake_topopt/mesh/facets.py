"""Integrals of shape functions over facets, cut exactly where a coordinate range ends."""

from collections.abc import Mapping

import numpy as np

from ..vectors import unit
from .geometry import Geometry
from .shapes import LINE, TRIANGLE, Shape

Spans = Mapping[int, tuple[float, float]]


def facet_integrals(
    geometry: Geometry, facets: np.ndarray, spans: Spans
) -> tuple[np.ndarray, np.ndarray]:
    """∫N and ∫N n at every node, over the parts of `facets` inside `spans`."""
    shape, tolerance = geometry.shape.facet_shape, geometry.tolerance
    corners = geometry.points[facets]
    points, weights = shape.quadrature
    normals = _normals(np.einsum("qak,fai->fqki", shape.gradients(points), corners))
    weighted = shape.values(points) * weights[:, None]
    areas = np.linalg.norm(normals, axis=2) @ weighted
    directed = np.einsum("fqi,qa->fai", normals, weighted)

    crossed = np.zeros(len(facets), dtype=bool)
    for axis, (low, high) in spans.items():
        values = corners[..., axis]
        crossed |= ((values < low - tolerance) | (values > high + tolerance)).any(axis=1)
    for index in np.flatnonzero(crossed):
        outline = _clip(np.hstack([corners[index], shape.corners]), spans, tolerance)
        areas[index], directed[index] = _over_outline(outline, shape)
    by_axis = [geometry.to_nodes(facets, directed[..., i]) for i in range(geometry.dimension)]
    return geometry.to_nodes(facets, areas), np.column_stack(by_axis)


def facet_normals(corners: np.ndarray) -> np.ndarray:
    """Of unit length, from corners [facet, corner, axis]."""
    if corners.shape[2] == 2:
        return unit((corners[:, 1] - corners[:, 0])[:, ::-1] * [1, -1])
    return unit(np.cross(corners[:, 2] - corners[:, 0], corners[:, -1] - corners[:, 1]))


def _normals(tangents: np.ndarray) -> np.ndarray:
    """Outward normals, as long as the facet's Jacobian, from tangents [..., which, axis]."""
    if tangents.shape[-1] == 2:
        return tangents[..., 0, ::-1] * [1, -1]
    return np.cross(tangents[..., 0, :], tangents[..., 1, :])


def _clip(outline: np.ndarray, spans: Spans, tolerance: float) -> np.ndarray:
    """Sutherland-Hodgman. Each row is a position followed by its reference coordinates."""
    closed = len(outline) > 2
    for axis, span in spans.items():
        for bound, sign in zip(span, (1, -1), strict=True):
            depth = sign * (outline[:, axis] - bound)
            depth[abs(depth) <= tolerance] = 0
            kept = []
            for here in range(len(outline)):
                there = (here + 1) % len(outline)
                if depth[here] >= 0:
                    kept.append(outline[here])
                if depth[here] * depth[there] < 0 and (closed or there):
                    part = depth[here] / (depth[here] - depth[there])
                    kept.append(outline[here] + part * (outline[there] - outline[here]))
            outline = np.reshape(kept, (-1, outline.shape[1]))
    return outline


def _over_outline(outline: np.ndarray, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    dimension = shape.dimension + 1
    simplex = LINE if dimension == 2 else TRIANGLE
    points, weights = simplex.quadrature
    areas, directed = np.zeros(len(shape.corners)), np.zeros((len(shape.corners), dimension))
    for start in range(1, len(outline) - dimension + 2):
        piece = outline[[0, *range(start, start + dimension - 1)]]
        normal = _normals(piece[1:, :dimension] - piece[0, :dimension])
        integral = weights @ shape.values(simplex.values(points) @ piece[:, dimension:])
        areas += integral * np.linalg.norm(normal)
        directed += np.outer(integral, normal)
    return areas, directed
