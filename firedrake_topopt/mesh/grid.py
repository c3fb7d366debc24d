"""A Geometry in VTK's hands."""

from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray, vtk_to_numpy
from vtkmodules.vtkCommonCore import reference, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkStaticCellLocator, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkProbeFilter
from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter

from ..vectors import spatial
from .geometry import Geometry
from .nearest import nearest
from .shapes import Shape, shape_of


def _cloud(coordinates: np.ndarray) -> Any:
    points, grid = vtkPoints(), vtkUnstructuredGrid()
    points.SetData(numpy_to_vtk(spatial(coordinates), deep=True))
    grid.SetPoints(points)
    return grid


def as_grid(geometry: Geometry) -> Any:
    return _as_grid(geometry.points, geometry.cells, geometry.shape)


def _as_grid(points: np.ndarray, corners: np.ndarray, shape: Shape) -> Any:
    grid, cells = _cloud(points), vtkCellArray()
    numbers = numpy_to_vtkIdTypeArray(corners.astype(np.int64).ravel(), deep=True)
    cells.SetData(corners.shape[1], numbers)
    grid.SetCells(shape.in_vtk, cells)
    return grid


def attach(grid: Any, name: str, values: np.ndarray, by_cell: bool = False) -> None:
    array = numpy_to_vtk(np.ascontiguousarray(values, dtype=float), deep=True)
    array.SetName(name)
    (grid.GetCellData() if by_cell else grid.GetPointData()).AddArray(array)


def values_of(grid: Any, name: str) -> np.ndarray:
    return vtk_to_numpy(grid.GetPointData().GetArray(name)).copy()


def filtered(algorithm: Any, grid: Any) -> Any:
    algorithm.SetInputData(grid)
    algorithm.Update()
    return algorithm.GetOutput()


def probe(
    geometry: Geometry,
    values: np.ndarray,
    points: np.ndarray,
    strict: bool = False,
    by_cell: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """A field at other points, and which lie in the mesh or, unless `strict`, near it."""
    source, sampler = as_grid(geometry), vtkProbeFilter()
    attach(source, "values", values, by_cell)
    if strict:
        sampler.SetComputeTolerance(False)
        sampler.SetTolerance(0.0)
        sampler.SetCellLocator(vtkStaticCellLocator())
    sampler.SetSourceData(source)
    samples = filtered(sampler, _cloud(points))
    return values_of(samples, "values"), values_of(samples, "vtkValidPointMask").astype(bool)


def sampled(
    geometry: Geometry, values: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `probe`, with the nearest node's value outside the mesh."""
    found, inside = probe(geometry, values, points)
    found = found.reshape(len(points), *values.shape[1:])
    if not inside.all():
        found[~inside] = values[nearest(geometry.points, points[~inside])[1]]
    return found, inside


def simplices_of(geometry: Geometry) -> np.ndarray:
    """Right-handed triangles or tetrahedra on the same nodes, which match across cells."""
    if geometry.shape.is_simplex:
        return geometry.cells
    cut = filtered(vtkDataSetTriangleFilter(), as_grid(geometry))
    cells = vtk_to_numpy(cut.GetCells().GetConnectivityArray()).reshape(-1, geometry.dimension + 1)
    corners = geometry.points[cells]
    inverted = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    return np.where(inverted[:, None], cells[:, [1, 0, *range(2, cells.shape[1])]], cells)


def closest_facets(
    points: np.ndarray, facets: np.ndarray, queries: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each query, the closest point of these triangles or in 2D lines, and which it is on."""
    locator, found = vtkStaticCellLocator(), np.zeros((len(queries), 3))
    locator.SetDataSet(_as_grid(points, facets, shape_of(facets.shape[1] - 1, facets.shape[1])))
    locator.BuildLocator()
    facet, unused, rows = reference(0), (reference(0), reference(0.0)), []
    for query, closest in zip(spatial(queries).tolist(), found, strict=True):
        locator.FindClosestPoint(query, closest, facet, *unused)
        rows.append(int(facet))
    return found[:, : queries.shape[1]], np.array(rows, dtype=int)
