"""What a problem asks of a strategy."""

from ..extensions import Extensions
from ..parameters import Ability
from ..problem import Problem


def needs_of(problem: Problem, extensions: Extensions) -> set[Ability]:
    own = extensions.objective is not None or extensions.constraints
    asked = {
        Ability.RESPONSES: own or problem.limit or problem.design.objective != "compliance",
        Ability.MANUFACTURING: problem.rules,
        Ability.PAPERS_RULES: problem.solver.rules == "paper",
    }
    return {ability for ability, needed in asked.items() if needed}
