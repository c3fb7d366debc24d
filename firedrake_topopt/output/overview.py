"""What rank 0 gets to see of a distributed design, to draw it."""

from collections.abc import Callable, Mapping, Sequence
from math import prod

import numpy as np
from mpi4py import MPI

from ..mesh.conditions import Conditions
from ..mesh.geometry import Geometry, box
from ..parallel import on_root
from ..prepared import Setup
from .design import Design

_MOST_NODES = 600_000  # of a box with its mirror images; a picture could not show more
_MOST_SKETCHED = 150_000


def with_overview(
    setup: Setup,
    phi: np.ndarray,
    fields: Mapping[str, np.ndarray],
    draw: Callable[[Design], None],
    most: int = _MOST_NODES,
) -> None:
    """Draw on rank 0, with the mirror images. Of a large box it gets a sample of the nodes."""
    body, planes = setup.model.body, setup.problem.symmetry_planes
    sample = _Sample(setup, most // 2 ** len(planes)) if body.domain.part else None
    gather = sample.picked if sample else body.domain.gather
    phase, whole = gather(phi), {k: gather(v) for k, v in fields.items()}
    on_root(
        body.comm,
        lambda: draw(
            Design(_geometry(setup, sample), phase, whole, rules=setup.problem.rules).mirrored(
                planes
            )
        ),
    )


def with_conditions(setup: Setup, draw: Callable[[Geometry, Conditions], None]) -> None:
    """The same for the conditions. On a large box they move to the nearest node of the sample."""
    body, own = setup.model.body, setup.model.body.conditions
    sample = _Sample(setup, _MOST_SKETCHED) if body.domain.part else None

    def gather(array: np.ndarray) -> np.ndarray:
        if not sample:
            return body.domain.gather(array)
        return sample.picked(array) if array is own.kept else sample.pooled(array)

    whole = own.map(gather)
    on_root(body.comm, lambda: draw(_geometry(setup, sample), whole))


def _geometry(setup: Setup, sample: "_Sample | None") -> Geometry:
    if sample:
        return box(setup.problem.mesh.size or (), sample.cells)
    assert setup.whole
    return setup.whole.geometry


class _Sample:
    """A box with fewer nodes, each of which stands for the nearest true one."""

    def __init__(self, setup: Setup, most: int) -> None:
        domain, self._comm = setup.model.body.domain, setup.model.body.comm
        assert domain.grid
        self.cells = cells = _thinned(domain.grid, most)
        positions, ratio = domain.positions(), np.divide(cells, domain.grid)
        nearest = np.rint(positions * ratio).astype(int)
        self._is_picked = (np.rint(nearest / ratio) == positions).all(axis=1)
        self._nearest = np.ravel_multi_index(tuple(nearest.T), np.add(cells, 1))
        self._count = prod(count + 1 for count in cells)

    def _summed(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        own = np.zeros((self._count, *values.shape[1:]))
        np.add.at(own, rows, values)
        self._comm.Reduce(*((own, None) if self._comm.rank else (MPI.IN_PLACE, own)))
        return own.astype(values.dtype)

    def picked(self, values: np.ndarray) -> np.ndarray:
        return self._summed(self._nearest[self._is_picked], values[self._is_picked])

    def pooled(self, values: np.ndarray) -> np.ndarray:
        return self._summed(self._nearest, values)


def _thinned(cells: Sequence[int], most: int) -> list[int]:
    step = 1
    while prod(-(-count // step) + 1 for count in cells) > most:
        step += 1
    return [-(-count // step) for count in cells]
