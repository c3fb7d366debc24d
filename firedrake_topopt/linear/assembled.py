"""The stiffness as a matrix, under a direct solver or an assembled multigrid."""

import numpy as np
from petsc4py import PETSc

from ..model import Mechanics
from .arrays import add_blocks, add_diagonal
from .multigrid import box_prolongations, rigid_body_modes
from .options import FACTORISATIONS, UserOptions
from .solver import PRESETS, SMOOTHER_BY_NODES, LinearSolver


class AssembledStiffness:
    """Implements `Stiffness`."""

    def __init__(
        self, mechanics: Mechanics, direct: bool, options: UserOptions, geometric: bool = True
    ) -> None:
        """Without `geometric`, a box gets the algebraic multigrid of other meshes."""
        self._mechanics, self._body, self._geometric = mechanics, mechanics.body, geometric
        self._half: PETSc.Mat | None = None
        self.update()
        self.solver = self._solver(direct, options)

    def update(self) -> None:
        body, self.matrix = self._body, self._mechanics.condensation.stiffness()
        add_diagonal(self.matrix, np.where(body.free, body.springs, body.typical_stiffness))
        if (skew := body.skew).exist:
            free = body.free[skew.nodes]
            blocks = skew.stiffness * skew.projectors * free[:, None] * free[..., None]
            add_blocks(self.matrix, skew.nodes, blocks)
        if self._half:
            self.matrix.convert("sbaij", self._half)

    def _solver(self, direct: bool, options: UserOptions) -> LinearSolver:
        comm, domain = self._body.comm, self._body.domain
        # The user's preconditioner decides which preset goes with it.
        method = options.own("elasticity").get("pc_type")
        direct = method in FACTORISATIONS if method else direct
        name, prolongations = f"elasticity {'direct' if direct else 'iterative'}", []
        if direct:
            name += ", one rank" * (comm.size == 1 and method != "lu" and _has_cholmod())
        else:
            points = domain.mesh.coordinates.dat.data_ro
            self.matrix.setNearNullSpace(rigid_body_modes(self.matrix, points, comm))
            size = self._geometric and self._body.box_size
            if method in (None, "mg") and domain.grid and size:
                prolongations = box_prolongations(domain.grid, size, domain.numbers, comm)
            name += ", box" if prolongations else ""
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        self.matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        if not (direct or prolongations or options.need_a_matrix):  # those multiply whole matrices
            # Products wait for memory, and the upper triangle in blocks is a third of the size.
            self._half = self.matrix.convert("sbaij", PETSc.Mat())

        def configure(ksp: PETSc.KSP) -> None:
            if self._half:
                ksp.setOperators(self._half, self.matrix)
            if prolongations:
                ksp.pc.setType("mg")
                ksp.pc.setMGLevels(len(prolongations) + 1)
            for level, prolongation in enumerate(prolongations, 1):
                ksp.pc.setMGInterpolation(level, prolongation)

        preset = dict(PRESETS[name])
        if self._body.skew.exist and not direct:
            preset = {k: v for k, v in (preset | SMOOTHER_BY_NODES).items() if v is not None}
        return LinearSolver("elasticity", preset, options, self.matrix, configure)


def _has_cholmod() -> bool:
    return bool(PETSc.Sys.hasExternalPackage("suitesparse"))
