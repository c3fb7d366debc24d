"""The work of the loads."""

import numpy as np
import ufl
from firedrake import Constant

from ..formulations import Fields
from ..model import Model
from .response import Response


class HalfCompliance(Response):
    """The paper's objective: the value of the Lagrangian's mechanics at equilibrium."""

    is_energy = True

    def integral(self, case: int, fields: Fields) -> ufl.Form:
        lagrangian = self.model.lagrangian
        if lagrangian.mechanical_terms:
            return lagrangian.of_case(case, fields)
        return 0.5 * lagrangian.work(case, fields)


class Compliance(Response):
    """Of the whole thickness and all cases by weight, as results report it."""

    sums_cases = True

    def __init__(self, model: Model, shares: np.ndarray, upper: float) -> None:
        super().__init__(model)

    def integral(self, case: int, fields: Fields) -> ufl.Form:
        factor = Constant(self.body.thickness * self.body.weights[case])
        return factor * self.model.lagrangian.work(case, fields)
