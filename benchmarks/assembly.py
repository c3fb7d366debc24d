"""Microseconds per hexahedron to assemble the condensed stiffness, and plain Q1 in Firedrake."""

import json
import timeit

from firedrake import Constant, Identity, TestFunction, TrialFunction, grad, inner, sym, tr

from benchmarks.problems import cantilever
from firedrake_topopt import Extensions, Problem
from firedrake_topopt.model import assembler
from firedrake_topopt.preparation import prepare

setup = prepare(
    Problem.from_dict(cantilever([40, 20, 20]), {"solver.linear_solver": "assembled"}), Extensions()
)
spaces, state, mechanics = setup.model.body.spaces, setup.model.state, setup.model.mechanics
space = spaces.displacement
strain, test = sym(grad(TrialFunction(space))), sym(grad(TestFunction(space)))
stress = Constant(8e9) * strain + Constant(4e9) * tr(strain) * Identity(3)
form = setup.model.law.final(state.phase) * inner(stress, test) * spaces.dx
plain = assembler(form, mat_type="aij")
tasks = {
    "condensed": lambda: (state.outdate(), mechanics.condensation.stiffness()),
    "plain": lambda: plain().petscmat,
}
best = {name: min(timeit.repeat(task, number=1, repeat=6)) for name, task in tasks.items()}
print(json.dumps({name: 1e6 * seconds / setup.cells for name, seconds in best.items()}))
