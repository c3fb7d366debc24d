"""The objective's mechanical part and the limits, with their gradients, for a separable step."""

import numpy as np

from ..parameters import Ability
from ..prepared import Setup
from .limits import Limit
from .needs import needs_of

_REDUCTION = 0.02  # of the warm-started residuals
_ACCURACY = 3e-3  # of the displacements, in energy; the compliance's is its square
_MODAL_ACCURACY = 0.05  # before the last iteration


class Goals:
    """Plain compliance is its own adjoint. All else goes on pyadjoint's tape."""

    def __init__(self, setup: Setup) -> None:
        self._mechanics, self._equilibrium = setup.model.mechanics, setup.equilibrium
        self.nested, self.limits = None, []
        if Ability.RESPONSES in needs_of(setup.problem, setup.extensions):
            from .reduced import NestedProblem  # firedrake.adjoint is slow to load

            for spectrum in setup.spectra.values():
                spectrum.accuracy = _MODAL_ACCURACY
            if of_part := setup.model.lagrangian.of_part:  # where an exact solve would crawl
                self._equilibrium.solve(accuracy=_ACCURACY)
            self.nested = nested = NestedProblem(setup, first_order=True, is_solved=of_part)
            nested.block.reduction = _REDUCTION
            self.limits = list(map(Limit, nested.bounds, nested.constraints.values()))

    def move_to(self, phi: np.ndarray, solve: bool = True) -> None:
        """Without `solve`, the present displacements are taken for this phase's."""
        state = self._mechanics.state
        state.set_phase(phi)
        if solve:
            self._equilibrium.solve(_REDUCTION, _ACCURACY)
        for limit in self.limits:
            limit.bound.response.follow(state.shares.of(state.phi).clip(0) ** 3)
        if self.nested:
            self.nested.block.take_as_solved()
            self.nested.evaluate(self.nested.objective, state.phi)

    def value(self) -> float:
        if not self.nested:
            return self._mechanics.evaluate().value
        return self.nested.goal.value if self.nested.has_goal else 0.0

    def gradient(self) -> np.ndarray:
        if not self.nested:
            return self._mechanics.evaluate().by_phase
        if not self.nested.has_goal:
            return 0 * self._mechanics.body.masses
        return self.nested.goal.derivative().dat.data_ro.copy()
