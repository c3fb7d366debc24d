"""The uncondensed system in a user's hands, and the paper's rules against it."""

import re

import firedrake as fd
import numpy as np
import pytest
from helpers import EXAMPLES, MINIMIZATION, ROOT, cantilever, python
from scipy.optimize import newton

import firedrake_topopt as topopt
from firedrake_topopt import Problem, ProblemError
from firedrake_topopt.problem.tables import Solver
from firedrake_topopt.solvers.factory import STRATEGIES

PAPER = {"solver.rules": "paper"}
RICH = {
    "material.young_modulus": 100.0,
    "mesh.thickness": 0.7,
    "support": [{"where": {"x": 0.0}, "fix": ["x"]}, {"where": {"x": 0.0, "y": 0.0}}],
    "load": [
        {"where": {"x": 2.0}, "force": [0.3, -1.0]},
        {"body_force": [0.2, -1.0]},
        {"where": {"x": 2.0}, "force": [1.0, 0.0], "case": "other", "weight": 2.5},
    ],
    "spring": [{"where": {"x": 2.0}, "stiffness": [1.0, 0.5]}],
    "solid": [{"where": {"y": [0.9, 1.0]}}],
    "design.volume_fraction": 0.9,
}


@pytest.mark.slow
def test_the_demo_takes_sands_exact_steps(tmp_path):
    done = python(ROOT / "demos/own_solver.py", "--quick", "-o", tmp_path)
    assert done.returncode == 0, done.stderr
    energies = list(map(float, re.findall(r"energy (\S+)", done.stdout)))
    assert len(energies) == 5

    one_step = {
        "mesh.cells": [24, 12],
        "design.interface_width": 0.05,
        "design.perimeter_cost": 5e6,
        "solver.max_steps": 1,
    }
    problem = Problem.from_file(EXAMPLES / "cantilever.toml", PAPER | one_step)
    for step, energy in enumerate(energies):
        ours = topopt.optimize(problem, output=tmp_path / str(step))
        assert ours.history[0]["time_step"] == 0.01
        assert ours.energy == pytest.approx(energy, rel=1e-8)
        problem = problem.with_settings({"design.initial": str(tmp_path / str(step))})


@pytest.mark.parametrize("settings", [MINIMIZATION, {}])
def test_sands_steps_solve_the_uncondensed_equations(settings):
    problem = cantilever((8, 4), RICH | PAPER | settings | {"solver.max_steps": 4})
    phases = []
    result = topopt.optimize(problem, callback=lambda _, phi: phases.append(phi.dat.data_ro.copy()))
    system = topopt.monolithic_system(problem)
    assert (system.constraint is None) == bool(settings) and len(system.state.subfunctions) == 7

    state, fields, phase = system.state, system.fields[0], system.state.subfunctions[0]
    previous, friction = phase.copy(deepcopy=True), fd.Constant(0)
    flow = friction * (fields.phase - previous) * fd.TestFunctions(state.function_space())[0]
    solver = fd.NonlinearVariationalSolver(
        fd.NonlinearVariationalProblem(flow * fields.dx + system.residual, state, system.bcs),
        solver_parameters={"snes_linesearch_type": "none", "snes_atol": 1e-10, "snes_rtol": 0},
    )

    def excess(multiplier):
        system.multiplier.assign(multiplier)
        solver.solve()
        return fd.assemble(system.constraint) if system.constraint else 0.0

    for row, ours in zip(result.history, phases, strict=True):
        previous.assign(phase)
        friction.assign(system.viscosity / row["time_step"])
        if system.constraint:
            near = float(system.multiplier)
            excess(newton(excess, near, x1=near + 0.1 * system.viscosity, tol=1e-9))
        else:
            solver.solve()
        assert abs(phase.dat.data_ro - ours).max() < 1e-7
        assert 0.7 * fd.assemble(system.lagrangian) == pytest.approx(row["energy"], rel=1e-7)


@pytest.mark.slow
def test_on_hexahedra_the_state_starts_in_equilibrium_at_half_the_compliance():
    settings = {"material.young_modulus": 5.0, "material.poisson_ratio": 0}
    pull = {"load": [{"where": {"x": 2.0}, "force": [3, 0, 0]}], "design": {"volume_cost": 4.0}}
    system = topopt.monolithic_system(cantilever((3, 2, 2), settings | pull))
    assert [part.dat.cdim for part in system.state.subfunctions] == [1, 3, 18, 21]
    assert fd.assemble(system.lagrangian) == pytest.approx(9 * 2 / 5 / 2 + 4 / 2 * 2)
    _, *mechanics = fd.assemble(system.residual, bcs=system.bcs).dat.data_ro
    assert max(abs(part).max() for part in mechanics) < 1e-10


def test_broken_stress_is_a_beams_under_pure_bending():
    """The element is exact here, even with one cell across, where a nodal average is not."""
    settings = {
        "mesh.plane": "stress",
        "material": {"young_modulus": 5.0, "poisson_ratio": 0},
        "load": [{"where": {"x": 2.0}, "moment": 3.0}],
        "design": {"volume_cost": 1.0},
        "solver.wall_time": 1e-9,
    }
    fields = topopt.optimize(cantilever((4, 1), settings), strategy="sand").broken_fields
    y = fd.SpatialCoordinate(fields["stress"].function_space().mesh())[1]
    exact = fd.as_matrix([[-3 * 12 * (y - 0.5), 0, 0], [0, 0, 0], [0, 0, 0]])
    assert fd.errornorm(exact, fields["stress"]) < 1e-9
    assert fd.errornorm(exact / 5, fields["strain"]) < 1e-9


def test_the_papers_rules_reach_the_energy_of_an_independent_implementation():
    coarse = {"mesh.cells": [60, 30], "design.interface_width": 0.02, "design.perimeter_cost": 2e6}
    settings = coarse | PAPER | {"solver.tolerance": 1e-3}
    result = topopt.optimize(Problem.from_file(EXAMPLES / "cantilever.toml", settings))
    assert result.converged and result.energy == pytest.approx(81.17e6, rel=0.03)
    assert result.volume_fraction == pytest.approx(0.467, abs=0.03)
    assert result.newton_iterations > 4 * result.steps  # no shortcut ends them early


def test_only_the_papers_rules_let_the_staggered_energy_rise():
    settings = {**MINIMIZATION, "solver.max_steps": 12, "solver.time_step": 1.0}
    for rules in ("default", "paper"):
        problem = cantilever((16, 8), settings | {"solver.rules": rules})
        energies = [row["energy"] for row in topopt.optimize(problem, strategy="nand").history]
        assert (np.diff(energies).max() > 1e-6 * energies[0]) == (rules == "paper")


def test_the_papers_rules_are_for_the_papers_strategies(tmp_path):
    assert topopt.check(cantilever((4, 2), PAPER))["parameters"]["strategy"] == "sand"
    for more in ({"solver.strategy": "accelerated"}, {"limit": [{"compliance": 1.0}]}):
        with pytest.raises(ProblemError, match="the paper's rules"):
            topopt.check(cantilever((4, 2), PAPER | more))
    (warning,) = topopt.check(cantilever((4, 2), {"solver.optimizer": "staggered"}))["warnings"]
    assert "no effect" in warning
    with pytest.raises(ProblemError, match="use reduced_functional"):
        topopt.monolithic_system(cantilever((4, 2), {"limit": [{"compliance": 1.0}]}))
    problem = cantilever((4, 2), {"solver.strategy": "sand", "solver.max_steps": 1})
    topopt.optimize(problem, output=tmp_path)
    with pytest.raises(ProblemError, match="differs in rules"):
        topopt.optimize(problem.with_settings(PAPER), output=tmp_path, resume=True)


def test_a_problem_file_can_name_every_strategy():
    for kind in STRATEGIES:
        assert Solver(strategy=kind.traits.strategy, optimizer=kind.traits.optimizer)
