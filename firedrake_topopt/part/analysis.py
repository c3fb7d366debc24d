"""Plain linear elasticity on the part's quadratic mesh, on one rank."""

from typing import Any

import firedrake
import numpy as np
import ufl
from firedrake import Constant, Function, TestFunction, TrialFunction, VectorFunctionSpace
from mpi4py import MPI
from petsc4py import PETSc
from pyop2 import op2
from scipy.sparse import coo_array, csr_array, eye_array, kron

from ..formulations import Fields, in_three_dimensions, solid_stress, von_mises_squared
from ..linear.arrays import add_diagonal, multiply
from ..linear.options import UserOptions
from ..linear.solver import PRESETS, LinearSolver
from ..materials import isotropic
from ..mesh.distributed import distribute
from ..model.sections import Sections
from ..problem.tables import Material
from .transfer import Solid

# Unknowns in 3D. Modes take hundreds of solves, which repay a larger factorisation.
_MOST_FACTORISED, _MOST_FACTORISED_FOR_MODES = 40_000, 400_000
_REDUCTION = 1e-6


class Analysis:
    """Takes and gives a row for each node of the solid's mesh."""

    def __init__(
        self,
        solid: Solid,
        material: Material,
        plane: str | None,
        thickness: float,
        for_modes: bool = False,
    ) -> None:
        self._solid, self._plane = solid, plane
        domain = distribute(solid.mesh.straight, MPI.COMM_SELF)
        coordinates = Function(VectorFunctionSpace(domain.mesh, "CG", 2))
        self.nodes = solid.mesh.between(_ends(domain.mesh, domain.numbers))  # Firedrake's order
        coordinates.dat.data[:] = solid.mesh.points[self.nodes]
        self.mesh = firedrake.Mesh(coordinates)
        self._ratio, self.density = material.poisson_ratio, Constant(material.density or 0.0)
        self._elasticity = Constant(isotropic(material.young_modulus, self._ratio, plane))
        if domain.materials is not None:
            sections = Sections(self.mesh, domain.materials, plane)
            self._elasticity, self._ratio = sections.elasticity, sections.poisson_ratio
            self.density = sections.density
        self._u = Function(space := VectorFunctionSpace(self.mesh, "CG", 2))
        work = ufl.inner(self._fields(TrialFunction(space)).stress, ufl.grad(TestFunction(space)))
        form = Constant(thickness) * work * ufl.dx(degree=2)
        stiffness = firedrake.assemble(form, mat_type="aij").petscmat
        add_diagonal(stiffness, solid.conditions.springs[self.nodes])
        self._unknowns, self.expansion, self._offsets = _reduced(solid)
        dimension = solid.mesh.straight.dimension
        rows = (dimension * self.nodes[:, None] + np.arange(dimension)).ravel()
        self._stiffness, self._rows = stiffness if solid.conditions.is_driven else None, rows
        self.matrix = stiffness.ptap(_as_petsc(self.expansion[rows]))
        most = _MOST_FACTORISED_FOR_MODES if for_modes else _MOST_FACTORISED
        self.solver = self._solver_for(self.matrix, most)

    def _fields(self, u: ufl.core.expr.Expr) -> Fields:
        strain = ufl.sym(ufl.grad(u))
        return Fields(ufl.as_ufl(1), u, solid_stress(strain, self._elasticity), strain, ufl.dx)

    def _solver_for(self, matrix: PETSc.Mat, most_factorised: int) -> LinearSolver:
        """A large 3D mesh takes two grids: its own, and the linear one on its corners."""
        mesh, options = self._solid.mesh, UserOptions({})
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        if self._plane or len(self._unknowns) <= most_factorised:
            return LinearSolver(
                "elasticity", PRESETS["elasticity direct, one rank"], options, matrix
            )
        corners = self._unknowns[self._unknowns < mesh.straight.points.size]
        prolongation = kron(mesh.prolongation(), eye_array(3), "csr")[self._unknowns][:, corners]
        prolongation.eliminate_zeros()

        def configure(ksp: PETSc.KSP) -> None:
            ksp.pc.setType("mg")
            ksp.pc.setMGLevels(2)
            ksp.pc.setMGInterpolation(1, _as_petsc(prolongation))

        preset = {**PRESETS["elasticity iterative, box"], "ksp_max_it": 5000}
        return LinearSolver("elasticity", preset, options, matrix, configure)

    def solve(self, case: int) -> tuple[np.ndarray, float]:
        """The displacement, and the work of the loads and of the supports that move."""
        loads, offset = self._solid.conditions.cases[case], self._offsets[case]
        force = (loads.force + loads.body_force).ravel()
        right = force - self._elastic_force(offset) if self._stiffness else force
        u = offset + self.expansion @ self.solver.solve(self.expansion.T @ right, _REDUCTION)
        work = u @ (self._elastic_force(u) if self._stiffness else force)
        return u.reshape(loads.force.shape), work

    def _elastic_force(self, u: np.ndarray) -> np.ndarray:
        force = np.empty_like(u)
        force[self._rows] = multiply(self._stiffness, u[self._rows])
        return force

    def stress(self, displacement: np.ndarray) -> ufl.core.expr.Expr:
        """Valid until the next call, or one of `von_mises`."""
        self._u.dat.data[:] = displacement[self.nodes]
        return self._fields(self._u).stress

    def von_mises(self, displacement: np.ndarray) -> np.ndarray:
        """Of the stress at each node, averaged over its cells by their volumes."""
        self._u.dat.data[:] = displacement[self.nodes]
        ratio, size = self._ratio, abs(ufl.JacobianDeterminant(self.mesh))
        stress, _ = in_three_dimensions(self._fields(self._u), self._plane, ratio)
        parts = ufl.as_vector([*(stress[i, j] for i in range(3) for j in range(3)), 1])
        space = VectorFunctionSpace(self.mesh, "CG", 2, dim=10)
        sums = Function(space).interpolate(size * parts, access=op2.INC)
        mean = ufl.as_matrix([[sums[3 * i + j] / sums[9] for j in range(3)] for i in range(3)])
        squares = Function(firedrake.FunctionSpace(self.mesh, "CG", 2))
        squares.interpolate(von_mises_squared(mean))
        return np.sqrt(squares.dat.data_ro.clip(0))[np.argsort(self.nodes)]


def _ends(mesh: firedrake.MeshGeometry, numbers: np.ndarray) -> np.ndarray:
    """The corners between which each quadratic node lies, from the means of n and n² over them."""
    linear, quadratic = (Function(VectorFunctionSpace(mesh, "CG", k, dim=2)) for k in (1, 2))
    linear.dat.data[:] = np.column_stack([numbers, numbers**2])
    total, squares = np.rint(2 * quadratic.interpolate(linear).dat.data_ro.T)
    gap = np.sqrt(2 * squares - total**2)
    return np.rint(np.column_stack([total - gap, total + gap]) / 2)


def _reduced(solid: Solid) -> tuple[np.ndarray, csr_array, np.ndarray]:
    """The entries that are neither fixed nor follow from a tie, and what gives all from them.

    Last, each case's displacement while those are 0.
    """
    conditions, free = solid.conditions, ~solid.conditions.fixed.ravel()
    offsets = np.zeros((len(free), len(conditions.cases)))
    if conditions.is_driven:
        offsets[:] = np.reshape([case.motion for case in conditions.cases], offsets.T.shape).T
    parts: list[tuple[Any, Any, Any]] = []
    for (first, *others), weights, values in solid.ties:
        free[first], offsets[first] = False, values / weights[0]
        parts.append((-weights[1:] / weights[0], [first] * len(others), others))
    unknowns = np.flatnonzero(free)
    parts.append((np.ones(len(unknowns)), unknowns, unknowns))
    weights, *where = map(np.concatenate, zip(*parts, strict=True))
    matrix = coo_array((weights, np.array(where, dtype=int)), shape=(len(free),) * 2).tocsr()
    # A patch's tie may name an entry that follows from another tie.
    return unknowns, matrix @ matrix[:, unknowns], (offsets + matrix @ offsets).T


def _as_petsc(matrix: csr_array) -> PETSc.Mat:
    matrix.sort_indices()
    layout = [part.astype(PETSc.IntType) for part in (matrix.indptr, matrix.indices)]
    return PETSc.Mat().createAIJ(matrix.shape, csr=(*layout, matrix.data), comm=PETSc.COMM_SELF)
