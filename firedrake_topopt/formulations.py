"""The paper's two Lagrangians in UFL, as sums of small terms.

The functions give the terms, and `Lagrangian` adds them up. In 2D everything is per unit thickness.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from firedrake import Constant, Function, MixedFunctionSpace, derivative, split
from ufl import (
    Form,
    Measure,
    as_matrix,
    as_vector,
    dev,
    dot,
    grad,
    inner,
    max_value,
    min_value,
    sym,
    tr,
)
from ufl.core.expr import Expr

from .elements.spaces import Spaces
from .errors import ProblemError
from .materials import VOIGT, Law, share


@dataclass(frozen=True)
class Fields:
    """What a term is written in: the unknowns of one load case, and the element's measure.

    In 2D, stress and strain are 2 x 2.
    """

    phase: Expr
    displacement: Expr
    stress: Expr
    strain: Expr
    dx: Measure


Term = Callable[[Fields], Form]


@dataclass(frozen=True)
class Costs:
    """The coefficients of the phase's own terms."""

    interface_width: Constant
    perimeter_cost: Constant
    bound_penalty: Constant
    volume_cost: Constant
    volume_fraction: Constant
    multiplier: Constant
    linear_cost: Constant = field(default_factory=lambda: Constant(0.0))  # of φ itself


class SkewSprings(NamedTuple):
    """They stand for supports whose directions are not the axes."""

    stiffness: Expr  # a matrix
    rest: Expr  # the displacement at which they are slack


class Loads(NamedTuple):
    """One load case, as densities under the vertex quadrature."""

    weight: float
    force: Expr
    body_force: Expr
    skew: SkewSprings | None = None


def perimeter(phase: Expr, width: Constant) -> Expr:
    """Diffuse interface area per unit volume: γ/2 |∇φ|² + (φ(φ − 1))² / γ."""
    return width / 2 * inner(grad(phase), grad(phase)) + (phase * (phase - 1)) ** 2 / width


def out_of_bounds(phase: Expr) -> Expr:
    """Half the squared distance of φ from [0, 1]."""
    return (max_value(phase - 1, 0) ** 2 + min_value(phase, 0) ** 2) / 2


def volume_minimization(phase: Expr, cost: Constant) -> Expr:
    """κv/2 φ²."""
    return cost / 2 * phase**2


def volume_constraint(phase: Expr, multiplier: Constant, fraction: Constant) -> Expr:
    """λ (φ − v̄)."""
    return multiplier * (phase - fraction)


def elastic_energy(strain: Expr, stiffness: Expr, elasticity: Expr) -> Expr:
    """½ f(φ) ε : C : ε, with C as a Voigt matrix."""
    voigt = in_voigts_order(strain)
    return stiffness / 2 * dot(voigt, dot(elasticity, voigt))


def solid_stress(strain: Expr, elasticity: Expr) -> Expr:
    """C : ε."""
    pairs, stress = VOIGT[strain.ufl_shape[0]], dot(elasticity, in_voigts_order(strain))
    axes = range(strain.ufl_shape[0])
    return as_matrix([[stress[pairs.index((min(i, j), max(i, j)))] for j in axes] for i in axes])


def in_voigts_order(strain: Expr) -> Expr:
    return as_vector([strain[i, j] * (1 if i == j else 2) for i, j in VOIGT[strain.ufl_shape[0]]])


def compatibility(fields: Fields) -> Expr:
    """σ : (ε − ∇ˢu)."""
    return inner(fields.stress, fields.strain - sym(grad(fields.displacement)))


def work(fields: Fields, force: Expr, body_force: Expr) -> Expr:
    """(t + φ b) · u, where t holds the tractions and point forces as a nodal density."""
    return dot(force + fields.phase * body_force, fields.displacement)


def spring_energy(displacement: Expr, stiffness: Expr) -> Expr:
    """½ Σ kᵢ uᵢ²."""
    return sum(k * u**2 for k, u in zip(stiffness, displacement, strict=True)) / 2


def hu_washizu(fields: Fields, law: Law, elasticity: Expr) -> Form:
    """The terms that hold stress and strain. With the work, their stationary value is C/2."""
    energy = elastic_energy(fields.strain, law(fields.phase), elasticity)
    return (compatibility(fields) - energy) * fields.dx


def smooth_phase_terms(phase: Expr, costs: Costs, dx: Measure) -> Form:
    """κφ P, and the volume term: κv is 0 under the constraint, and λ is 0 under minimization."""
    return (
        costs.perimeter_cost * perimeter(phase, costs.interface_width)
        + volume_minimization(phase, costs.volume_cost)
        + costs.linear_cost * phase
        + volume_constraint(phase, costs.multiplier, costs.volume_fraction)
    ) * dx


def bound_term(phase: Expr, costs: Costs, nodal_dx: Measure) -> Form:
    """κb B, taken at the nodes: at Gauss points it would let nodal values stray far."""
    return costs.bound_penalty * out_of_bounds(phase) * nodal_dx


class Lagrangian:
    """The whole of it, and its parts. Its `costs` decide which formulation it is."""

    def __init__(
        self,
        spaces: Spaces,
        law: Law,
        elasticity: np.ndarray | Expr,
        cases: Sequence[Loads],
        springs: Expr,
        terms: Sequence[Term],
        stress_unit: float,
        of_part: bool = False,
    ) -> None:
        """With `of_part`, the phase's level ½ is a surface, and only what is inside has weight."""
        self.of_part = of_part
        self.spaces, self.law, self.elasticity = spaces, law, elasticity
        self.cases, self.springs, self.stress_unit = cases, springs, Constant(stress_unit)
        self.costs = Costs(*(Constant(0.0) for _ in Costs.__dataclass_fields__))
        self.mechanical_terms = [term for term in terms if self._is_mechanical(term)]
        self.phase_terms = [term for term in terms if term not in self.mechanical_terms]

    def _at_rest(self) -> tuple[Function, Function]:
        return Function(self.spaces.displacement), Function(self.spaces.modes)

    def _is_mechanical(self, term: Term) -> bool:
        unknowns = self._at_rest()
        form = term(self.fields(Function(self.spaces.phase), *unknowns))
        if not isinstance(form, Form) or form.arguments():
            raise ProblemError("terms: each must return an integral, such as f.phase * f.dx")
        return bool(set(unknowns) & set(form.coefficients()))

    def fields(self, phase: Expr, displacement: Expr, modes: Expr) -> Fields:
        """`modes` holds those of the stress, then those of the strain."""
        spaces = self.spaces
        return Fields(phase, displacement, spaces.stress(modes), spaces.strain(modes), spaces.dx)

    @property
    def stiffness(self) -> Expr:
        """The elasticity in UFL."""
        uniform = isinstance(self.elasticity, np.ndarray)
        return Constant(self.elasticity) if uniform else self.elasticity

    def element(self, fields: Fields) -> Form:
        """The terms from which stress and strain are eliminated, the user's among them."""
        spaces = self.spaces
        whole_cells = replace(fields, dx=spaces.cell_dx)
        form = hu_washizu(whole_cells, lambda phase: spaces.filled(self.law(phase)), self.stiffness)
        return sum((term(fields) for term in self.mechanical_terms), form)

    def work(self, case: int, fields: Fields) -> Form:
        _, force, body_force, _ = self.cases[case]
        if self.of_part:
            weight = share(fields.phase) * dot(body_force, fields.displacement) * fields.dx
            return weight + dot(force, fields.displacement) * self.spaces.nodal_dx
        return work(fields, force, body_force) * self.spaces.nodal_dx

    def of_case(self, case: int, fields: Fields) -> Form:
        """The mechanics of one load case, without its weight."""
        springs = spring_energy(fields.displacement, self.springs)
        if skew := self.cases[case].skew:
            stretch = fields.displacement - skew.rest
            springs += dot(stretch, dot(skew.stiffness, stretch)) / 2
        return self.work(case, fields) - springs * self.spaces.nodal_dx + self.element(fields)

    def smooth(self, phase: Expr) -> Form:
        """The phase's own terms, but for the bound penalty."""
        form = smooth_phase_terms(phase, self.costs, self.spaces.dx)
        return sum((term(self.fields(phase, *self._at_rest())) for term in self.phase_terms), form)

    def of_phase(self, phase: Expr) -> Form:
        return self.smooth(phase) + bound_term(phase, self.costs, self.spaces.nodal_dx)

    def mixed_space(self) -> Any:
        """Phase; then displacement, stress modes and strain modes for each load case.

        Its stress modes count in `stress_unit`. In pascals, MUMPS finds no good pivots.
        """
        spaces = self.spaces
        one_case = [spaces.displacement, *spaces.separate_modes]
        return MixedFunctionSpace([spaces.phase, *one_case * len(self.cases)])

    def split(self, state: Function) -> list[Fields]:
        """The fields of each load case, from a function in the mixed space."""
        spaces, unit, (phase, *rest) = self.spaces, self.stress_unit, split(state)
        return [
            Fields(phase, u, unit * spaces.stress(stress), spaces.strain(strain), spaces.dx)
            for u, stress, strain in zip(rest[::3], rest[1::3], rest[2::3], strict=True)
        ]

    def whole(self, state: Function) -> Form:
        cases = self.split(state)
        form = self.of_phase(cases[0].phase)
        for case, fields in enumerate(cases):
            form += Constant(self.cases[case].weight) * self.of_case(case, fields)
        return form

    def residual(self, state: Function) -> Form:
        return derivative(self.whole(state), state)


def normal_factors(plane: str | None, ratio: float) -> tuple[float, float]:
    """In 2D, the stress and the strain normal to the plane, over their traces in it."""
    return (ratio if plane == "strain" else 0.0), (
        ratio / (ratio - 1) if plane == "stress" else 0.0
    )


def in_three_dimensions(
    fields: Fields, plane: str | None, ratio: float | Expr
) -> tuple[Expr, Expr]:
    """Stress and strain as 3 x 3, with the out-of-plane part that Poisson's ratio gives in 2D."""
    if plane is None:
        return fields.stress, fields.strain

    def padded(tensor: Expr, factor: float) -> Expr:
        normal = (factor if isinstance(factor, Expr) else Constant(factor)) * tr(tensor)
        return as_matrix([[*tensor[0, :], 0], [*tensor[1, :], 0], [0, 0, normal]])

    factors = normal_factors(plane, ratio)
    return padded(fields.stress, factors[0]), padded(fields.strain, factors[1])


def von_mises_squared(stress: Expr) -> Expr:
    """3/2 ‖dev σ‖², of a 3 x 3 stress."""
    return 1.5 * inner(dev(stress), dev(stress))
