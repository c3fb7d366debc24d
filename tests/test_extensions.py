"""A user's own mesh, material, terms and objectives, and those that the problem file offers."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.adjoint import MinimizationProblem, TAOSolver, minimize
from helpers import EXAMPLES, MINIMIZATION, STRATEGIES, cantilever

import firedrake_topopt as topopt
from firedrake_topopt import Constraint, Problem, ProblemError, materials

SHORT = {**MINIMIZATION, "solver.max_steps": 4}


def same_design(first, second, tolerance=1e-7):
    return abs(first.phase.dat.data_ro - second.phase.dat.data_ro).max() < tolerance


def test_own_mesh_with_markers_and_componentwise_conditions():
    mesh = fd.RectangleMesh(6, 3, 2, 1)
    space = fd.VectorFunctionSpace(mesh, "CG", 1)
    bcs = [fd.DirichletBC(space.sub(0), 0, 1), fd.DirichletBC(space.sub(1), 0, 3)]
    settings = {
        "mesh": {"plane": "stress"},
        "support": None,
        "load": [{"where": 2, "force": [3, 0]}],
    }
    found = topopt.check(cantilever(settings=settings), mesh=mesh, bcs=bcs)
    assert found["solid_compliance"] == pytest.approx(9 * 2 / 10e9)
    with pytest.raises(ProblemError, match="only zero"):
        topopt.check(
            cantilever(settings=settings), mesh=mesh, bcs=[fd.DirichletBC(space, (1, 0), 1)]
        )


def test_own_law_equals_the_named_one():
    named = cantilever(
        settings={**SHORT, "design.stiffness_law": "power", "design.stiffness_exponent": 3}
    )
    own = topopt.optimize(
        cantilever(settings=SHORT), stiffness_law=lambda phi: phi**3 + 1e-3 * (1 - phi) ** 3
    )
    assert same_design(own, topopt.optimize(named))


def test_anisotropic_bar():
    settings = {"load": [{"where": {"x": 2.0}, "force": [3, 0]}]}
    found = topopt.check(cantilever(settings=settings), elasticity=np.diag([7.0, 100.0, 1.0]))
    assert found["solid_compliance"] == pytest.approx(9 * 2 / 7)
    with pytest.raises(ProblemError, match="positive definite"):
        topopt.check(cantilever(), elasticity=-np.eye(3))


@pytest.mark.parametrize("strategy", ["accelerated", "sand", "staggered"])
def test_the_ufl_path_says_so_and_takes_the_same_steps(strategy, capsys):
    problem = cantilever((8, 4), SHORT | STRATEGIES[strategy])
    tuned = topopt.optimize(problem)
    assert "UFL" not in capsys.readouterr().err
    matrix = materials.isotropic(10e9, 0.25, "strain")
    assert same_design(tuned, topopt.optimize(problem, elasticity=lambda x: fd.Constant(matrix)))
    assert "UFL form" in capsys.readouterr().err


@pytest.mark.parametrize("strategy", ["sand", "staggered"])
def test_a_term_of_the_phase_acts_like_the_same_cost_built_in(strategy):
    fixed = {
        **SHORT,
        **STRATEGIES[strategy],
        "design.perimeter_cost": 5e6,
        "design.bound_penalty": 1e12,
    }
    added = topopt.optimize(
        cantilever(settings={**fixed, "design.volume_cost": 4e7}),
        terms=[lambda f: 3e7 * f.phase**2 * f.dx],
    )
    assert same_design(
        added, topopt.optimize(cantilever(settings={**fixed, "design.volume_cost": 1e8}))
    )


def test_a_term_of_the_stress_gives_thermal_expansion():
    rollers = [{"where": {"x": 0.0}, "fix": ["x"]}, {"where": {"y": 0.0}, "fix": ["y"]}]
    settings = {
        "mesh.plane": "stress",
        "support": rollers,
        "load": [{"where": {"x": 2.0}, "force": [1e6, 0]}],
    }
    found = topopt.check(
        cantilever((8, 4), settings), terms=[lambda f: 1e-3 * fd.tr(f.stress) * f.dx]
    )
    assert found["solid_compliance"] == pytest.approx(1e6 * 2 * (1e6 / 10e9 + 1e-3))


@pytest.mark.slow
def test_a_bed_and_a_graded_elasticity_on_hexahedra():
    """A bar on springs, E u″ = k u, has the compliance F² tanh(βL)/(E A β) with β² = k/E."""
    settings = {"material.poisson_ratio": 0, "load": [{"where": {"x": 2.0}, "force": [3, 0, 0]}]}
    solid, bed, grade = materials.isotropic(5.0, 0, None).tolist(), fd.Constant(0), fd.Constant(0)

    def compliance():
        return topopt.check(
            cantilever((32, 1, 1), settings | {"material.young_modulus": 5.0}),
            terms=[lambda f: -bed / 2 * f.displacement[0] ** 2 * f.dx],
            elasticity=lambda x: (1 + grade * x[0]) * fd.as_matrix(solid),
        )["solid_compliance"]

    bed.assign(20)
    assert compliance() == pytest.approx(9 * np.tanh(4) / 10, rel=1e-3)
    bed.assign(0), grade.assign(1)
    assert compliance() == pytest.approx(9 * np.log(3) / 5, rel=1e-3)


def test_a_callback_can_change_a_constant_of_the_law():
    void = fd.Constant(1e-3)
    problem = cantilever((8, 4), SHORT | STRATEGIES["sand"])

    def soften(row, _):
        void.assign(1.0 if row["step"] == 4 else 1e-3)

    result = topopt.optimize(
        problem, stiffness_law=lambda phi: void + (1 - void) * phi**2, callback=soften
    )
    assert result.compliance == pytest.approx(result.solid_compliance)


def test_what_cannot_be_honoured_is_refused():
    with pytest.raises(ProblemError, match="at most quadratic"):
        topopt.check(cantilever((4, 2)), terms=[lambda f: f.displacement[0] ** 4 * f.dx])
    with pytest.raises(ProblemError, match="is a list"):
        topopt.check(cantilever((4, 2)), terms=lambda f: f.phase * f.dx)
    with pytest.raises(ProblemError, match="must return an integral"):
        topopt.check(cantilever((4, 2)), terms=[lambda f: f.phase])
    with pytest.raises(ProblemError, match='strategy = "nand"'):
        topopt.optimize(cantilever(), strategy="sand", objective=lambda f: f.phase * f.dx)


def test_own_objective_and_constraint():
    x = lambda f: fd.SpatialCoordinate(f.dx.ufl_domain())[0]  # noqa: E731
    near_half = Constraint(lambda f: fd.conditional(x(f) < 1, f.phase, 0) * f.dx, 0.45, "near half")
    result = topopt.optimize(
        cantilever(),
        objective=lambda f: fd.inner(f.stress, f.strain) * f.dx,
        constraints=[near_half],
    )
    assert result.converged and result.objective == pytest.approx(result.compliance, rel=1e-6)
    assert result.limits["near half"]["value"] == pytest.approx(0.45, rel=0.01)


@pytest.mark.parametrize("method", ["L-BFGS-B", "bntr"])
def test_pyadjoints_own_optimisers_find_a_stationary_design(method):
    nested = topopt.reduced_functional(
        cantilever(
            (12, 6), {**MINIMIZATION, "material.young_modulus": 1.0, "load.traction": [0, -1]}
        )
    )
    start = nested.objective(nested.phase)
    if method == "bntr":
        bounded = MinimizationProblem(nested.objective, bounds=(0.0, 1.0))
        best = TAOSolver(bounded, {"tao_type": method, "tao_gatol": 1e-6}).solve()
    else:
        best = minimize(nested.objective, method, bounds=(0.0, 1.0), tol=1e-12)
    assert nested.objective(best) < 0.95 * start
    phi, gradient = best.dat.data_ro, nested.objective.derivative().dat.data_ro
    assert abs(phi - (phi - gradient).clip(0, 1)).max() < 1e-4


def test_taos_newton_method_finds_the_same_step_in_fewer_iterations():
    one_step = {**MINIMIZATION, "solver.max_steps": 1, "solver.warm_up_steps": 0}

    def step(method, iterations):
        options = {"tao_type": method, "tao_max_it": iterations, "tao_max_funcs": 200}
        settings = one_step | STRATEGIES["tao"] | {"solver.petsc_options": options}
        return topopt.optimize(cantilever((6, 3), settings)).energy

    best = step("bqnls", 60)
    assert step("bnls", 8) == pytest.approx(best, rel=1e-8) and step("bqnls", 8) > (1 + 1e-8) * best


@pytest.mark.parametrize("kind", ["displacement", "compliance"])
def test_least_material_by_tao_meets_its_limit(kind):
    settings = {"mesh.cells": [40, 20], "solver.optimizer": "tao"} | (
        {"limit": [{"compliance": 7000.0}]} if kind == "compliance" else {}
    )
    result = topopt.optimize(Problem.from_file(EXAMPLES / "least-material.toml", settings))
    assert result.converged and result.volume_fraction < 0.6
    # Either limit comes to half a millimetre under the load.
    assert result.displacement == pytest.approx(0.5, rel=0.01)
    assert 0.95 < result.part["compliance"] / 7000 < 1.01


def test_a_limit_that_the_solid_misses_is_not_passed_off_as_met():
    settings = {"mesh.cells": [20, 10], "limit.displacement": 0.05}
    result = topopt.optimize(Problem.from_file(EXAMPLES / "least-material.toml", settings))
    assert not result.converged and "met" in result.stop_reason


def test_the_inverters_output_moves_against_its_input():
    result = topopt.optimize(
        Problem.from_file(EXAMPLES / "inverter.toml", {"mesh.cells": [40, 20]})
    )
    x, y = result.phase.function_space().mesh().coordinates.dat.data_ro.T
    u = result.fields["displacement"].dat.data_ro[:, 0]
    pushed, output = (u[(x == end) & (y == 0)].item() for end in (0, 100))
    assert result.converged and output < -0.1 * pushed < 0
    assert result.port_displacement == pytest.approx(-output, rel=0.1)
