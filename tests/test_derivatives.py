"""Residuals, tangents and adjoints against the Lagrangian that defines them."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.adjoint import (
    Control,
    ReducedFunctional,
    get_working_tape,
    taylor_test,
    taylor_to_dict,
)
from helpers import EXAMPLES, MINIMIZATION, cantilever, distorted, write_mesh

import firedrake_topopt as topopt
from firedrake_topopt.mixed import MixedSystem
from firedrake_topopt.preparation import prepare
from firedrake_topopt.solvers.monolithic import monolithic_solver
from firedrake_topopt.solvers.tao import Tao
from firedrake_topopt.solvers.tape import recording

TIP = {"where": {"x": 2.0}, "force": [0.3, -1.0]}
UNIT = {**MINIMIZATION, "material.young_modulus": 100.0, "load": [TIP]}
HEAVY = {**UNIT, "load": [TIP, {"body_force": [0.2, -1.0]}]}
TWO_CASES = {
    **HEAVY,
    "load": [*HEAVY["load"], {**TIP, "force": [1.0, 0.0], "case": "other", "weight": 2.5}],
    "spring": [{"where": {"x": 2.0}, "stiffness": [1.0, 0.5]}],
    "mesh.thickness": 0.7,
}


def random_phase(space, low=0.6, high=0.95, seed=0):
    phase = fd.Function(space)
    phase.dat.data[:] = np.random.default_rng(seed).uniform(low, high, len(phase.dat.data))
    return phase


def disturbed(settings, friction=0.0):
    """A model away from both equilibrium and the optimum, and SAND's system there."""
    setup = prepare(cantilever((4, 3), settings), topopt.Extensions())
    model, state = setup.model, setup.model.state
    state.set_phase(random_phase(state.phase.function_space()).dat.data_ro)
    state.set_displacements(3 * state.u)
    system = monolithic_solver(setup.equilibrium, 1e-8)
    system.linearise(model.phase_energy.smooth_tangent(), friction + 0 * state.phi, True)
    return model, system


def residuals(model):
    mechanics = model.mechanics.evaluate()
    return model.phase_energy.smooth_residual() + mechanics.by_phase, mechanics.imbalance


@pytest.mark.slow
def test_condensed_step_equals_the_uncondensed_one(tmp_path):
    settings = HEAVY | write_mesh(tmp_path / "m.vtu", distorted((4, 3)))
    model, system = disturbed(settings)
    mixed = MixedSystem(
        model, prepare(cantilever((4, 3), settings), topopt.Extensions()).parameters
    )
    update = fd.Function(mixed.state.function_space())
    fd.solve(fd.derivative(mixed.residual, mixed.state) == -mixed.residual, update, mixed.bcs)
    whole = np.concatenate([part.ravel() for part in update.dat.data_ro])
    condensed = system.solve(*residuals(model))
    assert abs(condensed - whole[: len(condensed)]).max() < 1e-8 * abs(condensed).max()


@pytest.mark.parametrize("preset", ["direct", "iterative"])
def test_tangent_is_the_derivative_of_the_residual(preset):
    model, system = disturbed(TWO_CASES | {"solver.linear_solver": preset}, friction=1e5)
    phi, u, before = model.state.phi, model.state.u, residuals(model)
    phase, displacements = np.split(1e-6 * system.solve(*before), [len(phi)])
    sides = []
    for sign in (1, -1):
        model.state.set_phase(phi + sign * phase)
        model.state.set_displacements(u + sign * displacements.reshape(u.shape))
        sides.append(residuals(model))
    for here, ahead, behind, drag in zip(before, *sides, (1e11 * phase, 0), strict=True):
        assert abs((ahead - behind) / 2e-6 + drag + here).max() < 1e-5 * abs(here).max()


def test_nodal_penalty_is_the_ufl_term():
    model, _ = disturbed(UNIT)
    state, energy = model.state, model.phase_energy
    state.set_phase(random_phase(model.body.spaces.phase, -0.5, 1.5).dat.data_ro)
    defined = fd.assemble(fd.derivative(model.lagrangian.of_phase(state.phase), state.phase))
    nodal = energy.bound_stiffness * (state.phi - state.phi.clip(0, 1))
    assert energy.smooth_residual() + nodal == pytest.approx(defined.dat.data_ro)


@pytest.mark.parametrize("settings", [UNIT, HEAVY, TWO_CASES])
def test_pyadjoints_gradient_is_sands_residual_at_equilibrium(settings):
    nested = topopt.reduced_functional(cantilever((6, 4), settings))
    model = nested.model
    energy = nested.objective(random_phase(model.body.spaces.phase))
    gradient = nested.objective.derivative().dat.data_ro
    assert abs(gradient - residuals(model)[0]).max() < 1e-8 * abs(gradient).max()
    assert energy == pytest.approx(model.mechanics.evaluate().value + model.phase_energy.value())


@pytest.mark.slow
def test_gradient_is_that_of_firedrakes_own_annotated_solve():
    def objective(fields):
        return (fd.inner(fields.stress, fields.stress) + fields.displacement[1] ** 2) * fields.dx

    nested = topopt.reduced_functional(cantilever((4, 3), HEAVY), objective=objective)
    body, spaces, lagrangian = nested.model.body, nested.model.body.spaces, nested.model.lagrangian
    phase = random_phase(spaces.phase)
    nested.goal(phase)
    ours = nested.goal.derivative().dat.data_ro / float(nested.scale)

    state = fd.Function(spaces.displacement * spaces.modes)
    support = fd.DirichletBC(state.function_space().sub(0), 0, "on_boundary")
    support.nodes = np.flatnonzero(body.conditions.fixed[:, 0]).astype(np.int32)
    fields = lagrangian.fields(phase, *fd.split(state))
    residual = fd.derivative(lagrangian.of_case(0, fields), state)
    with recording() as tape:
        control = Control(phase)
        fd.solve(residual == 0, state, support)
        value = fd.assemble(objective(fields))
    theirs = ReducedFunctional(value, control, tape=tape).derivative().dat.data_ro
    assert abs(ours - theirs).max() < 1e-7 * abs(theirs).max()


def assert_taylor_rates(functional):
    """2 for what the gradient leaves, 3 for what the Hessian leaves; the tangent agrees."""
    space = functional.controls[0].function_space()
    phase, direction = random_phase(space), random_phase(space, 0, 0.3, seed=1)
    rates = taylor_to_dict(functional, phase, direction)
    assert min(rates["R1"]["Rate"]) > 1.9 and min(rates["R2"]["Rate"]) > 2.9
    functional(phase)
    slope = functional.derivative().dat.inner(direction.dat)
    assert functional.tlm(direction) == pytest.approx(slope, rel=1e-8)


def test_taylor_rates_of_the_energy():
    assert_taylor_rates(topopt.reduced_functional(cantilever((6, 4), TWO_CASES)).objective)


def test_taylor_rate_of_the_gradient_on_hexahedra():
    nested = topopt.reduced_functional(cantilever((2, 2, 2)))
    space = nested.phase.function_space()
    nested.objective(phase := random_phase(space))
    assert taylor_test(nested.objective, phase, random_phase(space, 0, 0.3, seed=1)) > 1.95


@pytest.mark.slow
def test_taylor_rates_under_a_term_of_the_users():
    terms = [lambda f: (0.01 * fd.tr(f.stress) - f.displacement[1] ** 2) * f.phase**2 * f.dx]
    assert_taylor_rates(topopt.reduced_functional(cantilever((6, 4), UNIT), terms=terms).objective)


def test_taylor_rates_of_the_limits():
    limits = [{"compliance": 1.0}, {"displacement": 1.0, "where": {"x": 2.0}}, {"von_mises": 30.0}]
    nested = topopt.reduced_functional(cantilever((6, 4), {**HEAVY, "limit": limits}))
    assert len(nested.constraints) == 3
    for limit in nested.constraints.values():
        assert_taylor_rates(limit)

    direction = random_phase(nested.phase.function_space())
    nested.objective.derivative()
    own = nested.objective.hessian(direction).dat.data_ro
    limit.derivative()  # leaves its adjoint on the tape that both share
    assert nested.objective.hessian(direction).dat.data_ro == pytest.approx(own)


@pytest.mark.parametrize(("name", "cells"), [("inverter", [40, 20]), ("column", [10, 15])])
def test_taylor_rates_of_an_example(name, cells):
    problem = topopt.Problem.from_file(EXAMPLES / f"{name}.toml", {"mesh.cells": cells})
    assert_taylor_rates(topopt.reduced_functional(problem).objective)


def test_taos_merit_has_the_curvature_of_its_gradient():
    limits = [{"displacement": 1e-3, "where": {"x": 2.0}}]
    setup = prepare(cantilever((6, 4), {"limit": limits}), topopt.Extensions())
    tao = Tao(setup)
    tao.start()
    tao.step()
    phi, direction = (random_phase(tao.body.spaces.phase, seed=k).dat.data_ro for k in (0, 1))
    ahead, behind = (tao.merit(phi + change * direction)[1] for change in (1e-5, -1e-5))
    product = tao.curvature(phi, direction)
    assert abs((ahead - behind) / 2e-5 - product).max() < 1e-6 * abs(product).max()


def test_the_tape_is_recorded_once_and_is_not_the_users():
    nested = topopt.reduced_functional(cantilever((6, 4)))
    blocks = len(nested.objective.tape.get_blocks())
    for seed in range(5):
        nested.objective(random_phase(nested.phase.function_space(), seed=seed))
        nested.objective.derivative()
    assert len(nested.objective.tape.get_blocks()) == blocks
    assert not get_working_tape().get_blocks()
