"""What the report's viewer gets to see."""

import json
from base64 import b64encode
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps

from ..mesh.conditions import Conditions
from ..mesh.geometry import Geometry
from .design import Plane
from .pictures import STRESS_COLOURS, stress_scale
from .sketch import some
from .surface import Surface, with_images

_DEFORMATION = 0.15  # of the part's radius, at most


def viewer_data(
    surface: Surface, geometry: Geometry, conditions: Conditions, planes: Sequence[Plane]
) -> str:
    """JSON for viewer.js, safe inside a script element. Lengths are over the part's radius."""

    def spatial(vectors: np.ndarray) -> np.ndarray:
        return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])

    def packed(array: np.ndarray, kind: str = "<f4") -> str:
        return b64encode(array.astype(kind).tobytes()).decode()

    centre = (surface.points.min(axis=0) + surface.points.max(axis=0)) / 2
    radius = np.linalg.norm(surface.points - centre, axis=1).max()

    def placed(points: np.ndarray) -> np.ndarray:
        return spatial((points - centre) / radius)

    stress = surface.fields.get("von_mises", np.zeros(len(surface.points)))
    colours = colormaps[STRESS_COLOURS](stress_scale(stress)(stress), bytes=True)[:, :3]
    cases = []
    for case in conditions.cases:
        if (motion := surface.fields.get(f"case {case.name}")) is not None:
            factor = _DEFORMATION * radius / (np.linalg.norm(motion, axis=1).max() or radius)
            force = case.force if case.force.any() else case.body_force
            nodes, most = some(force.any(axis=1)), np.linalg.norm(force, axis=1).max() or 1.0
            loaded, forces = with_images(geometry.points[nodes], force[nodes] / most, planes)
            cases.append(
                {
                    "name": case.name,
                    "magnified": float(f"{factor:.3g}"),
                    "motion": packed(spatial(motion) * factor / radius),
                    "loaded": packed(placed(loaded)),
                    "forces": packed(spatial(forces)),
                }
            )
    resisted = conditions.fixed | (conditions.springs > 0)
    for axis, position in planes:
        resisted[:, axis] &= abs(geometry.points[:, axis] - position) > geometry.tolerance
    aslant = conditions.skew is not None and conditions.skew.any(axis=(1, 2))
    held = geometry.points[some(resisted.any(axis=1) | aslant)]
    data = {
        "flat": geometry.dimension == 2,
        "points": packed(placed(surface.points)),
        "triangles": packed(surface.triangles, "<u4"),
        "colours": packed(colours, "u1"),
        "held": packed(placed(with_images(held, held, planes)[0])),
        "cases": cases,
    }
    return json.dumps(data).replace("<", "\\u003c")
