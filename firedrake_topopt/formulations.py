"""The paper's two Lagrangians in UFL, as sums of small terms.

Each function below gives a density. In 2D everything is per unit thickness.
"""

from collections.abc import Callable
from dataclasses import dataclass

from firedrake import Constant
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

from .materials import VOIGT, Law


@dataclass(frozen=True)
class Fields:
    """What a term is written in: the unknowns of one load case, and the element's measure."""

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
    pairs = VOIGT[strain.ufl_shape[0]]
    voigt = as_vector([strain[i, j] * (1 if i == j else 2) for i, j in pairs])
    return stiffness / 2 * dot(voigt, dot(elasticity, voigt))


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
        + volume_constraint(phase, costs.multiplier, costs.volume_fraction)
    ) * dx


def bound_term(phase: Expr, costs: Costs, nodal_dx: Measure) -> Form:
    """κb B, taken at the nodes: at Gauss points it would let nodal values stray far."""
    return costs.bound_penalty * out_of_bounds(phase) * nodal_dx


def in_three_dimensions(fields: Fields, plane: str | None, ratio: float) -> tuple[Expr, Expr]:
    """Stress and strain as 3 x 3, with the out-of-plane part that Poisson's ratio gives in 2D."""
    if plane is None:
        return fields.stress, fields.strain

    def padded(tensor: Expr, factor: float) -> Expr:
        normal = Constant(factor) * tr(tensor)
        return as_matrix([[*tensor[0, :], 0], [*tensor[1, :], 0], [0, 0, normal]])

    factors = (ratio, 0.0) if plane == "strain" else (0.0, ratio / (ratio - 1))
    return padded(fields.stress, factors[0]), padded(fields.strain, factors[1])


def von_mises_squared(stress: Expr) -> Expr:
    """3/2 ‖dev σ‖², of a 3 x 3 stress."""
    return 1.5 * inner(dev(stress), dev(stress))
