"""A convex bound on the energy that touches it at the present phase, and its minimiser.

With the stress frozen, a node's share of the compliance grows as 1/f, which falls about like
exp(−rate Δ) when its phase changes by Δ. The phase's own terms lie below a parabola. So the
bound's derivative at a node is

    residual + pull (1 − exp(−rate Δ)) + stiffness Δ + penalty + price mass.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import wrightomega

from ..errors import SolverError


@dataclass(frozen=True, kw_only=True)
class FrozenStressBound:
    """Each array has a value for each node."""

    phi: np.ndarray
    residual: np.ndarray  # ∂L/∂φ without the penalty
    pull: np.ndarray  # of the mechanics, for more material; positive
    rate: np.ndarray
    stiffness: np.ndarray
    bound_stiffness: np.ndarray
    masses: np.ndarray

    @cached_property
    def _slopes_at_bounds(self) -> list[np.ndarray]:
        """The derivative at φ = 0 and at φ = 1, without the price."""
        return [
            self.residual
            - self.pull * np.expm1(np.minimum(self.rate * (self.phi - bound), 200))
            + self.stiffness * (bound - self.phi)
            for bound in (0, 1)
        ]

    def minimiser(self, price: float) -> np.ndarray:
        """In closed form, by Wright's ω. `price` adds to the volume's multiplier."""
        force, (at_zero, at_one) = price * self.masses, self._slopes_at_bounds
        above, below = at_one + force < 0, at_zero + force > 0
        penalty = self.bound_stiffness * (above | below)
        slope = self.stiffness + penalty
        drift = (self.residual + force + self.pull + penalty * (self.phi - above)) / slope
        omega = wrightomega(np.log(self.pull * self.rate / slope) + self.rate * drift)
        return self.phi + (omega / self.rate - drift)


def clearing_price(excess: Callable[[float], float], guess: float) -> float:
    """Where an excess in the volume fraction, which falls with the price, is zero."""

    @cache
    def rounded(price: float) -> float:
        value = excess(price)
        return 0.0 if abs(value) <= 1e-13 else value

    near, far = 0.0, np.copysign(guess, rounded(0.0))
    while rounded(near) * rounded(far) > 0:
        near, far = far, 8 * far
    if not np.isfinite(rounded(far)):
        raise SolverError("the phase update is not finite")
    return brentq(rounded, near, far, xtol=1e-14 * abs(far))
