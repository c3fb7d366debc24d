"""Cut compliance: a design resampled on a finer grid, its densest 40% made solid, solved again."""

import argparse
import json
from pathlib import Path

import numpy as np
from firedrake import Function, SpatialCoordinate, VectorFunctionSpace
from mpi4py import MPI
from scipy.ndimage import map_coordinates

from benchmarks.cantilever import VOLUME_FRACTION, cantilever
from firedrake_topopt.extensions import Extensions
from firedrake_topopt.preparation import prepare
from firedrake_topopt.problem import Problem

REFINEMENT = {2: 4, 3: 2}
VOID_STIFFNESS = 1e-6


def solid_cells(design: np.ndarray, cells: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """`design` holds values at the nodes of `cells`, or at their centres."""
    offset = 0.5 if design.shape == tuple(cells) else 0.0
    axes = [(np.arange(m) + 0.5) * n / m - offset for n, m in zip(cells, fine, strict=True)]
    values = map_coordinates(design, np.meshgrid(*axes, indexing="ij"), order=1, mode="nearest")
    solid = np.zeros(values.size, dtype=bool)
    solid[np.argsort(-values, axis=None, kind="stable")[: round(VOLUME_FRACTION * values.size)]] = 1
    return solid.reshape(values.shape)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", type=Path, nargs="+", help=".npy files")
    parser.add_argument("--cells", type=int, nargs="+", required=True)
    arguments = parser.parse_args()
    cells = np.array(arguments.cells)
    fine = REFINEMENT[len(cells)] * cells
    settings = {
        "solver.check_memory": False,
        "design.stiffness_law": "power",
        "design.stiffness_exponent": 1,
        "design.void_stiffness": VOID_STIFFNESS,
    }
    problem = Problem.from_dict(cantilever(fine.tolist()), settings)
    stiffness: list[Function] = []

    def cellwise(phase):
        if not stiffness:
            mesh = phase.ufl_operands[0].ufl_domain() if phase.ufl_operands else phase.ufl_domain()
            centres = Function(VectorFunctionSpace(mesh, "DG", 0)).interpolate(SpatialCoordinate(mesh))
            stiffness.extend([Function(centres.function_space().sub(0).collapse()).assign(1), centres])
        return stiffness[0] * phase

    setup = prepare(problem, Extensions(stiffness_law=cellwise), MPI.COMM_WORLD)
    index = tuple((stiffness[1].dat.data_ro / problem.mesh.size * fine).astype(int).T)
    results = {}
    for path in arguments.designs:
        solid = solid_cells(np.load(path), cells, fine)
        stiffness[0].dat.data[:] = np.where(solid[index], 1, VOID_STIFFNESS)
        setup.model.condensation.refresh()
        # The error in the energy is the square of this reduction.
        results[str(path)] = 2 * setup.equilibrium.solve(1e-3).value
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results, indent=1))


if __name__ == "__main__":
    main()
