"""The sizing's steps see a penalised part and smooth norms. This ties them to the true part."""

from collections.abc import Callable

import numpy as np

from ..eigen.spectra import Spectra
from ..prepared import Setup
from ..responses import Solution, limits_of
from ..solvers.goals import Goals
from .estimate import Estimate

_AIM = 0.98  # of a limit, which leaves room for the error of the estimate
_LOWEST_OFFSET = -0.07  # rules shift a level as a whole, and beyond this thin members would tear
_RIVALS = 1.3  # times the lowest mode's value: those that may be the lowest on the true part
_MOST_OFFSETS, _REDUCTION = 5, 0.02


class TrueLimits:
    def __init__(self, setup: Setup, goals: Goals, estimate: Estimate) -> None:
        self._model, self._equilibrium, self._goals = setup.model, setup.equilibrium, goals
        self._estimate, self._with_stress = estimate, setup.problem.limits_stress
        self._spectra = setup.spectra if setup.problem.optimises_modes else Spectra()
        self._asked = limits_of(setup.problem, setup.model.body.conditions)

    def calibrate(self) -> float:
        """At the present design. Returns its cost as a lightest part."""
        if not self._asked:
            return np.inf
        model, state = self._model, self._model.state
        penalty, penalised = float(model.penalty), state.snapshot()
        with self._spectra.set_aside():
            solution = self._solution(state.phi)
        model.penalty.assign(penalty)
        state.restore(penalised)
        for limit, asked in zip(self._goals.limits, self._asked, strict=True):
            truth = asked.measured(solution) / _AIM ** asked.kind.sign()
            limit.calibrate(truth, 0.6 if asked.kind.is_noisy else 1.0)
        return self._cost(self._miss(solution))

    def just_met(self, raised: Callable[[float], np.ndarray]) -> np.ndarray:
        """A level, raised or lowered until the true part just meets its tightest limit."""
        offsets, misses, costs = [0.0], [], []
        for _ in range(_MOST_OFFSETS):
            misses.append(self._miss(self._solution(raised(offsets[-1]))))
            costs.append(self._cost(misses[-1]))
            if abs(misses[-1]) < 0.004:
                break
            slope = np.diff(misses[-2:]) / np.diff(offsets[-2:]) if len(misses) > 1 else [-1.0]
            offsets.append(offsets[-1] + np.clip(-misses[-1] / min(slope[0], -0.3), -0.03, 0.06))
            if offsets[-1] < _LOWEST_OFFSET:
                break
        return raised(offsets[np.argmin(costs)])

    def _solution(self, level: np.ndarray) -> Solution:
        self._model.penalty.assign(0)
        self._model.state.set_phase(level)
        self._equilibrium.solve(_REDUCTION)
        followed = self._spectra.followed().items()
        rivals = {case: modes.up_to(_RIVALS * modes.lowest) for case, modes in followed}
        return self._estimate.solution(self._with_stress, rivals)

    def _miss(self, solution: Solution) -> float:
        """The logarithm of the tightest limit's value over its aim."""
        ratios = [asked.usage(solution) for asked in self._asked]
        return np.log(max(*ratios, 0.01) / _AIM)

    def _cost(self, miss: float) -> float:
        """The logarithm of the volume, and a fine that is steep beyond the limit itself."""
        state = self._model.state
        fine = 3 * max(miss, 0) + 10 * max(miss + np.log(_AIM), 0)
        return np.log(state.shares.volume(state.phi)) + fine
