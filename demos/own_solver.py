"""Allen-Cahn steps on the monolithic system, by Firedrake's own Newton solver."""

from importlib.resources import files

import options
from firedrake import (
    Constant,
    NonlinearVariationalProblem,
    NonlinearVariationalSolver,
    TestFunctions,
    VTKFile,
    assemble,
)
from firedrake.petsc import PETSc

import firedrake_topopt as topopt

folder, quick = options.parse("own-solver", __doc__)
cells = 12 if quick else 30
coarse = {
    "mesh.cells": [2 * cells, cells],
    "design.interface_width": 0.6 / cells,
    "design.perimeter_cost": 60e6 / cells,
}
path = files("firedrake_topopt") / "examples" / "cantilever.toml"
system = topopt.monolithic_system(topopt.Problem.from_file(str(path), coarse))

state, fields = system.state, system.fields[0]
phase = state.subfunctions[0]
previous, time_step = phase.copy(deepcopy=True), Constant(0.01)
rate = (fields.phase - previous) / time_step
flow = Constant(system.viscosity) * rate * TestFunctions(state.function_space())[0] * fields.dx
solver = NonlinearVariationalSolver(
    NonlinearVariationalProblem(flow + system.residual, state, system.bcs),
    solver_parameters={
        # The residual leaps when a node passes a bound, and falls again in the next iteration.
        "snes_linesearch_type": "none",
        "snes_divergence_tolerance": 1e30,
        "snes_rtol": 1e-11,
        "snes_stol": 0,
    },
)

pictures = VTKFile(folder / "phase.pvd")
for step in range(1, 6 if quick else 41):
    previous.assign(phase)
    solver.solve()
    pictures.write(phase, time=step * float(time_step))
    PETSc.Sys.Print(f"step {step}: energy {assemble(system.lagrangian):.10e}")
