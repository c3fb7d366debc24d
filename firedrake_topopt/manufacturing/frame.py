"""The raster on which a problem's rules act, and the ways to it from the mesh's nodes and back."""

import numpy as np

from ..errors import ProblemError
from ..model import Body
from ..parallel import largest
from ..problem import Problem
from ..problem.manufacturing import Manufacturing
from ..vectors import unit
from .raster import Raster
from .specimen import axes_along
from .stages import Mapped
from .symmetry import images

_COARSEST = 0.6  # of the largest cell, for the raster's step; a finer one would have gaps
_LEAST_OVERLAP = 0.3
_STEEPER = 1.1  # a grid's own layers serve if a step to the side is at most this much too steep


class Frame:
    """It covers the whole body, with its images in any symmetry planes."""

    def __init__(
        self, body: Body, problem: Problem, rules: Manufacturing, cell_size: float
    ) -> None:
        points, self._masses = body.domain.mesh.coordinates.dat.data_ro, body.masses
        dimension, planes = body.spaces.dimension, problem.symmetry_planes
        ways = [
            unit(way)[:dimension]
            for way in (rules.build, *(rules.draw or ()), rules.extrude)
            if way
        ]
        axes = axes_along(*ways or np.eye(dimension)[:1])
        spacing, self.cell_size = _spacing(body, axes, cell_size)
        widths = np.ones(dimension)
        if rules.build:
            height = spacing[1:].max() * np.tan(np.radians(rules.overhang_angle))
            if not 0.98 <= spacing[0] / height <= _STEEPER:
                widths[0], spacing[0] = max(spacing[0] / height, 1), height
        seen = np.vstack(images(points, planes)) @ axes.T
        bounds = [[sign * largest(body.comm, sign * along) for along in seen.T] for sign in (-1, 1)]
        self.raster = raster = Raster(body.comm, axes, np.array(bounds), spacing)

        mirrors = [*(rules.mirror.planes if rules.mirror else ()), *planes]
        every = images(points, mirrors, rules.repeat)
        self._images = [raster.interpolation(image, widths) for image in every]
        self._weights = [image.transposed(self._masses) for image in self._images]
        bodies = slice(None, None, len(every) // 2 ** len(planes))
        self.weights = sum(self._weights[bodies]) / (spacing * widths).prod()  # 1 inside the body
        self.present = self.weights > 1e-9
        self._require_overlap(body, rules, bodies)
        self._totals = np.sum(self._weights, axis=0).clip(1e-300)
        self._to_nodes = self._images[0] if widths[0] == 1 else raster.interpolation(points)
        self._reached = self._to_nodes(1.0 * self.present).clip(1e-300)

    def _require_overlap(self, body: Body, rules: Manufacturing, bodies: slice) -> None:
        others = np.delete(np.arange(len(self._weights)), bodies)
        inside = [body.total(self._weights[k] * self.present) / body.volume for k in others]
        if inside and np.mean(inside) < _LEAST_OVERLAP:
            names = " and ".join(name for name in rules.names if name in ("mirror", "repeat"))
            raise ProblemError(
                f"manufacturing: under {names}, only {np.mean(inside):.0%} of the body's images "
                "lie within the body; put the plane or the axis through its middle"
            )

    def from_nodes(self, values: np.ndarray) -> Mapped:
        """The mean over all images."""
        sums = sum(image.transposed(self._masses * values) for image in self._images)

        def back(gradient: np.ndarray) -> np.ndarray:
            shares = gradient * self.present / self._totals
            return self._masses * sum(image(shares) for image in self._images)

        return sums / self._totals * self.present, back

    def to_nodes(self, values: np.ndarray) -> Mapped:
        def back(gradient: np.ndarray) -> np.ndarray:
            return self._to_nodes.transposed(gradient / self._reached) * self.present

        return self._to_nodes(values * self.present) / self._reached, back

    def in_any_image(self, values: np.ndarray) -> np.ndarray:
        """The greatest that a nodal field has there."""
        pairs = zip(self._images, self._weights, strict=True)
        means = [
            image.transposed(self._masses * values) / weights.clip(1e-300)
            for image, weights in pairs
        ]
        return np.max(means, axis=0) * self.present


def _spacing(body: Body, axes: np.ndarray, cell_size: float) -> tuple[np.ndarray, float]:
    """A grid's own, if the axes are; and the size of a cell as the rules see it."""
    domain = body.domain
    if domain.lattice and np.allclose(abs(axes).max(axis=1), 1):
        return abs(axes) @ domain.lattice.spacing, float(domain.lattice.spacing.max())
    corners = domain.mesh.coordinates.dat.data_ro_with_halos[domain.own_cells()]
    size = max(cell_size, _COARSEST * largest(body.comm, np.ptp(corners, axis=1).mean(axis=1)))
    size = max(size, domain.lattice.spacing.max()) if domain.lattice else size
    return np.full(len(axes), size), float(size)
