"""The adaptive backward Euler step of the Allen-Cahn flow, shared by SAND and staggered NAND."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..errors import SolverError
from ..linear.arrays import multiply
from ..parallel import largest
from .bounds import restore_volume, stop_at_bounds, unresolved_force
from .strategy import Snapshot, Step, Strategy

_MOST_ITERATIONS = 6  # a shorter step is cheaper than the paper's 15
_STEP_RANGE = (1e-7, 1e3)  # times the first step
_GROWTH = {1: 1.6, 2: 1.4, 3: 1.1, 4: 0.9, 5: 0.7, 6: 0.7}  # of the step, by iterations taken
_CUT = 0.4  # after a failure
_FORCING = 0.3  # the residual left, as a share of the step's viscous force
_LAST_FORCING = 0.05  # the same for a step slow enough to end the run
_LONGEST_UPDATE = 0.3  # of the phase in one iteration; longer ones are scaled back
_HOPELESS_UPDATE = 0.5
_ROUND_OFF = 1e-12


class _Residual(NamedTuple):
    smooth: np.ndarray  # without the bound penalty
    norm: float
    allowed: float


class BackwardEuler(Strategy):
    @abstractmethod
    def drive(self) -> np.ndarray:
        """What the mechanics add to the phase's residual, at the present iterate."""

    def settled_drive(self) -> np.ndarray:
        """The same for an iterate that looks good enough, once its mechanics are corrected."""
        return self.drive()

    @abstractmethod
    def newton_update(
        self, tangent: PETSc.Mat, penalty: np.ndarray, residual: np.ndarray, first: bool
    ) -> Snapshot:
        """The change in every unknown, given the tangent of the phase's own terms."""

    @abstractmethod
    def finish(self) -> float:
        """Complete a step whose equation is solved, and return the mechanical energy."""

    def start(self) -> None:
        super().start()
        self.numbers = {
            "time_step": self.setup.parameters["time_step"],
            "mechanical_energy": self.model.mechanics().value,
        }
        self.arrays = {
            "phase_rate": np.zeros_like(self.model.phi),
            "displacement_rate": np.zeros_like(self.model.u).swapaxes(0, 1),
        }

    def step(self) -> Step:
        model, numbers = self.model, self.numbers
        start = Snapshot.of(model)
        start_energy = numbers["mechanical_energy"] + model.phase_energy()
        shortest, longest = (bound * self.setup.parameters["time_step"] for bound in _STEP_RANGE)
        first_try = True
        while True:
            duration = numbers["time_step"]
            try:
                if first_try:
                    self._predict(start, duration)
                iterations = self._newton(start, duration)
                mechanical = self.finish()
                energy = mechanical + model.phase_energy()
                # Projection lets the volume drift; its price keeps the comparison fair.
                drift = model.multiplier * model.total(model.masses * (model.phi - start.phi))
                if not energy + drift <= start_energy + _ROUND_OFF * abs(start_energy):
                    raise SolverError("the energy rises")
                break
            except SolverError as error:
                start.restore(model)
                if _CUT * duration < shortest:
                    raise SolverError(
                        f"the time step collapsed to {duration:.0e}: {error}"
                    ) from None
                numbers["time_step"], first_try = _CUT * duration, False

        growth = _GROWTH[iterations] if first_try else min(_GROWTH[iterations], 1)
        numbers["time_step"] = min(duration * growth, longest)
        numbers["mechanical_energy"] = mechanical
        self.arrays["phase_rate"] = (model.phi - start.phi) / duration
        self.arrays["displacement_rate"] = (model.u - start.u).swapaxes(0, 1) / duration
        return Step(duration, energy)

    def _predict(self, start: Snapshot, duration: float) -> None:
        """Go on at the last step's rates."""
        ahead = start.phi + duration * self.arrays["phase_rate"]
        inside = (start.phi > 0) & (start.phi < 1)
        self.model.set_phase(np.where(inside, ahead.clip(0, 1), start.phi))
        self.model.set_displacements(
            start.u + duration * self.arrays["displacement_rate"].swapaxes(0, 1)
        )

    def _newton(self, start: Snapshot, duration: float) -> int:
        """Solve the step's equation, and return the iterations taken."""
        model, friction = self.model, self.model.viscosity / duration
        stopped, least_error = np.zeros_like(model.movable), np.inf
        smooth = self._residual(start, friction, self.drive()).smooth
        for iteration in range(1, _MOST_ITERATIONS + 1):
            # A node meets the penalty while it presses on a bound, or just ran into one.
            phi = model.phi
            pressed = (phi >= 1) & (smooth <= 0) | (phi <= 0) & (smooth >= 0)
            penalty = model.bound_stiffness * (pressed | stopped)
            residual = smooth + penalty * (phi - phi.clip(0, 1).round())
            tangent = model.smooth_phase_tangent()
            tangent.axpy(friction, model.mass_matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self.counts.newton_iterations += 1
            update = self.newton_update(tangent, penalty, residual, first=iteration == 1)
            stopped = self._advance(update, penalty)

            smooth, error, allowed = self._residual(start, friction, self.drive())
            excess = abs(model.volume_excess(model.phi)) if model.holds_volume else 0.0
            if error <= allowed and excess <= 1e-10 * model.volume:
                smooth, error, allowed = self._residual(start, friction, self.settled_drive())
                if error <= allowed:
                    return iteration
            if not error <= 2 * max(allowed, least_error):
                raise SolverError("Newton's method diverges")
            least_error = min(least_error, error)
        raise SolverError(f"Newton's method needs over {_MOST_ITERATIONS} iterations")

    def _residual(self, start: Snapshot, friction: float, drive: np.ndarray) -> _Residual:
        model, phi = self.model, self.model.phi
        viscous = friction * multiply(model.mass_matrix, phi - start.phi)
        smooth = model.smooth_phase_residual() + drive + viscous
        curvature = (friction + model.viscosity) * model.masses + 10 * abs(drive)
        force = model.total(abs(viscous))
        final_force = self.negligible_force
        noise = max(1e-3 * final_force, 1e-14 * friction * model.volume)
        allowed = (_FORCING if force > 2 * final_force else _LAST_FORCING) * force + noise
        return _Residual(smooth, unresolved_force(model, phi, smooth, curvature), allowed)

    def _advance(self, update: Snapshot, penalty: np.ndarray) -> np.ndarray:
        """Apply as much of the update as is safe, and return the nodes that ran into a bound."""
        model, phi = self.model, self.model.phi
        reach = largest(model.comm, abs(stop_at_bounds(phi + update.phi, penalty) - phi))
        if not reach <= _HOPELESS_UPDATE:
            raise SolverError("Newton's method diverges")
        length = min(1.0, _LONGEST_UPDATE / reach) if reach else 1.0
        new = stop_at_bounds(phi + length * update.phi, penalty)
        model.set_phase(restore_volume(model, new) if model.holds_volume else new)
        model.set_displacements(model.u + length * update.u)
        model.costs.multiplier.assign(model.multiplier + length * update.multiplier)
        return (penalty == 0) & ((new <= 0) | (new >= 1))
