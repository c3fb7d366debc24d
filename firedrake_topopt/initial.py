"""The phase that a new run starts from: a number, or an earlier design on any mesh."""

from pathlib import Path

import numpy as np

from .errors import ProblemError
from .mesh.geometry import Geometry
from .output.checkpoint import Checkpoint
from .parallel import on_root
from .preparation import Setup


def initial_phase(setup: Setup) -> np.ndarray:
    model, initial = setup.model, setup.parameters["initial"]
    if not isinstance(initial, str):
        return np.full_like(model.masses, initial)

    def transfer() -> np.ndarray:
        try:
            return _resampled(*Checkpoint(Path(initial)).design(), setup.geometry)
        except ProblemError as error:
            raise ProblemError(f"design.initial: {error}") from None

    return model.domain.scatter(on_root(model.comm, transfer))


def _resampled(source: Geometry, phase: np.ndarray, target: Geometry) -> np.ndarray:
    """Interpolated inside the earlier mesh; outside it, from its nearest node."""
    from scipy.spatial import KDTree

    from .output.grid import probe

    if source.dimension != target.dimension:
        raise ProblemError(f"the earlier design is {source.dimension}D")
    if np.array_equal(source.points, target.points):
        return phase
    values, inside = probe(source, phase, target.points)
    if target.node_volumes[inside].sum() < 0.5 * target.node_volumes.sum():
        raise ProblemError(
            "the earlier design covers under half of this mesh; do their units agree?"
        )
    values[~inside] = phase[KDTree(source.points).query(target.points[~inside])[1]]
    return values.clip(0, 1)
