"""Supports whose directions are not the axes, as stiff springs at their nodes.

That keeps them a term of the Lagrangian, which every strategy and solver then shares.
"""

import numpy as np

_STIFFNESS = 1e3  # over a node's own: such a support yields like a thousandth of a cell


class SkewSupports:
    """Of the nodes that this rank owns."""

    def __init__(self, held: np.ndarray | None, typical_stiffness: float, dimension: int) -> None:
        """`held` projects onto the directions held at each node; all ranks give it, or none."""
        self.exist, self.stiffness = held is not None, _STIFFNESS * typical_stiffness
        held = np.zeros((0, dimension, dimension)) if held is None else held
        self.nodes = np.flatnonzero(held.any(axis=(1, 2)))
        self.projectors = held[self.nodes]

    def held_part(self, vectors: np.ndarray) -> np.ndarray:
        """At `nodes`, of a vector at every node."""
        return np.einsum("nij,nj->ni", self.projectors, vectors[self.nodes])

    def pull(self, displacement: np.ndarray) -> np.ndarray:
        """The force at `nodes` that it takes to move them so."""
        return self.stiffness * self.held_part(displacement)
