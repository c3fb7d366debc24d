"""The elasticity solve, which every strategy shares."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from ..model import Mechanics, Model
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
    def __init__(self, model: Model, preset: str) -> None:
        self.model, self.preset = model, preset
        self.counts = Counts()
        self.options = UserOptions(model.problem.solver.petsc_options)
        # What stands on the diagonal of fixed rows is free, but should resemble the rest.
        dimension = model.spaces.dimension
        self.typical_stiffness = model.problem.material.young_modulus * (
            model.volume / model.spaces.phase.dim()
        ) ** (1 - 2 / dimension)
        self.matrix = self.assemble()
        self.solver = self._solver()

    def _solver(self) -> LinearSolver:
        model, domain = self.model, self.model.domain
        # The user's preconditioner decides which preset goes with it.
        method = self.options.own("elasticity").get("pc_type")
        direct = method in FACTORISATIONS if method else self.preset == "direct"
        name, prolongations = f"elasticity {'direct' if direct else 'iterative'}", []
        if direct:
            name += ", one rank" * (model.comm.size == 1 and method != "lu" and _has_cholmod())
        else:
            points = domain.mesh.coordinates.dat.data_ro
            self.matrix.setNearNullSpace(rigid_body_modes(self.matrix, points, model.comm))
            if method in (None, "mg") and domain.grid and (size := model.problem.mesh.size):
                prolongations = box_prolongations(domain.grid, size, domain.numbers, model.comm)
            name += ", box" if prolongations else ""
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        levels = {"pc_mg_levels": len(prolongations) + 1} if prolongations else {}
        solver = LinearSolver("elasticity", {**PRESETS[name], **levels}, self.options, self.matrix)
        solver.set_up()
        if solver.ksp.pc.getType() == "mg":
            for level, prolongation in enumerate(prolongations, 1):
                solver.ksp.pc.setMGInterpolation(level, prolongation)
        return solver

    def assemble(self) -> PETSc.Mat:
        """Bring the stiffness matrix up to the present phase."""
        model = self.model
        matrix = model.condensation.stiffness()
        springs = model.conditions.springs / model.thickness
        add_diagonal(matrix, np.where(model.free, springs, self.typical_stiffness))
        return matrix

    def respond(
        self,
        force: np.ndarray,
        reduction: float = EXACT,
        floor: float = 0.0,
        load: np.ndarray | None = None,
    ) -> np.ndarray:
        """K⁻¹ force, with the matrix as last assembled; see `LinearSolver.solve`."""
        self.counts.linear_solves += 1
        try:
            return (
                self.solver.solve(force * self.model.free, reduction, floor, load) * self.model.free
            )
        finally:
            self.counts.krylov_iterations += self.solver.iterations

    def solve(self, reduction: float = EXACT) -> Mechanics:
        """Restore equilibrium at the present phase, starting from the present displacements."""
        model = self.model
        self.assemble()
        displacements = model.u
        for u, force, imbalance in zip(
            displacements, model.forces(), self._imbalances(), strict=True
        ):
            floor = EXACT / 100 * abs(model.total(force * u)) ** 0.5
            u += self.respond(imbalance, reduction, floor, force * model.free)
        model.set_displacements(displacements)
        return model.mechanics()

    def _imbalances(self) -> list[np.ndarray]:
        """A product with the assembled matrix is much cheaper than a pass over the cells."""
        model = self.model
        if model.mechanical_terms:  # these may push on the nodes too
            return model.mechanics().imbalance
        pairs = zip(model.forces(), model.u, strict=True)
        return [force - multiply(self.matrix, u).reshape(u.shape) for force, u in pairs]


def _has_cholmod() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("suitesparse"))
