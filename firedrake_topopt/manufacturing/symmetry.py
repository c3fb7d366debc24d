"""`mirror` and `repeat`: the design at a place is the mean of those at its images."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from ..problem.manufacturing import Repeat
from ..vectors import spatial, unit
from .specimen import Finding, Specimen

Planes = Sequence[tuple[int, float]]
_SAMPLES = 400_000


def images(points: np.ndarray, planes: Planes, repeat: Repeat | None = None) -> list[np.ndarray]:
    """The points themselves come first."""
    found, dimension = [points], points.shape[-1]
    if repeat:
        centre = spatial(np.array(repeat.center))
        for angle in 2 * np.pi * np.arange(1, repeat.count) / repeat.count:
            turn = Rotation.from_rotvec(angle * unit(repeat.axis)).as_matrix()
            found.append(((spatial(points) - centre) @ turn.T + centre)[..., :dimension])
    for axis, position in planes:
        across = np.eye(dimension)[axis]
        found += [image - 2 * (image - position) * across for image in found]
    return found


def measured(specimen: Specimen, planes: Planes, repeat: Repeat | None = None) -> Finding:
    part = specimen.part
    around = np.vstack(images(part.points, planes, repeat))
    points = np.random.default_rng(0).uniform(
        around.min(axis=0), around.max(axis=0), (_SAMPLES, part.dimension)
    )
    inside, *others = map(part.contains, images(points, planes, repeat))
    return specimen.lacking(points, inside, np.any(others, axis=0))
