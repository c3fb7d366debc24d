"""Sizing under manufacturing rules. It goes on with the strategy's design, which they shape."""

from collections.abc import Iterator

import numpy as np

from ..manufacturing.shaper import Manner
from ..prepared import Setup
from .level import shaped
from .sizing import Point, Sizing


class ShapedSizing(Sizing):
    def _regions(self, setup: Setup) -> tuple[np.ndarray, np.ndarray]:
        assert setup.shaper and setup.problem.rules
        self._shaper, self._rules = setup.shaper, setup.problem.rules
        self._shaping = Manner(passes=self._manner.passes, is_sizing=True)
        free = ~self._near_notches(setup)
        self._first = self._shaper.design * free
        return free, np.zeros(len(free))

    def _starts(self) -> Iterator[np.ndarray]:
        yield self._first

    def _level(self, design: np.ndarray) -> np.ndarray:
        level, self._back = self._shaper.phase(design, self._shaping)
        return level

    def _by_design(self, by_level: np.ndarray) -> np.ndarray:
        return self._back(by_level)

    def _tidied(self, point: Point) -> Point:
        """What carries nothing may be there for a rule, so it stays. But voids may have closed."""
        shaper, body = self._shaper, self._body
        if not self._rules.thicken:
            point = self._mended(point, np.zeros_like(self._free))
        if not shaper.may_enclose:
            return point
        worth = self._average(abs(self._model.mechanics.evaluate().by_phase) / body.masses, 2)
        worth += body.total(worth * body.masses) / body.volume
        shaper.vent(self._state.phi, worth * body.masses)
        self._goals.move_to(self._level(point.design))
        return self._linearised(point.design)

    def _finished(self, design: np.ndarray) -> np.ndarray:
        raised = self._shaper.levels(design, self._shaping)
        if self._lightest:
            return self._true_limits.just_met(raised)
        return shaped(self._model, raised, self._volume)
