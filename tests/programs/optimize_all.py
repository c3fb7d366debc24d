"""Runs the named problems of FOLDER/problems.json, and on 3 ranks one on the user's mesh."""

import json
import sys
from pathlib import Path

from firedrake import COMM_WORLD, DirichletBC, RectangleMesh, assemble, ds

import firedrake_topopt as topopt
from firedrake_topopt.optimization import run_into

folder = Path(sys.argv[1])
problems = json.loads((folder / "problems.json").read_text())
for name in sys.argv[2:]:
    problem = topopt.Problem.from_dict(problems[name])
    run_into(folder / str(COMM_WORLD.size) / name, problem, resume=False, overwrite=False)
if COMM_WORLD.size != 3:
    sys.exit()

problem = topopt.Problem.from_dict(problems["accelerated"])
own = topopt.optimize(
    problem.with_settings({"mesh": None, "support": None}),
    mesh=RectangleMesh(16, 8, 2, 1, quadrilateral=True),
    bcs=lambda space: [DirichletBC(space, 0, 1)],
)
box = topopt.optimize(problem)
boundary = assemble(1 * ds(box.phase.function_space().mesh()))
energies = {"own mesh": own.energy, "box": box.energy, "boundary": boundary}
if COMM_WORLD.rank == 0:
    print(json.dumps(energies))
