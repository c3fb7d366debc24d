"""Progress and notices on standard error, from one rank: a bar on a terminal, else plain lines."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from typing import Any

log = logging.getLogger("firedrake_topopt.run")
_LINE_SECONDS = 0.5  # at least, between two lines about steps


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


class Progress:
    def __init__(self, bar: Any = None) -> None:
        self._bar, self._shown_at = bar, -_LINE_SECONDS
        self._task = bar and bar.add_task("", total=None, left="", detail="")

    def stage(self, name: str) -> None:
        """One of unknown length."""
        if self._bar:
            self._bar.update(self._task, description=name, left="", detail="", refresh=True)

    def step(
        self,
        stage: str,
        line: str,
        detail: str,
        spent: float,
        left: float | None,
        last: bool = False,
    ) -> None:
        """`line` is for a log, and `detail` for the bar. The times are in seconds."""
        if self._bar:
            self._bar.update(
                self._task,
                description=stage,
                completed=spent,
                total=None if left is None else spent + left,
                left="time left unknown"
                if left is None
                else f"{timedelta(seconds=round(left))} left",
                detail=detail,
                refresh=True,
            )
        elif last or time.monotonic() - self._shown_at >= _LINE_SECONDS:
            self._shown_at = time.monotonic()
            log.info(line)


@contextmanager
def progress() -> Iterator[Progress]:
    if world_rank() or not log.isEnabledFor(logging.INFO) or not _is_terminal():
        yield Progress()
        return
    from rich.console import Console
    from rich.progress import BarColumn, TextColumn
    from rich.progress import Progress as Bar

    texts = [
        TextColumn(f"{{task.{name}}}") for name in ("description", "fields[left]", "fields[detail]")
    ]
    console = Console(stderr=True, force_terminal=True)
    columns = texts[0], BarColumn(20), *texts[1:]
    with Bar(
        *columns, console=console, auto_refresh=False, transient=True, redirect_stdout=False
    ) as bar:
        console.show_cursor()  # a killed run could not bring it back
        yield Progress(bar)


def _is_terminal() -> bool:
    if os.environ.get("TERM") == "dumb":
        return False
    if "OMPI_COMM_WORLD_RANK" in os.environ:  # mpiexec stands between, and has the terminal
        with suppress(OSError):
            return os.readlink(f"/proc/{os.getppid()}/fd/2").startswith(("/dev/pts/", "/dev/tty"))
    return sys.stderr.isatty()
