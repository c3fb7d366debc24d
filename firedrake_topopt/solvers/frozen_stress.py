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
from mpi4py import MPI
from scipy.optimize import brentq

from ..compiled import Kernel, Library
from ..errors import SolverError


def minimiser_kernel(comm: MPI.Comm) -> Kernel:
    return Library(comm, "solvers/omega.c").minimise


@dataclass(frozen=True, kw_only=True)
class FrozenStressBound:
    """Each array has a value for each node."""

    kernel: Kernel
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
        minimiser = np.empty_like(self.phi)
        terms = self.residual, self.pull, self.rate, self.stiffness, self.bound_stiffness
        arrays = self.phi, *terms, self.masses, *self._slopes_at_bounds, minimiser
        self.kernel(len(minimiser), float(price), *arrays)
        return minimiser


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
