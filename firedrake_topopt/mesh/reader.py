"""From a mesh file to a Geometry of linear, right-handed cells of one kind."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np

from ..errors import ProblemError
from . import formats
from .geometry import Geometry, Group, label_entities, right_handed
from .shapes import SHAPES

log = logging.getLogger(__name__)
_CORNERS = {shape.name: len(shape.corners) for shape in SHAPES} | {"vertex": 1}
_MOST_FIELD_VALUES = 1000  # a field with more values holds data, not labels


def read_geometry(path: Path, scale: float = 1.0) -> Geometry:
    try:
        return _Conversion(formats.read(path)).geometry(scale)
    except ProblemError as error:
        raise ProblemError(f"mesh.file: {path} {error}") from None


def _linear_name(block: meshio.CellBlock) -> str:
    return block.type.rstrip("0123456789")


class _Conversion:
    def __init__(self, mesh: meshio.Mesh) -> None:
        self.mesh = mesh
        self.dimension = max((block.dim for block in mesh.cells if len(block)), default=0)
        if self.dimension < 2:
            raise ProblemError(
                "has no 2D or 3D cells (in Gmsh, put the surface or volume in a physical group)"
            )
        self.corners = [
            np.asarray(block.data[:, : _CORNERS.get(_linear_name(block))], dtype=int)
            for block in mesh.cells
        ]
        if any(np.any((block < 0) | (block >= len(mesh.points))) for block in self.corners):
            raise ProblemError("has cells that refer to nodes which it lacks")
        cells, self.origin = self._cells()
        # Gmsh 2.2 repeats a cell for each group that holds it.
        _, first, self.distinct = np.unique(
            label_entities(cells), return_index=True, return_inverse=True
        )
        self.used = np.unique(cells)
        self.renumber = np.full(len(mesh.points), -1)
        self.renumber[self.used] = np.arange(len(self.used))
        self.cells = self.renumber[cells[first]]

    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The cells of full dimension, and the [block, row] of the file that each came from."""
        blocks = {i: b for i, b in enumerate(self.mesh.cells) if b.dim == self.dimension and len(b)}
        kinds = {_linear_name(block) for block in blocks.values()}
        split = kinds == {"triangle", "quad"}
        if not split and (len(kinds) > 1 or not kinds <= set(_CORNERS)):
            raise ProblemError(
                f"has {' and '.join(sorted(kinds))} cells; remesh with tetrahedra alone or "
                "hexahedra alone (in Gmsh: no recombination, or Mesh.SubdivisionAlgorithm = 2)"
            )
        if split:
            log.info(
                "The mesh mixes triangles and quadrilaterals: each quadrilateral is cut in two. "
                "For the paper's element, remesh with Mesh.SubdivisionAlgorithm = 1 in Gmsh."
            )
        if any(block.type != _linear_name(block) for block in blocks.values()):
            log.info("The mesh has second-order cells: only their corners are used.")
        cells, origins = [], []
        for index in blocks:
            corners = self.corners[index]
            halves = split and corners.shape[1] == 4
            for part in [corners[:, [0, 1, 2]], corners[:, [0, 2, 3]]] if halves else [corners]:
                cells.append(part)
                origins.append(np.column_stack([np.full(len(part), index), np.arange(len(part))]))
        return np.concatenate(cells), np.concatenate(origins)

    def geometry(self, scale: float) -> Geometry:
        points = scale * np.asarray(self.mesh.points, dtype=float)[self.used]
        if not np.isfinite(points).all():
            raise ProblemError("has coordinates that are not finite")
        if np.any(np.ptp(points[:, self.dimension :], axis=0) > 1e-6 * np.ptp(points)):
            raise ProblemError(
                "is a surface outside the plane z = constant; mesh the volume, or turn it into x-y"
            )
        points = np.ascontiguousarray(points[:, : self.dimension])
        fields = self._fields()
        return Geometry(points, right_handed(points, self.cells), self._groups(fields), fields)

    def _group(self, members: Sequence[np.ndarray | None]) -> Group:
        """The group of these rows of each block."""
        parts = [Group()]
        for index, (block, rows) in enumerate(zip(self.mesh.cells, members, strict=False)):
            if rows is None or not len(rows):
                continue
            if block.dim == self.dimension:
                chosen = (self.origin[:, 0] == index) & np.isin(self.origin[:, 1], rows)
                parts.append(Group(cells=self.distinct[chosen]))
                continue
            entities = self.renumber[self.corners[index][np.asarray(rows, dtype=int)]]
            entities = entities[(entities >= 0).all(axis=1)]
            facets = (entities,) if block.dim == self.dimension - 1 else ()
            parts.append(Group(nodes=entities.ravel(), facets=facets))
        return Group.union(parts)

    def _fields(self) -> dict[str, dict[str, Group]]:
        fields = {}
        for name, blocks in self.mesh.cell_data.items():
            values = np.unique(np.concatenate([np.ravel(block) for block in blocks]))
            scalar = all(np.size(block) == len(block) for block in blocks)
            if scalar and len(values) <= _MOST_FIELD_VALUES and np.all(values % 1 == 0):
                fields[name] = {
                    str(int(value)): self._group([np.flatnonzero(b == value) for b in blocks])
                    for value in values
                }
        return fields

    def _groups(self, fields: dict[str, dict[str, Group]]) -> dict[str, Group]:
        mesh = self.mesh
        only_field = next(iter(fields.values())) if len(fields) == 1 else {}
        groups = dict(fields.get("gmsh:physical", only_field))
        if "gmsh:physical" in fields:
            groups.pop("0", None)  # Gmsh's mark for "in no group"
        for name, members in mesh.cell_sets.items():
            if not name.startswith("gmsh:"):
                groups[name] = self._group(members)
        for name, tag in mesh.field_data.items():
            if "gmsh:physical" in fields and np.shape(tag) == (2,):
                number, dimension = tag
                if name not in groups:
                    tags = zip(mesh.cells, mesh.cell_data["gmsh:physical"], strict=True)
                    groups[name] = self._group(
                        [
                            np.flatnonzero(t == number) if b.dim == dimension else None
                            for b, t in tags
                        ]
                    )
                # meshio tags a cell with only the first of its groups.
                groups[str(number)] = Group.union([groups.get(str(number), Group()), groups[name]])
        for name, members in mesh.point_sets.items():
            nodes = self.renumber[members]
            groups[name] = replace(groups.get(name, Group()), nodes=nodes[nodes >= 0])
        return groups
