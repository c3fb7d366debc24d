"""The lightest L-bracket under a stress limit, and the stiffest one of equal volume.

Each design is then cut at φ = ½ and solved again as plain solid, for its true peak stress.
"""

import json
from pathlib import Path

import meshes
import options
from firedrake import Function, FunctionSpace, conditional
from mpi4py import MPI

import firedrake_topopt as topopt

folder, quick = options.parse("l-bracket", __doc__)
meshes.l_bracket(folder / "l-bracket.msh", cell_size=2.0 if quick else 1.25)
source = Path(__file__).with_name("l-bracket.toml")
problem = topopt.Problem.from_file(source, {"mesh.file": str(folder / "l-bracket.msh")})


def stiffest_of(result: topopt.Result) -> topopt.Problem:
    design = {"volume_fraction": result.volume_fraction}
    return problem.with_settings({"limit": None, "design": design})


def cut_peak(result: topopt.Result) -> float:
    mesh = result.phase.function_space().mesh()
    solid = Function(FunctionSpace(mesh, "DG", 0)).interpolate(
        conditional(result.phase > 0.5, 1, 1e-6)
    )
    on_this_mesh = stiffest_of(result).with_settings({"support[0].where": {"y": 100.0}})
    return topopt.check(on_this_mesh, mesh=mesh, stiffness_law=lambda phase: solid * phase)[
        "solid_von_mises_max"
    ]


limited = topopt.optimize(problem, output=folder / "limited", overwrite=True)
stiffest = topopt.optimize(stiffest_of(limited), output=folder / "stiffest", overwrite=True)
peaks = {"stiffest": cut_peak(stiffest), "limited": cut_peak(limited)}
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(peaks))
