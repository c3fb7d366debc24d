"""What to doubt in a problem with vibration or buckling, before it runs."""

from collections.abc import Mapping

from ..problem import Problem
from .modes import Modes

_MOST_GAIN = 3  # over the solid body's frequency; only a stump at the supports does better


def modal_warnings(problem: Problem, solid: Mapping[int | None, Modes]) -> list[str]:
    warnings = []
    if problem.may_turn_to_foam and all(limit.buckling for limit in problem.limit):
        warnings.append(
            "With only buckling to keep it stiff, the lightest design tends to a grey foam, which "
            "gives no part. Add a limit on compliance or displacement."
        )
    for index, limit in enumerate(problem.limit):
        if limit.frequency and (gain := limit.frequency / solid[None].lowest) > _MOST_GAIN:
            warnings.append(
                f"limit[{index}].frequency is {gain:.3g} times the solid body's, and hardly within "
                "reach. Check the units of the density and of any mass."
            )
    needs_loads = any(not limit.frequency for limit in problem.limit)
    if problem.design.objective == "frequency" and problem.load and not needs_loads:
        warnings.append(
            "The loads do not shape a design for the highest frequency, and may end up beside it. "
            "Limit compliance, displacement or stress to have them carried."
        )
    is_held = problem.optimises_frequency or any(load.gravity for load in problem.load)
    if problem.mass and not is_held:
        warnings.append(
            "Nothing makes the design hold a [[mass]], which may end up loose. Limit the "
            "frequency, or add gravity."
        )
    return warnings
