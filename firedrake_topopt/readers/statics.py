"""What a deck says of material, supports and static loads, on the rows of its MeshFile."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from .record import Set

Take = Collection[str]  # of "material", "supports" and "loads"


def takes_conditions(take: Take) -> bool:
    return "supports" in take or "loads" in take


class Section(NamedTuple):
    label: str  # for messages, as all the labels here: file, line and card
    elements: np.ndarray
    young_modulus: float
    poisson_ratio: float
    density: float  # 0 if it has none
    thickness: float | None


class AtPoints(NamedTuple):
    """Forces or prescribed displacements; or moments and rotations, if it is `turning`."""

    label: str
    points: np.ndarray
    directions: np.ndarray  # a unit vector for each
    values: np.ndarray | float
    turning: bool = False


class Pressure(NamedTuple):
    """The corners of each face go anticlockwise, seen from inside the cell."""

    label: str
    on: "Set"
    values: np.ndarray | float  # one, or one for each corner
    direction: np.ndarray | None = None  # of a traction


class BodyLoad(NamedTuple):
    """Its value is `uniform` + `gradient` x."""

    label: str
    elements: np.ndarray | None  # or all
    uniform: np.ndarray
    gradient: np.ndarray = np.zeros((3, 3))
    per_mass: bool = True  # or per volume

    @classmethod
    def spinning(
        cls, label: str, elements: np.ndarray | None, rate_squared: float, axis: np.ndarray
    ) -> "BodyLoad":
        """`axis` has a point and a unit vector."""
        outwards = rate_squared * (np.eye(3) - np.outer(axis[1], axis[1]))
        return cls(label, elements, -outwards @ axis[0], outwards)


Load = AtPoints | Pressure | BodyLoad


class Coupling(NamedTuple):
    label: str
    reference: int  # a point
    to: "Set"
    is_rigid: bool
    weights: np.ndarray | None = None  # of `to.nodes`
    has_lever: bool = True  # or a force at the reference point acts as if it were at their centre


@dataclass
class Step:
    name: str
    supports: list[AtPoints] = field(default_factory=list)
    loads: list[Load] = field(default_factory=list)


@dataclass
class Statics:
    sections: list[Section] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    couplings: list[Coupling] = field(default_factory=list)

    @property
    def weighs(self) -> bool:
        return any(isinstance(load, BodyLoad) for step in self.steps for load in step.loads)
