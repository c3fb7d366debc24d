"""The quick route to a stationary point of the same Lagrangian: one elasticity solve a step.

With the stress frozen, compliance lies below a convex function of the phase that has the same
gradient. A step minimises a node-by-node form of that bound, and adds Nesterov's momentum.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import wrightomega

from ..errors import SolverError
from ..linear.arrays import diagonal_of
from ..preparation import Setup
from .bounds import restore_volume, unresolved_force
from .strategy import Snapshot, Step, Strategy
from .warm_up import WarmUp

_REDUCTION = 0.03  # of the warm-started residual; the energy's error is its square
_TIME_STEP = 30.0  # only keeps the bound strictly convex where nothing else does
_BOLDNESS = 0.9  # stress does move, so the bound is more curved than it need be
_WARM_UP_MOMENTUM = 0.9
_LEEWAY = 5e-3  # for the energy to rise in a step of the warm-up
_MOST_CAUTION = 1e6
_ROUND_OFF = 1e-11


class Accelerated(Strategy):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.warm_up = WarmUp(setup)
        # Row sums bound the Laplacian on any mesh, and momentum is stable down to ¾ of a bound.
        starts, _, entries = self.model.laplacian.getValuesCSR()
        self._laplacian_bound = 0.75 * np.add.reduceat(abs(entries), starts[:-1])

    def start(self) -> None:
        self.numbers = {"steps": 0, "streak": 0, "caution": 1.0}
        self.warm_up.apply(0)
        super().start()
        self.arrays = {"minimiser": self.model.phi, "advance": np.zeros_like(self.model.masses)}
        self.resume()

    def resume(self) -> None:
        self.warm_up.apply(self.numbers["steps"])
        self._mechanics = self.model.mechanics()

    def conclude(self) -> tuple[float, dict[str, Any]]:
        self.warm_up.apply(np.inf)
        return super().conclude()

    def step(self) -> Step:
        model, numbers = self.model, self.numbers
        start, warming = Snapshot.of(model), numbers["steps"] < self.warm_up.steps
        minimiser = self._minimise_bound()
        ceiling, hardened = self._mechanics.value, warming
        if warming:
            self.warm_up.apply(numbers["steps"] + 1)
            ceiling += _LEEWAY * abs(ceiling)
        ceiling += model.phase_energy()
        while True:
            momentum = numbers["streak"] / (numbers["streak"] + 3)
            momentum = min(momentum, _WARM_UP_MOMENTUM) if warming else momentum
            model.set_phase(self._carried_on(minimiser, momentum))
            try:
                mechanics = self.equilibrium.solve(_REDUCTION)
                energy = mechanics.value + model.phase_energy()
                if hardened and energy > ceiling:
                    ceiling, hardened = ceiling + self._cost_of_hardening(start), False
                if not energy <= ceiling + _ROUND_OFF * abs(ceiling):
                    raise SolverError("the energy rises")
                break
            except SolverError as error:
                # Drop the momentum first, and after that shorten the step.
                multiplier = model.multiplier
                start.restore(model)
                if numbers["streak"]:
                    numbers["streak"] = 0
                    model.costs.multiplier.assign(multiplier)
                    continue
                if numbers["caution"] >= _MOST_CAUTION:
                    raise SolverError(f"the step collapsed: {error}") from None
                numbers["caution"] *= 2
                self._mechanics = self.equilibrium.solve(_REDUCTION**2)
                ceiling, hardened = self._mechanics.value + model.phase_energy(), False
                minimiser = self._minimise_bound()

        self._mechanics = mechanics
        self.arrays = {"minimiser": minimiser, "advance": minimiser - self.arrays["minimiser"]}
        numbers["steps"] += 1
        numbers["streak"] += 1
        numbers["caution"] = max(1.0, 0.9 * numbers["caution"])
        residual = model.smooth_phase_residual() + mechanics.by_phase
        force = unresolved_force(model, model.phi, residual, self.reference_friction)
        return Step(self.equivalent_duration(model.phi - start.phi, force), energy, not warming)

    def _cost_of_hardening(self, start: Snapshot) -> float:
        """A generous guess at what the warm-up's new law adds to the old design's energy."""
        trial = Snapshot.of(self.model)
        start.restore(self.model)
        change = self.model.mechanics().value - self._mechanics.value
        trial.restore(self.model)
        # At the old displacement the value falls short by a term of second order.
        return 2 * max(change, 0.0)

    def _carried_on(self, minimiser: np.ndarray, momentum: float) -> np.ndarray:
        advance = minimiser - self.arrays["minimiser"]
        # Momentum would feed a node that swings to and fro.
        ahead = minimiser + momentum * advance * (advance * self.arrays["advance"] >= 0)
        phi = np.where((minimiser > 0) & (minimiser < 1), ahead.clip(0, 1), minimiser)
        if not self.model.holds_volume:
            return phi
        phi = restore_volume(self.model, phi)
        return phi if abs(self.model.volume_excess(phi)) < 1e-11 * self.model.volume else minimiser

    def _minimise_bound(self) -> np.ndarray:
        """Each node's change Δ solves  r + a (1 − exp(−pΔ)) + dΔ + penalty + Δλ m = 0."""
        model, costs, caution = self.model, self.model.costs, self.numbers["caution"]
        phi, residual = model.phi, model.smooth_phase_residual() + self._mechanics.by_phase
        easing, width = float(model.easing), float(costs.interface_width)
        pull = (-self._mechanics.by_phase).clip(1e-30 * model.viscosity * model.masses)
        # The decay rates of 1/f for a steep law and for the warm-up's power.
        steep = np.clip(self.setup.solid.slope, 10, 100)
        mild = (1 + float(model.mild_exponent)) / (phi.clip(0) + 0.03)
        rate = caution * _BOLDNESS * ((1 - easing) * steep + easing * mild)
        well = (2 - 12 * phi * (1 - phi)).clip(0) / width
        stiffness = caution * (
            model.masses * (model.viscosity / _TIME_STEP + float(costs.volume_cost))
            + float(costs.perimeter_cost) * (model.masses * well + width * self._laplacian_bound)
        )
        if model.phase_terms:  # their curvature has no formula here
            stiffness += caution * abs(diagonal_of(model.smooth_phase_tangent()))
        # The residual at either bound tells which nodes end up beyond it.
        at_zero, at_one = (
            residual
            - pull * np.expm1(np.minimum(rate * (phi - bound), 200))
            + stiffness * (bound - phi)
            for bound in (0, 1)
        )
        bound_stiffness = model.bound_stiffness

        def moved(price: float) -> np.ndarray:
            force = price * model.masses
            above = at_one + force < 0
            penalty = bound_stiffness * (above | (at_zero + force > 0))
            slope = stiffness + penalty
            drift = (residual + force + pull + penalty * (phi - above)) / slope
            change = wrightomega(np.log(pull * rate / slope) + rate * drift) / rate - drift
            return np.where(model.movable, phi + change, phi)

        if not model.holds_volume:
            return moved(0.0)
        known: dict[float, float] = {}

        def excess(price: float) -> float:
            if price not in known:
                known[price] = model.volume_excess(moved(price)) / model.volume
            return known[price] if abs(known[price]) > 1e-13 else 0.0

        near, far = (
            0.0,
            np.copysign(0.02 * max(abs(model.multiplier), model.viscosity), excess(0.0)),
        )
        while excess(near) * excess(far) > 0:
            near, far = far, 8 * far
        if not np.isfinite(excess(far)):
            raise SolverError("the phase update is not finite")
        price = brentq(excess, near, far, xtol=1e-14 * abs(far))
        costs.multiplier.assign(model.multiplier + price)
        return moved(price)
