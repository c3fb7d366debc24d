"""Finding a rigid-body motion that the supports leave free."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..problem.where import AXES
from .geometry import Geometry
from .loads import rotations


def require_supported(geometry: Geometry, held: np.ndarray) -> None:
    """`held` marks, per node and direction, what a support or a spring resists."""
    pieces = geometry.pieces()
    count = pieces.max() + 1
    for piece in range(count):
        nodes = slice(None) if count == 1 else np.unique(geometry.cells[pieces == piece])
        points = geometry.points[nodes]
        anchors, directions = geometry.owned(geometry.points)[nodes], geometry.owned(held)[nodes]
        anchored = directions.any(axis=1)
        size = np.ptp(geometry.bounds if count == 1 else points, axis=0).max()
        motions = _free_motions(
            anchors[anchored], directions[anchored], size, lambda part: sum(geometry.from_all(part))
        )
        if motions:
            body = (
                "the body"
                if count == 1
                else f"the loose piece around {_rounded(points.mean(axis=0), geometry.extent)} "
                f"(the mesh has {count} pieces that share no facet; pieces that merely touch, "
                "or are in contact, are not joined)"
            )
            raise ProblemError(f"support: {body} is free to move as a rigid body: {motions}")


def _rounded(values: np.ndarray, scale: float) -> str:
    return f"({', '.join(f'{v if abs(v) > 1e-9 * scale else 0:.4g}' for v in values)})"


def _free_motions(
    points: np.ndarray, held: np.ndarray, size: float, summed: Callable[[Any], Any]
) -> str:
    """Of the nodes that are held at all. `summed` adds up over the patches."""
    dimension, counts = points.shape[1], summed(held.sum(axis=0))
    motions = [f"translation along {AXES[i]}" for i in np.flatnonzero(counts == 0)]
    if not counts.any():
        return ", ".join([*motions, "and every rotation"])
    turns = rotations((points - summed(points.sum(axis=0)) / summed(len(points))) / size)
    # What a translation can undo does not resist a rotation.
    resisted = [(turns[:, held[:, axis], axis], counts[axis]) for axis in np.flatnonzero(counts)]
    strain = np.hstack([part - summed(part.sum(axis=1))[:, None] / n for part, n in resisted])
    stiffness, axes = np.linalg.eigh(summed(strain @ strain.T) / counts.sum())
    for axis in axes.T[stiffness < 1e-12]:
        aligned = abs(axis).max() > 1 - 1e-9
        name = AXES[abs(axis).argmax()] if aligned else f"the direction {_rounded(axis, 1)}"
        motions.append(f"rotation about {name if dimension == 3 else 'z'}")
    return ", ".join(motions)
