"""Vibration and buckling on the part's quadratic mesh, on one rank."""

from collections.abc import Callable

import numpy as np
import ufl
from firedrake import FunctionSpace, TestFunction, TrialFunction, assemble
from mpi4py import MPI
from scipy.sparse import csr_array, diags_array

from ..eigen.modes import FREQUENCIES, REPORTED, Modes, Reading, buckling_factors
from ..eigen.solver import Pairs, Pencil, largest_pairs
from ..linear.arrays import multiply
from .analysis import Analysis
from .holding import Loose
from .transfer import Solid

_SPECK = 0.01  # of the mass


class ModalAnalysis:
    def __init__(self, analysis: Analysis, solid: Solid, thickness: float) -> None:
        self._analysis, self._solid, self._thickness = analysis, solid, thickness
        space = FunctionSpace(analysis.mesh, "CG", 2)
        self._trial, self._test = TrialFunction(space), TestFunction(space)

    def vibration(self, loose: list[Loose]) -> Modes:
        """A loose piece has a frequency of 0 for each way in which it can move, unless a speck."""
        density = self._analysis.density
        mass = self._matrix(density * self._trial * self._test * ufl.dx(degree=4))
        if (points := self._solid.conditions.point_masses) is not None:
            mass += diags_array(points)
        amounts, counted, rigid = mass.sum(axis=1), np.ones(mass.shape[0]), []
        for piece in loose:
            counted[piece.nodes] = amounts[piece.nodes].sum() > _SPECK * amounts.sum()
            rigid += list(piece.motions) if counted[piece.nodes].any() else []
        elastic = self._modes(lambda u: counted[:, None] * (mass @ u), FREQUENCIES)
        values = np.append(np.zeros(len(rigid)), elastic.values)
        return Modes(values[:REPORTED], np.array([*rigid, *elastic.shapes][:REPORTED]))

    def buckling(self, displacement: np.ndarray, strain: float, limit: float | None) -> Modes:
        """See `buckling_factors` for the last two."""
        stress = self._analysis.stress(displacement)
        work = ufl.dot(ufl.grad(self._trial), ufl.dot(stress, ufl.grad(self._test)))
        geometric = self._matrix(-work * ufl.dx(degree=2))  # at the points of the stiffness
        return self._modes(geometric.dot, buckling_factors(strain, limit))

    def _matrix(self, form: ufl.Form) -> csr_array:
        starts, columns, values = assemble(form, mat_type="aij").petscmat.getValuesCSR()
        order = np.argsort(self._analysis.nodes)
        return csr_array((self._thickness * values, columns, starts))[order][:, order]

    def _modes(self, product: Callable[[np.ndarray], np.ndarray], reading: Reading) -> Modes:
        analysis, shape = self._analysis, self._solid.mesh.points.shape
        expansion, reduction = analysis.expansion, analysis.expansion.T.tocsr()
        count = expansion.shape[1]
        pencil = Pencil(
            MPI.COMM_SELF,
            np.arange(count),
            np.ones((count, 1), dtype=bool),
            lambda vector: multiply(analysis.matrix, vector)[:, None],
            lambda vector: reduction @ product((expansion @ vector).reshape(shape)).reshape(-1, 1),
            analysis.solver.solve,
        )
        values, vectors = largest_pairs(pencil, REPORTED, reading.floor)
        shapes = np.reshape([expansion @ vector for vector in vectors], (-1, *shape))
        return reading.modes(Pairs(values, shapes))
