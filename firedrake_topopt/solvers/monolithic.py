"""SAND's linear system in the phase and the displacements of all load cases.

With its sign turned and the phase scaled node by node, the condensed tangent reads

    | −A   −Bᵀ |
    | −B    K  |

with one row and column of blocks for each load case, all of which share K.
"""

from abc import ABC, abstractmethod

import numpy as np
from petsc4py import PETSc

from ..linear.arrays import add_diagonal, diagonal_of, multiply, scale
from ..linear.equilibrium import Equilibrium
from ..linear.shells import matrix_of, precondition_by
from ..linear.solver import PRESETS, LinearSolver

_PATIENCE = 10  # Krylov iterations in which the residual must halve
_USABLE_REDUCTION = 0.1
_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


def monolithic_solver(equilibrium: Equilibrium, reduction: float) -> "MonolithicSolver":
    kind = _MatrixFree if equilibrium.mechanics.is_matrix_free else _Assembled
    return kind(equilibrium, reduction)


class MonolithicSolver(ABC):
    """Also PETSc's Python preconditioner for the system."""

    def __init__(self, equilibrium: Equilibrium, reduction: float) -> None:
        self.equilibrium, self._reduction = equilibrium, reduction
        self.body, self.state = equilibrium.body, equilibrium.state
        self._roots = np.sqrt(self.body.weights)[:, None, None]
        preset = PRESETS["sand direct" if equilibrium.is_direct else "sand iterative"]
        matrix, options = self._create_matrix(), equilibrium.options
        self._solver = LinearSolver("sand", preset, options, matrix, self._configure)

    def _configure(self, ksp: PETSc.KSP) -> None:
        if not self.equilibrium.is_direct:
            precondition_by(ksp, self)
            ksp.addConvergenceTest(StagnationTest())

    @abstractmethod
    def _create_matrix(self) -> PETSc.Mat: ...

    @abstractmethod
    def linearise(self, own: PETSc.Mat, penalty: np.ndarray, new_multigrid: bool) -> None:
        """At the present state. `own` and `penalty` are the tangent of the phase's own terms."""

    @abstractmethod
    def _upper_product(self, case: int, displacement: np.ndarray) -> np.ndarray:
        """With this case's block −Bᵀ."""

    def _rescale(self, own: PETSc.Mat, penalty: np.ndarray, mechanical: np.ndarray) -> None:
        """The Schur complement of K has about this diagonal; the scaling makes it K's."""
        schur = abs(diagonal_of(own)) + penalty + abs(mechanical)
        self._scales = np.sqrt(self.body.typical_stiffness / schur) * self.body.movable

    def solve(self, residual: np.ndarray, imbalance: np.ndarray) -> np.ndarray:
        """The update that cancels both: the phase's entries, then those of each displacement."""
        counts, nodes = self.equilibrium.counts, len(residual)
        right = np.concatenate([self._scales * residual, (self._roots * imbalance).ravel()])
        counts.linear_solves += 1
        try:
            solution = self._solver.solve(right, self._reduction)
        finally:
            counts.krylov_iterations += self._solver.iterations
        displacements = solution[nodes:].reshape(imbalance.shape) * self.body.free / self._roots
        return np.concatenate([self._scales * solution[:nodes], displacements.ravel()])

    def _parts(self, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        nodes = len(self.body.masses)
        return vector[:nodes], vector[nodes:].reshape(len(self._roots), self.body.free.size)

    def apply(self, _: PETSc.PC, right: PETSc.Vec, result: PETSc.Vec) -> None:
        """One multigrid cycle for each K, then the scaled Schur complement's diagonal."""
        remainder, forces = self._parts(right.array_r)
        phase, displacements = self._parts(result.array)
        for case, force in enumerate(forces):
            displacements[case] = self.equilibrium.stiffness.solver.precondition(force)
            remainder = remainder - self._upper_product(case, displacements[case])
        phase[:] = -remainder / self.body.typical_stiffness


class _Assembled(MonolithicSolver):
    def _create_matrix(self) -> PETSc.Mat:
        condensation, cases = self.equilibrium.mechanics.condensation, range(len(self._roots))
        by_phase, mixed = condensation.tangent(self.state.displacements[0])
        self._phase_block = by_phase.duplicate()
        self._couplings = [mixed.duplicate() for _ in cases]
        self._transposes = [block.transpose(PETSc.Mat()) for block in self._couplings]
        rows, stiffness = (
            [[self._phase_block, *self._transposes]],
            self.equilibrium.stiffness.matrix,
        )
        for case, coupling in enumerate(self._couplings):
            rows.append([coupling, *(stiffness if other == case else None for other in cases)])
        self._matrix = PETSc.Mat().createNest(rows, comm=by_phase.comm)
        return self._matrix

    def linearise(self, own: PETSc.Mat, penalty: np.ndarray, new_multigrid: bool) -> None:
        body, block, equilibrium = self.body, self._phase_block, self.equilibrium
        equilibrium.update()
        block.zeroEntries()
        for case, displacement in enumerate(self.state.displacements):
            by_phase, mixed = equilibrium.mechanics.condensation.tangent(displacement)
            block.axpy(body.weights[case], by_phase)
            mixed.copy(self._couplings[case], _SAME)
            self._add_self_weight(self._couplings[case], case)

        self._rescale(own, penalty, diagonal_of(block))
        block.axpy(1, own)
        add_diagonal(block, penalty)
        scale(block, -self._scales, self._scales)
        add_diagonal(block, -body.typical_stiffness * ~body.movable)
        for coupling, transpose, root in zip(
            self._couplings, self._transposes, self._roots.flat, strict=True
        ):
            scale(coupling, None, -root * self._scales)
            coupling.transpose(transpose)
        self._matrix.assemble()
        if new_multigrid and not equilibrium.is_direct:
            equilibrium.stiffness.solver.update_preconditioner()

    def _add_self_weight(self, coupling: PETSc.Mat, case: int) -> None:
        body = self.body
        weight = body.conditions.cases[case].body_force * body.free / body.thickness
        if body.total(abs(weight)):
            nodes = coupling.getOwnershipRangeColumn()[0] + np.indices(weight.shape)[0].ravel()
            rows = np.arange(weight.size + 1, dtype=PETSc.IntType)
            coupling.setValuesCSR(rows, nodes.astype(PETSc.IntType), weight.ravel(), addv=True)
            coupling.assemble()

    def _upper_product(self, case: int, displacement: np.ndarray) -> np.ndarray:
        return multiply(self._transposes[case], displacement)


class _MatrixFree(MonolithicSolver):
    """Also PETSc's Python matrix."""

    def _create_matrix(self) -> PETSc.Mat:
        size = len(self.body.masses) + len(self._roots) * self.body.free.size
        return matrix_of(self, size, self.body.comm)

    def linearise(self, own: PETSc.Mat, penalty: np.ndarray, new_multigrid: bool) -> None:
        element = self.equilibrium.mechanics.element
        self._own, self._penalty, self._u = own, penalty, self.state.u
        diagonals = [element.phase_diagonal(u) for u in self._u]
        self._rescale(own, penalty, np.dot(self.body.weights, diagonals))
        self.equilibrium.update()
        self.equilibrium.stiffness.solver.update_preconditioner()

    def _linearised(self, case: int, phase: np.ndarray, change: np.ndarray) -> list[np.ndarray]:
        """Of the case's unweighted mechanics: the change in ∂L/∂φ and in the imbalance."""
        body, change = self.body, change.reshape(self.body.free.shape)
        element, (_, self_weight) = self.equilibrium.mechanics.element, body.forces[case]
        by_phase, imbalance = element.linearised(self._u[case], phase, change)
        if self_weight is not None:
            by_phase += np.einsum("ni,ni->n", self_weight, change)
            imbalance += phase[:, None] * self_weight
        imbalance[body.skew.nodes] -= body.skew.pull(change)
        return [by_phase, (imbalance - body.springs * change) * body.free]

    def _upper_product(self, case: int, displacement: np.ndarray) -> np.ndarray:
        by_phase, _ = self._linearised(case, 0 * self._scales, displacement)
        return -self._roots.flat[case] * self._scales * by_phase

    def mult(self, _: PETSc.Mat, operand: PETSc.Vec, product: PETSc.Vec) -> None:
        scaled, changes = self._parts(operand.array_r)
        top, forces = self._parts(product.array)
        phase = self._scales * scaled
        by_phase = multiply(self._own, phase) + self._penalty * phase
        for case, root in enumerate(self._roots.flat):
            part, imbalance = self._linearised(case, root * phase, changes[case])
            by_phase += root * part
            forces[case] = -imbalance.ravel()
        top[:] = (
            -self._scales * by_phase - self.body.typical_stiffness * scaled * ~self.body.movable
        )

    def getDiagonal(self, _: PETSc.Mat, diagonal: PETSc.Vec) -> None:  # noqa: N802
        """In size, roughly: it only serves to tell round-off from a residual."""
        diagonal.set(self.body.typical_stiffness)


class StagnationTest:
    """Too long a step makes the phase's Schur complement indefinite, and FGMRES stalls.

    A shorter step is much cheaper than waiting. Newton's method judges a half-done solve.
    """

    def __init__(self) -> None:
        self._norms: list[float] = []

    def __call__(self, _: PETSc.KSP, iteration: int, norm: float) -> int:
        reasons, norms = PETSc.KSP.ConvergedReason, self._norms
        norms[iteration:] = [norm]
        if iteration < _PATIENCE or norm < norms[iteration - _PATIENCE] / 2:
            return reasons.ITERATING
        usable = norm < _USABLE_REDUCTION * norms[0]
        return reasons.CONVERGED_ITS if usable else reasons.DIVERGED_BREAKDOWN
