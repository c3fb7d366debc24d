"""What is said of a part, whether estimated or verified."""

from typing import Any

import numpy as np

from ..mesh.conditions import Conditions
from ..output.answers import fault, is_met
from ..parallel import largest, total
from ..problem import Problem
from ..responses import Solution, limits_of


def numbers(
    problem: Problem,
    conditions: Conditions,
    solution: Solution,
    volume: float,
    density: float | None,
) -> dict[str, Any]:
    """`volume` is that on the meshed side of any symmetry planes; the result has the whole."""
    comm, cases = solution.comm, conditions.cases
    real, volume = conditions.real_cases, volume * 2 ** len(problem.symmetry)
    lengths = np.linalg.norm(solution.displacements[real], axis=2)
    found: dict[str, Any] = {"volume": volume} | ({"mass": density * volume} if density else {})
    found |= {
        "compliance": float(np.dot([case.weight for case in cases], solution.compliances)),
        "case_compliances": dict(
            zip((case.name for case in cases), solution.compliances.tolist(), strict=True)
        ),
        "displacement_max": largest(comm, lengths * solution.inside),
        "von_mises_max": largest(comm, solution.von_mises[real] * solution.stressed),
    }
    if problem.port:
        found["port_displacement"] = total(comm, conditions.port * solution.displacements[0])
    if problem.limit:
        found["limits"] = {
            limit.name: {"value": limit.measured(solution), "limit": limit.upper}
            for limit in limits_of(problem, conditions)
        }
    return found


def doubts(found: dict[str, Any]) -> list[str]:
    """A warning for each rule or limit that they miss, and each limit with nothing to measure."""
    rules = found.get("manufacturing", {})
    broken = [
        f"The part breaks manufacturing.{k}: {fault(k, v)}."
        for k, v in rules.items()
        if not v["met"]
    ]
    return broken + [
        f"The part misses {name} by {limit['value'] / limit['limit'] - 1:.0%}."
        if limit["value"]
        else f"The place of {name} is not on the part; keep it with a [[solid]] table."
        for name, limit in found.get("limits", {}).items()
        if not (limit["value"] and is_met(limit))
    ]
