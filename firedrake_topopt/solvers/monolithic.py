"""SAND's linear system in the phase and the displacements of all load cases.

With its sign turned and the phase scaled node by node, the condensed tangent reads

    | −A   −Bᵀ |
    | −B    K  |

with one row and column of blocks for each load case, all of which share K.
"""

import numpy as np
from petsc4py import PETSc

from ..linear.arrays import add_diagonal, diagonal_of, multiply, scale
from ..linear.equilibrium import Equilibrium
from ..linear.solver import PRESETS, LinearSolver

_PATIENCE = 10  # Krylov iterations in which the residual must halve
_USABLE_REDUCTION = 0.1
_SAME = PETSc.Mat.Structure.SAME_NONZERO_PATTERN


class MonolithicSystem:
    def __init__(self, equilibrium: Equilibrium, reduction: float) -> None:
        self.equilibrium, self._reduction = equilibrium, reduction
        self.body = body = equilibrium.body
        displacement = equilibrium.state.displacements[0]
        by_phase, mixed = equilibrium.mechanics.condensation.tangent(displacement)
        self._phase_block = by_phase.duplicate()
        self._couplings = [mixed.duplicate() for _ in body.weights]
        self._transposes = [block.transpose(PETSc.Mat()) for block in self._couplings]
        rows = [[self._phase_block, *self._transposes]]
        for case, coupling in enumerate(self._couplings):
            diagonal = [
                equilibrium.matrix if other == case else None for other in range(len(body.weights))
            ]
            rows.append([coupling, *diagonal])
        self._matrix = PETSc.Mat().createNest(rows, comm=by_phase.comm)
        self._roots = np.sqrt(body.weights)[:, None, None]
        given, preset = equilibrium.options, equilibrium.preset

        def configure(ksp: PETSc.KSP) -> None:
            if preset == "iterative":
                ksp.pc.setType("python")
                ksp.pc.setPythonContext(_BlockTriangular(equilibrium, self._transposes))
                ksp.addConvergenceTest(StagnationTest())

        options = PRESETS[f"sand {preset}"]
        self._solver = LinearSolver("sand", options, given, self._matrix, configure)

    def assemble(self, own: PETSc.Mat, penalty: np.ndarray, new_multigrid: bool) -> None:
        """`own` and `penalty` are the tangent of the phase's own terms."""
        body, block = self.body, self._phase_block
        self.equilibrium.assemble()
        block.zeroEntries()
        for case, displacement in enumerate(self.equilibrium.state.displacements):
            by_phase, mixed = self.equilibrium.mechanics.condensation.tangent(displacement)
            block.axpy(body.weights[case], by_phase)
            mixed.copy(self._couplings[case], _SAME)
            self._add_self_weight(self._couplings[case], case)

        # The Schur complement of K has about this diagonal; the scaling makes it K's.
        schur = abs(diagonal_of(own)) + penalty + abs(diagonal_of(block))
        typical = self.equilibrium.typical_stiffness
        self._scales = np.sqrt(typical / schur) * body.movable
        block.axpy(1, own)
        add_diagonal(block, penalty)
        scale(block, -self._scales, self._scales)
        add_diagonal(block, -typical * ~body.movable)
        for coupling, transpose, root in zip(
            self._couplings, self._transposes, self._roots.flat, strict=True
        ):
            scale(coupling, None, -root * self._scales)
            coupling.transpose(transpose)
        self._matrix.assemble()
        if new_multigrid and self.equilibrium.preset == "iterative":
            self.equilibrium.solver.update_preconditioner()

    def _add_self_weight(self, coupling: PETSc.Mat, case: int) -> None:
        body = self.body
        weight = body.conditions.cases[case].body_force * body.free / body.thickness
        if body.total(abs(weight)):
            nodes = coupling.getOwnershipRangeColumn()[0] + np.indices(weight.shape)[0].ravel()
            rows = np.arange(weight.size + 1, dtype=PETSc.IntType)
            coupling.setValuesCSR(rows, nodes.astype(PETSc.IntType), weight.ravel(), addv=True)
            coupling.assemble()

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


class _BlockTriangular:
    """One multigrid cycle for each K, then the scaled Schur complement's diagonal."""

    def __init__(self, equilibrium: Equilibrium, transposes: list[PETSc.Mat]) -> None:
        self._equilibrium, self._transposes = equilibrium, transposes

    def apply(self, _: PETSc.PC, right: PETSc.Vec, result: PETSc.Vec) -> None:
        nodes = len(self._equilibrium.body.masses)
        remainder, responses = right.array_r[:nodes].copy(), []
        forces = np.split(right.array_r[nodes:], len(self._transposes))
        for force, transpose in zip(forces, self._transposes, strict=True):
            responses.append(self._equilibrium.solver.precondition(force))
            remainder -= multiply(transpose, responses[-1])
        result.array[:] = np.concatenate(
            [-remainder / self._equilibrium.typical_stiffness, *responses]
        )
