"""Fields for ParaView. Each rank writes its own cells."""

from collections.abc import Mapping
from pathlib import Path
from xml.sax.saxutils import quoteattr

import meshio
import numpy as np
from firedrake import Function

from ..mesh.shapes import shape_of
from ..parallel import on_root, together
from .storage import write_text


def write_fields(stem: Path, fields: Mapping[str, Function]) -> None:
    """`stem`.pvtu, and beside it a .vtu piece for each rank.

    Firedrake's VTKFile would leave the other ranks waiting when one cannot write.
    """
    mesh = fields["phase"].function_space().mesh()
    comm, cells = mesh.comm, fields["phase"].cell_node_map().values
    shape = shape_of(mesh.topological_dimension, cells.shape[1])

    def padded(field: Function) -> np.ndarray:
        values = field.dat.data_ro_with_halos
        if values.ndim == 2:
            return np.pad(values, [(0, 0), (0, 3 - values.shape[1])])
        return values.reshape(len(values), 9) if values.ndim == 3 else values

    points, cells = padded(mesh.coordinates), cells[:, shape.in_firedrake]
    edges = points[cells] - points[cells[:, :1]]
    axes = [shape.corners.index(tuple(axis)) for axis in np.eye(shape.dimension, dtype=int)]
    inverted = np.linalg.det(edges[:, axes, : shape.dimension]) < 0
    cells = np.where(inverted[:, None], cells[:, shape.mirrored], cells)
    data = {name: padded(field) for name, field in fields.items()}
    pieces = [f"{stem.name}_{rank}.vtu" for rank in range(comm.size)]

    def write_piece() -> None:
        stem.parent.mkdir(exist_ok=True)
        piece = meshio.Mesh(points, [(shape.name, cells)], point_data=data)
        meshio.vtu.write(stem.parent / pieces[comm.rank], piece, compression=None)

    def array(name: str, values: np.ndarray) -> str:
        return f'<PDataArray type="Float64" Name="{name}" NumberOfComponents="{values[0].size}"/>'

    lines = [
        '<VTKFile type="PUnstructuredGrid" version="0.1"><PUnstructuredGrid>',
        f"<PPoints>{array('Points', points)}</PPoints>",
        f"<PPointData>{''.join(array(*item) for item in data.items())}</PPointData>",
        *(f'<Piece Source="{piece}"/>' for piece in pieces),
        "</PUnstructuredGrid></VTKFile>\n",
    ]
    together(comm, write_piece)
    on_root(comm, lambda: write_text(stem.with_suffix(".pvtu"), "\n".join(lines)))


def write_collection(path: Path, files: Mapping[int, str]) -> None:
    """A .pvd file that lists .pvtu files by step."""
    entries = [f'<DataSet timestep="{step}" file={quoteattr(f)}/>' for step, f in files.items()]
    start, end = (
        '<VTKFile type="Collection" version="0.1"><Collection>',
        "</Collection></VTKFile>\n",
    )
    write_text(path, "\n".join([start, *entries, end]))
