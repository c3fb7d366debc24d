"""Finding a rigid-body motion that the supports leave free."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..problem.where import AXES
from .geometry import Geometry
from .loads import rotations

_NIL = 1e-12


def require_supported(geometry: Geometry, held: np.ndarray, skew: np.ndarray | None) -> None:
    """`held` marks the axes that supports or springs resist at each node, and `skew` the rest."""
    pieces = geometry.pieces()
    count = pieces.max() + 1
    for piece in range(count):
        nodes = slice(None) if count == 1 else np.unique(geometry.cells[pieces == piece])
        points = geometry.points[nodes]
        anchors, directions = geometry.owned(geometry.points)[nodes], geometry.owned(held)[nodes]
        aslant = None if skew is None else geometry.owned(skew)[nodes]
        anchored = directions.any(axis=1) | (aslant is not None and aslant.any(axis=(1, 2)))
        resisted = directions[anchored, :, None] * np.eye(geometry.dimension)
        resisted += 0 if aslant is None else aslant[anchored]
        size = np.ptp(geometry.bounds if count == 1 else points, axis=0).max()
        motions = _free_motions(
            anchors[anchored], resisted, size, lambda part: sum(geometry.from_all(part))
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
    """Of the nodes that are held at all, each by a matrix. `summed` adds up over the patches."""
    dimension, whole = points.shape[1], summed(held.sum(axis=0))
    if not whole.any():
        every = (f"translation along {axis}" for axis in AXES[:dimension])
        return ", ".join([*every, "and every rotation"])
    motions = [f"translation along {name}" for name in _unresisted(whole / whole.trace())]
    turns = rotations((points - summed(points.sum(axis=0)) / summed(len(points))) / size)
    # What a translation can undo does not resist a rotation.
    drag = summed(np.einsum("nij,anj->ai", held, turns))
    turns = turns - (drag @ np.linalg.pinv(whole, 1e-12))[:, None]
    stiffness = summed(np.einsum("ani,nij,bnj->ab", turns, held, turns)) / whole.trace()
    motions += [f"rotation about {n if dimension == 3 else 'z'}" for n in _unresisted(stiffness)]
    return ", ".join(motions)


def _unresisted(stiffness: np.ndarray) -> list[str]:
    """The names of the directions in which it vanishes, axes first."""
    axes = np.diag(stiffness) < _NIL
    strengths, directions = np.linalg.eigh(stiffness + np.diag(axes))
    others = [f"the direction {_rounded(v, 1e3)}" for v in directions.T[strengths < _NIL]]
    return [*(AXES[axis] for axis in np.flatnonzero(axes)), *others]
