"""The largest eigenvalues from no prior knowledge, by SLEPc's Krylov-Schur method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..errors import SolverError, TopoptError
from ..linear.options import cause
from ..linear.shells import matrix_of, precondition_by

Product = Callable[[np.ndarray], np.ndarray]
_TOLERANCE = 1e-3  # of a residual, relative to its eigenvalue, whose error is about the square
_REDUCTION = 1e-6  # in the solves
_BASIS, _MOST_RESTARTS = 24, 100


class Pairs(NamedTuple):
    """The largest first."""

    values: np.ndarray
    vectors: np.ndarray  # indexed by pair, then as a displacement; each has x K x = 1


@dataclass(frozen=True)
class Pencil:
    """On arrays with a row for each of this rank's nodes, and a column for each direction."""

    comm: MPI.Comm
    numbers: np.ndarray  # of those nodes
    free: np.ndarray
    stiffness: Product
    other: Product
    solve: Callable[[np.ndarray, float], np.ndarray]  # with K, to a reduction of the residual

    def noise(self, seed: int) -> np.ndarray:
        """The same on any partition."""
        columns = self.free.shape[1]
        rates = 12.9898 + 7.8233 * (seed * columns + np.arange(columns))
        return (43758.5453 * np.sin(np.outer(1.0 + self.numbers, rates)) % 1 - 0.5) * self.free


def slepc() -> Any:
    try:
        from slepc4py import SLEPc
    except ImportError as error:
        major, minor, _ = PETSc.Sys.getVersion()
        raise TopoptError(
            f"vibration and buckling need SLEPc ({error}). Run scripts/install-stack in a clone of "
            "firedrake-topopt. Or, for a Firedrake of your own, set PETSC_DIR and PETSC_ARCH, "
            "`pip install patchelf cython`, and then `pip install --no-build-isolation` first "
            f"'slepc=={major}.{minor}.*' and then 'slepc4py=={major}.{minor}.*'"
        ) from None
    return SLEPc


def largest_pairs(pencil: Pencil, count: int, floor: float) -> Pairs:
    """At most so many, all above the floor.

    One Krylov space holds only one of a repeated eigenvalue's vectors. So the search is made
    again, from other noise and beside what it has found, until it finds no more.
    """
    found = Pairs(np.zeros(0), np.zeros((0, *pencil.free.shape)))
    while True:
        least = found.values[-1] * (1 + _TOLERANCE) if len(found.values) == count else floor
        if not (more := _Search(pencil, least).run(count, found)):
            return found
        best = sorted([*zip(*found, strict=True), *more], key=lambda pair: -pair[0])[:count]
        found = Pairs(*map(np.array, zip(*best, strict=True)))


class _Shell:
    """A function of arrays as PETSc's matrix or preconditioner."""

    def __init__(self, function: Product, shape: tuple[int, ...]) -> None:
        self._function, self._shape = function, shape

    def mult(self, _: Any, operand: PETSc.Vec, product: PETSc.Vec) -> None:
        product.array[:] = self._function(operand.array_r.reshape(self._shape)).ravel()

    apply = mult


class _Search:
    def __init__(self, pencil: Pencil, floor: float) -> None:
        self._pencil, self._floor = pencil, floor
        self._failure: SolverError | None = None
        self._is_exhausted = False

    def _solve(self, force: np.ndarray) -> np.ndarray:
        """An exception would leave PETSc's vectors locked."""
        try:
            return force if self._failure else self._pencil.solve(force, _REDUCTION)
        except SolverError as error:
            self._failure = error
            return force

    def _stiffness(self, vector: np.ndarray) -> np.ndarray:
        free = self._pencil.free
        return np.where(free, self._pencil.stiffness(vector * free), vector)

    def _watch(self, _: Any, step: int, converged: int, values: Any, errors: Any) -> None:
        if len(values):
            first = min(converged, len(values) - 1)
            value = np.real(values[first])
            self._is_exhausted = value + abs(value) * errors[first] < self._floor

    def _stop(self, _: Any, step: int, most: int, converged: int, wanted: int) -> int:
        reasons = slepc().EPS.ConvergedReason
        if converged >= wanted or self._is_exhausted or self._failure:
            return reasons.CONVERGED_USER
        return reasons.DIVERGED_ITS if step >= most else reasons.CONVERGED_ITERATING

    def run(self, count: int, known: Pairs) -> list[tuple[float, np.ndarray]]:
        pencil, library, shape = self._pencil, slepc(), self._pencil.free.shape
        room = pencil.comm.allreduce(int(pencil.free.sum())) - len(known.values)
        if room < 2:
            return []
        shells = [_Shell(each, shape) for each in (pencil.other, self._stiffness, self._solve)]
        matrices = [matrix_of(shell, pencil.free.size, pencil.comm) for shell in shells[:2]]
        start = pencil.noise(round(1e3 * np.log(self._floor or 1.0)) % 997 + len(known.values))
        vectors = [matrices[0].createVecRight() for _ in range(1 + len(known.values))]
        for vector, values in zip(vectors, [start, *known.vectors], strict=True):
            vector.array[:] = values.ravel()
        eps = library.EPS().create(pencil.comm)
        eps.setOperators(*matrices)
        eps.setProblemType(library.EPS.ProblemType.GHEP)
        eps.setWhichEigenpairs(library.EPS.Which.LARGEST_REAL)
        eps.setDimensions(min(count, room - 1), min(_BASIS, room))
        eps.setTolerances(_TOLERANCE, _MOST_RESTARTS)
        eps.setPurify(False)
        eps.setInitialSpace(vectors[:1])
        eps.setDeflationSpace(vectors[1:])
        eps.setMonitor(self._watch)
        eps.setStoppingTest(self._stop)
        eps.getST().getKSP().setType("preonly")
        precondition_by(eps.getST().getKSP(), shells[2])
        try:
            eps.solve()
        except PETSc.Error as error:
            eps.incRef()  # half-way, it cannot be destroyed
            raise self._failure or SolverError(f"SLEPc failed: {cause(error)}") from None
        if self._failure or eps.getConvergedReason() < 0:
            raise self._failure or SolverError("the eigenvalues did not converge")
        pairs = [
            (eps.getEigenpair(k, vectors[0]).real, vectors[0].array_r.reshape(shape) * pencil.free)
            for k in range(eps.getConverged())
        ]
        for used in (eps, *matrices, *vectors):
            used.destroy()
        return [pair for pair in pairs if pair[0] > self._floor]
