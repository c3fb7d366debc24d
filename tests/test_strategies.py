"""What every way to the optimum must deliver."""

import gc
from contextlib import nullcontext

import numpy as np
import psutil
import pytest
from firedrake import assemble, dx
from helpers import EXAMPLES, MINIMIZATION, STRATEGIES, cantilever, distorted, write_mesh
from petsc4py import PETSc

import firedrake_topopt as topopt
from firedrake_topopt import Problem, SolverError
from firedrake_topopt.linear.options import UserOptions
from firedrake_topopt.linear.solver import PRESETS, LinearSolver
from firedrake_topopt.output.checkpoint import Checkpoint
from firedrake_topopt.solvers.monolithic import StagnationTest

COARSE = {"mesh.cells": [60, 30], "design.interface_width": 0.02, "design.perimeter_cost": 2e6}
CONSTRAINT = {"design.formulation": "volume-constraint", "design.volume_fraction": 0.4}


def paper(settings):
    return Problem.from_file(EXAMPLES / "cantilever.toml", COARSE | settings)


@pytest.mark.parametrize("strategy", ["sand", "accelerated"])
@pytest.mark.parametrize(
    ("settings", "energy", "volume"), [({}, 81.17e6, 0.467), (CONSTRAINT, 43.26e6, 0.4)]
)
def test_reaches_the_energy_of_an_independent_implementation(strategy, settings, energy, volume):
    result = topopt.optimize(paper(settings), strategy=strategy)
    assert result.converged and result.error < 1e-6
    assert 0.9 * energy < result.energy < 1.03 * energy
    assert result.volume_fraction == pytest.approx(volume, abs=1e-8 if settings else 0.03)
    assert result.phase_min > -0.01 and result.phase_max < 1.01
    assert (result.newton_iterations > 0) == (strategy == "sand")
    assert result.linear_solves > result.steps

    squares = assemble(result.phase**2 * dx)
    terms = result.compliance / 2 + 2e6 * result.perimeter + (0 if settings else 50e6 * squares)
    assert result.energy == pytest.approx(terms, rel=5e-3)  # the rest is the bound penalty
    assert result.displacement == pytest.approx(result.compliance / 1e8)
    assert result.von_mises_mean == pytest.approx(1.5**0.5 * result.deviator_norm_mean)

    energies = np.array([row["energy"] for row in result.history])[
        result.parameters["warm_up_steps"] :
    ]
    assert np.all(np.diff(energies) <= 1e-10 * energy)


@pytest.mark.slow
def test_tao_comes_within_five_percent_of_that_energy():
    result = topopt.optimize(paper({**CONSTRAINT, **STRATEGIES["tao"], "solver.tolerance": 1e-2}))
    assert result.converged and result.energy < 1.05 * 43.26e6
    assert result.volume_fraction == pytest.approx(0.4, abs=1e-4)


@pytest.mark.parametrize("settings", [{}, MINIMIZATION])
def test_staggered_scheme_projects_and_descends(settings):
    settings = settings | {"design.void_stiffness": 1e-3}  # the paper's
    result = topopt.optimize(cantilever(settings=settings), strategy="nand")
    assert result.converged and (result.phase_min, result.phase_max) == (
        pytest.approx(0, abs=0.01),
        1,
    )
    assert (
        result.energy < 1.1 * topopt.optimize(cantilever(settings=settings), strategy="sand").energy
    )
    assert result.phase_solves >= result.newton_iterations > 0


@pytest.mark.parametrize("settings", [{}, MINIMIZATION])
def test_sand_stays_at_the_accelerated_result(tmp_path, settings):
    problem = cantilever(settings={**settings, "solver.tolerance": 1e-7})
    first = topopt.optimize(problem, output=tmp_path)
    again = problem.with_settings({"design.initial": str(tmp_path), "solver.tolerance": 1e-6})
    second = topopt.optimize(again, strategy="sand")
    assert first.converged and second.converged and second.steps <= 2
    assert abs(first.phase.dat.data_ro - second.phase.dat.data_ro).max() < 1e-5


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_units_do_not_change_the_design(strategy):
    common = {**STRATEGIES[strategy], **MINIMIZATION, "solver.max_steps": 12}
    millimetres = {
        "mesh.size": [2000.0, 1000.0],
        "mesh.thickness": 1000.0,
        "material.young_modulus": 10e3,
        "load": [{"where": {"x": [1800.0, 2000.0], "y": 0.0}, "traction": [0.0, -500.0]}],
    }
    si, mm = (topopt.optimize(cantilever(settings=common | more)) for more in ({}, millimetres))
    assert abs(si.phase.dat.data_ro - mm.phase.dat.data_ro).max() < 1e-4
    assert mm.compliance == pytest.approx(1e3 * si.compliance, rel=1e-5)
    assert mm.perimeter == pytest.approx(1e6 * si.perimeter, rel=1e-4)


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_kept_regions_cases_and_self_weight(strategy):
    settings = {
        **STRATEGIES[strategy],
        "solid": [{"where": {"y": [0.99, 1.0]}}],
        "void": [{"where": {"sphere": {"center": [1.0, 0.4], "radius": 0.15}}}],
        "design.solid_under_loads": True,
        "load": [
            {"where": {"x": 2.0, "y": 0.0}, "force": [0, -1e8]},
            {"body_force": [0, -2e7]},
            {"where": {"y": 1.0}, "pressure": 2e7, "case": "snow", "weight": 2.0},
        ],
    }
    result = topopt.optimize(cantilever(settings=settings))
    x, y = result.phase.function_space().mesh().coordinates.dat.data_ro.T
    phi = result.phase.dat.data_ro
    assert result.converged and result.volume_fraction == pytest.approx(0.5, abs=1e-3)
    assert np.all(phi[(y > 0.9) | (x > 1.9) & (y < 0.1)] == 1)
    assert np.all(phi[np.hypot(x - 1, y - 0.4) < 0.15] == 0)
    assert result.compliance == pytest.approx(
        np.dot([1, 2], list(result.case_compliances.values()))
    )


@pytest.mark.parametrize("strategy", ["accelerated", "sand"])
@pytest.mark.parametrize("simplex", [False, True])
def test_iterative_solvers_follow_the_direct_ones_in_3d(tmp_path, strategy, simplex):
    mesh = write_mesh(tmp_path / "m.vtu", distorted((12, 6, 6), simplex=True)) if simplex else {}
    settings = {**mesh, **MINIMIZATION, "solver.max_steps": 6}
    direct, iterative = (
        topopt.optimize(
            cantilever((14, 7, 7), {**settings, "solver.linear_solver": preset}), strategy=strategy
        )
        for preset in ("direct", "iterative")
    )
    assert iterative.energy == pytest.approx(direct.energy, rel=0.01)
    assert direct.linear_solves == direct.krylov_iterations < iterative.krylov_iterations


@pytest.mark.parametrize(
    "strategy",
    [pytest.param(name, marks=pytest.mark.slow if name == "tao" else ()) for name in STRATEGIES],
)
def test_matching_the_volume_finds_its_cost(strategy):
    settings = {**STRATEGIES[strategy], "design.match_volume": True, "design.volume_fraction": 0.35}
    result = topopt.optimize(cantilever((32, 16), settings))
    assert result.converged and result.volume_fraction == pytest.approx(0.35, abs=0.005)
    assert result.parameters["formulation"] == "volume-minimization"


def test_matched_cost_makes_the_design_stationary_without_the_constraint(tmp_path):
    problem = cantilever(settings={"design.match_volume": True, "solver.tolerance": 1e-5})
    matched = topopt.optimize(problem, output=tmp_path)
    plain = {
        f"design.{key}": matched.parameters[key]
        for key in ("volume_cost", "perimeter_cost", "bound_penalty", "void_stiffness")
    }
    free = topopt.optimize(
        cantilever(settings={**plain, "design.initial": str(tmp_path)}), strategy="sand"
    )
    assert free.steps == 1 and free.volume_fraction == pytest.approx(0.5, abs=1e-4)


def test_start_from_a_design_on_another_mesh(tmp_path):
    coarse = topopt.optimize(cantilever(), output=tmp_path / "coarse")
    mesh = write_mesh(tmp_path / "m.vtu", distorted((36, 18), simplex=True))
    fine = cantilever(settings={**mesh, "design.initial": str(tmp_path / "coarse")})
    result = topopt.optimize(fine, output=tmp_path / "fine")
    assert result.converged and result.history[0]["compliance"] < 2 * coarse.compliance
    assert len(Checkpoint(tmp_path / "fine").design()[1]) == 37 * 19


@pytest.mark.parametrize("law", ["printed", "power", "reuss"])
def test_other_laws_lower_the_energy(law):
    settings = {**MINIMIZATION, "design.stiffness_law": law, "solver.max_steps": 15}
    result = topopt.optimize(cantilever((12, 6), settings), strategy="sand")
    assert result.energy < result.history[0]["energy"] and result.phase_max < 1.01


@pytest.mark.parametrize(
    ("key", "value"), [("max_steps", 3), ("max_time", 0.02), ("wall_time", 1e-3)]
)
def test_limits_stop_the_run_and_say_so(key, value):
    result = topopt.optimize(
        cantilever(settings={**MINIMIZATION, f"solver.{key}": value}), strategy="sand"
    )
    assert not result.converged and key in result.stop_reason and result.steps <= 3


@pytest.mark.parametrize("strategy", ["accelerated", "sand", "staggered"])
@pytest.mark.parametrize("failures", [1, 10**6])
def test_a_failed_solve_is_retried_or_reported(monkeypatch, strategy, failures):
    solve, calls = LinearSolver.solve, []

    def flaky(self, right, *arguments):
        calls.append(None)
        return solve(self, right * (np.nan if 8 <= len(calls) < 8 + failures else 1), *arguments)

    monkeypatch.setattr(LinearSolver, "solve", flaky)
    problem = cantilever((12, 6), STRATEGIES[strategy] | MINIMIZATION)
    if failures == 1:
        result = topopt.optimize(problem)
        assert result.converged and np.isfinite(result.energy)
    else:
        with pytest.raises(SolverError, match="solver failed"):
            topopt.optimize(problem)


@pytest.mark.parametrize(("stuck", "usable"), [(1.0, False), (0.05, True)])
def test_a_stalled_krylov_solve_is_cut_short(stuck, usable):
    """GMRES gets nowhere on a cyclic shift before its last iteration, here the 60th."""
    dense = np.eye(61)
    dense[1:, 1:] = np.roll(np.eye(60), 1, axis=0)
    matrix = PETSc.Mat().createDense(dense.shape, array=dense)
    matrix.assemble()
    preset = PRESETS["sand iterative"] | {"pc_type": "none"}
    solver = LinearSolver("sand", preset, UserOptions({}), matrix)
    solver.ksp.addConvergenceTest(StagnationTest())
    right = np.r_[1.0, stuck, np.zeros(59)]
    with nullcontext() if usable else pytest.raises(SolverError):
        assert solver.solve(right, 1e-6)[0] == pytest.approx(1, abs=0.1)
    assert solver.ksp.getIterationNumber() < 20


def test_a_solver_serves_again_after_petsc_has_raised():
    matrix = PETSc.Mat().createDense((2, 2), array=np.ones((2, 2)))
    matrix.assemble()
    preset = {"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True}
    solver = LinearSolver("sand", preset, UserOptions({}), matrix)
    for _ in range(3):
        with pytest.raises(SolverError):
            solver.solve(np.ones(2), 1e-6)
    matrix.shift(1)
    assert solver.solve(np.ones(2), 1e-6) == pytest.approx([1 / 3, 1 / 3])


def test_petsc_options_reach_the_solver():
    options = {
        "elasticity_ksp_type": "cg",
        "elasticity_pc_type": "none",
        "elasticity_ksp_max_it": 2,
    }
    with pytest.raises(SolverError, match="DIVERGED_(ITS|MAX_IT)"):
        topopt.check(cantilever(settings={"solver.petsc_options": options}))


def test_nand_holds_its_memory_over_hundreds_of_steps():
    counts = {}

    def count(row, _):
        if row["step"] in (50, 350):
            gc.collect()
            counts[row["step"]] = len(gc.get_objects()), psutil.Process().memory_info().rss

    slow = {
        **MINIMIZATION,
        "solver.time_step": 1e-6,
        "solver.tolerance": 1e-12,
        "solver.max_steps": 350,
    }
    topopt.optimize(cantilever(settings=slow), strategy="nand", callback=count)
    objects, memory = np.subtract(counts[350], counts[50])
    assert objects < 700 and memory < 2e6


def test_the_warm_up_stays_calm_at_a_low_volume():
    result = topopt.optimize(
        cantilever((40, 20), {"design.volume_fraction": 0.08, "solver.max_steps": 55})
    )
    energies = np.array([row["energy"] for row in result.history])
    assert np.all(energies[1:] < 1.1 * energies[:-1])
