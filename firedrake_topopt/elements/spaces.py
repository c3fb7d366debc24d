"""Function spaces for phase, displacement, and the broken stress and strain."""

from functools import cached_property
from math import prod
from typing import Any

import firedrake
import numpy as np
import ufl
from ufl.core.expr import Expr

from ..materials import VOIGT
from .modes import Mode, strain_modes, stress_modes

QUADRATURE_DEGREE = 2  # two Gauss points in each direction


class _Weighted(ufl.Measure):
    """A measure that multiplies whatever is integrated over it."""

    def __init__(self, plain: ufl.Measure, weight: Expr) -> None:
        super().__init__(plain.integral_type(), plain.ufl_domain(), metadata=plain.metadata())
        self._plain, self._weight = plain, weight

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return self._weight * integrand * self._plain

    def reconstruct(self, *arguments: Any, **options: Any) -> "_Weighted":
        return _Weighted(self._plain.reconstruct(*arguments, **options), self._weight)


class Spaces:
    """`modes` holds a cell's stress coefficients, then its strain coefficients.

    With `patch_exact`, the constant strain modes go without the paper's factor J₀/J.
    Where a solid cuts the cells, `dx` counts only what is inside it, by `fill`. The element then
    has that weight in its law instead, and so its stress is a mean over the whole cell.
    """

    def __init__(
        self,
        mesh: firedrake.MeshGeometry,
        patch_exact: bool = False,
        fill: np.ndarray | None = None,
    ) -> None:
        self.mesh, self.patch_exact = mesh, patch_exact
        self.dimension: int = mesh.topological_dimension
        self.simplex: bool = mesh.ufl_cell().is_simplex
        self.stress_modes = stress_modes(self.dimension, self.simplex)
        self.strain_modes = strain_modes(self.dimension, self.simplex)
        self.phase = firedrake.FunctionSpace(mesh, "CG", 1)
        self.displacement = firedrake.VectorFunctionSpace(mesh, "CG", 1)
        self.dx = self.cell_dx = firedrake.dx(domain=mesh, degree=QUADRATURE_DEGREE)
        self.nodal_dx = firedrake.dx(domain=mesh, degree=1, scheme="KMV")
        self.fill: Expr | None = None
        if fill is not None:
            weights = firedrake.Function(self.at_gauss_points(1))
            corners = (self.gauss_points > 0.5) @ 2 ** np.arange(self.dimension)[::-1]
            weights.dat.data_with_halos[weights.cell_node_map().values] = fill[:, corners].reshape(
                *fill.shape, *weights.dat.data_ro.shape[1:]
            )
            self.fill = weights[0]
            self.dx = _Weighted(self.cell_dx, self.fill)

    def filled(self, value: Expr) -> Expr:
        return value if self.fill is None else self.fill * value

    @cached_property
    def modes(self) -> firedrake.functionspaceimpl.WithGeometry:
        count = len(self.stress_modes) + len(self.strain_modes)
        return firedrake.VectorFunctionSpace(self.mesh, "DG", 0, dim=count)

    @cached_property
    def separate_modes(self) -> list[firedrake.functionspaceimpl.WithGeometry]:
        """The two halves of `modes`."""
        counts = len(self.stress_modes), len(self.strain_modes)
        return [firedrake.VectorFunctionSpace(self.mesh, "DG", 0, dim=count) for count in counts]

    @cached_property
    def broken(self) -> firedrake.functionspaceimpl.WithGeometry:
        """A value for each cell of a simplex mesh, or else for each Gauss point."""
        if self.simplex:
            return firedrake.FunctionSpace(self.mesh, "DG", 0)
        return firedrake.FunctionSpace(self.mesh, "DQ", 1, variant="spectral")

    @cached_property
    def broken_tensors(self) -> firedrake.functionspaceimpl.WithGeometry:
        return firedrake.TensorFunctionSpace(self.mesh, self.broken.ufl_element(), shape=(3, 3))

    def at_gauss_points(self, components: int) -> firedrake.functionspaceimpl.WithGeometry:
        """Values at the points of `dx`. Firedrake has no quadrature element on hexahedra."""
        cell = self.mesh.ufl_cell()
        element = (
            firedrake.FiniteElement("Quadrature", cell, QUADRATURE_DEGREE, quad_scheme="default")
            if self.simplex
            else self.broken.ufl_element()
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

    def _parent(self, modes: list[Mode], shear: float, coefficients: Expr, first: int) -> Expr:
        """Σ coefficient × mode, in the parent frame, with the coefficients from `first` on.

        As a product with a table of the modes: the form compiler takes minutes over a sum
        that is written out, since it multiplies out each pair of its terms.
        """
        table = np.zeros((self.dimension, self.dimension, len(coefficients)), dtype=object)
        for k, mode in enumerate(modes, first):
            i, j = VOIGT[self.dimension][mode.component]
            value = prod(self._parent_coordinates[axis] for axis in mode.axes)
            table[i, j, k] = table[j, i, k] = value if i == j else shear * value
        return ufl.dot(ufl.as_tensor(table.tolist()), coefficients)

    def stress(self, modes: Expr) -> Expr:
        """σ = T σ_ξ Tᵀ, from coefficients that begin with those of the stress."""
        frame, _, _ = self._centre
        return frame * self._parent(self.stress_modes, 1.0, modes, 0) * frame.T

    def strain(self, modes: Expr) -> Expr:
        """ε = (J₀/J) T⁻ᵀ ε_ξ T⁻¹, from coefficients that end with those of the strain."""
        _, inverse, volume = self._centre
        ratio = 1 if self.simplex else volume / abs(ufl.JacobianDeterminant(self.mesh))
        first = len(modes) - len(self.strain_modes)
        parent = ratio * self._parent(self.strain_modes, 0.5, modes, first)
        if self.patch_exact:
            constant = [mode for mode in self.strain_modes if not mode.axes]
            parent += (1 - ratio) * self._parent(constant, 0.5, modes, first)
        return inverse.T * parent * inverse
