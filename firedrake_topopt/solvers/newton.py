"""Two ways to solve a backward Euler step: Newton's method as it stands, and with shortcuts."""

from typing import NamedTuple, Protocol

import numpy as np
from petsc4py import PETSc

from ..errors import SolverError
from ..linear.arrays import multiply
from ..model import Body, PhaseEnergy, Snapshot, State
from ..parallel import largest
from .bounds import restore_volume, stop_at_bounds, unresolved_force

_FORCING = 0.3  # the residual left, as a share of the step's viscous force
_LAST_FORCING = 0.05  # the same for a step slow enough to end the run
_LONGEST_UPDATE = 0.3  # of the phase in one iteration; longer ones are scaled back
_HOPELESS_UPDATE = 0.5
RESIDUAL_TOLERANCE = 1e-8  # the paper's figure, relative to the forces that it balances


class Scheme(Protocol):
    """How the mechanics enter a step: as unknowns of it, or lagged."""

    body: Body
    state: State
    phase_energy: PhaseEnergy
    viscosity: float
    negligible_force: float

    def drive(self) -> np.ndarray:
        """What the mechanics add to the phase's residual, at the present iterate."""

    def settle(self) -> None:
        """Correct the mechanics of an iterate that looks good enough."""

    def is_balanced(self) -> bool:
        """Whether the step's equations of the mechanics hold."""

    def update(
        self, tangent: PETSc.Mat, penalty: np.ndarray, residual: np.ndarray, first: bool
    ) -> Snapshot:
        """The change in every unknown, given the tangent of the phase's own terms."""


class StepEquation:
    """τ (φ − φₙ)/Δt + ∂L/∂φ = 0, with the scheme's mechanics and the volume constraint."""

    def __init__(self, scheme: Scheme, start: np.ndarray, duration: float) -> None:
        self.scheme, self.body, self.state = scheme, scheme.body, scheme.state
        self.bound_stiffness = scheme.phase_energy.bound_stiffness
        self.friction, self._start = scheme.viscosity / duration, start

    def viscous_force(self) -> np.ndarray:
        return self.friction * multiply(self.body.mass_matrix, self.state.phi - self._start)

    def smooth_residual(self, viscous_force: np.ndarray) -> np.ndarray:
        """Without the bound penalty."""
        return self.scheme.phase_energy.smooth_residual() + self.scheme.drive() + viscous_force

    def holds_volume(self) -> bool:
        excess = self.state.volume_excess(self.state.phi) if self.state.holds_volume else 0.0
        return abs(excess) <= 1e-10 * self.body.volume

    def update(self, penalty: np.ndarray, residual: np.ndarray, first: bool) -> Snapshot:
        tangent = self.scheme.phase_energy.smooth_tangent()
        tangent.axpy(self.friction, self.body.mass_matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        return self.scheme.update(tangent, penalty, residual, first)


def exact_newton(equation: StepEquation, most: int) -> int:
    """Whole updates until the residual is gone. Returns the iterations taken."""
    state, body = equation.state, equation.body
    for iteration in range(most + 1):
        phi = state.phi
        penalty = equation.bound_stiffness * ((phi < 0) | (phi > 1))
        with np.errstate(all="ignore"):  # a diverging iterate overflows in the law
            residual = equation.smooth_residual(equation.viscous_force())
            residual += penalty * (phi - phi.clip(0, 1))
            error = body.total(abs(residual[body.movable]))
            if not np.isfinite(error):
                raise SolverError("Newton's method diverges")
            if iteration and _is_solved(equation, error):
                return iteration
            if iteration < most:
                update = equation.update(penalty, residual, first=True)
                state.set_phase(phi + update.phi)
                state.set_displacements(state.u + update.u)
                state.multiplier += update.multiplier
    raise SolverError(f"Newton's method needs over {most} iterations")


def _is_solved(equation: StepEquation, error: float) -> bool:
    scheme, body = equation.scheme, equation.body
    forces = scheme.viscosity * body.volume + body.total(abs(scheme.drive()))
    noise = 1e-15 * (equation.friction * body.volume + body.total(equation.bound_stiffness))
    allowed = RESIDUAL_TOLERANCE * forces + noise
    return error <= allowed and equation.holds_volume() and scheme.is_balanced()


class _Residual(NamedTuple):
    smooth: np.ndarray
    norm: float
    allowed: float


def inexact_newton(equation: StepEquation, most: int) -> int:
    """Guarded updates until the residual is small beside the step. Returns the iterations taken."""
    state = equation.state
    stopped, least_error = np.zeros_like(equation.body.movable), np.inf
    smooth = equation.smooth_residual(equation.viscous_force())
    for iteration in range(1, most + 1):
        # A node meets the penalty while it presses on a bound, or just ran into one.
        phi = state.phi
        pressed = (phi >= 1) & (smooth <= 0) | (phi <= 0) & (smooth >= 0)
        penalty = equation.bound_stiffness * (pressed | stopped)
        residual = smooth + penalty * (phi - phi.clip(0, 1).round())
        stopped = _advance(state, equation.update(penalty, residual, iteration == 1), penalty)

        smooth, error, allowed = _judged(equation)
        if error <= allowed and equation.holds_volume():
            equation.scheme.settle()
            smooth, error, allowed = _judged(equation)
            if error <= allowed:
                return iteration
        if not error <= 2 * max(allowed, least_error):
            raise SolverError("Newton's method diverges")
        least_error = min(least_error, error)
    raise SolverError(f"Newton's method needs over {most} iterations")


def _judged(equation: StepEquation) -> _Residual:
    scheme, body, viscous = equation.scheme, equation.body, equation.viscous_force()
    smooth = equation.smooth_residual(viscous)
    curvature = (equation.friction + scheme.viscosity) * body.masses + 10 * abs(scheme.drive())
    force, final_force = body.total(abs(viscous)), scheme.negligible_force
    noise = max(1e-3 * final_force, 1e-14 * equation.friction * body.volume)
    allowed = (_FORCING if force > 2 * final_force else _LAST_FORCING) * force + noise
    norm = unresolved_force(equation.state, smooth, curvature, equation.bound_stiffness)
    return _Residual(smooth, norm, allowed)


def _advance(state: State, update: Snapshot, penalty: np.ndarray) -> np.ndarray:
    """Apply as much of the update as is safe, and return the nodes that ran into a bound."""
    phi = state.phi
    reach = largest(state.body.comm, abs(stop_at_bounds(phi + update.phi, penalty) - phi))
    if not reach <= _HOPELESS_UPDATE:
        raise SolverError("Newton's method diverges")
    length = min(1.0, _LONGEST_UPDATE / reach) if reach else 1.0
    new = stop_at_bounds(phi + length * update.phi, penalty)
    state.set_phase(restore_volume(state, new) if state.holds_volume else new)
    state.set_displacements(state.u + length * update.u)
    state.multiplier += length * update.multiplier
    return (penalty == 0) & ((new <= 0) | (new >= 1))
