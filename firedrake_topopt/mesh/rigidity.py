"""Finding a rigid-body motion that the supports leave free."""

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
        motions = _free_motions(points, held[nodes])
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


def _free_motions(points: np.ndarray, held: np.ndarray) -> str:
    dimension, size = points.shape[1], float(np.ptp(points, axis=0).max())
    motions = [f"translation along {AXES[i]}" for i in np.flatnonzero(~held.any(axis=0))]
    anchored = held.any(axis=1)
    if not anchored.any():
        return ", ".join([*motions, "and every rotation"])
    turns = rotations((points[anchored] - points[anchored].mean(axis=0)) / size)
    # What a translation can undo does not resist a rotation.
    resisted = [turns[:, held[anchored, axis], axis] for axis in range(dimension)]
    strain = np.hstack([part - part.mean(axis=1, keepdims=True) for part in resisted if part.size])
    stiffness, axes = np.linalg.eigh(strain @ strain.T / strain.shape[1])
    for axis in axes.T[stiffness < 1e-12]:
        aligned = abs(axis).max() > 1 - 1e-9
        name = AXES[abs(axis).argmax()] if aligned else f"the direction {_rounded(axis, 1)}"
        motions.append(f"rotation about {name if dimension == 3 else 'z'}")
    return ", ".join(motions)
