"""Python objects as PETSc's matrices and preconditioners.

PETSc gets weak references. Python cannot see a cycle that runs through C, so a strong one would
keep a whole run in memory for ever.
"""

import weakref
from typing import Any

from mpi4py import MPI
from petsc4py import PETSc


class _Context:
    """Unlike a `weakref.proxy`, it can still be asked for a method once its owner has gone."""

    def __init__(self, owner: object) -> None:
        self._owner = weakref.ref(owner)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._owner(), name)


def matrix_of(owner: object, rows: int, comm: MPI.Comm) -> PETSc.Mat:
    """A square one with so many rows on this rank, by the owner's `mult`."""
    return PETSc.Mat().createPython(((rows, None),) * 2, _Context(owner), comm=comm)


def precondition_by(ksp: PETSc.KSP, owner: object) -> None:
    """By its `apply`."""
    ksp.pc.setType("python")
    ksp.pc.setPythonContext(_Context(owner))
