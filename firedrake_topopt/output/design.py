"""A finished design as one rank sees it: mirrored back and measured."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..mesh.geometry import Geometry, components

Plane = tuple[int, float]  # the index of its normal axis, and its position
_SPECK = 0.005  # of the material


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

    def pieces(self) -> np.ndarray:
        """For each node, the number of its connected part of φ > ½; 0 for the void."""
        cells, solid = self.geometry.cells, self.phase > 0.5
        cell, corner = np.nonzero(solid[cells])
        labels = np.zeros(len(solid), dtype=int)
        if len(cell):
            parts = components(cells[cell, corner], len(solid) + cell)[: len(solid)]
            labels[solid] = 1 + np.unique(parts[solid], return_inverse=True)[1]
        return labels

    def without_specks(self) -> "Design":
        """Without the tiny loose pieces that fill no cell: grey nodes that are no structure."""
        labels, volumes = self.pieces(), self.piece_volumes()
        real = np.concatenate([[True], volumes > _SPECK * volumes.sum()])
        real[labels[self.geometry.cells].min(axis=1)] = True
        return replace(self, phase=self.phase * real[labels])

    def piece_volumes(self) -> np.ndarray:
        """In the order of their numbers."""
        return np.bincount(self.pieces(), self.geometry.node_volumes)[1:]
