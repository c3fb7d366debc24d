"""The pseudo-time loop: the paper's stopping error, the limits, and what is recorded of a step."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass

from ..errors import SolverError
from ..guidelines import Solid
from ..signals import out_of_time
from .strategy import Strategy


@dataclass
class Position:
    """Where a run stands."""

    steps: int = 0
    pseudo_time: float = 0.0
    error: float | None = None
    settled: bool = False
    seconds: float = 0.0


class PseudoTimeLoop:
    def __init__(
        self, strategy: Strategy, solid: Solid, position: Position, started: float
    ) -> None:
        """`started` is the time.monotonic() at which this process took up the run."""
        self.strategy, self.position = strategy, position
        self.body, self.state, self.parameters = strategy.body, strategy.state, strategy.parameters
        self._solid = solid
        self._started, self._earlier_seconds = started, position.seconds

    @property
    def converged(self) -> bool:
        error = self.position.error
        return self.position.settled and error is not None and error < self.parameters.tolerance

    def elapsed(self) -> float:
        """Seconds in this process, by one clock for all ranks."""
        return self.body.comm.bcast(time.monotonic() - self._started)

    def seconds(self) -> float:
        """Of the whole run, also before it was resumed."""
        return self._earlier_seconds + self.elapsed()

    def run(self, record: Callable[[dict[str, float]], str | None]) -> str:
        """Step until there is a reason to stop, which `record` may give too, and return it."""
        parameters, position = self.parameters, self.position
        request, longest_step = None, 0.0
        while not self.converged:
            now = self.elapsed()
            if request:
                return request
            if position.steps >= parameters.max_steps:
                return f"reached max_steps = {parameters.max_steps}"
            if position.pseudo_time >= parameters.max_time:
                return f"reached max_time = {parameters.max_time:g}"
            if late := out_of_time(parameters.wall_time, now + longest_step):
                return late
            try:
                row = self._advance()
            except SolverError as error:
                return str(error)
            longest_step = max(longest_step, self.elapsed() - now)
            self.body.domain.collect_garbage()
            request = record(row)
        return f"the error fell below the tolerance of {parameters.tolerance:g}"

    def _advance(self) -> dict[str, float]:
        body, state, position = self.body, self.state, self.position
        before = state.snapshot()
        try:
            step = self.strategy.step()
        except SolverError:
            state.restore(before)
            raise
        phase_change = body.total(abs(state.phi - before.phi) * body.masses) / body.volume
        motion = body.mean_length(state.u - before.u) / self._solid.mean_displacement
        position.error = (phase_change + motion) / (2 * step.duration)
        position.settled = step.settled
        if self.parameters.match_volume:
            position.settled &= self._absorb_multiplier()
        position.steps += 1
        position.pseudo_time += step.duration
        position.seconds = self.seconds()
        return {
            "step": position.steps,
            "time": position.pseudo_time,
            "time_step": step.duration,
            "error": position.error,
            "energy": body.thickness * step.energy,
            "compliance": self.strategy.mechanics.compliance(),
            "volume_fraction": state.volume_fraction(),
            **asdict(self.strategy.counts),
            "seconds": position.seconds,
        }

    def _absorb_multiplier(self) -> bool:
        """Shift the price of material from λ to κv. Returns whether none is left to shift.

        The constraint holds the volume at its target meanwhile. Once λ is 0 it does nothing,
        and the design is a stationary point of plain volume minimization.
        """
        costs, multiplier = self.strategy.costs, self.state.multiplier
        shift = max(multiplier, -float(costs.volume_cost) / 2)
        costs.volume_cost.assign(float(costs.volume_cost) + shift)
        self.state.multiplier = multiplier - shift
        return abs(multiplier) <= self.parameters.tolerance * self.parameters.viscosity
