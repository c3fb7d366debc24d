"""The rules of a backward Euler step, by their name in solver.rules."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..linear.solver import EXACT
from .newton import StepEquation, exact_newton, inexact_newton


@dataclass(frozen=True, kw_only=True)
class Rules:
    newton: Callable[[StepEquation, int], int]
    reduction: float  # of the residual in SAND's linear solves
    growth: Sequence[float]  # of the step after 1, 2, ... iterations; more than these fail it
    cut: float  # of the step after a failure
    step_range: tuple[float, float]  # times the first step
    balances_start: bool  # gives it the target volume, and a multiplier to match
    predicts: bool
    refuses_rise: bool  # in the energy


RULES = {
    "default": Rules(
        newton=inexact_newton,
        reduction=1e-2,  # the iteration corrects the rest
        growth=(1.6, 1.4, 1.1, 0.9, 0.7, 0.7),  # a shorter step is cheaper than a long struggle
        cut=0.4,
        step_range=(1e-7, 1e3),
        balances_start=True,
        predicts=True,
        refuses_rise=True,
    ),
    "paper": Rules(
        newton=exact_newton,
        reduction=EXACT,
        # The paper gives no rule. This one aims at the middle of its 15 iterations.
        growth=np.interp(range(1, 16), (1, 8, 15), (2.0, 1.0, 0.5)).tolist(),
        cut=0.5,
        step_range=(1e-5, 1e3),
        balances_start=False,
        predicts=False,
        refuses_rise=False,
    ),
}
