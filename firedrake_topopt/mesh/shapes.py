"""Linear reference cells, with corners in VTK's order."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Shape:
    name: str
    corners: tuple[tuple[int, ...], ...]
    facets: tuple[tuple[int, ...], ...]  # each numbered so that its normal points outwards
    mirrored: tuple[int, ...]  # the numbering of opposite handedness

    @property
    def dimension(self) -> int:
        return len(self.corners[0])

    @property
    def is_simplex(self) -> bool:
        return len(self.corners) == self.dimension + 1

    @property
    def facet_shape(self) -> "Shape":
        return shape_of(self.dimension - 1, len(self.facets[0]))

    @property
    def in_firedrake(self) -> np.ndarray:
        """Where each corner stands among a Firedrake cell's nodes."""
        if self.is_simplex:
            return np.arange(len(self.corners))
        return np.ravel_multi_index(tuple(np.transpose(self.corners)), [2] * self.dimension)

    @property
    def in_vtk(self) -> int:
        """VTK's number for this type of cell."""
        return {"line": 3, "triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12}[self.name]

    @cached_property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights, one point near each corner, exact for quadratics."""
        corners, count = np.array(self.corners), len(self.corners)
        centre = corners.mean(axis=0)
        shrink = (self.dimension + 2) ** -0.5 if self.is_simplex else 3**-0.5
        volume = 1 / np.prod(range(1, count)) if self.is_simplex else 1.0
        return centre + shrink * (corners - centre), np.full(count, volume / count)

    def values(self, points: np.ndarray) -> np.ndarray:
        """Shape functions, indexed [point, corner]."""
        if self.is_simplex:
            return np.column_stack([1 - points.sum(axis=1), points])
        return np.where(np.array(self.corners), points[:, None], 1 - points[:, None]).prod(axis=2)

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """Their derivatives, indexed [point, corner, axis]."""
        # Linear along each axis, so a difference is exact.
        steps = np.eye(self.dimension)
        return np.stack([self.values(points + step) - self.values(points) for step in steps], 2)


LINE = Shape("line", ((0,), (1,)), ((0,), (1,)), (1, 0))
TRIANGLE = Shape("triangle", ((0, 0), (1, 0), (0, 1)), ((0, 1), (1, 2), (2, 0)), (0, 2, 1))
QUADRILATERAL = Shape(
    "quad", ((0, 0), (1, 0), (1, 1), (0, 1)), ((0, 1), (1, 2), (2, 3), (3, 0)), (0, 3, 2, 1)
)
TETRAHEDRON = Shape(
    "tetra",
    ((0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)),
    ((0, 2, 1), (0, 1, 3), (1, 2, 3), (0, 3, 2)),
    (0, 2, 1, 3),
)
HEXAHEDRON = Shape(
    "hexahedron",
    tuple((*corner, height) for height in (0, 1) for corner in QUADRILATERAL.corners),
    ((0, 3, 2, 1), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)),
    (0, 3, 2, 1, 4, 7, 6, 5),
)
SHAPES = (LINE, TRIANGLE, QUADRILATERAL, TETRAHEDRON, HEXAHEDRON)


def shape_of(dimension: int, corners: int) -> Shape:
    return next(s for s in SHAPES if (s.dimension, len(s.corners)) == (dimension, corners))
