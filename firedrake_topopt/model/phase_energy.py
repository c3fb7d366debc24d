"""The Lagrangian's terms in the phase alone, at the present state."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import TestFunction, TrialFunction, assemble, derivative, grad, inner
from petsc4py import PETSc

from ..constants import number
from ..formulations import Lagrangian, perimeter
from ..grids.phase import GridPhase
from .assembly import assembler
from .state import State


class PhaseEnergy:
    """The smooth parts leave out the bound penalty, which the solvers treat node by node."""

    def __init__(self, lagrangian: Lagrangian, state: State, on_grid: bool) -> None:
        self._lagrangian, self._state = lagrangian, state
        self.has_own_terms = bool(lagrangian.phase_terms)
        self._grid = GridPhase(state.body.grid) if on_grid and not self.has_own_terms else None

    def value(self) -> float:
        """Without the multiplier's term."""
        state = self._state
        if self._grid:
            phi = state.phase.dat.data_ro
            penalty = state.body.total(np.vdot(self.bound_stiffness, (phi - phi.clip(0, 1)) ** 2))
            return self._on_grid(self._grid)[0] + penalty / 2
        constraint = state.multiplier * state.volume_excess(state.phase.dat.data_ro)
        return float(self._value()) - constraint

    def smooth_residual(self) -> np.ndarray:
        if self._grid:
            return self._on_grid(self._grid)[1] + self._state.multiplier * self._state.body.masses
        return self._residual().dat.data_ro.copy()

    def _on_grid(self, grid: GridPhase) -> tuple[float, np.ndarray]:
        costs, phi = self._lagrangian.costs, self._state.phase.dat.data_ro
        cost, width = number(costs.perimeter_cost), number(costs.interface_width)
        value, residual = grid.terms(phi, cost * width, cost / width, number(costs.volume_cost))
        if price := number(costs.linear_cost):
            body = self._state.body
            return value + price * body.total(body.masses * phi), residual + price * body.masses
        return value, residual

    def perimeter(self) -> float:
        phase, width = self._state.phase, self._lagrangian.costs.interface_width
        if self._grid:
            return self._grid.terms(phase.dat.data_ro, number(width), 1 / number(width), 0.0)[0]
        return float(assemble(perimeter(phase, width) * self._lagrangian.spaces.dx))

    def laplacian_row_sums(self) -> np.ndarray:
        """Of the absolute values, in the matrix of ∫∇φ·∇ψ."""
        if self._grid:
            return self._grid.laplacian_row_sums()
        spaces = self._lagrangian.spaces
        form = inner(grad(TrialFunction(spaces.phase)), grad(TestFunction(spaces.phase)))
        starts, _, entries = assemble(form * spaces.dx).petscmat.getValuesCSR()
        return np.add.reduceat(abs(entries), starts[:-1])

    def smooth_tangent(self) -> PETSc.Mat:
        return self._tangent().petscmat

    @property
    def bound_stiffness(self) -> np.ndarray:
        """The penalty's second derivative at nodes that are out of bounds."""
        return number(self._lagrangian.costs.bound_penalty) * self._state.body.nodal_masses

    @cached_property
    def _value(self) -> Callable[[], Any]:
        return assembler(self._lagrangian.of_phase(self._state.phase))

    @cached_property
    def _residual(self) -> Callable[[], Any]:
        phase = self._state.phase
        return assembler(derivative(self._lagrangian.smooth(phase), phase))

    @cached_property
    def _tangent(self) -> Callable[[], Any]:
        phase = self._state.phase
        residual = derivative(self._lagrangian.smooth(phase), phase)
        return assembler(derivative(residual, phase), mat_type="aij")
