"""The last stage: the layout's members are sized and shaped by their true stiffness.

The steep law that decides the layout counts the whole interface as void. Here a Gauss point is as
stiff as its share inside the part's surface, which is the level ½ of an averaged design field.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..model import Snapshot
from ..model.shares import UNDER_LOADS, Averaging, held_nodes
from ..prepared import Setup
from ..solvers.goals import Goals
from ..solvers.separable import Local, Move, Reach, adapted, best_move, merit_rise
from .estimate import Estimate
from .frailty import frail_members
from .level import equal_volume
from .true_limits import TrueLimits

_CAUTIONS = (0.3, 30.0)
_MOVE_LIMITS = (0.05, 0.15)  # in the last step, and in most
_THICK = 0.9  # the level that a thick member reaches inside
_STARTS = ((0.6, 2), (0.3, 3), (0.2, 8))  # the phase from which a thin one counts, and its gain
_SNAPPED = 2.0  # a start this many times as soft as the layout has lost members
_THICKENING = 0.2  # of the design around a frail member
_MOST_TRIMMED = 0.03  # of the volume, in a step
_MOST_TAKEN_UP = 0.06  # of the slack in a limit, in a step
_JUTTING = 0.6  # the most of its surroundings that a kept void has at an edge; on a face, ¾
_IDLE = 1e-3  # of the mean stress
_LEEWAY = 0.01  # for the merit to rise in a step


class _Manner(NamedTuple):
    passes: int  # of the averaging
    rate: float  # of a step's exponentials
    penalty: float  # on what is grey or thin
    interval: int  # of steps, between looks at the true part
    core: float = 0.63  # the level that each member must reach inside
    fills_pinholes: bool = False
    wanders: bool = False  # so that the last part need not be the best


_PLAIN = _Manner(passes=1, rate=2.0, penalty=1.0, interval=7)
# The penalty softens a thin brace far more than the rest. A thinner rod would buckle unseen.
_FOR_MODES = {2: _PLAIN._replace(interval=3), 3: _PLAIN._replace(interval=3, core=0.72)}
# A peak minds every ripple, bends sharply, and drifts from the norm that stands in for it.
_FOR_STRESS = {
    2: _Manner(passes=3, rate=8.0, penalty=0.4, interval=2, wanders=True),
    3: _Manner(passes=3, rate=8.0, penalty=0.7, interval=2, wanders=True, fills_pinholes=True),
}


class Point(NamedTuple):
    """A design that has been solved, with the functions there."""

    design: np.ndarray
    state: Snapshot
    goal: Local
    limits: list[Local]
    excess: Local  # of volume


class Sizing:
    """`setup` has the part's model. Unless the volume is the objective, it stays at `volume`."""

    def __init__(self, setup: Setup, estimate: Estimate, phi: np.ndarray, volume: float) -> None:
        self._model, self._volume = setup.model, volume
        self._body, self._state = body, state = setup.model.body, setup.model.state
        self._steps = setup.parameters.sizing_steps
        self._lightest = setup.parameters.objective == "volume"
        self._optimises_modes = setup.problem.optimises_modes
        self._average, self._least = Averaging(body), held_nodes(body)
        self._manner = _FOR_MODES[body.spaces.dimension] if self._optimises_modes else _PLAIN
        if setup.problem.limits_stress:
            self._manner = _FOR_STRESS[body.spaces.dimension]
        if body.spaces.simplex:  # a pass reaches less far there, and would leave scallops
            self._manner = self._manner._replace(passes=self._manner.passes + 1)
        self._pressure, self._floor = 0.0, 0 * phi
        self._layouts_works = np.array(setup.model.mechanics.case_compliances())
        self._layout = phi
        self._free, self._kept = self._regions(setup)
        state.set_phase(self._level(next(self._starts())))
        self._goals, self._estimate = Goals(setup), estimate
        self._true_limits = TrueLimits(setup, self._goals, estimate)

    def _regions(self, setup: Setup) -> tuple[np.ndarray, np.ndarray]:
        """The nodes at which the design may change, and its values at the others."""
        body = self._body
        unloaded = body.movable & (self._least < UNDER_LOADS)
        cleared = unloaded & self._near_notches(setup)
        return unloaded & ~cleared, np.where(body.movable, 1.0 - cleared, body.conditions.kept)

    def _near_notches(self, setup: Setup) -> np.ndarray:
        """Under a stress limit: those of the mesh, and those around the kept voids."""
        void = (self._body.conditions.kept == 0) & setup.problem.limits_stress
        notches = self._body.cleared | (void & (self._average(1.0 * void) < _JUTTING))
        return self._average(1.0 * notches) > 0

    def _starts(self) -> Iterator[np.ndarray]:
        """First designs, ever thicker, so that members of a node or two outlast the averaging."""
        phi = self._layout
        near_a_core = self._average(1.0 * (self._average(phi) > 0.72)) > 0.01
        for least, gain in _STARTS:
            thin = self._average(1.0 * ((phi > least) & ~near_a_core))
            yield np.where(self._free, (1.3 * phi + gain * thin).clip(0, 1), self._kept)

    def _level(self, design: np.ndarray) -> np.ndarray:
        level = self._average(design, self._manner.passes)
        if self._manner.fills_pinholes:
            level = np.maximum(level, self._average.closed(level))
        return np.maximum(level, self._least)

    def _by_design(self, by_level: np.ndarray) -> np.ndarray:
        follows = self._body.movable & (self._state.phi > self._least)
        return self._average.transposed(by_level * follows, self._manner.passes)

    def run(self, go_on: Callable[[int], bool], sternness: int = 0) -> np.ndarray | None:
        """The field whose level ½ is the sized part's surface, or None if `go_on` said no.

        `sternness` adds to the penalty on thin walls.
        """
        self._model.penalty.assign(self._manner.penalty + sternness)
        for first in self._starts():
            self._goals.move_to(self._level(first))
            if not self._has_snapped():
                break
        self._true_limits.calibrate()
        point, tidying = self._linearised(first), (self._steps // 3, 3)
        change, caution, trust = 0 * first, np.ones_like(first), 1.0
        taken, best, least_cost = self._manner.interval // 2, None, np.inf
        for left in range(self._steps - 2, -1, -1):
            if not go_on(self._steps - 2 - left):
                return None
            if left in tidying:
                point = self._tidied(point)
            reach = trust * np.interp(left, (0, 0.4 * self._steps), _MOVE_LIMITS)
            move = self._best_move(point, reach, caution / trust)
            self._goals.move_to(self._level(design := point.design + move.change))
            if self._is_worse(point, move.prices):
                self._state.restore(point.state)
                caution, trust = caution * (1 + (move.change < -reach / 2)), max(trust / 2, 0.05)
                continue
            taken += 1
            if taken % self._manner.interval == 0:
                cost = self._true_limits.calibrate()
                if self._manner.wanders and left <= tidying[0] and cost < least_cost:
                    best, least_cost = design, cost
            point, self._pressure = self._linearised(design), move.pressure
            trust = min(1.0, 1.4 * trust)
            caution, change = adapted(caution, move.change, change).clip(*_CAUTIONS), move.change
        return self._finished(point.design if best is None or not self._lightest else best)

    def _has_snapped(self) -> bool:
        works = np.array(self._model.mechanics.case_compliances())
        return bool((abs(works) > _SNAPPED * abs(self._layouts_works)).any())

    def _finished(self, design: np.ndarray) -> np.ndarray:
        level = np.where(self._body.movable, self._level(design), self._body.conditions.kept)
        # What is still too much comes off the thick members, since the thin ones would tear.
        thick = (4 * self._average(1.0 * (level > _THICK), 2)).clip(0.1, 1)
        if self._lightest:
            return self._true_limits.just_met(
                lambda offset: np.maximum(level + np.maximum(offset, thick * offset), self._least)
            )
        return equal_volume(
            self._model, lambda at: level + thick * (0.5 - at), self._volume, self._least
        )

    def _tidied(self, point: Point) -> Point:
        """Stumps and crumbs that carry nothing go."""
        body, level, solution = self._body, self._state.phi, self._estimate.solution()
        stress = solution.von_mises.max(axis=0) * solution.stressed
        mean = body.total(stress * body.masses) / (body.total(solution.stressed * body.masses) or 1)
        idle = self._free & (self._average(stress) < _IDLE * mean) & (level > 0.3)
        idle &= not self._optimises_modes  # a brace carries nothing
        return self._mended(point, idle)

    def _mended(self, point: Point, idle: np.ndarray) -> Point:
        """A member that hovers about the level ½ would be torn, so it is thickened, for good."""
        frail = frail_members(self._average, self._state.phi, ~idle, self._manner.core)
        if not self._body.total(idle | frail):
            return point
        if self._lightest:  # a full member can only widen; at a fixed volume, others would tear
            frail |= self._average(1.0 * (frail & (point.design > _THICK))) > 0
        raised = (2 * self._average(1.0 * frail)).clip(0, 1) * (point.design + _THICKENING)
        self._floor = np.maximum(self._floor, raised.clip(0, 1) * self._free)
        design = np.maximum(point.design * ~idle, self._floor)
        self._goals.move_to(self._level(design))
        return self._linearised(design)

    def _excess(self) -> float:
        return self._state.shares.volume(self._state.phi) - self._volume

    def _linearised(self, design: np.ndarray) -> Point:
        goals, state = self._goals, self._state
        material = self._by_design(state.shares.pulled_back(state.phi, self._body.masses))
        excess = Local.straight(self._excess(), material)
        goal = excess._replace(value=excess.value + self._volume)
        if not self._lightest:
            goal = Local.curved(goals.value(), self._by_design(goals.gradient()))
        limits = [limit.local(self._by_design) for limit in goals.limits]
        return Point(design, state.snapshot(), goal, limits, excess)

    def _best_move(self, point: Point, reach: float, caution: np.ndarray) -> Move:
        design, most = point.design, _MOST_TRIMMED * self._volume
        low, high = (
            ((design + s).clip(self._floor, 1) - design) * self._free for s in (-reach, reach)
        )
        excess = point.excess._replace(value=np.clip(point.excess.value, -most, most))
        return best_move(
            self._body.comm,
            Reach(self._manner.rate * caution, low, high),
            point.goal,
            [limit._replace(value=max(limit.value, -_MOST_TAKEN_UP)) for limit in point.limits]
            if self._lightest
            else point.limits,
            None if self._lightest else excess,
            self._pressure,
        )

    def _is_worse(self, point: Point, prices: np.ndarray) -> bool:
        """By the goal and the priced constraints together, as when a member has snapped."""
        limits = zip(point.limits, self._goals.limits, strict=True)
        pairs, excess = [(before.value, limit.excess) for before, limit in limits], self._excess()
        if self._lightest:
            goal = self._volume + excess
        else:
            goal = self._goals.value() + prices[-1] * (excess - point.excess.value)
        return merit_rise((point.goal.value, goal), pairs, prices) > _LEEWAY
