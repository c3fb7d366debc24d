"""A finished design as one rank sees it: mirrored back and measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ..mesh.geometry import Geometry, components

Plane = tuple[int, float]  # the index of its normal axis, and its position


@dataclass(frozen=True)
class Design:
    geometry: Geometry
    phase: np.ndarray
    fields: dict[str, np.ndarray] = field(default_factory=dict)  # further nodal scalars

    @property
    def volume(self) -> float:
        return float(self.geometry.node_volumes @ self.phase)

    def mirrored(self, planes: Sequence[Plane]) -> "Design":
        """The whole part, of which this is the side on one hand of each symmetry plane."""
        design = self
        for axis, position in planes:
            geometry = design.geometry
            off_plane = abs(geometry.points[:, axis] - position) > geometry.tolerance
            count = len(off_plane)
            twin = np.where(off_plane, count + np.cumsum(off_plane) - 1, np.arange(count))
            source = np.concatenate([np.arange(count), np.flatnonzero(off_plane)])
            points = geometry.points[source]
            points[count:, axis] = 2 * position - points[count:, axis]
            cells = np.vstack([geometry.cells, twin[geometry.cells][:, geometry.shape.mirrored]])
            fields = {name: values[source] for name, values in design.fields.items()}
            design = Design(Geometry(points, cells), design.phase[source], fields)
        return design

    def piece_volumes(self) -> np.ndarray:
        """Of each connected part of φ > ½, largest first."""
        geometry, solid = self.geometry, self.phase > 0.5
        cell, corner = np.nonzero(solid[geometry.cells])
        if not len(cell):
            return np.zeros(0)
        labels = components(geometry.cells[cell, corner], len(solid) + cell)[: len(solid)]
        volumes = np.bincount(labels[solid], geometry.node_volumes[solid])
        return np.sort(volumes[volumes > 0])[::-1]
