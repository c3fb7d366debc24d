"""The work of the loads."""

import ufl
from firedrake import Constant

from ..formulations import Fields
from .response import Asked, Integral, Limited, Solution


class HalfCompliance(Integral):
    """The paper's objective: the value of the Lagrangian's mechanics at equilibrium."""

    is_energy = True

    def integral(self, case: int, fields: Fields) -> ufl.Form:
        lagrangian = self.model.lagrangian
        if not self.model.mechanics.is_proportional:
            return lagrangian.of_case(case, fields)
        return 0.5 * lagrangian.work(case, fields)


class Compliance(Integral, Limited):
    """Of the whole thickness and all cases by weight, as results report it."""

    sums_cases = True

    @staticmethod
    def measured(asked: Asked, solution: Solution) -> float:
        return float(sum(w * solution.compliances[case] for case, w in asked.weights.items()))

    def integral(self, case: int, fields: Fields) -> ufl.Form:
        factor = Constant(self.body.thickness * self.body.weights[case])
        return factor * self.model.lagrangian.work(case, fields)
