"""What the pseudo-time loop asks of a strategy."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from ..parameters import Traits
from ..prepared import Setup
from .bounds import greyness, scaled_to_volume
from .memory import Memory, Stored

_LONGEST = 100.0  # of a step in pseudo-time; a cap can only make the error larger
M = TypeVar("M", bound=Memory)


class Step(NamedTuple):
    """An accepted step. The state holds its result."""

    duration: float  # in pseudo-time
    energy: float
    settled: bool = True  # false while a small error must not end the run


class Strategy(ABC, Generic[M]):
    """Between steps it keeps only `memory`, so a resumed run takes an unbroken one's steps."""

    traits: ClassVar[Traits]
    memory: M

    def __init__(self, setup: Setup) -> None:
        model = setup.model
        self.body, self.state, self.costs = model.body, model.state, model.lagrangian.costs
        self.mechanics, self.phase_energy = model.mechanics, model.phase_energy
        self.equilibrium, self.counts = setup.equilibrium, setup.equilibrium.counts
        self.parameters, self.viscosity = setup.parameters, setup.parameters.viscosity
        # That of the paper's reference step: tells which nodes are as good as at a bound.
        self.reference_friction = 100 * self.viscosity * self.body.masses
        self.negligible_force = self.parameters.tolerance * self.viscosity * self.body.volume

    @abstractmethod
    def start(self, taken: int = 0) -> None:
        """Prepare the first step from the state's phase, `taken` steps into the warm-up."""

    @abstractmethod
    def resume(self, stored: Stored) -> None:
        """Take up the memory again, once the state is restored."""

    @abstractmethod
    def step(self) -> Step:
        """Advance the state, or raise SolverError once retrying has not helped."""

    def conclude(self) -> tuple[float, dict[str, Any]]:
        """Bring the last design to exact equilibrium: its energy, and more for the summary."""
        self.equilibrium.solve()
        return self.energy(), {}

    def energy(self) -> float:
        return self.mechanics.evaluate().value + self.phase_energy.value()

    def smooth_residual(self) -> np.ndarray:
        """∂L/∂φ, but for the bound penalty."""
        return self.phase_energy.smooth_residual() + self.mechanics.evaluate().by_phase

    def balance(self) -> None:
        """Give the initial phase its volume, its equilibrium and the multiplier that suits it."""
        body, state = self.body, self.state
        self._scale_to_volume()
        self.equilibrium.solve()
        room = greyness(body, state.phi)
        if state.holds_volume and body.total(room):
            residual = body.total(room * self.smooth_residual())
            state.multiplier = -residual / body.total(room * body.masses)

    def _scale_to_volume(self) -> None:
        if self.state.holds_volume:
            self.state.set_phase(scaled_to_volume(self.state))

    @property
    def _design(self) -> np.ndarray:
        """The unknown of a step."""
        return self.state.phi

    @property
    def _free(self) -> np.ndarray:
        return self.body.movable

    def force_within_bounds(self, gradient: np.ndarray) -> float:
        """Its 1-norm, less what the bounds 0 and 1 bear."""
        phi, friction = self._design, self.reference_friction
        forces = friction * abs(phi - (phi - gradient / friction).clip(0, 1))
        return self.body.total(forces[self._free])

    def equivalent_duration(self, change: np.ndarray, force: float) -> float:
        """How long the Allen-Cahn flow takes to move by `change`, at a residual of 1-norm `force`.

        With it the paper's error measures the distance from a stationary point,
        also for steps that are not backward Euler's.
        """
        distance = self.body.total(abs(change) * self.body.masses)
        return min(self.viscosity * distance / force, _LONGEST) if force and distance else 1.0
