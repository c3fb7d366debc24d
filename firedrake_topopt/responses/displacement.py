"""How far a place moves."""

import numpy as np
import ufl

from ..formulations import Fields
from ..model import Model
from .response import Response


class Displacement(Response):
    """The root mean square of ‖u‖ over the place."""

    root = 2

    def __init__(self, model: Model, shares: np.ndarray, upper: float) -> None:
        super().__init__(model)
        self._shares = self.body.density(shares)

    def integral(self, case: int, fields: Fields) -> ufl.Form:
        u = fields.displacement
        return self._shares * ufl.dot(u, u) * self.body.spaces.nodal_dx
