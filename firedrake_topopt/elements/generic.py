"""Condensation straight from a UFL form. It serves wherever the tuned kernel cannot."""

from collections.abc import Callable

import numpy as np
import ufl
from firedrake import Cofunction, Function, assemble, derivative
from petsc4py import PETSc
from ufl.algorithms import expand_derivatives

from ..errors import ProblemError
from .condensation import Residual
from .spaces import Spaces


class FormCondensation:
    """Implements `Condensation` for `form(displacement, modes)`, at most quadratic in those two."""

    def __init__(
        self,
        spaces: Spaces,
        phase: Function,
        form: Callable[[Function, Function], ufl.Form],
        free: Function,
    ) -> None:
        self._free = free
        self._fields = {"p": phase, "u": Function(spaces.displacement), "z": Function(spaces.modes)}
        self._form = form(self._fields["u"], self._fields["z"])
        self._first = {name: derivative(self._form, f) for name, f in self._fields.items()}
        self._second = {
            pair: expand_derivatives(derivative(self._first[pair[0]], self._fields[pair[1]]))
            for pair in ("pp", "up", "uu", "zp", "zu", "zz")
        }
        state = {self._fields["u"], self._fields["z"]}
        if any(state & set(self._second[pair].coefficients()) for pair in ("uu", "zu", "zz")):
            raise ProblemError(
                "terms: a term of the Lagrangian may be at most quadratic in displacement, "
                "stress and strain; make it an objective or a constraint instead"
            )
        self._results: dict[str, PETSc.Mat] = {}

    def _block(self, pair: str) -> PETSc.Mat:
        return assemble(self._second[pair], mat_type="aij").petscmat

    def refresh(self) -> None:
        self._inverse = self._block("zz")
        blocks = self._inverse.invertBlockDiagonal().copy()
        first = self._inverse.getOwnershipRange()[0] // self._inverse.getBlockSize()
        cells = np.arange(len(blocks) + 1, dtype=PETSc.IntType)
        self._inverse.setValuesBlockedCSR(cells, first + cells[:-1], blocks)
        self._inverse.assemble()
        self._coupling = self._block("zu")

    def _schur(self, pair: str, left: PETSc.Mat, right: PETSc.Mat) -> PETSc.Mat:
        complement = left.transposeMatMult(self._inverse.matMult(right))
        complement.scale(-1)
        if not self._second[pair].empty():
            complement.axpy(1, self._block(pair))
        with self._free.dat.vec_ro as free:
            complement.diagonalScale(*(free if name == "u" else None for name in pair))
        # Solvers hold on to the matrix that they were first given.
        result = self._results.setdefault(pair, complement)
        if result is not complement:
            complement.copy(result)
        return result

    def _solve_modes(self, source: Cofunction) -> Function:
        modes = Function(self._fields["z"].function_space())
        with source.dat.vec_ro as right, modes.dat.vec_wo as solution:
            self._inverse.mult(right, solution)
            solution.scale(-1)
        return modes

    def recover(self, displacement: Function) -> Function:
        self._fields["u"].assign(displacement)
        self._fields["z"].zero()
        modes = self._solve_modes(assemble(self._first["z"]))
        self._fields["z"].assign(modes)
        return modes

    def stiffness(self) -> PETSc.Mat:
        stiffness = self._schur("uu", self._coupling, self._coupling)
        stiffness.scale(-1)
        return stiffness

    def residual(self, displacement: Function) -> Residual:
        self.recover(displacement)
        parts = (assemble(self._first[name]).dat.data_ro for name in "pu")
        return Residual(float(assemble(self._form)), *parts)

    def tangent(self, displacement: Function) -> tuple[PETSc.Mat, PETSc.Mat]:
        self.recover(displacement)
        rate = self._block("zp")
        return self._schur("pp", rate, rate), self._schur("up", self._coupling, rate)

    def respond(self, displacement: Function, source: Cofunction) -> tuple[Function, np.ndarray]:
        load, force = Cofunction(source.function_space()), Function(displacement.function_space())
        with displacement.dat.vec_ro as u, source.dat.vec_ro as given, load.dat.vec_wo as summed:
            self._coupling.multAdd(u, given, summed)
        modes = self._solve_modes(load)
        with modes.dat.vec_ro as z, force.dat.vec_wo as result:
            self._coupling.multTranspose(z, result)
        return modes, force.dat.data_ro
