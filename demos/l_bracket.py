"""The lightest L-bracket under a stress limit, and the stiffest one of equal volume.

Both parts are verified, for their true peak stress.
"""

import json
from pathlib import Path

import meshes
import options
from mpi4py import MPI

import firedrake_topopt as topopt

folder, quick = options.parse("l-bracket", __doc__)
meshes.l_bracket(folder / "l-bracket.msh", cell_size=2.0 if quick else 1.25)
source = Path(__file__).with_name("l-bracket.toml")
problem = topopt.Problem.from_file(source, {"mesh.file": str(folder / "l-bracket.msh")})

limited = topopt.optimize(problem, output=folder / "limited", overwrite=True)
design = {"volume_fraction": limited.part["volume"] / limited.volume}
stiffest = problem.with_settings({"limit": None, "design": design})
topopt.optimize(stiffest, output=folder / "stiffest", overwrite=True)
peaks = {name: topopt.verify(folder / name)["von_mises_max"] for name in ("stiffest", "limited")}
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(peaks))
