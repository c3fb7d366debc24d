"""The phase that a new run starts from: a number, or an earlier design on any mesh."""

import logging
from pathlib import Path

import numpy as np

from .errors import ProblemError
from .identity import alike
from .mesh.boxes import resampled
from .mesh.geometry import box
from .output.checkpoint import Checkpoint
from .output.design import Design
from .parallel import from_root, on_root, together
from .prepared import Setup

log = logging.getLogger(__name__)
_WELL_COVERED = 0.75  # on a curved boundary, many nodes lie just outside another mesh
_MOST_SHRINKAGE = 2.2  # along every axis; the closest units, inch and centimetre, differ by more


def initial_phase(setup: Setup) -> np.ndarray:
    body, initial = setup.model.body, setup.parameters.initial
    if not isinstance(initial, str):
        return np.full_like(body.masses, initial)

    try:
        return _transferred(Checkpoint(Path(initial)), setup)
    except ProblemError as error:
        raise ProblemError(f"design.initial: {error}") from None


def _transferred(checkpoint: Checkpoint, setup: Setup) -> np.ndarray:
    body = setup.model.body
    size = from_root(body.comm, checkpoint.manifest).get("box_size")
    if body.domain.part and size and alike(size, list(body.box_size or ()), 1e-9):
        cells = from_root(body.comm, checkpoint.grid) or ()

        def load(numbers: np.ndarray) -> np.ndarray:
            return together(body.comm, lambda: checkpoint.load(numbers, ["phase"])["phase"])

        phase = resampled(cells, load, body.domain)
        return phase if cells == body.domain.grid else phase.clip(0, 1)

    whole, covered = on_root(body.comm, lambda: _resampled(checkpoint, setup)) or (None, None)
    if (covered := body.comm.bcast(covered)) < _WELL_COVERED:
        setup.warnings.append(
            f"design.initial: the earlier design covers only {covered:.0%} of this mesh; "
            "the rest starts from its nearest values."
        )
        log.warning(setup.warnings[-1])
    return body.domain.scatter(whole)


def _resampled(checkpoint: Checkpoint, setup: Setup) -> tuple[np.ndarray, float]:
    """Interpolated inside the earlier part, and from its nearest node outside; the share inside."""
    from .mesh.grid import sampled

    earlier, mesh = Design(*checkpoint.design()), setup.problem.mesh
    target = setup.whole.geometry if setup.whole else box(mesh.size or (), mesh.cells or ())
    if earlier.geometry.dimension != target.dimension:
        raise ProblemError(f"the earlier design is {earlier.geometry.dimension}D")
    if np.array_equal(earlier.geometry.points, target.points):
        return earlier.phase, 1.0
    earlier = earlier.mirrored(checkpoint.manifest()["symmetry"])
    source, sizes = earlier.geometry, np.ptp(target.points, axis=0)
    for axis, _ in setup.problem.symmetry_planes:
        sizes[axis] *= 2
    if (ratio := (np.ptp(source.points, axis=0) / sizes).min()) > _MOST_SHRINKAGE:
        raise ProblemError(
            f"the earlier design is {ratio:.4g} times the size of this mesh; do their units agree?"
        )
    values, inside = sampled(source, earlier.phase, target.points)
    covered = target.node_volumes[inside].sum() / target.node_volumes.sum()
    if covered < 0.5:
        raise ProblemError(
            "the earlier design covers under half of this mesh; do their units agree?"
        )
    return values.clip(0, 1), float(covered)
