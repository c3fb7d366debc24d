"""The objectives and limits that a problem file can name, as integrals of the fields."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ufl
from firedrake import Constant
from ufl.core.expr import Expr

from .formulations import Fields, Term, in_three_dimensions, von_mises_squared
from .model import Model

CaseIntegral = Callable[[int, Fields], ufl.Form]
STRESS_NORM = 12  # high enough to single out the peak, low enough to stay smooth


@dataclass(frozen=True)
class Bound:
    """The sum of `integral` over `cases`, to the power 1/`root`, stays at or below `upper`."""

    name: str
    integral: CaseIntegral
    cases: list[int]
    upper: float
    root: int = 1
    is_magnitude: bool = True  # always positive, so that its logarithm can be bounded
    peak: Callable[[Fields], Expr] | None = None  # what the norm stands in for


def output_travel(model: Model) -> CaseIntegral:
    """Minus the port's displacement along its direction."""
    port = model.density(model.conditions.port)
    return lambda _, fields: -ufl.dot(port, fields.displacement) * model.spaces.nodal_dx


def relaxed_stress_squared(model: Model, fields: Fields) -> Expr:
    """φ (σ_vm / f)²: the stress that solid would have at this strain, fading with the material.

    A grey spot therefore gains nothing by being soft; only taking it away helps.
    """
    stress, _ = in_three_dimensions(fields, model.plane, model.problem.material.poisson_ratio)
    return ufl.max_value(fields.phase, 0) * von_mises_squared(stress) / model.law(fields.phase) ** 2


def bounds(model: Model) -> list[Bound]:
    """The problem's limits, then the user's constraints."""
    every = list(range(len(model.weights)))
    real = [case for case in every if not model.conditions.cases[case].is_scatter]
    found = []

    def add(name: str, integral: CaseIntegral, upper: float, **more: Any) -> None:
        for case in real or every:
            suffix = f" in case {model.conditions.cases[case].name!r}" if len(every) > 1 else ""
            found.append(Bound(name + suffix, integral, [case], upper, **more))

    for index, limit in enumerate(model.problem.limit):
        key, shares = f"limit[{index}]", model.conditions.limit_shares[index]
        if limit.compliance is not None:
            found.append(Bound(f"{key}.compliance", _compliance(model), every, limit.compliance))
        if limit.displacement is not None:
            squares = _displacement_squared(model, model.density(shares))
            add(f"{key}.displacement", squares, limit.displacement, root=2)
        if limit.von_mises is not None:
            inside = model.density((shares > 0) * model.nodal_masses)
            norm, peak = _stress_norm(model, inside, limit.von_mises)
            add(f"{key}.von_mises", norm, limit.von_mises, root=STRESS_NORM, peak=peak)
    for constraint in model.extensions.constraints:
        add(constraint.name, _in_any_case(constraint.form), constraint.upper, is_magnitude=False)
    return found


def _in_any_case(term: Term) -> CaseIntegral:
    return lambda _, fields: term(fields)


def _compliance(model: Model) -> CaseIntegral:
    def integral(case: int, fields: Fields) -> ufl.Form:
        return Constant(model.thickness * model.weights[case]) * model.work_form(case, fields)

    return integral


def _displacement_squared(model: Model, shares: ufl.Coefficient) -> CaseIntegral:
    """The mean of ‖u‖² over the place."""
    return lambda _, f: shares * ufl.dot(f.displacement, f.displacement) * model.spaces.nodal_dx


def _stress_norm(
    model: Model, inside: ufl.Coefficient, limit: float
) -> tuple[CaseIntegral, Callable[[Fields], Expr]]:
    def squared(fields: Fields) -> Expr:
        return inside * relaxed_stress_squared(model, fields)

    def integral(_: int, fields: Fields) -> ufl.Form:
        ratio = squared(fields) / Constant(limit**2)
        return ratio ** (STRESS_NORM // 2) / Constant(model.volume) * fields.dx

    return integral, lambda fields: ufl.sqrt(squared(fields))
