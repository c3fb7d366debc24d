"""Cut compliance: a design on a finer grid, with its densest share made solid, solved again."""

import json
import sys
from pathlib import Path

import numpy as np
from mpi4py import MPI
from scipy.ndimage import map_coordinates
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkImagingStencil import vtkImageStencilToImage, vtkPolyDataToImageStencil
from vtkmodules.vtkIOGeometry import vtkSTLReader

from benchmarks.peers import loaded_cells
from firedrake_topopt import Extensions, Problem
from firedrake_topopt.preparation import prepare

REFINEMENT = {2: 4, 3: 2}
VOID_STIFFNESS = 1e-6


def shares_inside(stl: Path, problem: Problem) -> np.ndarray:
    """Of the finer grid's cells, from 4 samples along each axis."""
    reader, flat = vtkSTLReader(file_name=str(stl)), len(problem.mesh.cells) == 2
    fine = REFINEMENT[3 - flat] * np.array(problem.mesh.cells)
    counts = [*4 * fine, *[1] * flat]
    spacing = np.divide([*problem.mesh.size, *[problem.mesh.thickness or 1.0] * flat], counts)
    stencil = vtkPolyDataToImageStencil(output_origin=spacing / 2, output_spacing=spacing)
    stencil.SetOutputWholeExtent([bound for count in counts for bound in (0, count - 1)])
    image = (reader >> stencil >> vtkImageStencilToImage(inside_value=1, outside_value=0))()
    inside = vtk_to_numpy(image.GetPointData().GetScalars()).reshape(counts[::-1]).T
    blocks = inside.reshape([size for count in fine for size in (count, 4)])
    return blocks.mean(axis=tuple(range(1, blocks.ndim, 2)))


def solid_cells(design: np.ndarray, problem: Problem) -> np.ndarray:
    """`design` holds values at the nodes of `cells`, at their centres, or for the finer cells."""
    cells, share = np.array(problem.mesh.cells), problem.design.volume_fraction
    offset, factor = 0.5 if design.shape == tuple(cells) else 0.0, REFINEMENT[len(cells)]
    axes = [(np.arange(factor * count) + 0.5) / factor - offset for count in cells]
    values = design
    if design.shape != tuple(factor * cells):
        values = map_coordinates(design, np.meshgrid(*axes, indexing="ij"), order=1, mode="nearest")
    # SIMP leaves the cells under a light load grey.
    values = values + 2 * np.kron(loaded_cells(problem), np.ones([factor] * len(cells)))
    solid = np.zeros(values.size, dtype=bool)
    solid[np.argsort(-values, axis=None, kind="stable")[: round(share * values.size)]] = 1
    return solid.reshape(values.shape)


def cut_compliances(problem: Problem, designs: list[np.ndarray]) -> list[float]:
    cells = np.array(problem.mesh.cells)
    fine = {"mesh.cells": REFINEMENT[len(cells)] * cells, "solver": {"linear_solver": "iterative"}}
    setup = prepare(problem.with_settings(fine), Extensions(), private_mesh=True)
    state, equilibrium, element = (
        setup.model.state,
        setup.equilibrium,
        setup.model.mechanics.element,
    )
    equilibrium.fall_back(1)  # double precision
    own = tuple(map(slice, element.grid.low, element.grid.high))
    compliances = []
    for design in designs:
        solid = solid_cells(design, problem)[own]
        element.grid.on_cells(element.law)[:] = np.where(solid, 1, VOID_STIFFNESS)
        equilibrium.stiffness.update()
        state.set_displacements(0 * state.u)
        equilibrium.solve(1e-5)
        assert equilibrium.fallbacks == 1, "a matrix would not have this stiffness"
        compliances.append(equilibrium.mechanics.compliance())
    return compliances


def main() -> None:
    """Arguments: a box's problem file, then .stl or .npy files. Prints a JSON list."""
    problem, paths = Problem.from_file(sys.argv[1]), map(Path, sys.argv[2:])
    designs = [shares_inside(p, problem) if p.suffix == ".stl" else np.load(p) for p in paths]
    compliances = cut_compliances(problem, designs)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(compliances))


if __name__ == "__main__":
    main()
