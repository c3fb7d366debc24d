"""How sharply the energy bends at each node, for steps that treat the nodes one by one."""

import numpy as np

from ..constants import number
from ..linear.arrays import diagonal_of
from ..prepared import Setup

_TIME_STEP = 30.0  # only keeps a step's model strictly convex where nothing else does


class Curvature:
    def __init__(self, setup: Setup) -> None:
        model = setup.model
        self._law, self._costs, self._energy = model.law, model.lagrangian.costs, model.phase_energy
        self._masses, self._slope = model.body.masses, setup.solid.slope
        self._viscosity = setup.parameters.viscosity
        # Row sums bound the Laplacian on any mesh, and momentum is stable down to ¾ of a bound.
        self._laplacian_bound = 0.75 * model.phase_energy.laplacian_row_sums()

    def decay_rate(self, phi: np.ndarray) -> np.ndarray:
        """Of 1/f: that of a steep law, blended with that of the warm-up's power."""
        easing, exponent = self._law.setting
        steep, mild = np.clip(self._slope, 10, 100), (1 + exponent) / (phi.clip(0) + 0.03)
        return (1 - easing) * steep + easing * mild

    def of_phase_terms(self, phi: np.ndarray) -> np.ndarray:
        """Of a parabola at each node that lies above them."""
        masses, width = self._masses, number(self._costs.interface_width)
        well = (2 - 12 * phi * (1 - phi)).clip(0) / width
        perimeter = masses * well + width * self._laplacian_bound
        curvature = masses * (self._viscosity / _TIME_STEP + number(self._costs.volume_cost))
        curvature += number(self._costs.perimeter_cost) * perimeter
        if self._energy.has_own_terms:  # theirs has no formula here
            curvature += abs(diagonal_of(self._energy.smooth_tangent()))
        return curvature
