"""What an objective or a limit is to the optimiser."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import ufl

from ..formulations import Fields
from ..model import Model


class Response(ABC):
    """A quantity of the design: a sum of integrals over load cases, to the power 1/`root`.

    Its derivatives come from UFL and pyadjoint.
    """

    root: ClassVar[int] = 1
    is_energy: ClassVar[bool] = False  # otherwise, as an objective, it is scaled to act like one
    is_magnitude: ClassVar[bool] = True  # always positive, so that its logarithm can be bounded
    sums_cases: ClassVar[bool] = False  # otherwise, as a limit, it holds in each case alone

    def __init__(self, model: Model) -> None:
        self.model, self.body = model, model.body

    @abstractmethod
    def integral(self, case: int, fields: Fields) -> ufl.Form: ...

    def peak(self, case: int) -> float | None:
        """Where the integral is a smooth norm: the peak that it stands in for, at present."""
        return None

    def report(self, value: float) -> dict[str, Any]:
        """What the summary says of an objective that has this value, at present."""
        return {}


@dataclass(frozen=True)
class Bound:
    """The response, summed over `cases`, stays at or below `upper`."""

    name: str
    response: Response
    cases: list[int]
    upper: float
