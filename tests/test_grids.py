"""The matrix-free path against the UFL form and the direct solver."""

import gc
import platform
import weakref

import firedrake as fd
import numpy as np
import pytest
from helpers import (
    ENVIRONMENT,
    MINIMIZATION,
    STRATEGIES,
    cantilever,
    cli,
    distorted,
    notched,
    summary,
    write_mesh,
    write_problem,
)
from mpi4py import MPI
from scipy.special import wrightomega

import firedrake_topopt as topopt
from firedrake_topopt import materials
from firedrake_topopt.elements.generic import FormCondensation
from firedrake_topopt.linear import equilibrium
from firedrake_topopt.mesh.geometry import Geometry, box
from firedrake_topopt.optimization import run_into
from firedrake_topopt.output.checkpoint import Checkpoint
from firedrake_topopt.output.quantities import Quantities
from firedrake_topopt.preparation import prepare
from firedrake_topopt.solvers.frozen_stress import minimiser_kernel

FREE = {"solver.linear_solver": "iterative"}
DIRECT = {"solver.linear_solver": "direct"}


def assert_close(found, expected, tolerance=1e-9):
    assert np.abs(np.subtract(found, expected)).max() <= tolerance * np.abs(expected).max()


def wavy(setup, low=0.4):
    x = setup.model.body.domain.mesh.coordinates.dat.data_ro
    waves = np.sin(5 * x @ np.arange(1, x.shape[1] + 1))
    setup.model.state.set_phase(low + (1 - low) * (1 + waves) / 2)
    return setup.model


@pytest.mark.parametrize("cells", [(5, 3), (3, 2, 2)])
def test_the_grids_kernels_equal_the_ufl_form(tmp_path, cells):
    """Anisotropic, on unequal edges, with cells missing, and during the warm-up."""
    random = np.random.default_rng(2)
    root = random.normal(size=[len(materials.VOIGT[len(cells)])] * 2)
    extensions = topopt.Extensions(elasticity=root @ root.T + np.eye(len(root)))
    problem = cantilever(cells, FREE | write_mesh(tmp_path / "m.vtu", notched(cells)))
    model = wavy(prepare(problem, extensions))
    model.law.easing.assign(0.4), model.law.mild_exponent.assign(1.7)
    state, spaces, lagrangian = model.state, model.body.spaces, model.lagrangian
    u, change = random.normal(size=(2, *state.u[0].shape))
    state.set_displacements([u])
    assert model.mechanics.is_matrix_free

    def form(*unknowns):
        return lagrangian.element(lagrangian.fields(state.phase, *unknowns))

    defined = FormCondensation(
        spaces, state.phase, form, fd.Function(spaces.displacement).assign(1)
    )
    defined.refresh()
    element = model.mechanics.element
    for ours, theirs in zip(
        element.residual(u), defined.residual(state.displacements[0]), strict=True
    ):
        assert_close(ours, theirs)
    stiffness, phase_phase, mixed = (
        m[:, :] for m in (defined.stiffness(), *defined.tangent(state.displacements[0]))
    )
    assert_close(element.product(u).ravel(), stiffness @ u.ravel())
    phase = random.normal(size=len(u))
    by_phase, by_displacement = element.linearised(u, phase, change)
    assert_close(by_phase, phase_phase @ phase + change.ravel() @ mixed)
    assert_close(by_displacement.ravel(), mixed @ phase - stiffness @ change.ravel())


@pytest.mark.parametrize(
    ("cells", "settings"),
    [((13, 6), {"mesh.plane": "stress"}), ((13, 6), {"mesh.thickness": 0.3}), ((7, 4, 3), {})],
)
def test_every_quantity_equals_the_assembled_paths(cells, settings):
    def everything(preset):
        setup = prepare(cantilever(cells, settings | MINIMIZATION | preset), topopt.Extensions())
        model = wavy(setup, low=-0.02)
        model.state.multiplier = 3e7
        setup.equilibrium.solve(1e-12)
        energy, quantities = model.phase_energy, Quantities(model)
        numbers = [v for v in quantities.summary().values() if isinstance(v, float)]
        fields = [field.dat.data_ro for field in quantities.fields().values()]
        return [
            energy.value(),
            energy.smooth_residual(),
            energy.laplacian_row_sums(),
            *numbers,
            *fields,
        ]

    for ours, theirs in zip(everything(FREE), everything(DIRECT), strict=True):
        assert_close(ours, theirs, 1e-6)


def ramp(phi):
    return 1e-3 + fd.conditional(phi > 0, fd.sqrt(abs(phi) ** 5), 0) / (1 + fd.tanh(1 - phi) ** 2)


@pytest.mark.parametrize("law", [*materials.LAWS, ramp])
def test_any_law_is_that_of_ufl(law):
    named, own = ({}, law) if callable(law) else ({"design.stiffness_law": law}, None)
    setup = prepare(cantilever((5, 3), FREE | named), topopt.Extensions(stiffness_law=own))
    model = wavy(setup, low=0.1)
    defined = model.mechanics.condensation.residual(model.state.displacements[0])
    assert model.mechanics.is_matrix_free
    assert_close(model.mechanics.residual(0).by_phase, defined.by_phase)


def test_a_law_that_varies_in_space_is_assembled(capsys):
    mesh = fd.RectangleMesh(8, 2, 2, 1, quadrilateral=True)
    bar = {"material.poisson_ratio": 0, "mesh": None, "load": [{"where": 2, "force": [1e5, 0]}]}
    halves = fd.conditional(fd.SpatialCoordinate(mesh)[0] < 1, 1, 4)
    found = topopt.check(
        cantilever(settings=bar | FREE), mesh=mesh, stiffness_law=lambda phi: halves * phi**2
    )
    assert found["solid_compliance"] == pytest.approx(1 + 1 / 4)
    assert "assembling" in capsys.readouterr().err


def test_only_joined_equal_boxes_along_the_axes_are_a_lattice():
    part = notched((6, 4))
    assert part.lattice.cells.tolist() == [6, 4] and part.lattice.spacing == pytest.approx(
        [1 / 3, 1 / 4]
    )
    whole = box([2, 1], [2, 1])
    cracked = Geometry(whole.points[whole.cells].reshape(-1, 2), np.arange(8).reshape(2, 4))
    graded = Geometry(part.points**1.001, part.cells)
    turned = Geometry(part.points @ [[0.8, 0.6], [-0.6, 0.8]], part.cells)
    assert not any(
        g.lattice for g in (cracked, graded, turned, distorted((4, 2), simplex=True, amount=0))
    )


def pins(*places):
    return [{"where": dict(zip("xyz", place, strict=False))} for place in places]


TIP = {"load": [{"where": {"x": 2.0}, "force": [1e5, -2e5, -1e6]}]}
HARD = {
    "odd counts": ((37, 19, 13), {}),
    "three odd pins": (
        (32, 16, 16),
        {"support": pins((0.0625, 0.0625, 0), (0.0625, 0.9375, 0), (1.0625, 0.5625, 0))},
    ),
    "springs alone": (
        (32, 16, 16),
        {"support": None, "spring": [{"where": {"x": 0}, "stiffness": [1e7] * 3}]},
    ),
    "long cells": ((8, 40, 12), {}),
    "a plate": ((64, 32, 1), {"mesh.size": [2, 1, 0.03]}),
    "a slender bar": ((200, 3, 3), {"mesh.size": [2, 0.03, 0.03]}),
    "one cell": ((1, 1, 1), {}),
    "nearly incompressible": ((24, 12, 12), {"material.poisson_ratio": 0.49}),
    "a soft void": ((32, 16, 16), {"design.void_stiffness": 1e-6, "design.stiffness_exponent": 15}),
    "tiny units": ((24, 12, 12), {"material.young_modulus": 1e-35}),
}


@pytest.mark.parametrize("name", HARD)
def test_the_multigrid_solves_hard_cases_without_a_matrix(name):
    cells, settings = HARD[name]
    setup = prepare(
        cantilever(cells, FREE | TIP | settings), topopt.Extensions(), private_mesh=True
    )
    model, solid = wavy(setup, low=0), setup.equilibrium.counts.krylov_iterations
    setup.equilibrium.solve()
    force = model.state.forces()[0]
    assert np.linalg.norm(model.mechanics.evaluate().imbalance) < 1e-4 * np.linalg.norm(force)
    assert solid < 100 and setup.equilibrium.fallbacks < 2


@pytest.mark.parametrize("cells", [(40, 20), (12, 6, 6)])
def test_a_stalled_multigrid_gives_way_to_a_matrix_and_a_resumed_run_too(
    tmp_path, monkeypatch, cells
):
    problem = cantilever(cells, FREE | {"solver.max_steps": 2})
    expected = topopt.check(problem.with_settings(DIRECT))["solid_compliance"]
    with monkeypatch.context() as patch:
        patch.setattr(equilibrium, "_PATIENCE", 1)
        found = run_into(tmp_path, problem, resume=False, overwrite=False)
    assert found["solid_compliance"] == pytest.approx(expected, rel=1e-8)
    run_into(tmp_path, problem.with_settings({"solver.max_steps": 3}), resume=True, overwrite=False)
    assert Checkpoint(tmp_path).manifest()["fallbacks"] == 2


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_takes_about_the_direct_solvers_steps(tmp_path, strategy):
    settings = STRATEGIES[strategy] | MINIMIZATION | {"solver.max_steps": 3}
    direct = topopt.optimize(cantilever((16, 8), settings | DIRECT))
    found = run_into(tmp_path, cantilever((16, 8), settings | FREE), resume=False, overwrite=False)
    assert found["energy"] == pytest.approx(direct.energy, rel=2e-3)
    assert found["krylov_iterations"] > found["linear_solves"]


def test_a_start_on_a_coarser_grid_ends_as_well_in_fewer_fine_steps():
    plain, coarse = (
        topopt.optimize(cantilever((81, 40), FREE | {"solver.coarse_steps": steps}))
        for steps in (0, 50)
    )
    assert coarse.converged and coarse.energy < 1.03 * plain.energy
    assert coarse.steps < plain.steps - 30 and coarse.volume_fraction == pytest.approx(0.5)


def test_a_support_that_the_coarser_grid_lacks_keeps_the_run_on_the_fine_one(capsys):
    settings = {
        "support": pins((0.25, 0), (0.25, 1)),
        "solver": {"coarse_steps": 5, "max_steps": 1},
    }
    assert topopt.optimize(cantilever((8, 4), settings)).steps == 1
    assert "Starting on the fine grid" in capsys.readouterr().err


def test_the_phase_updates_omega_is_scipys():
    z = np.concatenate([np.linspace(-500, 50, 2001), np.geomspace(50, 1e12, 99)])
    one, zero, found = np.ones_like(z), np.zeros_like(z), np.empty_like(z)
    # With all else 1 or 0, the minimiser is φ + ω(z) − z.
    minimiser_kernel(MPI.COMM_SELF)(
        len(z), 0.0, z, z - 1, one, one, one, zero, one, -one, one, found
    )
    assert np.all(abs(found - wrightomega(z)) <= 1e-14 * (1 + abs(z)))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the flag is for that architecture")
def test_the_kernels_run_without_avx(tmp_path):
    path = write_problem(tmp_path, (16, 8), FREE | {"solver.max_steps": 3})
    plain = ENVIRONMENT | {"PYOP2_CFLAGS": "-march=x86-64"}
    assert cli("run", path, "-o", tmp_path / "run", env=plain).returncode == 3
    usual = topopt.optimize(topopt.Problem.from_file(path))
    assert summary(tmp_path / "run")["energy"] == pytest.approx(usual.energy, rel=1e-5)


def test_a_finished_run_frees_its_grid():
    result = topopt.optimize(cantilever((16, 8), FREE | {"solver.max_steps": 1}), strategy="sand")
    grid = weakref.ref(result._quantities.body.grid)
    del result
    gc.collect()
    assert grid() is None
