"""The adaptive backward Euler step of the Allen-Cahn flow, shared by SAND and staggered NAND."""

import os
from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from ..errors import SolverError
from ..parallel import largest
from .bounds import penalty_model, restore_volume, stop_at_bounds, unresolved_force
from .linear import diagonal_of, multiply
from .strategy import Snapshot, Step, Strategy

E = lambda k, d: float(os.environ.get(k, d))
MOST_ITERATIONS = 15
STEP_RANGE = (1e-7, 1e3)  # times the first step
FORCING = E("ETA", 0.2)  # the residual left, as a share of the step's viscous force
LONGEST_UPDATE = E("LU", 0.3)  # of the phase, in one Newton iteration
ROUND_OFF = 1e-12


class Drive(NamedTuple):
    """What the mechanics contribute to a step's equation."""

    by_phase: np.ndarray
    imbalance_energy: float = 0.0  # an estimate of what equilibrium would still release


class BackwardEuler(Strategy):
    @abstractmethod
    def drive(self) -> Drive:
        """At the present iterate."""

    @abstractmethod
    def newton_update(
        self, tangent: PETSc.Mat, penalty: np.ndarray, residual: np.ndarray, first: bool
    ) -> Snapshot:
        """The change in every unknown, given the tangent of the phase's own terms."""

    @abstractmethod
    def finish(self) -> float:
        """Complete a step whose equation is solved, and return the mechanical energy."""

    def start(self) -> None:
        self.numbers = {
            "time_step": self.setup.parameters["time_step"],
            "mechanical_energy": self.equilibrium.solve().value,
            "energy_doubt": 0.0,
        }
        self.arrays = {
            "phase_rate": np.zeros_like(self.model.phi),
            "displacement_rate": np.zeros_like(self.model.u).swapaxes(0, 1),
        }

    def _merit(self, mechanical_energy: float, phase_energy: float, excess: float) -> float:
        return mechanical_energy + phase_energy + self.model.multiplier * excess

    def step(self) -> Step:
        model, numbers = self.model, self.numbers
        start = Snapshot.of(model)
        before = numbers["mechanical_energy"], model.phase_energy(), model.volume_excess(start.phi)
        shortest, longest = (bound * self.setup.parameters["time_step"] for bound in STEP_RANGE)
        predict = True
        while (duration := numbers["time_step"]) >= shortest:
            try:
                if predict:
                    self._predict(start, duration)
                iterations, doubt = self._newton(start, duration)
                after = self.finish(), model.phase_energy(), model.volume_excess(model.phi)
                slack = 4 * numbers["energy_doubt"] + ROUND_OFF * abs(before[0])
                if not self._merit(*after) <= self._merit(*before) + slack:
                    raise SolverError("the energy rises")
            except SolverError as error:
                if E("V", 0): print("   reject", duration, error)
                cause, predict = error, False
                start.restore(model)
                numbers["time_step"] *= E("CUT", 0.4)
                continue
            if E("V", 0): print("ok", duration, iterations)
            growth = {1: E("G1", 1.6), 2: E("G2", 1.4), 3: E("G3", 1.1), 4: 0.9}.get(iterations, 0.7)
            numbers["time_step"] = min(duration * (growth if predict else min(growth, 1)), longest)
            numbers["mechanical_energy"], numbers["energy_doubt"] = after[0], doubt
            self.arrays["phase_rate"] = (model.phi - start.phi) / duration
            self.arrays["displacement_rate"] = (model.u - start.u).swapaxes(0, 1) / duration
            return Step(duration, after[0] + after[1])
        numbers["time_step"] = shortest
        raise SolverError(f"the time step collapsed below {shortest:.0e}: {cause}")

    def _predict(self, start: Snapshot, duration: float) -> None:
        """Go on at the last step's rates."""
        duration *= E("PR", 1)
        ahead = start.phi + duration * self.arrays["phase_rate"]
        inside = (start.phi > 0) & (start.phi < 1)
        self.model.set_phase(np.where(inside, ahead.clip(0, 1), start.phi))
        self.model.set_displacements(
            start.u + duration * self.arrays["displacement_rate"].swapaxes(0, 1)
        )

    def _newton(self, start: Snapshot, duration: float) -> tuple[int, float]:
        model = self.model
        friction = model.viscosity / duration
        curvature = (friction + model.viscosity) * model.masses
        noise = ROUND_OFF * float(model.costs.bound_penalty) * model.volume * 1e-3
        errors: list[float] = []
        for iteration in range(MOST_ITERATIONS + 1):
            phi, drive = model.phi, self.drive()
            viscous = friction * multiply(model.mass_matrix, phi - start.phi)
            smooth = model.smooth_phase_residual() + drive.by_phase + viscous
            force, penalty = penalty_model(model, phi, smooth, curvature)
            if iteration:
                error = unresolved_force(model, phi, smooth, curvature)
                allowed = FORCING * model.total(abs(viscous)) + noise
                dissipation = model.total(viscous * (phi - start.phi))
                balanced = drive.imbalance_energy <= E("IMB", 0.02) * dissipation + noise * ROUND_OFF
                excess = abs(model.volume_excess(phi)) if model.holds_volume else 0
                if E("V", 0) > 1: print("      ", iteration, error / allowed * FORCING, drive.imbalance_energy / dissipation, excess)
                if error <= allowed and balanced and excess <= 1e-10 * model.volume:
                    return iteration, drive.imbalance_energy
                if not np.isfinite(error) or error > E("DIV", 2) * max(allowed, min(errors, default=np.inf)):
                    raise SolverError("Newton's method diverges")
                errors.append(error)
            if iteration == MOST_ITERATIONS:
                break
            tangent = model.smooth_phase_tangent()
            tangent.axpy(friction, model.mass_matrix, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            self.counts.newton_iterations += 1
            update = self.newton_update(tangent, penalty, smooth + force, first=not iteration)
            self._advance(phi, update, penalty)
        raise SolverError(f"Newton's method needs over {MOST_ITERATIONS} iterations")

    def _advance(self, phi: np.ndarray, update: Snapshot, penalty: np.ndarray) -> None:
        model = self.model
        reach = largest(model.comm, abs(stop_at_bounds(phi, phi + update.phi, penalty) - phi))
        length = min(1.0, LONGEST_UPDATE / reach) if reach else 1.0
        new = stop_at_bounds(phi, phi + length * update.phi, penalty)
        if model.holds_volume and length == 1:
            new = restore_volume(model, new)
        model.set_phase(new)
        model.set_displacements(model.u + length * update.u)
        model.costs.multiplier.assign(model.multiplier + length * update.multiplier)
