"""A box's problem by SIMP in pyMOTO. Runs in an environment of its own; see `peers`."""

import argparse
import json
from pathlib import Path

import numpy as np
import pymoto

VOID_STIFFNESS = 1e-9
FILTER_RADIUS = 2.0


def linear_solver(domain: pymoto.VoxelDomain) -> object:
    """Of pyMOTO's solvers and smoothing counts, these were quickest."""
    if domain.dim == 2:
        return pymoto.solvers.SolverSparseCholeskyCVXOPT()
    levels = [pymoto.solvers.GeometricMultigrid(domain, smooth_steps=3)]
    while (coarse := levels[-1].sub_domain).nel > 4000 and not any(coarse.size % 2):
        levels.append(pymoto.solvers.GeometricMultigrid(coarse, smooth_steps=3))
        levels[-2].inner_level = levels[-1]
    return pymoto.solvers.CG(preconditioner=levels[0], tol=1e-5)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("output", type=Path, help="a folder that holds box.npz")
    parser.add_argument("--optimizer", choices=["mma", "oc"], required=True)
    parser.add_argument("--max-iterations", type=int, default=100)
    arguments = parser.parse_args()

    box = np.load(arguments.output / "box.npz")
    cells, fraction = box["cells"].tolist(), float(box["volume_fraction"])
    domain = pymoto.VoxelDomain(*cells)
    rows = np.argsort(domain.nodes.ravel())
    held = np.flatnonzero(box["fixed"][rows])
    forces = np.column_stack([force[rows].ravel() for force in box["forces"]])
    forces[held] = 0
    material = {"poisson_ratio": float(box["poisson_ratio"]), "plane": str(box["plane"])}
    design = pymoto.Signal("x", np.full(domain.nel, fraction))
    with pymoto.Network() as network:
        density = pymoto.DensityFilter(domain, radius=FILTER_RADIUS)(design)
        density = pymoto.SetValue(domain.elements.reshape(cells)[box["skin"]], 1.0)(density)
        modulus = pymoto.MathExpression(f"{VOID_STIFFNESS} + {1 - VOID_STIFFNESS}*inp0^3")(density)
        stiffness = pymoto.AssembleStiffness(domain, bc=held, **material)(modulus)
        solve = pymoto.LinSolve(
            symmetric=True, positive_definite=True, solver=linear_solver(domain)
        )
        compliance = pymoto.EinSum("ij,ij->")(solve(stiffness, forces), forces)
        objective = pymoto.Scaling(scaling=100.0)(compliance)
        if arguments.optimizer == "mma":
            limit = pymoto.Scaling(scaling=10.0, maxval=fraction * domain.nel)
            excess = limit(pymoto.EinSum("i->")(density))
    if arguments.optimizer == "mma":
        optimizer = pymoto.MMA(design, [objective, excess], network)
    else:
        optimizer = pymoto.OC(design, objective, network)
    optimizer.optimize(maxiter=arguments.max_iterations)

    np.save(arguments.output / "density.npy", density.state[domain.elements].reshape(cells))
    solves = min(optimizer.iter + 1, arguments.max_iterations)
    (arguments.output / "summary.json").write_text(json.dumps({"linear_solves": solves}))


if __name__ == "__main__":
    main()
