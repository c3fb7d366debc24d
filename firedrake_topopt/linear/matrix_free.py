"""The stiffness of a grid as a product and a V-cycle, for PETSc's Krylov methods."""

from typing import Any

import numpy as np
from petsc4py import PETSc

from ..grids.multigrid import Multigrid
from ..model import Mechanics
from .options import UserOptions
from .shells import matrix_of, precondition_by
from .solver import PRESETS, LinearSolver


class GridStiffness:
    """Implements `Stiffness`, and PETSc's Python matrix and preconditioner."""

    def __init__(
        self, mechanics: Mechanics, dtype: Any, most_iterations: int, options: UserOptions
    ) -> None:
        """`dtype` is the multigrid's; the product is always in double precision."""
        self._mechanics, self._body = mechanics, mechanics.body
        body, element = self._body, mechanics.element
        fixed, elasticity = body.conditions.fixed, element.unit * element.elasticity
        self._multigrid = Multigrid(
            element.grid, elasticity, fixed, body.springs, dtype, body.conditions.skew
        )
        self._fixed, self._sprung = np.flatnonzero(fixed), np.flatnonzero(body.springs)
        self._is_current = False
        self.matrix = matrix_of(self, fixed.size, body.comm)
        preset = {**PRESETS["elasticity matrix-free"], "ksp_max_it": most_iterations}
        self.solver = LinearSolver(
            "elasticity", preset, options, self.matrix, lambda ksp: precondition_by(ksp, self)
        )

    def update(self) -> None:
        self._is_current = False

    def mult(self, _: PETSc.Mat, operand: PETSc.Vec, product: PETSc.Vec) -> None:
        """Of a displacement that is 0 where it is fixed, as all Krylov vectors are."""
        u, force, body = operand.array_r, product.array, self._body
        self._mechanics.element.product(u, force)
        force[self._sprung] += body.springs.ravel()[self._sprung] * u[self._sprung]
        if body.skew.exist:
            shape = body.free.shape
            force.reshape(shape)[body.skew.nodes] += body.skew.pull(u.reshape(shape))
        force[self._fixed] = body.typical_stiffness * u[self._fixed]

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:  # noqa: N802
        """The solid's, roughly: it only serves to tell round-off from a residual."""
        diagonal.set(self._body.typical_stiffness)

    def apply(self, _: PETSc.PC, right: PETSc.Vec, result: PETSc.Vec) -> None:
        try:
            if not self._is_current:
                self._multigrid.update(self._mechanics.element.law)
                self._is_current = True
        except np.linalg.LinAlgError:
            result.array[:] = np.nan  # an exception would leave PETSc's vectors locked
        else:
            self._multigrid.apply(right.array_r, right.norm() or 1.0, result.array)
            if (skew := self._body.skew).exist:  # the multigrid leaves these directions at 0
                free, shape = self._body.free[skew.nodes], self._body.free.shape
                yielding = skew.held_part(right.array_r.reshape(shape)) / skew.stiffness
                result.array.reshape(shape)[skew.nodes] += yielding * free
