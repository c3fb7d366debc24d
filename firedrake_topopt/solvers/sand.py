"""Simultaneous analysis and design: the paper's Algorithm 1.

Each step solves for phase, displacement, stress, strain and multiplier in one Newton iteration.
"""

import numpy as np
from petsc4py import PETSc

from ..preparation import Setup
from .backward_euler import BackwardEuler
from .bounds import bordered
from .monolithic import MonolithicSystem
from .strategy import Snapshot

_REDUCTION = 1e-3


class Sand(BackwardEuler):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.system = MonolithicSystem(self.equilibrium)

    def drive(self) -> np.ndarray:
        self._mechanics = self.model.mechanics()
        return self._mechanics.by_phase

    def settled_drive(self) -> np.ndarray:
        """Newton stops early, but a step's energy and residual count only at equilibrium."""
        self._mechanics = self.equilibrium.solve(_REDUCTION)
        return self._mechanics.by_phase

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
