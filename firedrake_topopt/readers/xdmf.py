"""XDMF, through meshio."""

import contextlib
import io
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..errors import ProblemError
from .apart import unreadable
from .record import BY_DIMENSION, SHAPES, Block, MeshFile


def files(path: Path) -> list[Path]:
    """The file, and those that hold its arrays."""
    try:
        items = list(ElementTree.parse(path).iter("DataItem"))
    except ElementTree.ParseError:
        return [path]
    texts = ((item.get("Format"), (item.text or "").strip()) for item in items)
    names = (
        t.rpartition(":")[0] if kind == "HDF" else t
        for kind, t in texts
        if kind in ("HDF", "Binary")
    )
    return [path, *(path.parent / n for n in dict.fromkeys(names) if (path.parent / n).is_file())]


def read(path: Path) -> MeshFile:
    import meshio  # slow to load

    try:
        with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
            found = meshio.xdmf.read(str(path))
    except Exception as error:
        raise unreadable(f"{type(error).__name__}: {error}") from None
    points = np.asarray(found.points, dtype=float)
    mesh = MeshFile(np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
    for block in found.cells:
        shape, nodes = block.type.rstrip("0123456789"), np.asarray(block.data, dtype=int)
        if shape not in SHAPES:
            raise ProblemError(f"has cells of the kind {block.type}, which is not supported")
        if np.any((nodes < 0) | (nodes >= len(points))):
            raise ProblemError("has cells that refer to nodes which it lacks")
        mesh.blocks.append(Block(shape, nodes))
    for name, blocks in found.cell_data.items():
        mesh.add_field(name, np.concatenate([np.ravel(block) for block in blocks]))
    mesh.name_field_values()
    # A converted Gmsh file keeps each group's name with its number and dimension.
    for name, tag in found.field_data.items():
        if np.shape(tag) == (2,) and 0 <= tag[1] <= 3:
            key = f"gmsh:physical {BY_DIMENSION[int(tag[1])]} {int(tag[0])}"
            mesh.names |= {name: [key]} if key in mesh.sets else {}
    return mesh
