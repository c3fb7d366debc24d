"""VTK's legacy and XML files, through VTK."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonDataModel import vtkCellTypeUtilities
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkIOLegacy import vtkDataSetReader
from vtkmodules.vtkIOXML import vtkXMLGenericDataObjectReader

from ..errors import ProblemError
from .apart import unreadable
from .record import SHAPES, Block, MeshFile, joined
from .source import read_text

# Linear cells, and then their quadratic, Lagrange and Bézier forms, which list corners first.
_TYPES = {
    "vertex": (1,),
    "line": (3, 21, 35, 68, 75),
    "triangle": (5, 22, 34, 69, 76),
    "quad": (9, 8, 23, 28, 30, 70, 77),
    "tetra": (10, 24, 71, 78),
    "hexahedron": (12, 11, 25, 29, 33, 72, 79),
    "wedge": (13, 26, 31, 32, 73, 80),
    "pyramid": (14, 27, 37),
}
_SHAPES = {number: shape for shape, numbers in _TYPES.items() for number in numbers}
_PIXEL_ORDER = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}


def read(path: Path, scratch: Path) -> MeshFile:
    grid = _grid(path, scratch)
    points = vtk_to_numpy(grid.GetPoints().GetData()).astype(float)
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray()).astype(int)
    members = vtk_to_numpy(grid.GetCells().GetConnectivityArray()).astype(int)
    if np.any((members < 0) | (members >= len(points))):
        raise ProblemError("has cells that refer to nodes which it lacks")
    types = vtk_to_numpy(grid.GetCellTypes()).astype(int)
    kinds, mesh, order = types + 256 * np.diff(offsets), MeshFile(points), []
    for kind in np.unique(kinds):
        width, number = divmod(int(kind), 256)
        if number not in _SHAPES or width < SHAPES[_SHAPES[number]][1]:
            name = vtkCellTypeUtilities.GetClassNameFromTypeId(number)
            raise ProblemError(f"has cells of the kind {name} with {width} nodes: not supported")
        order.append(np.flatnonzero(kinds == kind))
        columns = _PIXEL_ORDER.get(number, np.arange(width))
        mesh.blocks.append(Block(_SHAPES[number], members[offsets[order[-1], None] + columns]))
    data = grid.GetCellData()
    for array in filter(None, map(data.GetArray, range(data.GetNumberOfArrays()))):
        if array.GetDataTypeAsString() != "bit" and array.GetNumberOfTuples() == len(types):
            mesh.add_field(array.GetName(), vtk_to_numpy(array)[joined(order)])
    mesh.name_field_values()
    return mesh


def _grid(path: Path, scratch: Path) -> Any:
    complaints = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(complaints)
    legacy, raw = path.suffix.lower() == ".vtk", path.read_bytes()
    binary = re.search(rb'(?im)^binary\s*$|encoding="raw"', raw[:1000] if legacy else raw)
    copy = scratch / f"mesh{path.suffix.lower()}"
    copy.write_bytes(raw if binary else read_text(raw).lstrip().encode())
    reader = vtkDataSetReader() if legacy else vtkXMLGenericDataObjectReader()
    if legacy:
        reader.ReadAllScalarsOn()
        reader.ReadAllFieldsOn()
    reader.SetFileName(str(copy))
    reader.Update()
    # VTK goes on after most faults, with part of the data.
    if said := complaints.GetOutput().strip():
        cause = said.split("\n")[:2][-1].replace(str(copy), path.name)
        raise unreadable(re.sub(r"^vtk\w+ \(\w+\): ", "", cause))
    if not reader.GetOutput() or not reader.GetOutput().GetNumberOfCells():
        raise unreadable("it has no cells")
    unstructured = vtkAppendFilter()
    unstructured.AddInputData(reader.GetOutput())
    unstructured.SetOutputPointsPrecision(unstructured.DOUBLE_PRECISION)
    unstructured.Update()
    return unstructured.GetOutput()
