"""Objectives and limits: a module for each quantity, and the keys that ask for them."""

from ..eigen.spectra import Spectra
from ..extensions import Extensions
from ..mesh.conditions import Conditions
from ..model import Model
from ..problem import Problem
from .compliance import Compliance, HalfCompliance
from .displacement import Displacement
from .mechanism import Mechanism
from .own import Own
from .response import Asked, Bound, Integral, Limited, Response, Solution
from .spectral import Buckling, Flexibility, Frequency, Spectral
from .stress import VonMises
from .volume import Volume

__all__ = [
    "Bound",
    "Integral",
    "Response",
    "Solution",
    "Spectral",
    "bounds_of",
    "limits_of",
    "objective_of",
]
OBJECTIVES: dict[str, type[Response]] = {
    "compliance": HalfCompliance,
    "volume": Volume,
    "mechanism": Mechanism,
    "frequency": Flexibility,
}
LIMITS: dict[str, type[Limited]] = {
    "compliance": Compliance,
    "displacement": Displacement,
    "von_mises": VonMises,
    "frequency": Frequency,
    "buckling": Buckling,
}


def objective_of(
    problem: Problem, extensions: Extensions, model: Model, spectra: Spectra
) -> Response:
    named = OBJECTIVES[problem.design.objective](model, spectra)
    return (
        named if extensions.objective is None else Own(model, spectra, extensions.objective, named)
    )


def _by_case(name: str, sums_cases: bool, conditions: Conditions) -> dict[str, list[int]]:
    cases = conditions.cases
    if sums_cases or len(cases) == 1:
        return {name: list(range(len(cases)))}
    return {f"{name} in case {cases[case].name!r}": [case] for case in conditions.real_cases}


def limits_of(problem: Problem, conditions: Conditions) -> list[Asked]:
    places = zip(problem.limit, conditions.limit_shares, strict=True)
    return [
        Asked(name, kind, limit, bound, shares, {c: conditions.cases[c].weight for c in cases})
        for index, (limit, shares) in enumerate(places)
        for key, kind in LIMITS.items()
        if (bound := getattr(limit, key)) is not None
        for name, cases in _by_case(f"limit[{index}].{key}", kind.sums_cases, conditions).items()
    ]


def bounds_of(
    problem: Problem, extensions: Extensions, model: Model, spectra: Spectra
) -> list[Bound]:
    """The problem's limits, then the user's constraints."""
    conditions = model.body.conditions
    return [
        Bound(asked.name, asked.kind(model, spectra, asked), list(asked.weights), asked.limit)
        for asked in limits_of(problem, conditions)
    ] + [
        Bound(name, Own(model, spectra, own.form), cases, own.upper)
        for own in extensions.constraints
        for name, cases in _by_case(own.name, False, conditions).items()
    ]
