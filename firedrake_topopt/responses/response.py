"""What an objective or a limit is to the optimiser."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import ufl
from mpi4py import MPI

from ..formulations import Fields
from ..model import Model
from ..problem.tables import Limit


@dataclass(frozen=True, kw_only=True)
class Solution:
    """A part under its loads, on any mesh. Arrays are indexed by case, then by node."""

    comm: MPI.Comm
    compliances: np.ndarray
    displacements: np.ndarray
    von_mises: np.ndarray
    inside: np.ndarray  # the nodes that are on the part
    stressed: np.ndarray  # those whose stress is the part's


@dataclass(frozen=True)
class Asked:
    """One of the problem's limits, in the load cases that count together."""

    name: str
    kind: "type[Limited]"
    table: Limit
    upper: float
    shares: np.ndarray  # of its place, for each node
    weights: dict[int, float]  # of those cases

    def measured(self, solution: Solution) -> float:
        return self.kind.measured(self, solution)


class Response(ABC):
    """A quantity of the design: a sum of integrals over load cases, to the power 1/`root`.

    Its derivatives come from UFL and pyadjoint.
    """

    root = 1
    is_energy: ClassVar[bool] = False  # otherwise, as an objective, it is scaled to act like one
    is_magnitude: ClassVar[bool] = True  # always positive, so that its logarithm can be bounded
    sums_cases: ClassVar[bool] = False  # otherwise, as a limit, it holds in each case alone
    is_smooth: ClassVar[bool] = True  # otherwise it stands in for a peak
    needs_modes: ClassVar[bool] = False  # of the stress or the strain

    def __init__(self, model: Model) -> None:
        self.model, self.body = model, model.body

    @abstractmethod
    def integral(self, case: int, fields: Fields) -> ufl.Form: ...

    def peak(self, case: int) -> float | None:
        """Where the integral is a smooth norm: the peak that it stands in for, at present."""
        return None

    def follow(self, presence: np.ndarray) -> None:
        """Learn how much each node now counts as material."""
        return

    def report(self, value: float) -> dict[str, Any]:
        """What the summary says of an objective that has this value, at present."""
        return {}


class Limited(Response):
    """A quantity that a [[limit]] table can bound."""

    def __init__(self, model: Model, asked: Asked) -> None:
        super().__init__(model)
        self.asked = asked

    @staticmethod
    @abstractmethod
    def measured(asked: Asked, solution: Solution) -> float:
        """Its value for the part."""


@dataclass(frozen=True)
class Bound:
    """The response, summed over `cases`, stays at or below `upper`."""

    name: str
    response: Response
    cases: list[int]
    upper: float
