"""The last stage: the layout's members are sized and shaped by their true stiffness.

The steep law that decides the layout counts the whole interface as void. Here a Gauss point is as
stiff as its share inside the part's surface, which is the level ½ of an averaged design field.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..model import Snapshot
from ..model.shares import Averaging
from ..prepared import Setup
from ..solvers.goals import Goals
from ..solvers.separable import Local, Move, Reach, adapted, best_move, merit_rise
from .estimate import Estimate
from .level import equal_volume, held_nodes

_RATE, _CAUTIONS = 2.0, (0.3, 30.0)
_MOVE_LIMITS = (0.05, 0.15)  # in the last step, and in most
_TIDYING = (8, 3)  # steps from the end
_SOUND = 0.63  # the level that a member must reach inside
_MOST_TRIMMED = 0.03  # of the volume, in a step
_MOST_TAKEN_UP = 0.06  # of the slack in a limit, in a step
_IDLE = 1e-3  # of the mean stress
_AIM = 0.98  # of a limit, which leaves room for the error of the estimate
_MOST_OFFSETS, _REDUCTION = 5, 0.02
_LEEWAY = 0.01  # for the merit to rise in a step


class _Point(NamedTuple):
    """A design that has been solved, with the functions there."""

    design: np.ndarray
    state: Snapshot
    goal: Local
    limits: list[Local]
    excess: Local  # of volume


class Sizing:
    """`setup` has the part's model. Unless the volume is the objective, it stays at `volume`."""

    def __init__(self, setup: Setup, phi: np.ndarray, volume: float) -> None:
        self._model, self._equilibrium, self._volume = setup.model, setup.equilibrium, volume
        self._body, self._state = body, state = setup.model.body, setup.model.state
        self._steps = setup.parameters.sizing_steps
        self._lightest = setup.parameters.objective == "volume"
        self._average, self._least = Averaging(body), held_nodes(body)
        self._passes = 1 + setup.problem.limits_stress  # stress minds every ripple
        self._pressure, self._floor = 0.0, 0 * phi
        self._free = body.movable & (self._least == 0)
        kept = np.where(body.movable, 1.0, body.conditions.kept)
        self._first = np.where(self._free, self._thickened(phi), kept)
        state.set_phase(self._level(self._first))
        self._goals, self._estimate = Goals(setup), Estimate(setup)

    def _thickened(self, phi: np.ndarray) -> np.ndarray:
        """So that members of one or two nodes outlast the averaging."""
        near_a_core = self._average(1.0 * (self._average(phi) > 0.72)) > 0.01
        return (1.3 * phi + 2 * self._average(1.0 * ((phi > 0.6) & ~near_a_core))).clip(0, 1)

    def _level(self, design: np.ndarray) -> np.ndarray:
        return np.maximum(self._average(design, self._passes), self._least)

    def _by_design(self, by_level: np.ndarray) -> np.ndarray:
        follows = self._body.movable & (self._state.phi > self._least)
        return self._average.transposed(by_level * follows, self._passes)

    def run(self, go_on: Callable[[int], bool]) -> np.ndarray | None:
        """The field whose level ½ is the sized part's surface, or None if `go_on` said no."""
        self._model.penalty.assign(1)
        self._goals.move_to(self._level(self._first))
        self._calibrate()
        point = self._linearised(self._first)
        change, caution, trust = 0 * self._first, np.ones_like(self._first), 1.0
        for left in range(self._steps - 2, -1, -1):
            if not go_on(self._steps - 2 - left):
                return None
            if left in _TIDYING:
                point = self._tidied(point)
            reach = trust * np.interp(left, (0, 0.4 * self._steps), _MOVE_LIMITS)
            move = self._best_move(point, reach, caution / trust)
            self._goals.move_to(self._level(design := point.design + move.change))
            if self._is_worse(point, move.prices):
                self._state.restore(point.state)
                caution, trust = caution * (1 + (move.change < -reach / 2)), max(trust / 2, 0.05)
                continue
            if left % 7 == 3:
                self._calibrate()
            point, trust, self._pressure = (
                self._linearised(design),
                min(1.0, 1.4 * trust),
                move.pressure,
            )
            caution, change = adapted(caution, move.change, change).clip(*_CAUTIONS), move.change
        if self._lightest:
            return self._at_the_limits()
        level = self._state.phi
        return equal_volume(self._model, lambda at: level + 0.5 - at, self._volume)

    def _calibrate(self) -> None:
        """The steps see a penalised part and smooth norms. Hold their limits to the true part's."""
        if not self._goals.limits:
            return
        state, penalised = self._state, self._state.snapshot()
        self._model.penalty.assign(0)
        state.outdate()
        self._equilibrium.solve(_REDUCTION)
        for limit, truth in zip(self._goals.limits, self._estimate.limits(), strict=True):
            limit.calibrate(truth / _AIM, 1.0 if limit.bound.response.is_smooth else 0.6)
        self._model.penalty.assign(1)
        state.restore(penalised)

    def _tidied(self, point: _Point) -> _Point:
        """Stumps and crumbs that carry nothing go. A member that hovers about the level ½ would be
        torn in the part, so it is thickened, for good.
        """
        body, level, solution = self._body, self._state.phi, self._estimate.solution()
        stress = solution.von_mises.max(axis=0) * solution.stressed
        mean = body.total(stress * body.masses) / (body.total(solution.stressed * body.masses) or 1)
        idle = self._free & (self._average(stress) < _IDLE * mean) & (level > 0.3)
        frail = (level > 0.48) & ~idle & (self._average(1.0 * (level > _SOUND)) < 0.01)
        if not body.total(idle | frail):
            return point
        self._floor = np.maximum(
            self._floor, (2 * self._average(1.0 * frail)).clip(0, 1) * self._free
        )
        design = np.maximum(point.design * ~idle, self._floor)
        self._goals.move_to(self._level(design))
        return self._linearised(design)

    def _excess(self) -> float:
        return self._state.shares.volume(self._state.phi) - self._volume

    def _linearised(self, design: np.ndarray) -> _Point:
        goals, state = self._goals, self._state
        material = self._by_design(state.shares.pulled_back(state.phi, self._body.masses))
        excess = Local.straight(self._excess(), material)
        goal = excess._replace(value=excess.value + self._volume)
        if not self._lightest:
            goal = Local.curved(goals.value(), self._by_design(goals.gradient()))
        limits = [limit.local(self._by_design) for limit in goals.limits]
        return _Point(design, state.snapshot(), goal, limits, excess)

    def _best_move(self, point: _Point, reach: float, caution: np.ndarray) -> Move:
        design, most = point.design, _MOST_TRIMMED * self._volume
        low, high = (
            ((design + s).clip(self._floor, 1) - design) * self._free for s in (-reach, reach)
        )
        excess = point.excess._replace(value=np.clip(point.excess.value, -most, most))
        return best_move(
            self._body.comm,
            Reach(_RATE * caution, low, high),
            point.goal,
            [limit._replace(value=max(limit.value, -_MOST_TAKEN_UP)) for limit in point.limits]
            if self._lightest
            else point.limits,
            None if self._lightest else excess,
            self._pressure,
        )

    def _is_worse(self, point: _Point, prices: np.ndarray) -> bool:
        """By the goal and the priced constraints together, as when a member has snapped."""
        limits = zip(point.limits, self._goals.limits, strict=True)
        pairs, excess = [(before.value, limit.excess) for before, limit in limits], self._excess()
        if self._lightest:
            goal = self._volume + excess
        else:
            goal = self._goals.value() + prices[-1] * (excess - point.excess.value)
        return merit_rise((point.goal.value, goal), pairs, prices) > _LEEWAY

    def _at_the_limits(self) -> np.ndarray:
        """The level, raised or lowered until the true part just meets its tightest limit."""
        level, offsets, misses = self._state.phi, [0.0], []
        uppers = [limit.bound.upper for limit in self._goals.limits]
        self._model.penalty.assign(0)
        for _ in range(_MOST_OFFSETS):
            self._state.set_phase(np.maximum(level + offsets[-1], self._least))
            self._equilibrium.solve(_REDUCTION)
            misses.append(
                np.log(max(np.divide(self._estimate.limits(), uppers).max(), 0.01) / _AIM)
            )
            if abs(misses[-1]) < 0.004:
                break
            slope = np.diff(misses[-2:]) / np.diff(offsets[-2:]) if len(misses) > 1 else [-1.0]
            offsets.append(offsets[-1] + np.clip(-misses[-1] / min(slope[0], -0.3), -0.03, 0.06))
        best = np.argmin(np.where(np.greater(misses, 0), 3, -1) * misses)
        return np.maximum(level + offsets[best], self._least)
