"""An exported part, to be measured."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..solids.skin import Skin
from ..vectors import Holds

_MOST_VOXELS = 3e6


class Finding(NamedTuple):
    value: float
    limit: float
    places: np.ndarray  # points at which the rule is broken
    islands: int | None = None  # members that start in mid-air

    @property
    def is_met(self) -> bool:
        return self.value <= self.limit and not self.islands


@dataclass(frozen=True)
class Specimen:
    part: Skin
    in_room: Holds  # in the domain, and in no kept void
    near_kept: Holds  # in a kept solid, or within a cell of it
    cell_size: float

    def voxels(
        self, axes: np.ndarray, size: float, margin: float = 0.0
    ) -> tuple[np.ndarray, float]:
        """Points [*index, axis] along those axes, around the part; and their distance."""
        seen = self.part.points @ axes.T
        low, high = seen.min(axis=0) - margin, seen.max(axis=0) + margin
        size = max(size, ((high - low).prod() / _MOST_VOXELS) ** (1 / len(axes)))
        size *= 1 + 0.01 * np.sqrt(2)  # out of step with the cells, or it would miss small faults
        along = [np.arange(a + size / 2, b, size) for a, b in zip(low, high, strict=True)]
        return np.stack(np.meshgrid(*along, indexing="ij"), axis=-1) @ axes, size

    def lacking(self, points: np.ndarray, inside: np.ndarray, wanted: np.ndarray) -> Finding:
        """The share of its volume that would have to be added, of what there is room for."""
        missing = points[wanted & ~inside]
        missing = missing[self.in_room(missing)]
        return Finding(len(missing) / max(int(inside.sum()), 1), 0.01, missing)


def axes_along(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Orthonormal rows: that one, any of the others that is across it, and the rest."""
    axes = [first]
    for way in (*others, *np.eye(len(first))[np.argsort(abs(first), kind="stable")]):
        rest = way - np.transpose(axes) @ (axes @ way)
        if np.linalg.norm(rest) > 0.5:
            axes.append(rest / np.linalg.norm(rest))
    return np.array(axes)
