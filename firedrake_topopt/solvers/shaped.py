"""The accelerated strategy under manufacturing rules: its unknown is the design that they shape."""

from dataclasses import dataclass, replace

import numpy as np

from ..manufacturing.shaper import SHARPNESSES, Manner
from ..parameters import Ability
from ..prepared import Setup
from .memory import Stored
from .priced import Course, Priced
from .strategy import Step

_VENTING = 0.6  # of the warm-up, from where voids that close get their vents
_VENTING_INTERVAL = 4  # steps
_MOST_CORRECTIONS = 8


@dataclass(kw_only=True)
class ShapedCourse(Course):
    design: np.ndarray
    vents: np.ndarray


class Shaped(Priced):
    traits = replace(
        Priced.traits,
        abilities=frozenset({Ability.RESPONSES, Ability.MANUFACTURING}),
        tolerance=5e-2,
        warm_up_steps=90,
        work=260,
        uses_tape=False,
    )
    memory: ShapedCourse

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        assert setup.shaper
        self._shaper = setup.shaper

    @property
    def _design(self) -> np.ndarray:
        return self._shaper.design

    @property
    def _free(self) -> np.ndarray:
        return self._volumes > 0

    def _shape(self, design: np.ndarray) -> np.ndarray:
        sharpness = SHARPNESSES[0] * (SHARPNESSES[1] / SHARPNESSES[0]) ** self.warm_up.progress
        phi, self._back = self._shaper.phase(design, Manner(sharpness))
        return phi

    def _pulled_back(self, gradient: np.ndarray) -> np.ndarray:
        return self._back(gradient)

    def _move_to(self, design: np.ndarray, solve: bool = True) -> None:
        """The map is not linear, and sharpens from step to step, so the volume is put right."""
        state, phi = self.state, self._shape(design)
        for _ in range(_MOST_CORRECTIONS * state.holds_volume):
            if abs(excess := state.volume_excess(phi)) < 1e-5 * self.body.volume:
                break
            room = design * (1 - design) + 1e-3 * (design if excess > 0 else 1 - design)
            capacity = self.body.total(room * self._back(self.body.masses))
            design = (design - np.clip(excess / (capacity or np.inf), -1, 1) * room).clip(0, 1)
            phi = self._shape(design)
        self._shaper.design = design
        self.goals.move_to(phi, solve)

    def _volume_restored(self, design: np.ndarray) -> np.ndarray:
        return design

    def start(self, taken: int = 0) -> None:
        self.warm_up.apply(0)
        first = self.parameters.initial
        self._move_to(
            self.state.phi.clip(0, 1)
            if isinstance(first, str)
            else self._shaper.first_design(first),
            False,
        )
        super().start()
        self.memory = ShapedCourse(
            **vars(self.memory), design=self._design, vents=self._shaper.vents
        )

    def _scale_to_volume(self) -> None:
        return

    def resume(self, stored: Stored) -> None:
        memory = ShapedCourse.restored(stored)
        self._shaper.design, self._shaper.vents = memory.design, memory.vents
        self.warm_up.apply(memory.steps)
        self._shape(memory.design)
        super().resume(stored)
        self.memory = memory

    def step(self) -> Step:
        step, memory, shaper = super().step(), self.memory, self._shaper
        due = memory.steps % _VENTING_INTERVAL == 0 or step.settled
        if shaper.may_enclose and due and self.warm_up.progress >= _VENTING:
            worth = abs(self.mechanics.evaluate().by_phase) + self.viscosity * self.body.masses
            if shaper.vent(self.state.phi, worth):
                self._move_to(self._design)
                self._linearise()
                step = step._replace(energy=self._energy(), settled=False)
        memory.design, memory.vents = shaper.design, shaper.vents
        return step
