"""The supports of the part's quadratic mesh: fixed directions, and equations between others."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

_LEAST_WEIGHT = 0.3  # of the largest, for an entry to follow from the others


class Tie(NamedTuple):
    """A weighted sum of displacements is prescribed. The first follows from the others."""

    entries: np.ndarray  # each is dimension × node + axis
    weights: np.ndarray
    values: np.ndarray  # of the sum, in each case


class Restraints:
    """Fix first; then tie single nodes, and last patches."""

    def __init__(self, shape: tuple[int, ...], cases: int) -> None:
        self.fixed, self._in_a_tie = np.zeros((2, *shape), dtype=bool)
        self.motions = np.zeros((cases, *shape))  # of what is fixed
        self.ties: list[Tie] = []

    def fix(self, nodes: np.ndarray, axis: int, motions: np.ndarray) -> None:
        self.fixed[nodes, axis], self.motions[:, nodes, axis] = True, motions

    def tie(
        self, nodes: np.ndarray, weights: np.ndarray, held: np.ndarray, motions: np.ndarray
    ) -> None:
        """The nodes' weighted mean moves as `motions` [case, axis], where `held` projects to."""
        fixed, taken, dimension = self.fixed[nodes], self._in_a_tie[nodes], len(held)
        for axis, direction in _eliminated(held, free=~fixed.all(axis=0)):
            offers = abs(weights) * ~(fixed | taken)[:, axis]
            if offers.max() <= _LEAST_WEIGHT * abs(weights).max():
                continue
            factors = np.outer(weights, direction)
            values = motions @ direction - np.tensordot(self.motions[:, nodes], factors * fixed, 2)
            factors *= ~fixed & (abs(direction) > 1e-9)
            first, used = dimension * offers.argmax() + axis, np.flatnonzero(factors)
            used = np.append(first, used[used != first])
            entries = dimension * nodes[used // dimension] + used % dimension
            self._in_a_tie.flat[entries] = True
            if len(used) == 1:
                self.fix(nodes[offers.argmax()], axis, values / factors.flat[first])
            else:
                self.ties.append(Tie(entries, factors.flat[used], values))


def _eliminated(held: np.ndarray, free: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The directions held, so combined that each has a free axis to itself; with that axis."""
    strengths, vectors = np.linalg.eigh(held)
    directions = vectors.T[strengths > 0.6]
    if not len(directions):
        return []
    mixing, triangle, axes = qr(directions * free, pivoting=True)
    count = np.sum(abs(np.diag(triangle)) > 0.1)
    rows = (mixing.T @ directions)[:count]
    return list(zip(axes[:count], np.linalg.solve(rows[:, axes[:count]], rows), strict=True))
