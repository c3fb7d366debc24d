"""What the pseudo-time loop asks of a strategy."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from ..model import Model
from ..preparation import Setup
from .bounds import greyness, scaled_to_volume

_LONGEST = 100.0  # of a step in pseudo-time; a cap can only make the error larger


class Step(NamedTuple):
    """An accepted step. The model holds its result."""

    duration: float  # in pseudo-time
    energy: float
    settled: bool = True  # false while a small error must not end the run


class Snapshot(NamedTuple):
    phi: np.ndarray
    u: np.ndarray
    multiplier: float

    @staticmethod
    def of(model: Model) -> "Snapshot":
        return Snapshot(model.phi, model.u, model.multiplier)

    def restore(self, model: Model) -> None:
        model.set_phase(self.phi)
        model.set_displacements(self.u)
        model.costs.multiplier.assign(self.multiplier)


class Strategy(ABC):
    """All that a strategy remembers between steps is in `numbers` and `arrays`.

    A checkpoint stores both, so a resumed run takes the very steps of an unbroken one.
    Each array has a row per node.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, self.model, self.equilibrium = setup, setup.model, setup.equilibrium
        self.counts = setup.equilibrium.counts
        # That of the paper's reference step: tells which nodes are as good as at a bound.
        self.reference_friction = 100 * self.model.viscosity * self.model.masses
        self.negligible_force = (
            setup.parameters["tolerance"] * self.model.viscosity * self.model.volume
        )
        self.numbers: dict[str, float] = {}
        self.arrays: dict[str, np.ndarray] = {}

    def start(self) -> None:
        """Prepare the first step of a new run, from the model's phase."""
        model = self.model
        if model.holds_volume:
            model.set_phase(scaled_to_volume(model))
        by_phase = self.equilibrium.solve().by_phase
        # The multiplier that best balances the nodes between the bounds.
        room = greyness(model, model.phi)
        if model.holds_volume and model.total(room):
            residual = model.total(room * (by_phase + model.smooth_phase_residual()))
            model.costs.multiplier.assign(-residual / model.total(room * model.masses))

    def resume(self) -> None:  # noqa: B027
        """Rebuild what follows from the restored model, `numbers` and `arrays`."""

    def conclude(self) -> tuple[float, dict[str, Any]]:
        """Bring the last design to exact equilibrium: its energy, and more for the summary."""
        return self.equilibrium.solve().value + self.model.phase_energy(), {}

    @abstractmethod
    def step(self) -> Step:
        """Advance the model, or raise SolverError once retrying has not helped."""

    def equivalent_duration(self, change: np.ndarray, force: float) -> float:
        """How long the Allen-Cahn flow takes to move by `change`, at a residual of 1-norm `force`.

        With it the paper's error measures the distance from a stationary point,
        also for steps that are not backward Euler's.
        """
        model = self.model
        distance = model.total(abs(change) * model.masses)
        return min(model.viscosity * distance / force, _LONGEST) if force and distance else 1.0
