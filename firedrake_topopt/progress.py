"""Progress and notices on standard error, from one rank."""

import logging
import os
import sys


def world_rank() -> int:
    """Without starting MPI, if it has not started: then the launcher tells."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is not None and mpi.Is_initialized():
        return mpi.COMM_WORLD.rank
    names = ("OMPI_COMM_WORLD_RANK", "PMIX_RANK", "PMI_RANK")
    return int(next((os.environ[name] for name in names if name in os.environ), 0))


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if world_rank() == 0 or hasattr(record, "any_rank"):
            prefix = "warning: " if record.levelno >= logging.WARNING else ""
            print(prefix + record.getMessage(), file=sys.stderr, flush=True)


def show_progress() -> None:
    """On the "firedrake_topopt" logger; raise its level for silence."""
    logger = logging.getLogger(__package__)
    logger.addHandler(_Handler())
    logger.setLevel(logging.INFO)
    logger.propagate = False
