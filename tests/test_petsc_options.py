"""No choice of PETSc's options gives an unsolved system."""

import tomllib

import numpy as np
import pytest
from helpers import cantilever
from petsc4py import PETSc
from test_docs import blocks

import firedrake_topopt as topopt
from firedrake_topopt import SolverError, TopoptError

RIGHT = 32353171.3  # on 64 x 32 cells, by an independent implementation
(IN_THE_MANUAL,) = blocks("docs/clusters.md", "toml")


def with_options(options, cells=(64, 32), **solver):
    own = {
        k if k.startswith(("sand", "tao", "phase")) else f"elasticity_{k}": v
        for k, v in options.items()
    }
    return cantilever(cells, {"solver": {**solver, "petsc_options": own}})


@pytest.mark.parametrize("preset", ["direct", "iterative"])
def test_the_manuals_example_solves_the_system(preset):
    solver = tomllib.loads(IN_THE_MANUAL)["solver"] | {"linear_solver": preset}
    found = topopt.check(cantilever((64, 32), {"solver": solver}))
    assert found["solid_compliance"] == pytest.approx(RIGHT, rel=1e-7) and not found["warnings"]


@pytest.mark.parametrize("preset", ["direct", "iterative"])
@pytest.mark.parametrize(
    "options",
    [
        {"pc_type": "lu"},
        {"pc_type": "mg"},
        {"pc_type": "icc"},
        {"ksp_type": "gmres"},
        {"pc_type": "gamg", "ksp_rtol": 1e-2},
        {"pc_type": "gamg", "ksp_atol": 10.0},
    ],
    ids=str,
)
def test_sound_options_give_the_right_value(preset, options):
    found = topopt.check(with_options(options, linear_solver=preset))
    assert found["solid_compliance"] == pytest.approx(RIGHT, rel=1e-7) and not found["warnings"]


@pytest.mark.parametrize(
    "options",
    [
        {"ksp_type": "preonly", "pc_type": "jacobi"},
        {"pc_type": "gamg", "ksp_atol": 1e30},
        {"pc_type": "jacobi", "ksp_max_it": 3, "ksp_convergence_test": "skip"},
        {"pc_type": "jacobi", "ksp_max_it": 3},
        {"pc_type": "none", "ksp_type": "richardson", "ksp_norm_type": "none", "ksp_max_it": 2},
    ],
    ids=str,
)
def test_options_that_leave_it_unsolved_are_blamed(options):
    with pytest.raises(SolverError, match="under solver.petsc_options"):
        topopt.check(with_options(options))


def test_an_absolute_tolerance_is_honoured():
    def iterations(options):
        problem = with_options(
            options | {"ksp_rtol": 1e-12}, linear_solver="iterative", max_steps=3
        )
        counts = [row["krylov_iterations"] for row in topopt.optimize(problem).history]
        return counts[-1] - counts[0]

    # The natural norm of the load is the root of the compliance.
    assert iterations({"ksp_atol": 1e-3 * RIGHT**0.5}) < iterations({"ksp_atol": 1e-9})


def test_flags_and_options_never_used(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    options = {"ksp_converged_reason": True, "ksp_monitor": False, "ksp_rtoll": 1, "tao_max_it": 1}
    options |= {"sand_mat_mumps_icntl_14": 50, "sand_nonsense": 1}
    result = topopt.optimize(with_options(options, (8, 4), strategy="sand", max_steps=1))
    unused = [text.split()[0].split(".")[-1] for text in result.warnings if "never used" in text]
    assert unused == ["elasticity_ksp_rtoll", "tao_max_it", "sand_nonsense"]
    assert "converged due to" in capfd.readouterr().out and not list(tmp_path.iterdir())


@pytest.mark.parametrize(("scalar", "word"), [(np.complex128, "complex"), (np.float32, "single")])
def test_another_kind_of_petsc_is_refused(monkeypatch, scalar, word):
    monkeypatch.setattr(PETSc, "ScalarType", scalar)
    with pytest.raises(TopoptError, match=f"{word}.* double precision"):
        topopt.check(cantilever())
