"""A column designed for its mean load and for an uncertain one, then both under sampled loads."""

import json
from importlib.resources import files

import numpy as np
import options
from mpi4py import MPI

import firedrake_topopt as topopt

folder, quick = options.parse("column", __doc__)
path = files("firedrake_topopt") / "examples" / "column.toml"
robust = topopt.Problem.from_file(str(path), {"mesh.cells": [30, 45]} if quick else {})
(load,) = robust.load
forces = np.random.default_rng(0).multivariate_normal(
    load.force, load.covariance, 5 if quick else 40
)
place = robust.to_dict()["load"][0]["where"]
samples = [
    {"where": place, "force": force.tolist(), "case": str(k)} for k, force in enumerate(forces)
]

means = {}
for name, problem in {
    "nominal": robust.with_settings({"load.covariance": None}),
    "robust": robust,
}.items():
    topopt.optimize(problem, output=folder / name, overwrite=True)
    trial = robust.with_settings({"load": samples, "design.initial": str(folder / name)})
    means[name] = topopt.reduced_functional(trial).model.compliance() / len(forces)
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(means))
