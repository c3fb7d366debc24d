"""Function spaces for phase, displacement, and the broken stress and strain."""

from functools import cached_property
from math import prod

import firedrake
import numpy as np
import ufl
from ufl.core.expr import Expr

from ..materials import VOIGT
from .modes import Mode, strain_modes, stress_modes

QUADRATURE_DEGREE = 2  # two Gauss points in each direction


class Spaces:
    """`modes` holds a cell's stress coefficients, then its strain coefficients.

    With `patch_exact`, the constant strain modes go without the paper's factor J₀/J.
    """

    def __init__(self, mesh: firedrake.MeshGeometry, patch_exact: bool = False) -> None:
        self.mesh, self.patch_exact = mesh, patch_exact
        self.dimension: int = mesh.topological_dimension
        self.simplex: bool = mesh.ufl_cell().is_simplex
        self.stress_modes = stress_modes(self.dimension, self.simplex)
        self.strain_modes = strain_modes(self.dimension, self.simplex)
        self.phase = firedrake.FunctionSpace(mesh, "CG", 1)
        self.displacement = firedrake.VectorFunctionSpace(mesh, "CG", 1)
        count = len(self.stress_modes) + len(self.strain_modes)
        self.modes = firedrake.VectorFunctionSpace(mesh, "DG", 0, dim=count)
        self.dx = firedrake.dx(domain=mesh, degree=QUADRATURE_DEGREE)
        self.nodal_dx = firedrake.dx(domain=mesh, degree=1, scheme="KMV")

    def at_gauss_points(self, components: int) -> firedrake.functionspaceimpl.WithGeometry:
        """Values at the points of `dx`. Firedrake has no quadrature element on hexahedra."""
        cell = self.mesh.ufl_cell()
        element = (
            firedrake.FiniteElement("Quadrature", cell, QUADRATURE_DEGREE, quad_scheme="default")
            if self.simplex
            else firedrake.FiniteElement("DQ", cell, 1, variant="spectral")
        )
        return firedrake.VectorFunctionSpace(self.mesh, element, dim=components)

    def sample(self, *values: Expr) -> np.ndarray:
        """Scalars at the Gauss points of this rank's cells, indexed [point, which]."""
        field = firedrake.Function(self.at_gauss_points(len(values)))
        return field.interpolate(ufl.as_vector(values)).dat.data_ro.reshape(-1, len(values))

    @cached_property
    def gauss_points(self) -> np.ndarray:
        """In Firedrake's reference cell, in the order of `at_gauss_points`."""
        return np.array(self.at_gauss_points(1).finat_element.dual_basis[1].points)

    @cached_property
    def _parent_coordinates(self) -> firedrake.Function:
        """ξ in [−1, 1]. UFL's CellCoordinate goes wrong when interpolated on a non-affine cell."""
        parent = firedrake.Function(self.at_gauss_points(self.dimension))
        parent.dat.data_with_halos[parent.cell_node_map().values] = 2 * self.gauss_points - 1
        return parent

    @cached_property
    def _centre(self) -> tuple[Expr, Expr, Expr]:
        """T = J₀ / |det J₀|^(1/n), its inverse, and |det J₀|, at the centre of each cell."""
        if self.simplex:
            return ufl.Identity(self.dimension), ufl.Identity(self.dimension), ufl.as_ufl(1)
        tensors = firedrake.TensorFunctionSpace(self.mesh, "DG", 0)
        scalars = firedrake.FunctionSpace(self.mesh, "DG", 0)
        jacobian = firedrake.Function(tensors).interpolate(ufl.Jacobian(self.mesh))
        volume = firedrake.Function(scalars).interpolate(abs(ufl.det(jacobian)))
        frame = firedrake.Function(tensors).interpolate(jacobian / volume ** (1 / self.dimension))
        return frame, firedrake.Function(tensors).interpolate(ufl.inv(frame)), volume

    def _parent(self, terms: list[tuple[Mode, Expr]], shear_factor: float) -> Expr:
        tensor = [[0] * self.dimension for _ in range(self.dimension)]
        for mode, coefficient in terms:
            i, j = VOIGT[self.dimension][mode.component]
            value = coefficient * prod(self._parent_coordinates[axis] for axis in mode.axes)
            tensor[i][j] = tensor[j][i] = tensor[i][j] + (value if i == j else shear_factor * value)
        return ufl.as_matrix(tensor)

    def stress(self, modes: Expr) -> Expr:
        """σ = T σ_ξ Tᵀ."""
        frame, _, _ = self._centre
        terms = [(mode, modes[k]) for k, mode in enumerate(self.stress_modes)]
        return frame * self._parent(terms, 1.0) * frame.T

    def strain(self, modes: Expr) -> Expr:
        """ε = (J₀/J) T⁻ᵀ ε_ξ T⁻¹."""
        _, inverse, volume = self._centre
        ratio = 1 if self.simplex else volume / abs(ufl.JacobianDeterminant(self.mesh))
        terms = [
            (mode, modes[k] * (1 if self.patch_exact and not mode.axes else ratio))
            for k, mode in enumerate(self.strain_modes, len(self.stress_modes))
        ]
        return inverse.T * self._parent(terms, 0.5) * inverse
