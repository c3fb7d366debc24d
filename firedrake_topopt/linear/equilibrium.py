"""The elasticity solve, which every strategy shares."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..model import Mechanics
from .arrays import add_diagonal, multiply
from .multigrid import box_prolongations, rigid_body_modes
from .options import FACTORISATIONS, UserOptions
from .solver import EXACT, PRESETS, LinearSolver


@dataclass
class Counts:
    """The work done so far, rejected attempts included."""

    newton_iterations: int = 0
    linear_solves: int = 0  # with the elasticity matrix, alone or inside SAND's system
    phase_solves: int = 0  # with a scalar matrix of the phase alone
    krylov_iterations: int = 0  # within `linear_solves`


class Equilibrium:
    def __init__(self, mechanics: Mechanics, preset: str, options: UserOptions) -> None:
        self.mechanics, self.state, self.body = mechanics, mechanics.state, mechanics.body
        self.preset, self.options, self.counts = preset, options, Counts()
        # What stands on the diagonal of fixed rows is free, but should resemble the rest.
        body, spaces = self.body, self.body.spaces
        self.typical_stiffness = body.material.young_modulus * (
            body.volume / spaces.phase.dim()
        ) ** (1 - 2 / spaces.dimension)
        self._assembled_at: object = None
        self.assemble()
        self.solver = self._solver()

    def _solver(self) -> LinearSolver:
        comm, domain = self.body.comm, self.body.domain
        # The user's preconditioner decides which preset goes with it.
        method = self.options.own("elasticity").get("pc_type")
        direct = method in FACTORISATIONS if method else self.preset == "direct"
        name, prolongations = f"elasticity {'direct' if direct else 'iterative'}", []
        if direct:
            name += ", one rank" * (comm.size == 1 and method != "lu" and _has_cholmod())
        else:
            points = domain.mesh.coordinates.dat.data_ro
            self.matrix.setNearNullSpace(rigid_body_modes(self.matrix, points, comm))
            if method in (None, "mg") and domain.grid and (size := self.body.box_size):
                prolongations = box_prolongations(domain.grid, size, domain.numbers, comm)
            name += ", box" if prolongations else ""
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

        def configure(ksp: PETSc.KSP) -> None:
            if prolongations:
                ksp.pc.setType("mg")
                ksp.pc.setMGLevels(len(prolongations) + 1)
            for level, prolongation in enumerate(prolongations, 1):
                ksp.pc.setMGInterpolation(level, prolongation)

        return LinearSolver("elasticity", PRESETS[name], self.options, self.matrix, configure)

    def assemble(self) -> None:
        """Bring the stiffness matrix up to the present phase and law."""
        if self._assembled_at != self.mechanics.revision:
            body, self.matrix = self.body, self.mechanics.condensation.stiffness()
            add_diagonal(self.matrix, np.where(body.free, body.springs, self.typical_stiffness))
            self._assembled_at = self.mechanics.revision

    def respond(
        self,
        force: np.ndarray,
        reduction: float = EXACT,
        floor: float = 0.0,
        load: np.ndarray | None = None,
    ) -> np.ndarray:
        """K⁻¹ force, with the matrix as last assembled; see `LinearSolver.solve`."""
        free = self.body.free
        self.counts.linear_solves += 1
        try:
            return self.solver.solve(force * free, reduction, floor, load) * free
        finally:
            self.counts.krylov_iterations += self.solver.iterations

    def solve(self, reduction: float = EXACT) -> None:
        """Restore equilibrium at the present phase, starting from the present displacements."""
        self.assemble()
        displacements = self.state.u
        for case, (u, force) in enumerate(zip(displacements, self.state.forces(), strict=True)):
            if self.mechanics.has_own_terms:  # these may push on the nodes too
                imbalance = self.mechanics.evaluate().imbalance[case]
            else:  # much cheaper than a pass over the cells
                imbalance = force - multiply(self.matrix, u).reshape(u.shape)
            floor = EXACT / 100 * abs(self.body.total(force * u)) ** 0.5
            u += self.respond(imbalance, reduction, floor, force * self.body.free)
        self.state.set_displacements(displacements)


def _has_cholmod() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("suitesparse"))
