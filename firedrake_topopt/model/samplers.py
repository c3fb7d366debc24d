"""Stress and strain at the Gauss points and around the nodes, by UFL or by a grid's kernel."""

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
import ufl
from firedrake import Function, TensorFunctionSpace, TestFunction, assemble
from ufl.core.expr import Expr

from ..formulations import Lagrangian, in_three_dimensions, normal_factors, von_mises_squared
from ..materials import VOIGT
from .mechanics import Mechanics


class AtPoints(NamedTuple):
    """Arrays of one shape, for this rank's Gauss points."""

    von_mises_squared: np.ndarray
    work: np.ndarray  # stress : strain
    phi: np.ndarray
    volumes: np.ndarray  # in proportion to the points' weights; 0 for padding
    fill: np.ndarray  # the solid's share of those


class AroundNodes(NamedTuple):
    """Integrals against each node's shape function. Tensors are 3 x 3."""

    stress: np.ndarray
    strain: np.ndarray
    von_mises: np.ndarray


class Sampler(Protocol):
    def at_points(self, case: int) -> AtPoints: ...

    def around_nodes(self, case: int) -> AroundNodes: ...

    def von_mises_around_nodes(self, case: int) -> np.ndarray:
        """The last of those alone."""


class FormSampler:
    def __init__(self, lagrangian: Lagrangian, mechanics: Mechanics) -> None:
        self._lagrangian, self._mechanics, self._body = lagrangian, mechanics, mechanics.body

    @cached_property
    def _modes(self) -> Function:
        return Function(self._body.spaces.modes)

    def tensors(self, case: int) -> tuple[Expr, Expr]:
        """Stress and strain, valid until the next call."""
        state, body = self._mechanics.state, self._body
        self._modes.assign(self._mechanics.modes(case))
        fields = self._lagrangian.fields(state.phase, state.displacements[case], self._modes)
        return in_three_dimensions(fields, body.plane, body.poisson_ratio)

    def at_points(self, case: int) -> AtPoints:
        spaces, (stress, strain) = self._body.spaces, self.tensors(case)
        values = von_mises_squared(stress), ufl.inner(stress, strain), self._mechanics.state.phase
        sizes = abs(ufl.JacobianDeterminant(spaces.mesh)), spaces.filled(ufl.as_ufl(1.0))
        return AtPoints(*spaces.sample(*values, *sizes).T.copy())

    def around_nodes(self, case: int) -> AroundNodes:
        spaces = self._body.spaces
        test = TestFunction(TensorFunctionSpace(spaces.mesh, "CG", 1, shape=(3, 3)))
        stress, strain = (
            assemble(ufl.inner(tensor, test) * dx).dat.data
            for tensor, dx in zip(self.tensors(case), (spaces.cell_dx, spaces.dx), strict=True)
        )
        return AroundNodes(stress, strain, self.von_mises_around_nodes(case))

    def von_mises_around_nodes(self, case: int) -> np.ndarray:
        spaces, stress = self._body.spaces, ufl.sqrt(von_mises_squared(self.tensors(case)[0]))
        return assemble(stress * TestFunction(spaces.phase) * spaces.cell_dx).dat.data


class GridSampler:
    def __init__(self, mechanics: Mechanics) -> None:
        self._mechanics, body = mechanics, mechanics.body
        self._normal = normal_factors(body.plane, body.material.poisson_ratio)

    def _displacement(self, case: int) -> np.ndarray:
        return self._mechanics.state.displacements[case].dat.data_ro

    def at_points(self, case: int) -> AtPoints:
        element = self._mechanics.element
        samples = element.samples(self._displacement(case), self._normal[0])
        return AtPoints(
            *samples, element.phase_at_points(), element.grid.present, element.grid.weights
        )

    def around_nodes(self, case: int) -> AroundNodes:
        element = self._mechanics.element
        stress, strain, von_mises = element.integrals(self._displacement(case), self._normal[0])
        return AroundNodes(
            _tensors(stress, 1.0, self._normal[0]),
            _tensors(strain, 0.5, self._normal[1]),
            von_mises,
        )

    def von_mises_around_nodes(self, case: int) -> np.ndarray:
        return self._mechanics.element.integrals(self._displacement(case), self._normal[0])[2]


def sampler_of(lagrangian: Lagrangian, mechanics: Mechanics) -> Sampler:
    return (
        GridSampler(mechanics) if mechanics.is_matrix_free else FormSampler(lagrangian, mechanics)
    )


def _tensors(voigt: np.ndarray, shear: float, normal: float) -> np.ndarray:
    dimension, tensors = voigt.shape[1] // 3 + 1, np.zeros((len(voigt), 3, 3))
    for values, (i, j) in zip(voigt.T, VOIGT[dimension], strict=True):
        tensors[:, i, j] = tensors[:, j, i] = values if i == j else shear * values
    if dimension == 2:
        tensors[:, 2, 2] = normal * (voigt[:, 0] + voigt[:, 1])
    return tensors
