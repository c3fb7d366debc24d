"""Taking the mesh's facets out of a surface. VTK's filters cannot hold the domain's faces still."""

import numpy as np
from scipy.sparse import coo_array

from ..vectors import unit

_EVENING_PASSES, _BLURRING_PASSES, _FITTING_PASSES = 4, 2, 12


def smoothed(points: np.ndarray, triangles: np.ndarray, movable: np.ndarray) -> np.ndarray:
    """Taubin's filter evens out the triangles. They then turn to their neighbours' mean normal.

    Neither shrinks a member much.
    """
    triangles, points = triangles[movable[triangles].any(axis=1)], points.copy()
    faces = np.arange(triangles.size) // 3
    shape = len(triangles), len(points)
    centres = coo_array((np.full(len(faces), 1 / 3), (faces, triangles.ravel())), shape).tocsr()
    around = centres.T.tocsr()
    shares = (movable / np.maximum(around.sum(axis=1), 1 / 3))[:, None]
    for factor in (0.75, -0.795) * _EVENING_PASSES:
        points += factor * (shares * (around @ (centres @ points)) - movable[:, None] * points)

    corners = points[triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    for _ in range(_BLURRING_PASSES):
        normals = centres @ unit(around @ normals)
    normals = unit(normals)
    planes = (around @ np.einsum("fi,fj->fij", normals, normals).reshape(-1, 9)).reshape(-1, 3, 3)
    for _ in range(_FITTING_PASSES):
        heights = np.einsum("fi,fi->f", normals, centres @ points)[:, None]
        points += shares * (around @ (heights * normals) - np.einsum("nij,nj->ni", planes, points))
    return points
