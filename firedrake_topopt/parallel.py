"""Keeping the ranks in step when one of them fails."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike

from .errors import OutputError, TopoptError

T = TypeVar("T")


def together(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task that does not communicate. If it fails on any rank, it fails on all."""
    failure: Exception | None = None
    try:
        value = task()
    except OSError as error:
        place = f" {error.filename}" if error.filename else ""
        failure = OutputError(f"cannot write or read{place}: {error.strerror or error}")
    except Exception as error:
        failure = error
    # Only our own errors are sure to survive pickling.
    shareable = failure
    if failure is not None and not isinstance(failure, TopoptError):
        shareable = TopoptError(f"rank {comm.rank} failed: {type(failure).__name__}: {failure}")
    first = next(filter(None, comm.allgather(shareable)), None)
    if first is not None:
        raise (failure if failure is not None and comm.size == 1 else first) from failure
    return value


def on_root(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0 alone. The other ranks get None, or its failure."""
    return together(comm, task if comm.rank == 0 else lambda: None)  # type: ignore[arg-type,return-value]


def from_root(comm: MPI.Comm, task: Callable[[], T]) -> T:
    """Run a task on rank 0, and give every rank its result."""
    return comm.bcast(on_root(comm, task))


def total(comm: MPI.Comm, values: ArrayLike) -> float:
    return float(comm.allreduce(float(np.sum(np.asarray(values)))))


def largest(comm: MPI.Comm, values: np.ndarray) -> float:
    return float(comm.allreduce(float(np.max(values, initial=-np.inf)), MPI.MAX))
