"""Residuals, tangents and adjoints against the Lagrangian that defines them."""

import firedrake as fd
import numpy as np
import pytest
from firedrake.adjoint import Control, ReducedFunctional, get_working_tape, taylor_test
from helpers import EXAMPLES, MINIMIZATION, cantilever, distorted, write_mesh

import firedrake_topopt as topopt
from firedrake_topopt.preparation import prepare
from firedrake_topopt.solvers.monolithic import MonolithicSystem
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


def disturbed(settings):
    """A model away from both equilibrium and the optimum, and SAND's system there."""
    setup = prepare(cantilever((4, 3), settings), topopt.Extensions())
    model = setup.model
    model.set_phase(random_phase(model.spaces.phase).dat.data_ro)
    model.set_displacements(3 * model.u)
    system = MonolithicSystem(setup.equilibrium)
    system.assemble(model.smooth_phase_tangent(), 0 * model.masses, True)
    return model, system


def residuals(model):
    mechanics = model.mechanics()
    return model.smooth_phase_residual() + mechanics.by_phase, np.array(mechanics.imbalance)


def test_condensed_step_equals_the_uncondensed_one(tmp_path):
    model, system = disturbed(HEAVY | write_mesh(tmp_path / "m.vtu", distorted((4, 3))))
    spaces = model.spaces
    state = fd.Function(spaces.phase * spaces.displacement * spaces.modes)
    values = model.phase, model.displacements[0], model.condensation.recover(model.displacements[0])
    for part, value in zip(state.subfunctions, values, strict=True):
        part.assign(value)
    phase, displacement, modes = fd.split(state)
    lagrangian = model.mechanical_form(0, phase, displacement, modes) + model.phase_form(phase)
    residual = fd.derivative(lagrangian, state)
    right = np.concatenate([part.ravel() for part in fd.assemble(residual).dat.data_ro])
    tangent = fd.assemble(fd.derivative(residual, state), mat_type="aij").petscmat[:, :]
    free = np.ones(len(right), dtype=bool)
    free[len(model.masses) :][: model.free.size] = model.free.ravel()
    whole = np.zeros(len(right))
    whole[free] = -np.linalg.solve(tangent[np.ix_(free, free)], right[free])

    condensed = system.solve(*residuals(model))
    assert abs(condensed - whole[: len(condensed)]).max() < 1e-8 * abs(condensed).max()


def test_tangent_is_the_derivative_of_the_residual():
    model, system = disturbed(TWO_CASES)
    phi, u, before = model.phi, model.u, residuals(model)
    phase, displacements = np.split(1e-6 * system.solve(*before), [len(phi)])
    sides = []
    for sign in (1, -1):
        model.set_phase(phi + sign * phase)
        model.set_displacements(u + sign * displacements.reshape(u.shape))
        sides.append(residuals(model))
    for here, ahead, behind in zip(before, *sides, strict=True):
        assert abs((ahead - behind) / 2e-6 + here).max() < 1e-5 * abs(here).max()


def test_nodal_penalty_is_the_ufl_term():
    model, _ = disturbed(UNIT)
    model.set_phase(random_phase(model.spaces.phase, -0.5, 1.5).dat.data_ro)
    defined = fd.assemble(fd.derivative(model.phase_form(model.phase), model.phase)).dat.data_ro
    nodal = model.bound_stiffness * (model.phi - model.phi.clip(0, 1))
    assert model.smooth_phase_residual() + nodal == pytest.approx(defined)


@pytest.mark.parametrize("settings", [UNIT, HEAVY, TWO_CASES])
def test_pyadjoints_gradient_is_sands_residual_at_equilibrium(settings):
    nested = topopt.reduced_functional(cantilever((6, 4), settings))
    model = nested.model
    energy = nested.objective(random_phase(model.spaces.phase))
    gradient = nested.objective.derivative().dat.data_ro
    assert abs(gradient - residuals(model)[0]).max() < 1e-8 * abs(gradient).max()
    assert energy == pytest.approx(model.mechanics().value + model.phase_energy())


def test_gradient_is_that_of_firedrakes_own_annotated_solve():
    def objective(fields):
        return (fd.inner(fields.stress, fields.stress) + fields.displacement[1] ** 2) * fields.dx

    nested = topopt.reduced_functional(cantilever((4, 3), HEAVY), objective=objective)
    model, spaces = nested.model, nested.model.spaces
    phase = random_phase(spaces.phase)
    nested.goal(phase)
    ours = nested.goal.derivative().dat.data_ro / float(nested.scale)

    state = fd.Function(spaces.displacement * spaces.modes)
    support = fd.DirichletBC(state.function_space().sub(0), 0, "on_boundary")
    support.nodes = np.flatnonzero(model.conditions.fixed[:, 0]).astype(np.int32)
    residual = fd.derivative(model.mechanical_form(0, phase, *fd.split(state)), state)
    with recording() as tape:
        control = Control(phase)
        fd.solve(residual == 0, state, support)
        value = fd.assemble(objective(model.fields(phase, *fd.split(state))))
    theirs = ReducedFunctional(value, control, tape=tape).derivative().dat.data_ro
    assert abs(ours - theirs).max() < 1e-7 * abs(theirs).max()


def rate(functional, space):
    phase, direction = random_phase(space), random_phase(space, 0, 0.3, seed=1)
    functional(phase)
    return taylor_test(functional, phase, direction)


@pytest.mark.parametrize("cells", [(6, 4), (2, 2, 2)])
def test_taylor_rate_of_the_energy(cells):
    nested = topopt.reduced_functional(cantilever(cells))
    assert rate(nested.objective, nested.phase.function_space()) > 1.95


def test_taylor_rates_of_the_limits():
    limits = [{"compliance": 1.0}, {"displacement": 1.0, "where": {"x": 2.0}}, {"von_mises": 30.0}]
    nested = topopt.reduced_functional(cantilever((6, 4), {**HEAVY, "limit": limits}))
    rates = [rate(limit, nested.phase.function_space()) for limit in nested.constraints.values()]
    assert len(rates) == 3
    assert min(rates) > 1.9


@pytest.mark.parametrize(("name", "cells"), [("inverter", [40, 20]), ("column", [10, 15])])
def test_taylor_rate_of_an_example(name, cells):
    problem = topopt.Problem.from_file(EXAMPLES / f"{name}.toml", {"mesh.cells": cells})
    nested = topopt.reduced_functional(problem)
    assert rate(nested.objective, nested.phase.function_space()) > 1.9


def test_the_tape_is_recorded_once_and_is_not_the_users():
    nested = topopt.reduced_functional(cantilever((6, 4)))
    blocks = len(nested.objective.tape.get_blocks())
    for seed in range(5):
        nested.objective(random_phase(nested.phase.function_space(), seed=seed))
        nested.objective.derivative()
    assert len(nested.objective.tape.get_blocks()) == blocks
    assert not get_working_tape().get_blocks()
