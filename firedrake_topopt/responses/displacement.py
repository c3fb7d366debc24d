"""How far a place moves."""

import numpy as np
import ufl
from firedrake import Constant

from ..eigen.spectra import Spectra
from ..formulations import Fields
from ..model import Model
from ..parallel import total
from .response import Asked, Integral, Limited, Solution


class Displacement(Integral, Limited):
    """The root mean square over the place: of ‖u‖, or of its part along a direction."""

    root = 2

    def __init__(self, model: Model, spectra: Spectra, asked: Asked) -> None:
        super().__init__(model, spectra, asked)
        self._weights = self.body.density(asked.shares)

    def follow(self, presence: np.ndarray) -> None:
        """Or a design would meet the limit by bending the void back. Loads are on the part."""
        shares = self.asked.shares * np.where(self.body.conditions.loaded, 1, presence + 1e-6)
        self._weights.assign(self.body.density(shares / self.body.total(shares)))

    def integral(self, case: int, fields: Fields) -> ufl.Form:
        u = Constant(_projection(self.asked, self.body.spaces.dimension)) * fields.displacement
        return self._weights * ufl.dot(u, u) * self.body.spaces.nodal_dx

    @staticmethod
    def measured(asked: Asked, solution: Solution) -> float:
        """Over as much of the place as is on the part; 0 if none is."""
        (case,), shares = asked.weights, asked.shares * solution.inside
        u = solution.displacements[case]
        squares = ((u @ _projection(asked, u.shape[1])) ** 2).sum(axis=1)
        whole = total(solution.comm, shares)
        return abs(total(solution.comm, shares * squares) / whole) ** 0.5 if whole else 0.0


def _projection(asked: Asked, dimension: int) -> np.ndarray:
    """Always square: Firedrake's kernel cache does not tell constants apart by their shape."""
    along = asked.table.direction
    return np.outer(along, along) / np.dot(along, along) if along else np.eye(dimension)
