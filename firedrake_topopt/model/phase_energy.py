"""The Lagrangian's terms in the phase alone, at the present state."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import derivative
from petsc4py import PETSc

from ..formulations import Lagrangian
from .assembly import assembler
from .state import State


class PhaseEnergy:
    """The smooth parts leave out the bound penalty, which the solvers treat node by node."""

    def __init__(self, lagrangian: Lagrangian, state: State) -> None:
        self._lagrangian, self._state = lagrangian, state
        self.has_own_terms = bool(lagrangian.phase_terms)

    def value(self) -> float:
        """Without the multiplier's term."""
        state = self._state
        constraint = state.multiplier * state.volume_excess(state.phase.dat.data_ro)
        return float(self._value()) - constraint

    def smooth_residual(self) -> np.ndarray:
        return self._residual().dat.data_ro.copy()

    def smooth_tangent(self) -> PETSc.Mat:
        return self._tangent().petscmat

    @property
    def bound_stiffness(self) -> np.ndarray:
        """The penalty's second derivative at nodes that are out of bounds."""
        return float(self._lagrangian.costs.bound_penalty) * self._state.body.nodal_masses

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
