"""Cut compliance: a design resampled on a finer grid, its densest 40% made solid, solved again."""

import json
import sys

import numpy as np
from firedrake import Function, FunctionSpace, VectorFunctionSpace
from mpi4py import MPI
from scipy.ndimage import map_coordinates

from benchmarks.cantilever import VOLUME_FRACTION, cantilever
from firedrake_topopt.extensions import Extensions
from firedrake_topopt.linear.equilibrium import Equilibrium
from firedrake_topopt.linear.options import UserOptions
from firedrake_topopt.mesh.conditions import build_conditions
from firedrake_topopt.mesh.distributed import distribute, scatter_conditions
from firedrake_topopt.mesh.geometry import box
from firedrake_topopt.model import Model
from firedrake_topopt.parallel import on_root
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


def cut_compliances(designs: list[np.ndarray], cells: list[int]) -> list[float]:
    comm, fine = MPI.COMM_WORLD, REFINEMENT[len(cells)] * np.array(cells)
    problem = Problem.from_dict(cantilever(fine.tolist()))
    geometry = on_root(comm, lambda: box(problem.mesh.size, problem.mesh.cells))
    domain = distribute(geometry, comm)
    conditions = scatter_conditions(
        on_root(comm, lambda: build_conditions(problem, geometry)), domain
    )
    stiffness = Function(FunctionSpace(domain.mesh, "DG", 0)).assign(1)
    model = Model(problem, domain, conditions, Extensions(stiffness_law=lambda _: stiffness))
    preset = "direct" if len(cells) == 2 else "iterative"
    equilibrium = Equilibrium(model.mechanics, preset, UserOptions({}))
    centres = Function(VectorFunctionSpace(domain.mesh, "DG", 0)).interpolate(
        domain.mesh.coordinates
    )
    index = tuple((centres.dat.data_ro / problem.mesh.size * fine).astype(int).T)
    compliances = []
    for design in designs:
        solid = solid_cells(design, np.array(cells), fine)
        stiffness.dat.data[:] = np.where(solid[index], 1, VOID_STIFFNESS)
        model.state.outdate()
        model.state.set_displacements(0 * model.state.u)
        equilibrium.solve(1e-3)  # the error in the energy is the square of this reduction
        compliances.append(2 * model.mechanics.evaluate().value)
    return compliances


def main() -> None:
    """Arguments: the cells, as in 80x40x40, then .npy files. Prints a JSON list."""
    cells = [int(count) for count in sys.argv[1].split("x")]
    compliances = cut_compliances([np.load(path) for path in sys.argv[2:]], cells)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(compliances))


if __name__ == "__main__":
    main()
