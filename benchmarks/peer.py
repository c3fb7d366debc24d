"""The paper's cantilever by SIMP in pyMOTO. Runs in an environment of its own."""

import argparse
import json
from pathlib import Path

import numpy as np
import pymoto

VOLUME_FRACTION = 0.4
VOID_STIFFNESS = 1e-9
FILTER_RADIUS = 2.0
LOAD_START = 0.9  # of the length


def linear_solver(name: str, domain: pymoto.VoxelDomain, smoothing: int) -> object:
    if name == "pardiso":
        return pymoto.solvers.SolverSparsePardiso(symmetric=True, positive_definite=True)
    if name == "cholmod":
        return pymoto.solvers.SolverSparseCholeskyCVXOPT()
    levels = [pymoto.solvers.GeometricMultigrid(domain, smooth_steps=smoothing)]
    while (coarse := levels[-1].sub_domain).nel > 4000 and not any(coarse.size % 2):
        levels.append(pymoto.solvers.GeometricMultigrid(coarse, smooth_steps=smoothing))
        levels[-2].inner_level = levels[-1]
    return pymoto.solvers.CG(preconditioner=levels[0], tol=1e-5)


def load_vector(domain: pymoto.VoxelDomain) -> np.ndarray:
    """A uniform downward traction on the last tenth of the underside."""

    def shares(cells: int) -> np.ndarray:
        return np.convolve(np.ones(cells), [0.5, 0.5])

    first = round(LOAD_START * domain.nelx)
    weights = shares(domain.nelx - first)
    if domain.dim == 2:
        nodes = domain.nodes[first:, 0, 0]
    else:
        nodes, weights = domain.nodes[first:, :, 0], np.outer(weights, shares(domain.nely))
    force = np.zeros((domain.nnodes, domain.dim))
    force[nodes, -1] = -weights / weights.sum()
    return force.ravel()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path)
    parser.add_argument("--cells", type=int, nargs="+", required=True)
    parser.add_argument("--optimizer", choices=["mma", "oc"], required=True)
    parser.add_argument("--solver", choices=["pardiso", "cholmod", "multigrid"], required=True)
    parser.add_argument("--smoothing", type=int, default=2)
    parser.add_argument("--max-iterations", type=int, default=100)
    arguments = parser.parse_args()

    domain = pymoto.VoxelDomain(*arguments.cells)
    clamped = (domain.dim * domain.nodes[0].reshape(-1, 1) + np.arange(domain.dim)).ravel()
    force = load_vector(domain)
    design = pymoto.Signal("x", np.full(domain.nel, VOLUME_FRACTION))
    solver = linear_solver(arguments.solver, domain, arguments.smoothing)
    with pymoto.Network() as network:
        density = pymoto.DensityFilter(domain, radius=FILTER_RADIUS)(design)
        modulus = pymoto.MathExpression(f"{VOID_STIFFNESS} + {1 - VOID_STIFFNESS}*inp0^3")(density)
        stiffness = pymoto.AssembleStiffness(domain, bc=clamped, poisson_ratio=0.25)(modulus)
        solve = pymoto.LinSolve(symmetric=True, positive_definite=True, solver=solver)
        compliance = pymoto.EinSum("i,i->")(solve(stiffness, force), force)
        objective = pymoto.Scaling(scaling=100.0)(compliance)
        if arguments.optimizer == "mma":
            limit = pymoto.Scaling(scaling=10.0, maxval=VOLUME_FRACTION * domain.nel)
            excess = limit(pymoto.EinSum("i->")(density))
    if arguments.optimizer == "mma":
        optimizer = pymoto.MMA(design, [objective, excess], network)
    else:
        optimizer = pymoto.OC(design, objective, network)
    optimizer.optimize(maxiter=arguments.max_iterations)

    arguments.output.mkdir(parents=True, exist_ok=True)
    np.save(
        arguments.output / "density.npy", density.state[domain.elements].reshape(arguments.cells)
    )
    solves = min(optimizer.iter + 1, arguments.max_iterations)
    (arguments.output / "summary.json").write_text(json.dumps({"linear_solves": solves}))


if __name__ == "__main__":
    main()
