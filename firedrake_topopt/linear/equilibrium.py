"""The elasticity solve, which every strategy shares."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np
from petsc4py import PETSc

from ..errors import SolverError
from ..model import Mechanics
from .arrays import multiply
from .assembled import AssembledStiffness
from .matrix_free import GridStiffness
from .options import UserOptions
from .solver import EXACT, LinearSolver

log = logging.getLogger(__name__)
_PATIENCE = 200  # iterations; as many cost about what one assembled solve does


@dataclass
class Counts:
    """The work done so far, rejected attempts included."""

    newton_iterations: int = 0
    linear_solves: int = 0  # with the elasticity matrix, alone or inside SAND's system
    phase_solves: int = 0  # with a scalar matrix of the phase alone
    krylov_iterations: int = 0  # within `linear_solves`


class Stiffness(Protocol):
    """K with springs and supports, and a solver for it."""

    matrix: PETSc.Mat
    solver: LinearSolver

    def update(self) -> None:
        """Take up the present phase and law."""


class Equilibrium:
    """On a grid it goes over to a stronger solver, for good, whenever one fails."""

    def __init__(
        self, mechanics: Mechanics, preset: str, options: UserOptions, may_assemble: bool = True
    ) -> None:
        self.mechanics, self.state, self.body = mechanics, mechanics.state, mechanics.body
        self.is_direct, self.options, self.counts = preset == "direct", options, Counts()
        self._choices = preset, options, may_assemble
        assembled = partial(AssembledStiffness, mechanics, self.is_direct, options)
        self._solvers: list[tuple[str, Callable[[], Stiffness]]] = [("a matrix", assembled)]
        if mechanics.is_matrix_free:
            on_grid = partial(GridStiffness, mechanics, options=options)
            longer = _PATIENCE * (3 if may_assemble else 50)
            self._solvers[: 0 if may_assemble else 1] = [
                ("single precision", partial(on_grid, np.float32, _PATIENCE)),
                ("double precision", partial(on_grid, np.float64, longer)),
            ]
        if may_assemble and self.body.domain.grid and not (self.is_direct or options.need_a_matrix):
            self._solvers.append(("an algebraic multigrid", partial(assembled, geometric=False)))
        self.fallbacks = -1
        self.fall_back(0)

    def like(self, mechanics: Mechanics) -> "Equilibrium":
        """The same solvers for other mechanics of this body. Its work counts as this one's."""
        other = Equilibrium(mechanics, *self._choices)
        other.counts = self.counts
        return other

    def fall_back(self, fallbacks: int) -> None:
        """To the solver that serves after so many have failed."""
        if (fallbacks := min(fallbacks, len(self._solvers) - 1)) > self.fallbacks:
            self.stiffness, self.fallbacks = self._solvers[fallbacks][1](), fallbacks
            self._updated_at = self.mechanics.revision

    def update(self) -> None:
        """Bring the stiffness up to the present phase and law."""
        if self._updated_at != self.mechanics.revision:
            self.stiffness.update()
            self._updated_at = self.mechanics.revision

    def respond(
        self,
        force: np.ndarray,
        reduction: float = EXACT,
        floor: float = 0.0,
        load: np.ndarray | None = None,
    ) -> np.ndarray:
        """K⁻¹ force; see `LinearSolver.solve`."""
        self.update()
        self.counts.linear_solves += 1
        force = force * self.body.free
        while True:
            solver = self.stiffness.solver
            try:
                return solver.solve(force, reduction, floor, load) * self.body.free
            except SolverError as error:
                last = self.fallbacks + 1 == len(self._solvers)
                if last or not np.isfinite(self.body.total(force)):
                    raise
                self.fall_back(self.fallbacks + 1)
                name = self._solvers[self.fallbacks][0]
                log.info("Going on with %s, at no loss of accuracy, since %s.", name, error)
            finally:
                self.counts.krylov_iterations += solver.iterations

    def solve(self, reduction: float = EXACT, accuracy: float = EXACT / 100) -> None:
        """Restore equilibrium at the present phase, starting from the present displacements.

        It also stops once their error is within `accuracy` of themselves.
        """
        self.update()
        displacements = self.state.u
        for case, (u, force) in enumerate(zip(displacements, self.state.forces(), strict=True)):
            if self.mechanics.is_proportional:  # much cheaper than the residual
                imbalance = force - multiply(self.stiffness.matrix, u).reshape(u.shape)
            else:
                imbalance = self.mechanics.evaluate().imbalance[case]
            floor = accuracy * abs(self.body.total(np.vdot(force, u))) ** 0.5
            load = None if self.body.conditions.is_driven else force * self.body.free
            u += self.respond(imbalance, reduction, floor, load)
        self.state.set_displacements(displacements)
