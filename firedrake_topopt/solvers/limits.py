"""A nested problem's inequalities: in TAO's augmented Lagrangian, or in a separable step."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from itertools import count, takewhile
from typing import TYPE_CHECKING, Self

import numpy as np

from ..errors import SolverError
from ..responses import Bound
from .memory import Memory, Stored
from .separable import Local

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


@dataclass
class Prices(Memory):
    steps: int = 0
    stalls: int = 0  # steps in a row that led nowhere
    limits: list[Price] = field(default_factory=list)

    def stored(self) -> Stored:
        numbers, arrays = super().stored()
        del numbers["limits"]
        for index, price in enumerate(self.limits):
            numbers |= {f"{name} {index}": value for name, value in vars(price).items()}
        return Stored(numbers, arrays)

    @classmethod
    def restored(cls, stored: Stored) -> Self:
        numbers = stored.numbers
        limits = [
            Price(*(numbers[f"{part.name} {index}"] for part in fields(Price)))
            for index in takewhile(lambda index: f"size {index}" in numbers, count())
        ]
        return super().restored(Stored(numbers | {"limits": limits}, stored.arrays))


class Limit:
    """One inequality, at the design that the tape was last replayed for."""

    def __init__(self, bound: Bound, functional: "Functional") -> None:
        self.bound, self._functional, self.price = bound, functional, Price()
        self._sign = bound.response.sign()
        self.miss = 0.0  # relative, when it was last judged

    def start(self) -> None:
        self.price = Price(size=abs(self.bound.limit) or abs(self._value) or 1.0)
        self.calibrate(self._peak(), 1.0)

    @property
    def _value(self) -> float:
        return self._functional.value

    def _peak(self) -> float | None:
        return self.bound.response.peak(self.bound.cases[0])

    def reached(self) -> float:
        """What the user has limited: for a stress the true peak, not its smooth norm."""
        return self._value if (peak := self._peak()) is None else peak

    def _violation(self) -> tuple[float, float, float]:
        """Relative, and its first two derivatives by the value."""
        value, size = self._value, self.price.size
        if self.bound.response.is_magnitude:
            sign = self._sign
            return sign * float(np.log(value / size)), sign / value, -sign / value**2
        return (value - self.bound.limit) / size, 1 / size, 0.0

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

    def _is_met(self, peak: float | None, has_price: bool) -> bool:
        """And, if it has a price, reached."""
        self.miss = self._violation()[0]
        if peak is not None:
            self.miss = self._sign * float(np.log(peak / self.bound.limit))
        above = _FEASIBLE if peak is None else _NEARLY
        return self.miss <= above and (self.miss >= -_NEARLY or not has_price)

    def unmet(self) -> str:
        miss = self.excess / (1 + self.excess * self.bound.response.is_kept_up)
        return (
            f"{self.bound.name} cannot be met: the phase field misses it by {miss:.0%}, and gets "
            "no nearer; relax it, allow more material, or refine the mesh"
        )

    def update(self, warming: bool) -> bool:
        """After a step of TAO. Returns whether the limit is met."""
        price, multiplier, peak = self.price, self._force(), self._peak()
        violation, met = self._violation()[0], self._is_met(peak, multiplier > 0)
        stuck = violation * price.violation > 0 and abs(violation) > 0.7 * abs(price.violation)
        if not (met or warming) and stuck:
            price.penalty = min(1.5 * price.penalty, _LARGEST_PENALTY)
        if multiplier > 10 * _LARGEST_PENALTY:
            raise SolverError(self.unmet())
        price.multiplier, price.violation = multiplier, violation
        self.calibrate(peak, 0.5)
        return met

    def follow(self, price: float) -> bool:
        """After a separable step. Returns whether the limit is met."""
        met = self._is_met(peak := self._peak(), price > 0)
        self.calibrate(peak, 0.5)
        return met

    @property
    def excess(self) -> float:
        """Over the limit, relative to it."""
        if self.bound.response.is_magnitude:
            return (self._value / self.price.size) ** self._sign - 1
        return (self._value - self.bound.limit) / self.price.size

    def local(self, chain: Callable[[np.ndarray], np.ndarray] = np.copy) -> Local:
        """Of the excess. `chain` takes a gradient by the phase to one by the unknowns."""
        gradient = self._functional.derivative().dat.data_ro / self.price.size
        if self.bound.response.is_kept_up:
            gradient *= -((1 + self.excess) ** 2)
        return Local.curved(self.excess, chain(gradient))

    def calibrate(self, truth: float | None, share: float) -> None:
        """Move the functional's limit, by a share, to where what it stands in for meets its own."""
        if truth:
            size = self._value * self.bound.limit / truth
            self.price.size = size**share * self.price.size ** (1 - share)
