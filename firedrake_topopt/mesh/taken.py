"""What a problem takes from its deck, on the mesh's nodes and in the units of the results."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..problem.tables import Material


class TakenCase(NamedTuple):
    """Arrays have a row for each node."""

    name: str
    force: np.ndarray
    body_force: np.ndarray
    motion: np.ndarray


@dataclass(frozen=True)
class Taken:
    material: Material | None = None  # of most of the volume
    thickness: float | None = None
    held: np.ndarray | None = None  # for each node, what projects onto the directions held
    cases: tuple[TakenCase, ...] = ()
    motion: np.ndarray | None = None  # in cases that are not the deck's

    @property
    def is_driven(self) -> bool:
        motions = [self.motion, *(case.motion for case in self.cases)]
        return any(motion is not None and motion.any() for motion in motions)

    def reordered(self, rows: np.ndarray) -> "Taken":
        held, motion = (
            None if array is None else array[rows] for array in (self.held, self.motion)
        )
        cases = tuple(TakenCase(name, *(a[rows] for a in arrays)) for name, *arrays in self.cases)
        return replace(self, held=held, motion=motion, cases=cases)
