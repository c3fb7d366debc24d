"""The mass and the geometric stiffness of a design, and how they change with it.

Each is one scalar matrix, which acts alike on every direction.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import (
    Constant,
    Function,
    TestFunction,
    TrialFunction,
    VectorFunctionSpace,
    derivative,
    interpolate,
)
from firedrake.interpolation import get_interpolator
from ufl.core.expr import Expr

from ..formulations import in_voigts_order, solid_stress
from ..linear.arrays import multiply
from ..materials import VOIGT, share
from ..model import Model, assembler
from .modes import FREQUENCIES, Reading, buckling_factors

# The share of the solid's stiffness below which mass and stress fade, and the power by which.
_FAINT = (1e-3, 2)
_FRINGE = (0.15, 4)  # of a part, whose outer nodes are all but free, and would buckle alone
_CARRYING = (0.45, 0.65)  # the levels between which a node of the part comes to carry mass
_UNCARRIED = 0.02  # where the carrying nodes weigh less than this, a point has no mass
_BATCH = 6  # of vectors that are sampled together, since most of the work is a cell's geometry


class Operator(ABC):
    """B. Gradients are those of Σ xᵀ B x over vectors that stand still."""

    case: int | None = None  # the load case that it depends on
    matters_from = 0.0  # an eigenvalue below this need only be known roughly

    def __init__(self, model: Model) -> None:
        self._model, self._body, self._spaces = model, model.body, model.body.spaces
        self._phase = model.state.phase
        self._assemblers: dict[Function, Callable[[], Any]] = {}

    @abstractmethod
    def _products(self, first: Expr, second: Expr) -> Expr:
        """The vector of those that the form is linear in, of two scalar fields.

        It sums over an index that they share.
        """

    @abstractmethod
    def _form(self, products: Expr) -> ufl.Form: ...

    @abstractmethod
    def reading(self) -> Reading:
        """At the present state."""

    @abstractmethod
    def gradients(self, vectors: np.ndarray) -> list[np.ndarray]:
        """By the phase; then, if it has a `case`, by that one's stress and strain modes."""

    def update(self) -> None:
        """Take up the present state."""
        self._matrix = self._assemble().petscmat

    def product(self, vector: np.ndarray) -> np.ndarray:
        return self._body.free * self._by_matrix(vector * self._body.free)

    def _by_matrix(self, vector: np.ndarray) -> np.ndarray:
        return np.column_stack([multiply(self._matrix, component) for component in vector.T])

    @cached_property
    def _assemble(self) -> Callable[[], Any]:
        space = self._spaces.phase
        form = self._form(self._products(TrialFunction(space), TestFunction(space)))
        # On hexahedra, TSFC's default mode factorises some forms of this kind into a wrong matrix.
        return assembler(form, form_compiler_parameters={"mode": "vanilla"})

    @cached_property
    def _sampling(self) -> tuple[Function, Function, Callable[[], Function]]:
        """A batch of vectors, a sum of products at the Gauss points, and the batch's terms."""
        spaces, each = self._spaces, ufl.Index()
        element, columns = spaces.phase.ufl_element(), _BATCH * spaces.dimension
        batch = Function(VectorFunctionSpace(spaces.mesh, element, dim=columns))
        products = self._products(batch[each], batch[each])
        space = spaces.at_gauss_points(len(products))
        interpolator = get_interpolator(interpolate(products, space))
        return batch, Function(space), interpolator.assemble

    def _derivatives(self, vectors: np.ndarray, *functions: Function) -> list[np.ndarray]:
        batch, products, sampled = self._sampling
        products.zero()
        for first in range(0, len(vectors), _BATCH):
            columns = np.hstack(list(vectors[first : first + _BATCH]))
            batch.zero().dat.data[:, : columns.shape[1]] = columns
            products.dat.data[:] += sampled().dat.data_ro
        for function in functions:
            if function not in self._assemblers:
                self._assemblers[function] = assembler(derivative(self._form(products), function))
        return [self._assemblers[function]().dat.data_ro.copy() for function in functions]

    @property
    def _presence(self) -> Expr:
        """1 but in the void, where it falls faster than the stiffness. No mode then lives there."""
        law, phase = self._model.lagrangian.law, self._phase
        void = law(0 * phase)
        stiffness = (law(phase) - void) / (law(0 * phase + 1) - void)
        faint, power = _FRINGE if self._model.lagrangian.of_part else _FAINT
        return (1 + faint**power) * stiffness**power / (stiffness**power + faint**power)


class Inertia(Operator):
    """The consistent mass, with the point masses.

    Where a surface cuts a cell, the element leaves the outer nodes all but free. So there the mass
    rides on the inner ones: the shape functions are weighted, and scaled to add up to 1 again.
    """

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        body = self._body
        self._carrying, self._inner = Function(self._spaces.phase), Function(self._spaces.phase)
        self._inner.dat.data[:] = (body.masses / body.nodal_masses) ** 2 + 1e-12
        points = body.conditions.point_masses
        self._points = 0.0 if points is None else points[:, None] / body.thickness

    def _products(self, first: Expr, second: Expr) -> Expr:
        return ufl.as_vector([first * second])

    def _form(self, products: Expr) -> ufl.Form:
        body, phase = self._body, self._phase
        density = body.sections.density if body.sections else Constant(body.material.density)
        of_part = self._model.lagrangian.of_part
        amount = share(phase) if of_part else ufl.max_value(phase, 0) * self._presence
        sums = (self._carrying**2 + (_UNCARRIED * self._inner) ** 2) / (1 + _UNCARRIED**2)
        return density * amount / sums * products[0] * self._spaces.dx

    def reading(self) -> Reading:
        return FREQUENCIES

    def update(self) -> None:
        inner, (low, high) = self._inner.dat.data_ro, _CARRYING
        self._weights, self._slopes = inner, 0 * inner
        if self._model.lagrangian.of_part:
            rise = ((self._phase.dat.data_ro - low) / (high - low)).clip(0, 1)
            self._weights = inner * rise**2 * (3 - 2 * rise)
            self._slopes = inner * 6 * rise * (1 - rise) / (high - low)
        self._carrying.dat.data_wo[:] = self._weights
        super().update()

    def product(self, vector: np.ndarray) -> np.ndarray:
        weights, free = self._weights[:, None], self._body.free
        return weights * super().product(weights * vector) + self._points * vector * free

    def gradients(self, vectors: np.ndarray) -> list[np.ndarray]:
        weighted = self._weights[:, None] * vectors
        if not self._model.lagrangian.of_part:
            return self._derivatives(weighted, self._phase)
        by_phase, by_weights = self._derivatives(weighted, self._phase, self._carrying)
        by_weights += 2 * np.einsum("kni,kni->n", vectors, list(map(self._by_matrix, weighted)))
        return [by_phase + self._slopes * by_weights]


class Prestress(Operator):
    """Minus the geometric stiffness under one load case, from the element's own strain."""

    case: int

    def __init__(self, model: Model, case: int, limit: float) -> None:
        super().__init__(model)
        self.case, self._limit, self._modes = case, limit, Function(self._spaces.modes)
        self.matters_from = 0.5 / limit

    def _products(self, first: Expr, second: Expr) -> Expr:
        j, k = ufl.indices(2)
        return in_voigts_order(ufl.sym(ufl.as_tensor(first.dx(j) * second.dx(k), (j, k))))

    def _form(self, products: Expr) -> ufl.Form:
        lagrangian = self._model.lagrangian
        stress = solid_stress(self._spaces.strain(self._modes), lagrangian.stiffness)
        work = sum(stress[at] * products[k] for k, at in enumerate(VOIGT[self._spaces.dimension]))
        return -lagrangian.law(self._phase) * self._presence * work * self._spaces.dx

    def reading(self) -> Reading:
        body, state = self._body, self._model.state
        work = abs(self._model.mechanics.case_compliances()[self.case]) / body.thickness
        stiffness = body.material.young_modulus * state.shares.volume(state.phi)
        return buckling_factors((work / stiffness) ** 0.5, self._limit)

    def update(self) -> None:
        self._modes.dat.data_wo[:] = self._model.mechanics.modes(self.case).dat.data_ro
        super().update()

    def gradients(self, vectors: np.ndarray) -> list[np.ndarray]:
        return self._derivatives(vectors, self._phase, self._modes)
