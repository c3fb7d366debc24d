"""Cut compliance: a design on a finer grid, with its densest share made solid, solved again."""

import json
import sys

import numpy as np
from mpi4py import MPI
from scipy.ndimage import map_coordinates

from firedrake_topopt import Extensions, Problem
from firedrake_topopt.preparation import prepare

REFINEMENT = {2: 4, 3: 2}
VOID_STIFFNESS = 1e-6


def solid_cells(design: np.ndarray, cells: np.ndarray, share: float) -> np.ndarray:
    """`design` holds values at the nodes of `cells`, or at their centres."""
    offset, factor = 0.5 if design.shape == tuple(cells) else 0.0, REFINEMENT[len(cells)]
    axes = [(np.arange(factor * count) + 0.5) / factor - offset for count in cells]
    values = map_coordinates(design, np.meshgrid(*axes, indexing="ij"), order=1, mode="nearest")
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
        solid = solid_cells(design, cells, problem.design.volume_fraction)[own]
        element.grid.on_cells(element.law)[:] = np.where(solid, 1, VOID_STIFFNESS)
        equilibrium.stiffness.update()
        state.set_displacements(0 * state.u)
        equilibrium.solve(1e-5)
        assert equilibrium.fallbacks == 1, "a matrix would not have this stiffness"
        compliances.append(state.compliance())
    return compliances


def main() -> None:
    """Arguments: a box's problem file, then .npy files. Prints a JSON list."""
    designs = [np.load(path) for path in sys.argv[2:]]
    compliances = cut_compliances(Problem.from_file(sys.argv[1]), designs)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(compliances))


if __name__ == "__main__":
    main()
