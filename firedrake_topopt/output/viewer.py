"""What the report's viewer gets to see."""

import json
from base64 import b64encode
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps

from ..mesh.conditions import Conditions
from ..mesh.geometry import Geometry
from ..mesh.loads import LoadCase
from ..vectors import spatial
from .design import Plane
from .mode_pictures import mode_shapes
from .pictures import STRESS_COLOURS, stress_scale
from .sketch import some
from .surface import Surface, with_images

_DEFORMATION = 0.15  # of the part's radius, at most


class Stage:
    """What scene.js draws. Lengths are over the radius of the points."""

    def __init__(self, points: np.ndarray, planes: Sequence[Plane] = ()) -> None:
        self._points, self._planes = points, planes
        self._centre = (points.min(axis=0) + points.max(axis=0)) / 2
        self.radius = np.linalg.norm(points - self._centre, axis=1).max()

    def placed(self, points: np.ndarray) -> str:
        return packed(spatial((points - self._centre) / self.radius))

    def arrows(self, geometry: Geometry, case: LoadCase) -> dict[str, Any]:
        force = case.force if case.force.any() else case.body_force
        nodes, most = some(force.any(axis=1)), np.linalg.norm(force, axis=1).max() or 1.0
        loaded, forces = with_images(geometry.points[nodes], force[nodes] / most, self._planes)
        return {"name": case.name, "loaded": self.placed(loaded), "forces": packed(spatial(forces))}

    def held(self, geometry: Geometry, conditions: Conditions) -> np.ndarray:
        resisted = conditions.fixed | (conditions.springs > 0)
        for axis, position in self._planes:
            resisted[:, axis] &= abs(geometry.points[:, axis] - position) > geometry.tolerance
        aslant = conditions.skew is not None and conditions.skew.any(axis=(1, 2))
        points = geometry.points[some(resisted.any(axis=1) | aslant)]
        return with_images(points, points, self._planes)[0]

    def as_json(self, triangles: np.ndarray, held: np.ndarray, **more: Any) -> str:
        """Safe inside a script element."""
        data = {
            "flat": self._points.shape[1] == 2,
            "points": self.placed(self._points),
            "triangles": packed(triangles, "<u4"),
            "held": self.placed(held),
        }
        return json.dumps(data | more).replace("<", "\\u003c")


def packed(array: np.ndarray, kind: str = "<f4") -> str:
    return b64encode(array.astype(kind).tobytes()).decode()


def viewer_data(
    surface: Surface, geometry: Geometry, conditions: Conditions, planes: Sequence[Plane]
) -> str:
    """For viewer.js."""
    stage = Stage(surface.points, planes)
    stress = surface.fields.get("von_mises", np.zeros(len(surface.points)))
    colours = colormaps[STRESS_COLOURS](stress_scale(stress)(stress), bytes=True)[:, :3]
    cases = []
    for case in conditions.cases:
        if (motion := surface.fields.get(f"case {case.name}")) is not None and motion.any():
            factor = _DEFORMATION / (np.linalg.norm(motion, axis=1).max() or stage.radius)
            deformed = {
                "magnified": float(f"{factor * stage.radius:.3g}"),
                "motion": packed(spatial(motion) * factor),
            }
            cases.append(stage.arrows(geometry, case) | deformed)
    for title, shape in mode_shapes(surface).items():
        moved = packed(spatial(shape) * _DEFORMATION)
        cases.append({"name": f"{title}, estimated", "loaded": "", "forces": "", "motion": moved})
    held = stage.held(geometry, conditions)
    return stage.as_json(surface.triangles, held, colours=packed(colours, "u1"), cases=cases)
