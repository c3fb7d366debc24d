"""The stiffness law and the elasticity that a problem and its extensions ask for."""

from functools import partial
from typing import Any, Self

import numpy as np
import ufl
from firedrake import Constant
from ufl.core.expr import Expr

from .. import materials
from ..constants import number
from ..errors import ProblemError
from ..problem import Problem
from .body import Body


class EasedLaw:
    """The `final` law, or while `easing` is above 0, a milder one that leads up to it."""

    def __init__(self, final: materials.Law) -> None:
        self.final, self.easing, self.mild_exponent = final, Constant(0.0), Constant(1.0)

    @classmethod
    def of(cls, problem: Problem, own: materials.Law | None) -> Self:
        (name, exponent), void = problem.stiffness_law, problem.void_stiffness
        return cls(own or partial(materials.LAWS[name], exponent=exponent, void=void))

    def __call__(self, phase: Expr) -> Expr:
        return materials.eased(self.final, phase, self.easing, self.mild_exponent)

    @property
    def setting(self) -> tuple[float, float]:
        return number(self.easing), number(self.mild_exponent)


class PlainLaw(EasedLaw):
    """One that no warm-up eases, and so is quicker to compile."""

    def __call__(self, phase: Expr) -> Expr:
        return self.final(phase)


def elasticity_of(body: Body, given: Any) -> np.ndarray | Expr:
    """The Voigt matrix: an array where it is uniform."""
    size, material = len(materials.VOIGT[body.spaces.dimension]), body.material
    if given is None and body.sections:
        return body.sections.elasticity
    if given is None:
        return materials.isotropic(material.young_modulus, material.poisson_ratio, body.plane)
    if callable(given):
        matrix = ufl.as_matrix(given(ufl.SpatialCoordinate(body.domain.mesh)))
        if matrix.ufl_shape == (size, size):
            return matrix
    elif np.shape(matrix := np.array(given, dtype=float)) == (size, size):
        symmetric = abs(matrix - matrix.T).max() <= 1e-9 * abs(matrix).max()
        if symmetric and np.linalg.eigvalsh(matrix).min() > 0:
            return matrix
    raise ProblemError(
        f"elasticity: expected a symmetric positive definite {size} x {size} Voigt matrix"
    )
