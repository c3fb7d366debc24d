"""What a solver may ask of the element once its stress and strain are eliminated."""

from typing import NamedTuple, Protocol

import numpy as np
from firedrake import Cofunction, Function
from petsc4py import PETSc


class Residual(NamedTuple):
    """A part of the Lagrangian, and its derivatives on the nodes that this rank owns."""

    value: float
    by_phase: np.ndarray
    by_displacement: np.ndarray


class Condensation(Protocol):
    """I(φ, u): the Lagrangian's terms in σ and ε, stationary in both.

    Matrices have zero rows and columns for fixed displacements. The next call overwrites them.
    """

    def refresh(self) -> None:
        """Take up the phase and the law as they are now; the other calls rely on it."""

    def stiffness(self) -> PETSc.Mat:
        """−∂²I/∂u²."""

    def residual(self, displacement: Function) -> Residual: ...

    def tangent(self, displacement: Function) -> tuple[PETSc.Mat, PETSc.Mat]:
        """∂²I/∂φ² and ∂²I/∂u∂φ."""

    def recover(self, displacement: Function) -> Function:
        """The stress and strain modes."""

    def respond(self, displacement: Function, source: Cofunction) -> tuple[Function, np.ndarray]:
        """The modes' linear response to a displacement and a source, and their nodal force."""
