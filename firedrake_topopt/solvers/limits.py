"""The augmented Lagrangian that carries a nested problem's inequalities."""

from dataclasses import dataclass, fields

import numpy as np
from firedrake.adjoint import ReducedFunctional

from ..errors import SolverError
from ..objectives import Bound
from ..parallel import largest
from .reduced import NestedProblem

_FIRST_PENALTY, _LARGEST_PENALTY = 2.0, 1e3
_FEASIBLE = 2e-3  # relative to a limit
_NEARLY = 8e-3  # the same below a limit, and above one on a peak, which is not smooth


@dataclass
class _Memory:
    size: float = 1.0  # that a violation is relative to
    multiplier: float = 0.0
    penalty: float = _FIRST_PENALTY
    violation: float = 0.0  # after the last step


class Limit:
    """One inequality, at the design that the tape was last replayed for. Prices are in ē V."""

    def __init__(
        self, nested: NestedProblem, number: int, bound: Bound, functional: ReducedFunctional
    ) -> None:
        self.bound, self._functional, self._nested, self._number = bound, functional, nested, number
        self._memory = _Memory()

    def start(self) -> None:
        self._memory = _Memory(size=abs(self.bound.upper) or abs(self._value) or 1.0)
        self._recalibrate(1.0)

    def save(self) -> dict[str, float]:
        return {f"{name} {self._number}": value for name, value in vars(self._memory).items()}

    def restore(self, numbers: dict[str, float]) -> None:
        self._memory = _Memory(*(numbers[f"{f.name} {self._number}"] for f in fields(_Memory)))

    @property
    def _value(self) -> float:
        return float(self._functional.functional.block_variable.saved_output)

    def reached(self) -> float:
        """What the user has limited: for a stress the true peak, not its smooth norm."""
        if self.bound.peak is None:
            return self._value
        model, probe, (case,) = self._nested.model, self._nested.probe, self.bound.cases
        displacement = model.displacements[case]
        probe.assign(model.condensation.recover(displacement))
        peak = self.bound.peak(model.fields(model.phase, displacement, probe))
        return largest(model.comm, model.spaces.sample(peak))

    def _violation(self) -> tuple[float, float]:
        """Relative, and its derivative by the value."""
        value, size = self._value, self._memory.size
        if self.bound.is_magnitude:
            return float(np.log(value / size)), 1 / value
        return (value - self.bound.upper) / size, 1 / size

    def merit(self) -> tuple[float, np.ndarray | float]:
        """Its term of the augmented Lagrangian, and that term's gradient."""
        memory, (violation, slope) = self._memory, self._violation()
        force = max(0.0, memory.multiplier + memory.penalty * violation)
        gradient = force * slope * self._functional.derivative().dat.data_ro if force else 0.0
        return force**2 / (2 * memory.penalty), gradient

    def update(self, warming: bool) -> bool:
        """After a step. Returns whether the limit is met and, if it has a price, reached."""
        memory, violation = self._memory, self._violation()[0]
        multiplier = max(0.0, memory.multiplier + memory.penalty * violation)
        miss, above = violation, _FEASIBLE
        if self.bound.peak is not None:
            miss, above = np.log(self.reached() / self.bound.upper), _NEARLY
        met = miss <= above and (miss >= -_NEARLY or not multiplier)
        stuck = violation * memory.violation > 0 and abs(violation) > 0.7 * abs(memory.violation)
        if not (met or warming) and stuck:
            memory.penalty = min(1.5 * memory.penalty, _LARGEST_PENALTY)
        if multiplier > 10 * _LARGEST_PENALTY:
            raise SolverError(f"{self.bound.name} cannot be met: it stays {miss:.1%} too high")
        memory.multiplier, memory.violation = multiplier, violation
        self._recalibrate(0.5)
        return bool(met)

    def _recalibrate(self, share: float) -> None:
        """Move a smooth norm's limit to where the true peak meets its own."""
        if self.bound.peak is not None:
            size = self._value * self.bound.upper / self.reached()
            self._memory.size = size**share * self._memory.size ** (1 - share)
