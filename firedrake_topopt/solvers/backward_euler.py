"""The adaptive backward Euler step of the Allen-Cahn flow, shared by SAND and staggered NAND."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ..errors import SolverError
from ..model import Snapshot
from ..prepared import Setup
from .memory import Memory
from .newton import Scheme, StepEquation
from .rules import RULES
from .strategy import Step, Strategy

_ROUND_OFF = 1e-12


@dataclass
class LastStep(Memory):
    time_step: float  # to try next
    mechanical_energy: float
    phase_rate: np.ndarray
    displacement_rate: np.ndarray  # indexed [node, case, direction]


M = TypeVar("M", bound=LastStep)


class BackwardEuler(Strategy[M], Scheme):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.rules = RULES[self.parameters.rules]

    @abstractmethod
    def finish(self) -> float:
        """Complete a step whose equation is solved, and return the mechanical energy."""

    def at_rest(self) -> LastStep:
        """Bring the initial phase to equilibrium, and return the memory to start with."""
        if self.rules.balances_start:
            self.balance()
        else:
            self.equilibrium.solve()
        rates = np.zeros_like(self.state.phi), np.zeros_like(self.state.u).swapaxes(0, 1)
        return LastStep(self.parameters.time_step, self.mechanics.evaluate().value, *rates)

    def step(self) -> Step:
        state, memory, rules, start = self.state, self.memory, self.rules, self.state.snapshot()
        start_energy = memory.mechanical_energy + self.phase_energy.value()
        shortest, longest = (bound * self.parameters.time_step for bound in rules.step_range)
        first_try = True
        while True:
            duration = memory.time_step
            try:
                if first_try and rules.predicts:
                    self._predict(start, duration)
                equation = StepEquation(self, start.phi, duration)
                growth = rules.growth[rules.newton(equation, len(rules.growth)) - 1]
                mechanical = self.finish()
                energy = mechanical + self.phase_energy.value()
                if rules.refuses_rise:
                    self._require_descent(start, start_energy, energy)
                break
            except SolverError as error:
                state.restore(start)
                if rules.cut * duration < shortest:
                    raise SolverError(
                        f"the time step collapsed to {duration:.0e}: {error}"
                    ) from None
                memory.time_step, first_try = rules.cut * duration, False

        memory.time_step = min(duration * (growth if first_try else min(growth, 1)), longest)
        memory.mechanical_energy = mechanical
        memory.phase_rate = (state.phi - start.phi) / duration
        memory.displacement_rate = (state.u - start.u).swapaxes(0, 1) / duration
        return Step(duration, energy)

    def _predict(self, start: Snapshot, duration: float) -> None:
        """Go on at the last step's rates."""
        ahead = start.phi + duration * self.memory.phase_rate
        inside = (start.phi > 0) & (start.phi < 1)
        self.state.set_phase(np.where(inside, ahead.clip(0, 1), start.phi))
        self.state.set_displacements(
            start.u + duration * self.memory.displacement_rate.swapaxes(0, 1)
        )

    def _require_descent(self, start: Snapshot, before: float, after: float) -> None:
        # Projection lets the volume drift; its price keeps the comparison fair.
        drift = self.body.total(self.body.masses * (self.state.phi - start.phi))
        if not after + self.state.multiplier * drift <= before + _ROUND_OFF * abs(before):
            raise SolverError("the energy rises")
