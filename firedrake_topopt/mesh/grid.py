"""A Geometry in VTK's hands."""

from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray, vtk_to_numpy
from vtkmodules.vtkCommonCore import vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkStaticCellLocator, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkProbeFilter

from .geometry import Geometry


def _cloud(coordinates: np.ndarray) -> Any:
    points, grid = vtkPoints(), vtkUnstructuredGrid()
    padded = np.pad(coordinates, [(0, 0), (0, 3 - coordinates.shape[1])])
    points.SetData(numpy_to_vtk(padded, deep=True))
    grid.SetPoints(points)
    return grid


def as_grid(geometry: Geometry) -> Any:
    grid, cells = _cloud(geometry.points), vtkCellArray()
    corners = numpy_to_vtkIdTypeArray(geometry.cells.astype(np.int64).ravel(), deep=True)
    cells.SetData(geometry.cells.shape[1], corners)
    grid.SetCells(geometry.shape.in_vtk, cells)
    return grid


def attach(grid: Any, name: str, values: np.ndarray) -> None:
    array = numpy_to_vtk(np.ascontiguousarray(values, dtype=float), deep=True)
    array.SetName(name)
    grid.GetPointData().AddArray(array)


def values_of(grid: Any, name: str) -> np.ndarray:
    return vtk_to_numpy(grid.GetPointData().GetArray(name)).copy()


def filtered(algorithm: Any, grid: Any) -> Any:
    algorithm.SetInputData(grid)
    algorithm.Update()
    return algorithm.GetOutput()


def probe(
    geometry: Geometry, values: np.ndarray, points: np.ndarray, strict: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """A nodal field at other points, and which lie in the mesh or, unless `strict`, near it."""
    source, sampler = as_grid(geometry), vtkProbeFilter()
    attach(source, "values", values)
    if strict:
        sampler.SetComputeTolerance(False)
        sampler.SetTolerance(0.0)
        sampler.SetCellLocator(vtkStaticCellLocator())
    sampler.SetSourceData(source)
    samples = filtered(sampler, _cloud(points))
    return values_of(samples, "values"), values_of(samples, "vtkValidPointMask").astype(bool)
