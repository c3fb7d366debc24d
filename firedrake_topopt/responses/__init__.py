"""Objectives and limits: a module for each quantity, and the keys that ask for them."""

from collections.abc import Callable

import numpy as np

from ..extensions import Extensions
from ..model import Model
from ..problem import Problem
from .compliance import Compliance, HalfCompliance
from .displacement import Displacement
from .mechanism import Mechanism
from .own import Own
from .response import Bound, Response
from .stress import VonMises
from .volume import Volume

OBJECTIVES: dict[str, Callable[[Model], Response]] = {
    "compliance": HalfCompliance,
    "volume": Volume,
    "mechanism": Mechanism,
}
# Each is given the nodes' shares of the limit's place, and its value.
LIMITS: dict[str, Callable[[Model, np.ndarray, float], Response]] = {
    "compliance": Compliance,
    "displacement": Displacement,
    "von_mises": VonMises,
}


def objective_of(problem: Problem, extensions: Extensions, model: Model) -> Response:
    named = OBJECTIVES[problem.design.objective](model)
    return named if extensions.objective is None else Own(model, extensions.objective, named)


def bounds_of(problem: Problem, extensions: Extensions, model: Model) -> list[Bound]:
    """The problem's limits, then the user's constraints."""
    conditions = model.body.conditions
    asked = [
        (f"limit[{index}].{key}", kind(model, conditions.limit_shares[index], upper), upper)
        for index, limit in enumerate(problem.limit)
        for key, kind in LIMITS.items()
        if (upper := getattr(limit, key)) is not None
    ]
    asked += [(own.name, Own(model, own.form), own.upper) for own in extensions.constraints]

    every = list(range(len(conditions.cases)))
    real = [case for case in every if not conditions.cases[case].is_scatter] or every
    bounds = []
    for name, response, upper in asked:
        if response.sums_cases or len(every) == 1:
            bounds.append(Bound(name, response, every, upper))
        else:
            bounds += [
                Bound(f"{name} in case {conditions.cases[case].name!r}", response, [case], upper)
                for case in real
            ]
    return bounds
