"""What a run will cost, and whether it fits in memory."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import psutil
from mpi4py import MPI

from .errors import ProblemError
from .parameters import Traits

GIB = 2**30
_BYTES_PER_RANK = 0.3 * GIB
# By dimension and linear solver, rounded up from the benchmarks; the direct ones are rough.
_BYTES_PER_NODE = {
    (2, "iterative"): 3500,
    (2, "direct"): 5000,
    (3, "iterative"): 18_000,
    (3, "direct"): 18_000,
}
# A step's share of one core for each node.
_SECONDS_PER_NODE = {2: 6e-6, 3: 3.5e-5}
_own_bytes: ContextVar[float] = ContextVar("own bytes", default=0.0)


def estimate_seconds(dimension: int, nodes: int, cases: int, traits: Traits, ranks: int) -> float:
    """At the default tolerance; good to a factor of about three."""
    return 5 + traits.work * _SECONDS_PER_NODE[dimension] * nodes * (1 + cases) / 2 / ranks


def estimate_bytes(dimension: int, nodes: int, traits: Traits, preset: str, ranks: int) -> float:
    """The peak of all ranks together."""
    per_node: float = _BYTES_PER_NODE[dimension, preset]
    if (dimension, preset) == (3, "direct"):
        per_node += 900 * nodes ** (1 / 3)  # the fill of a nested dissection
    return ranks * _BYTES_PER_RANK + nodes * per_node * traits.memory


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
