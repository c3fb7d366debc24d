"""From a Gmsh model with bolt holes and two load cases to an STL."""

import shutil
from pathlib import Path

import meshes
import options
from mpi4py import MPI

import firedrake_topopt as topopt

folder, quick = options.parse("bolted-arm", __doc__)
meshes.bolted_arm(folder / "bolted-arm.msh", cell_size=4.5 if quick else 1.8)
source = Path(__file__).with_name("bolted-arm.toml")
problem = topopt.Problem.from_file(source, {"mesh.file": str(folder / "bolted-arm.msh")})
topopt.check(problem, output=folder)
topopt.optimize(problem, output=folder / "run", overwrite=True)
if MPI.COMM_WORLD.rank == 0:
    shutil.copy(source, folder)
    topopt.export(folder / "run", stl=folder / "bolted-arm.stl")
