"""The augmented Lagrangian that carries a nested problem's inequalities."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..errors import SolverError
from ..responses import Bound

if TYPE_CHECKING:
    from .tape import Functional

_FIRST_PENALTY, _LARGEST_PENALTY = 2.0, 1e3
_FEASIBLE = 2e-3  # relative to a limit
_NEARLY = 8e-3  # the same below a limit, and above one on a peak, which is not smooth


@dataclass
class Price:
    """What is remembered of a limit between steps, in units of ē V."""

    size: float = 1.0  # that a violation is relative to
    multiplier: float = 0.0
    penalty: float = _FIRST_PENALTY
    violation: float = 0.0  # after the last step


class Limit:
    """One inequality, at the design that the tape was last replayed for."""

    def __init__(self, bound: Bound, functional: "Functional") -> None:
        self.bound, self._functional, self.price = bound, functional, Price()

    def start(self) -> None:
        self.price = Price(size=abs(self.bound.upper) or abs(self._value) or 1.0)
        self._recalibrate(self._peak(), 1.0)

    @property
    def _value(self) -> float:
        return float(self._functional.functional.block_variable.saved_output)

    def _peak(self) -> float | None:
        return self.bound.response.peak(self.bound.cases[0])

    def reached(self) -> float:
        """What the user has limited: for a stress the true peak, not its smooth norm."""
        return self._value if (peak := self._peak()) is None else peak

    def _violation(self) -> tuple[float, float, float]:
        """Relative, and its first two derivatives by the value."""
        value, size = self._value, self.price.size
        if self.bound.response.is_magnitude:
            return float(np.log(value / size)), 1 / value, -1 / value**2
        return (value - self.bound.upper) / size, 1 / size, 0.0

    def _force(self) -> float:
        return max(0.0, self.price.multiplier + self.price.penalty * self._violation()[0])

    def merit(self) -> tuple[float, np.ndarray | float]:
        """Its term of the augmented Lagrangian, and that term's gradient."""
        force, (_, slope, _) = self._force(), self._violation()
        gradient = force * slope * self._functional.derivative().dat.data_ro if force else 0.0
        return force**2 / (2 * self.price.penalty), gradient

    def curvature(self, direction: np.ndarray) -> np.ndarray | float:
        """That term's Hessian times a direction."""
        force, (_, slope, bend) = self._force(), self._violation()
        if not force:
            return 0.0
        gradient = self._functional.derivative().dat.data_ro
        along = self.bound.response.body.total(gradient * direction)
        rank_one = (self.price.penalty * slope**2 + force * bend) * along * gradient
        return rank_one + force * slope * self._functional.curvature(direction)

    def update(self, warming: bool) -> bool:
        """After a step. Returns whether the limit is met and, if it has a price, reached."""
        price, multiplier, peak = self.price, self._force(), self._peak()
        miss = violation = self._violation()[0]
        above = _FEASIBLE
        if peak is not None:
            miss, above = np.log(peak / self.bound.upper), _NEARLY
        met = miss <= above and (miss >= -_NEARLY or not multiplier)
        stuck = violation * price.violation > 0 and abs(violation) > 0.7 * abs(price.violation)
        if not (met or warming) and stuck:
            price.penalty = min(1.5 * price.penalty, _LARGEST_PENALTY)
        if multiplier > 10 * _LARGEST_PENALTY:
            raise SolverError(f"{self.bound.name} cannot be met: it stays {miss:.1%} too high")
        price.multiplier, price.violation = multiplier, violation
        self._recalibrate(peak, 0.5)
        return bool(met)

    def _recalibrate(self, peak: float | None, share: float) -> None:
        """Move a smooth norm's limit to where the true peak meets its own."""
        if peak is not None:
            size = self._value * self.bound.upper / peak
            self.price.size = size**share * self.price.size ** (1 - share)
