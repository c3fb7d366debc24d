"""The peak von Mises stress."""

from dataclasses import replace

import numpy as np
import ufl
from firedrake import Constant, Function
from ufl.core.expr import Expr

from ..eigen.spectra import Spectra
from ..formulations import Fields, in_three_dimensions, solid_stress, von_mises_squared
from ..materials import share
from ..model import Model
from ..model.shares import Averaging
from ..parallel import largest
from .response import Asked, Integral, Limited, Solution


class VonMises(Integral, Limited):
    """A norm of the relaxed stress over its limit, in the place."""

    root = 12  # high enough to single out the peak, low enough to stay smooth
    is_smooth = needs_stiffness = False
    is_noisy = needs_modes = True

    def __init__(self, model: Model, spectra: Spectra, asked: Asked) -> None:
        super().__init__(model, spectra, asked)
        body, place = self.body, np.sign(asked.shares)
        if model.lagrangian.of_part:
            place = np.sign(Averaging(body)(place))  # a node's stress is that of its cells
            self.root *= 2  # its stress is the true one, whose peak is worth the harder steps
        self._inside = body.density(place * body.conditions.notches**2 * body.nodal_masses)
        self._modes = Function(self.body.spaces.modes)

    @staticmethod
    def measured(asked: Asked, solution: Solution) -> float:
        (case,) = asked.weights
        return largest(
            solution.comm, solution.von_mises[case] * solution.stressed * (asked.shares > 0)
        )

    def _squared(self, fields: Fields) -> Expr:
        """Of the stress that solid would have at this strain, fading with the material.

        A grey spot therefore gains nothing by being soft; only taking it away helps.
        """
        phase, model = fields.phase, self.model
        material = ufl.max_value(phase, 0)
        if model.lagrangian.of_part:  # by the true surface, which lies outside the penalised one
            material = ufl.sqrt(share(phase) + 1e-8)
        if (fill := self.body.spaces.fill) is not None:
            material *= ufl.min_value(fill, 1)
        solid = replace(fields, stress=solid_stress(fields.strain, self.model.lagrangian.stiffness))
        stress, _ = in_three_dimensions(solid, self.body.plane, self.body.poisson_ratio)
        return self._inside * material * von_mises_squared(stress)

    def integral(self, case: int, fields: Fields) -> ufl.Form:
        ratio = self._squared(fields) / Constant(self.asked.limit**2)
        return ratio ** (self.root // 2) / Constant(self.body.volume) * fields.dx

    def peak(self, case: int) -> float:
        model, state = self.model, self.model.state
        self._modes.assign(model.mechanics.modes(case))
        fields = model.lagrangian.fields(state.phase, state.displacements[case], self._modes)
        return largest(self.body.comm, self.body.spaces.sample(ufl.sqrt(self._squared(fields))))
