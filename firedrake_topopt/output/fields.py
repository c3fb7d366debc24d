"""Fields for ParaView. Each rank writes its own cells."""

import sys
from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np
from firedrake import Function

from ..mesh.distributed import Domain
from ..mesh.shapes import shape_of
from ..parallel import on_root, together
from .storage import write_text

_TYPES = {"float64": "Float64", "int32": "Int32", "int64": "Int64", "uint8": "UInt8"}


def write_fields(stem: Path, domain: Domain, fields: Mapping[str, Function]) -> None:
    """`stem`.pvtu, and beside it a .vtu piece for each rank.

    Firedrake's VTKFile would leave the other ranks waiting when one cannot write.
    """
    comm, points = domain.mesh.comm, _padded(domain.mesh.coordinates)
    data = {name: _padded(field) for name, field in fields.items()}
    pieces = [f"{stem.name}_{rank}.vtu" for rank in range(comm.size)]

    def write_piece() -> None:
        stem.parent.mkdir(exist_ok=True)
        _write_piece(stem.parent / pieces[comm.rank], points, _cells(domain, points), data)

    lines = [
        '<VTKFile type="PUnstructuredGrid" version="0.1"><PUnstructuredGrid>',
        f"<PPoints><PDataArray {_described('Points', points)}/></PPoints><PPointData>",
        *(f"<PDataArray {_described(*item)}/>" for item in data.items()),
        "</PPointData>",
        *(f'<Piece Source="{piece}"/>' for piece in pieces),
        "</PUnstructuredGrid></VTKFile>\n",
    ]
    together(comm, write_piece)
    on_root(comm, lambda: write_text(stem.with_suffix(".pvtu"), "\n".join(lines)))


def _padded(field: Function) -> np.ndarray:
    values = field.dat.data_ro_with_halos
    if values.shape[1:] == (2,):
        return np.pad(values, [(0, 0), (0, 1)])
    return values.reshape(len(values), 9) if values.ndim == 3 else values


def _cells(domain: Domain, points: np.ndarray) -> dict[str, np.ndarray]:
    cells = domain.own_cells()
    shape = shape_of(domain.mesh.topological_dimension, cells.shape[1])
    cells, origin = cells[:, shape.in_firedrake], points[cells[:, 0]]
    ends = [shape.corners.index(tuple(axis)) for axis in np.eye(shape.dimension, dtype=int)]
    first, second, *third = (points[cells[:, end]] - origin for end in ends)
    inverted = (np.cross(first, second) * (third[0] if third else [0, 0, 1])).sum(axis=1) < 0
    cells[inverted] = cells[inverted][:, shape.mirrored]
    return {
        "connectivity": cells.ravel(),
        "offsets": cells.shape[1] * np.arange(1, len(cells) + 1),
        "types": np.full(len(cells), shape.in_vtk, dtype=np.uint8),
    }


def _described(name: str, values: np.ndarray) -> str:
    width = f' NumberOfComponents="{values.shape[1]}"' if values.ndim > 1 else ""
    return f'type="{_TYPES[values.dtype.name]}" Name="{name}"{width}'


def _write_piece(
    path: Path, points: np.ndarray, cells: dict[str, np.ndarray], data: dict[str, np.ndarray]
) -> None:
    """With the arrays appended as they are: meshio would hold three more copies of them all."""
    sections = {"Points": {"Points": points}, "Cells": cells, "PointData": data}
    lines, offset = [], 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, values in arrays.items():
            lines.append(
                f'<DataArray {_described(name, values)} format="appended" offset="{offset}"/>'
            )
            offset += 8 + values.nbytes
        lines.append(f"</{section}>")
    head = [
        '<VTKFile type="UnstructuredGrid" version="1.0" header_type="UInt64" '
        f'byte_order="{sys.byteorder.capitalize()}Endian"><UnstructuredGrid>',
        f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(cells["types"])}">',
        *lines,
        '</Piece></UnstructuredGrid><AppendedData encoding="raw">_',
    ]
    with path.open("wb") as file:
        file.write("\n".join(head).encode())
        for values in (values for arrays in sections.values() for values in arrays.values()):
            file.write(values.nbytes.to_bytes(8, sys.byteorder))
            file.write(np.ascontiguousarray(values).data)
        file.write(b"\n</AppendedData></VTKFile>\n")


def write_collection(path: Path, files: Mapping[int, str]) -> None:
    """A .pvd file that lists .pvtu files by step."""
    entries = [f'<DataSet timestep="{step}" file={quoteattr(f)}/>' for step, f in files.items()]
    start, end = (
        '<VTKFile type="Collection" version="0.1"><Collection>',
        "</Collection></VTKFile>\n",
    )
    write_text(path, "\n".join([start, *entries, end]))
