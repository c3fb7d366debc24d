"""Runs every problem of FOLDER/problems.json in one launch, then one on the user's own mesh."""

import json
import sys
from pathlib import Path

from firedrake import COMM_WORLD, DirichletBC, RectangleMesh

import firedrake_topopt as topopt

folder = Path(sys.argv[1])
problems = json.loads((folder / "problems.json").read_text())
for name, data in problems.items():
    topopt.optimize(topopt.Problem.from_dict(data), output=folder / str(COMM_WORLD.size) / name)

problem = topopt.Problem.from_dict(problems["accelerated"])
own = topopt.optimize(
    problem.with_settings({"mesh": None, "support": None}),
    mesh=RectangleMesh(16, 8, 2, 1, quadrilateral=True),
    bcs=lambda space: [DirichletBC(space, 0, 1)],
)
energies = {"own mesh": own.energy, "box": topopt.optimize(problem).energy}
if COMM_WORLD.rank == 0:
    print(json.dumps(energies))
