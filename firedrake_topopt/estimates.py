"""What a run will cost, and whether it fits in memory."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil
from mpi4py import MPI

from .errors import ProblemError
from .parameters import Traits

GIB = 2**30
_BYTES_PER_RANK = 0.4 * GIB
MATRIX_FREE = "matrix-free"
# By dimension and method, rounded up from the benchmarks; the direct ones are rough.
_BYTES_PER_NODE = {
    (2, MATRIX_FREE): 800,
    (2, "assembled"): 3500,
    (2, "direct"): 5000,
    (3, MATRIX_FREE): 1300,
    (3, "assembled"): 18_000,
    (3, "direct"): 18_000,
}
# Without a matrix these count too: a mesh that is not extruded, the tape, each further case.
_MESH_BYTES, _TAPE_BYTES, _CASE_BYTES = {2: 600, 3: 1500}, {2: 1000, 3: 3000}, {2: 300, 3: 400}
_EIGENSOLVER_BYTES, _SPECTRUM_BYTES = 2000, 500  # for each direction of a node
# A step's share of one core for each node.
_SECONDS_PER_NODE = {2: 6e-6, 3: 3.5e-5}
_MATRIX_FREE_SECONDS = {2: 2e-6, 3: 3e-6}
_NODES_PER_BUSY_RANK = 10_000  # with fewer, a rank mostly waits for the others
_STEPS_AFTER_WARM_UP = 5  # as a rule
_own_bytes: ContextVar[float] = ContextVar("own bytes", default=0.0)


@dataclass(frozen=True)
class Job:
    dimension: int
    nodes: int
    cases: int
    traits: Traits
    method: str  # "direct", "assembled" or MATRIX_FREE
    in_columns: bool  # on an extruded mesh
    ranks: int
    spectra: int = 0  # one for vibration, and one for each load case that may buckle

    @property
    def seconds(self) -> float:
        """At the default tolerance; good to a factor of about three."""
        quick = self.method == MATRIX_FREE and not self.traits.uses_tape
        step = (_MATRIX_FREE_SECONDS if quick else _SECONDS_PER_NODE)[self.dimension] * self.nodes
        busy = np.clip(self.nodes / _NODES_PER_BUSY_RANK, 1, self.ranks)
        return 8 + self.traits.work * step * (1 + self.cases) / 2 / busy

    @property
    def bytes(self) -> float:
        """The peak of all ranks together."""
        dimension = self.dimension
        per_node: float = _BYTES_PER_NODE[dimension, self.method]
        if (dimension, self.method) == (3, "direct"):
            per_node += 900 * self.nodes ** (1 / 3)  # the fill of a nested dissection
        if self.method == MATRIX_FREE:
            per_node += _MESH_BYTES[dimension] * (not self.in_columns)
            per_node += _TAPE_BYTES[dimension] * self.traits.uses_tape * self.cases
            per_node += _CASE_BYTES[dimension] * (self.cases - 1)
        if self.spectra:
            per_node += dimension * (_EIGENSOLVER_BYTES + self.spectra * _SPECTRUM_BYTES)
        return self.ranks * _BYTES_PER_RANK + self.nodes * per_node * self.traits.memory


def steps_left(errors: Sequence[float], tolerance: float, warming: int) -> float | None:
    """From the latest errors and the steps that the warm-up still has; None if they do not fall."""
    if warming > -_STEPS_AFTER_WARM_UP and warming + len(errors) > 0:
        return warming + _STEPS_AFTER_WARM_UP
    if len(errors) < 4 or min(errors) <= 0:
        return None
    rate = -np.polyfit(range(len(errors)), np.log(errors), 1)[0]
    return max(float(np.log(errors[-1] / tolerance) / rate), 0.0) if rate > 0 else None


def machine_bytes() -> float:
    """This machine's memory, or less where a container or a batch system sets a limit."""
    return float(min([psutil.virtual_memory().total, *control_group_limits(Path("/"))]))


def control_group_limits(root: Path) -> list[int]:
    """Of this process's groups and those above them, in version 2 and in version 1."""
    membership, mount, files = root / "proc/self/cgroup", root / "sys/fs/cgroup", []
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                files.append(mount / folder / "memory.max")
            elif "memory" in controllers.split(","):
                files.append(mount / "memory" / folder / "memory.limit_in_bytes")
    values = [file.read_text().strip() for file in files if os.access(file, os.R_OK)]
    return [int(value) for value in values if value.isdecimal()]


def _ranks_part(comm: MPI.Comm) -> float:
    name = MPI.Get_processor_name()
    return machine_bytes() / comm.allgather(name).count(name)


@contextmanager
def sharing_memory(comm: MPI.Comm) -> Iterator[None]:
    """Inside, a run on some of these ranks counts only on their part of each machine."""
    token = _own_bytes.set(_own_bytes.get() or _ranks_part(comm))
    try:
        yield
    finally:
        _own_bytes.reset(token)


def available_bytes(comm: MPI.Comm) -> float:
    return float(comm.allreduce(_own_bytes.get() or _ranks_part(comm)))


def require_memory(needed: float, available: float, key: str) -> None:
    if needed > available:
        raise ProblemError(
            f"{key}: this mesh needs about {needed / GIB:,.1f} GiB of memory and there are "
            f"{available / GIB:,.1f}; use fewer cells or more machines, "
            "or try anyway with --set solver.check_memory=false"
        )
