"""What an objective or a limit is to the optimiser."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import ufl
from mpi4py import MPI

from ..eigen.modes import Modes
from ..eigen.spectra import Spectra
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
    modes: dict[int | None, Modes] = field(default_factory=dict)  # by the keys of `Spectra`


@dataclass(frozen=True)
class Asked:
    """One of the problem's limits, in the load cases that count together."""

    name: str
    kind: "type[Limited]"
    table: Limit
    limit: float
    shares: np.ndarray  # of its place, for each node
    weights: dict[int, float]  # of those cases

    def measured(self, solution: Solution) -> float:
        return self.kind.measured(self, solution)

    def usage(self, solution: Solution) -> float:
        """At most 1 if the limit is met."""
        return (self.measured(solution) / self.limit) ** self.kind.sign()


class Response:
    """A quantity of the design."""

    is_energy: ClassVar[bool] = False  # otherwise, as an objective, it is scaled to act like one
    is_magnitude: ClassVar[bool] = True  # always positive, so that its logarithm can be bounded
    sums_cases: ClassVar[bool] = False  # otherwise, as a limit, it holds in each case alone
    is_smooth: ClassVar[bool] = True  # otherwise it stands in for a peak
    is_noisy: ClassVar[bool] = False  # on the true part, so that one look there counts for less
    needs_modes: ClassVar[bool] = False  # of the stress or the strain
    is_kept_up: ClassVar[bool] = False  # otherwise a limit on it is an upper one

    def __init__(self, model: Model, spectra: Spectra) -> None:
        self.model, self.body, self.spectra = model, model.body, spectra

    @classmethod
    def sign(cls) -> int:
        """The power of it that a limit keeps down."""
        return -1 if cls.is_kept_up else 1

    @classmethod
    def stated(cls, value: float, limit: float) -> dict[str, Any]:
        """As results have a limit on it."""
        return {"value": value, "limit": limit} | ({"at_least": True} if cls.is_kept_up else {})

    def peak(self, case: int) -> float | None:
        """Where it is a smooth norm: the extreme value that it stands in for, at present."""
        return None

    def follow(self, presence: np.ndarray) -> None:
        """Learn how much each node now counts as material."""
        return

    def report(self, value: float) -> dict[str, Any]:
        """What the summary says of an objective that has this value, at present."""
        return {}


class Integral(Response, ABC):
    """A sum of integrals over load cases, to the power 1/`root`, for UFL to differentiate."""

    root = 1

    @abstractmethod
    def integral(self, case: int, fields: Fields) -> ufl.Form: ...


class Limited(Response, ABC):
    """A quantity that a [[limit]] table can bound."""

    needs_stiffness: ClassVar[bool] = True  # so that no design does better than the solid body

    def __init__(self, model: Model, spectra: Spectra, asked: Asked) -> None:
        super().__init__(model, spectra)
        self.asked = asked

    @staticmethod
    @abstractmethod
    def measured(asked: Asked, solution: Solution) -> float:
        """Its value for the part."""


@dataclass(frozen=True)
class Bound:
    """The response, summed over `cases`, stays on its side of `limit`."""

    name: str
    response: Response
    cases: list[int]
    limit: float
