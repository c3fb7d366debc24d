"""Simultaneous analysis and design: the paper's Algorithm 1.

Each step solves for phase, displacement, stress, strain and multiplier in one Newton iteration.
"""

import numpy as np
from petsc4py import PETSc

from ..preparation import Setup
from .backward_euler import BackwardEuler, Drive
from .bounds import bordered
from .linear import diagonal_of
from .monolithic import MonolithicSystem
from .strategy import Snapshot


class Sand(BackwardEuler):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.system = MonolithicSystem(self.equilibrium)

    def drive(self) -> Drive:
        model = self.model
        self._mechanics = model.mechanics()
        squares = np.tensordot(model.weights, np.square(self._mechanics.imbalance), 1)
        releasable = model.total(squares.ravel() / diagonal_of(self.equilibrium.matrix)) / 2
        return Drive(self._mechanics.by_phase, releasable)

    def newton_update(
        self, tangent: PETSc.Mat, penalty: np.ndarray, residual: np.ndarray, first: bool
    ) -> Snapshot:
        imbalance = np.array(self._mechanics.imbalance)
        self.system.assemble(tangent, penalty, new_multigrid=first)
        update, change = self.system.solve(residual, imbalance), 0.0
        if self.model.holds_volume:
            update, change = bordered(
                self.model, lambda right: self.system.solve(right, 0 * imbalance), update
            )
        phase, displacements = np.split(update, [len(residual)])
        return Snapshot(phase, displacements.reshape(imbalance.shape), change)

    def finish(self) -> float:
        return self._mechanics.value
