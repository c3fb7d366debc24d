"""Nested analysis and design, staggered as in the paper.

The phase takes a backward Euler step under the last step's sensitivity and is projected onto
[0, 1]; only then is equilibrium restored.
"""

import numpy as np
from petsc4py import PETSc

from ..linear.arrays import add_diagonal, scale
from ..linear.solver import PRESETS, LinearSolver
from ..preparation import Setup
from .backward_euler import BackwardEuler
from .bounds import bordered
from .reduced import NestedProblem
from .strategy import Snapshot, Step


class Staggered(BackwardEuler):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.nested = NestedProblem(setup)
        tangent, given = self.model.smooth_phase_tangent(), self.equilibrium.options
        self._solver = LinearSolver("phase", PRESETS["phase"], given, tangent)

    def start(self) -> None:
        super().start()
        self.nested.evaluate(self.nested.goal, self.model.phi)
        self.arrays["sensitivity"] = self.nested.goal.derivative().dat.data_ro.copy()

    def step(self) -> Step:
        step = super().step()
        self.arrays["sensitivity"] = self.nested.goal.derivative().dat.data_ro.copy()
        return step

    def drive(self) -> np.ndarray:
        return self.arrays["sensitivity"]

    def newton_update(
        self, tangent: PETSc.Mat, penalty: np.ndarray, residual: np.ndarray, first: bool
    ) -> Snapshot:
        model = self.model
        add_diagonal(tangent, penalty)
        scale(tangent, model.movable, model.movable)
        add_diagonal(tangent, model.bound_stiffness * ~model.movable)

        def solve(right: np.ndarray) -> np.ndarray:
            self.counts.phase_solves += 1
            return -self._solver.solve(right * model.movable, 1e-8)

        update, change = solve(residual), 0.0
        if model.holds_volume:
            update, change = bordered(model, solve, update)
        return Snapshot(update, np.zeros(1), change)

    def finish(self) -> float:
        self.nested.block.forget()
        return self.nested.evaluate(self.nested.goal, self.model.phi.clip(0, 1))
