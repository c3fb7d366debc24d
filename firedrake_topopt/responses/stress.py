"""The peak von Mises stress."""

import numpy as np
import ufl
from firedrake import Constant, Function
from ufl.core.expr import Expr

from ..formulations import Fields, in_three_dimensions, von_mises_squared
from ..model import Model
from ..parallel import largest
from .response import Response


class VonMises(Response):
    """A norm of the relaxed stress over its limit, in the place."""

    root = 12  # high enough to single out the peak, low enough to stay smooth

    def __init__(self, model: Model, shares: np.ndarray, upper: float) -> None:
        super().__init__(model)
        self._inside = self.body.density((shares > 0) * self.body.nodal_masses)
        self._upper, self._modes = upper, Function(self.body.spaces.modes)

    def _squared(self, fields: Fields) -> Expr:
        """φ (σ_vm / f)²: the stress that solid would have at this strain, fading with the material.

        A grey spot therefore gains nothing by being soft; only taking it away helps.
        """
        stress, _ = in_three_dimensions(fields, self.body.plane, self.body.material.poisson_ratio)
        share, law = ufl.max_value(fields.phase, 0), self.model.law(fields.phase)
        return self._inside * (share * von_mises_squared(stress) / law**2)

    def integral(self, case: int, fields: Fields) -> ufl.Form:
        ratio = self._squared(fields) / Constant(self._upper**2)
        return ratio ** (self.root // 2) / Constant(self.body.volume) * fields.dx

    def peak(self, case: int) -> float:
        model, state = self.model, self.model.state
        self._modes.assign(model.mechanics.modes(case))
        fields = model.lagrangian.fields(state.phase, state.displacements[case], self._modes)
        return largest(self.body.comm, self.body.spaces.sample(ufl.sqrt(self._squared(fields))))
