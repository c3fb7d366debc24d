"""A continuation from a mild problem to the one that was asked.

Under the paper's steep law a layout freezes within a few long steps, wherever it happens to be.
So the layout first forms under a nearly linear law without the double well, where members can
still move; then law and well harden together. Only the problem as asked can end a run.
"""

import numpy as np

from ..prepared import Setup

FULL_STEPS = 70
_STAGES = (0.0, 0.85, 1.0)  # as shares of the warm-up; values between them are geometric means
_SLOPES = (1.3, 3.0)  # f′(1)/f(1), and then the law's own
# How much of that slope's excess over 1 comes from a power of φ, which weakens light grey too.
# That breaks a grey web into bars, and a slab into walls. In 2D more of it leaves bars too thin.
_POWER_SHARE = {2: 0.2, 3: 0.6}
_GRADIENT_SHARES = (0.1, 1.0, 1.0)  # of κφ γ
_WELL_SHARES = (1e-3, 1e-3, 1.0)  # of κφ/γ
_EARLY_WELL = (3e-3, 0.5, 1.0)  # where a rule favours grey; the layout must move as that goes


class WarmUp:
    def __init__(self, setup: Setup) -> None:
        self.law, self.costs = setup.model.law, setup.model.lagrangian.costs
        self.parameters, self.slope = setup.parameters, setup.solid.slope
        self.dimension, self.steps = (
            setup.model.body.spaces.dimension,
            self.parameters.warm_up_steps,
        )
        # An earlier design joins the schedule near its end, or it would dissolve.
        earlier = isinstance(self.parameters.initial, str)
        self._whole = max(self.steps, FULL_STEPS) if earlier else self.steps

        rules = setup.problem.rules
        self._well_shares = _EARLY_WELL if rules and rules.favour_grey else _WELL_SHARES
        self.progress = 1.0  # from 0
        self.mildness = 0.0  # 1 until the terms begin to harden, and 0 once they have

    def apply(self, step: float) -> None:
        """Give the Lagrangian this step's law and perimeter term."""
        progress = 1 - (self.steps - step) / self._whole if step < self.steps else 1.0

        self.progress, self.mildness = progress, float(np.interp(progress, _STAGES, (1, 1, 0)))

        def now(values: tuple[float, ...]) -> float:
            return float(np.exp(np.interp(progress, _STAGES, np.log(values))))

        slope = now((*_SLOPES, self.slope))
        exponent = 1 + _POWER_SHARE[self.dimension] * (min(slope, _SLOPES[-1]) - 1)
        eased = progress < 1 and slope < self.slope
        self.law.easing.assign((self.slope - slope) / (self.slope - exponent) if eased else 0.0)
        self.law.mild_exponent.assign(exponent)
        gradient, well = now(_GRADIENT_SHARES), now(self._well_shares)
        costs, parameters = self.costs, self.parameters
        costs.perimeter_cost.assign(parameters.perimeter_cost * (gradient * well) ** 0.5)
        costs.interface_width.assign(parameters.interface_width * (gradient / well) ** 0.5)
