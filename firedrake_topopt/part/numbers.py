"""What is said of a part, whether estimated or verified."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..eigen.modes import Modes, listed
from ..mesh.conditions import Conditions
from ..output.answers import MODE, amount, fault, is_met
from ..parallel import largest, total
from ..problem import Problem
from ..responses import Solution, limits_of

_MOST_SHAPES = 3  # of each kind


def numbers(
    problem: Problem,
    conditions: Conditions,
    solution: Solution,
    volume: float,
    density: float | None,
    plane: str | None,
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
    found |= listed(solution.modes) | ({"plane": plane} if plane and solution.modes else {})
    if problem.port:
        found["port_displacement"] = total(comm, conditions.port * solution.displacements[0])
    if problem.limit:
        found["limits"] = {
            limit.name: limit.kind.stated(limit.measured(solution), limit.limit)
            for limit in limits_of(problem, conditions)
        }
    return found


def shapes_shown(
    modes: Mapping[int | None, Modes], conditions: Conditions, has_units: bool
) -> dict[str, np.ndarray]:
    """The lowest of vibration, and of buckling in all cases, by their names as fields."""
    vibration, buckling = [], []
    for case, each in modes.items():
        for number, (value, shape) in enumerate(zip(each.values, each.shapes, strict=True), 1):
            if case is None:
                title = f"vibration {number}: frequency {amount(value, 'frequency', has_units)}"
                vibration.append((value, title, shape))
            else:
                where = f" of {conditions.cases[case].name!r}" * (len(conditions.real_cases) > 1)
                buckling.append((value, f"buckling {number}{where}: factor {value:.4g}", shape))
    return {
        MODE + title: shape
        for kind in (vibration, buckling)
        for _, title, shape in sorted(kind, key=lambda mode: mode[0])[:_MOST_SHAPES]
    }


def doubts(found: dict[str, Any]) -> list[str]:
    """Of each rule or limit that they miss, each limit with nothing to measure, and buckling."""
    rules = found.get("manufacturing", {})
    broken = [
        f"The part breaks manufacturing.{k}: {fault(k, v)}."
        for k, v in rules.items()
        if not v["met"]
    ]
    if (factor := min(found.get("buckling_factors", []), default=1)) < 1:
        broken.append(f"The part buckles at {100 * factor:.3g}% of its load.")
    return broken + [
        f"The part misses {name} by {abs(limit['value'] / limit['limit'] - 1):.0%}."
        if limit["value"] or "at_least" in limit
        else f"The place of {name} is not on the part; keep it with a [[solid]] table."
        for name, limit in found.get("limits", {}).items()
        if not (limit["value"] and is_met(limit))
    ]
