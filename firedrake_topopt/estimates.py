"""What a run will cost, and whether it fits in memory."""

from pathlib import Path

import psutil

from .errors import ProblemError

GIB = 2**30
_BYTES_PER_RANK = 0.3 * GIB
# By dimension and linear solver, rounded up from the benchmarks; the direct ones are rough.
_BYTES_PER_NODE = {
    (2, "iterative"): 3500,
    (2, "direct"): 5000,
    (3, "iterative"): 18_000,
    (3, "direct"): 18_000,
}
# A step's share of one core for each node, and the steps' cost in accelerated steps.
_SECONDS_PER_NODE = {2: 6e-6, 3: 3.5e-5}
_WORK = {"accelerated": 85, "sand": 500, "nand": 1000}


def estimate_seconds(dimension: int, nodes: int, cases: int, strategy: str, ranks: int) -> float:
    """At the default tolerance; good to a factor of about three."""
    return 5 + _WORK[strategy] * _SECONDS_PER_NODE[dimension] * nodes * (1 + cases) / 2 / ranks


def estimate_bytes(dimension: int, nodes: int, strategy: str, preset: str, ranks: int) -> float:
    """The peak of all ranks together."""
    per_node: float = _BYTES_PER_NODE[dimension, preset]
    if (dimension, preset) == (3, "direct"):
        per_node += 900 * nodes ** (1 / 3)  # the fill of a nested dissection
    return ranks * _BYTES_PER_RANK + nodes * per_node * (1.8 if strategy == "sand" else 1)


def machine_bytes() -> float:
    """This machine's memory, or less where a container or a batch system sets a limit."""
    limits = [psutil.virtual_memory().total]
    membership = Path("/proc/self/cgroup")
    if membership.exists():
        group = Path("/sys/fs/cgroup" + membership.read_text().splitlines()[-1].split(":")[-1])
        files = [folder / "memory.max" for folder in (group, *group.parents)]
        values = [file.read_text().strip() for file in files if file.exists()]
        limits += [int(value) for value in values if value.isdecimal()]
    return float(min(limits))


def require_memory(needed: float, available: float, key: str) -> None:
    if needed > available:
        raise ProblemError(
            f"{key}: this mesh needs about {needed / GIB:,.1f} GiB of memory and there are "
            f"{available / GIB:,.1f}; use fewer cells or more machines, "
            "or try anyway with --set solver.check_memory=false"
        )
