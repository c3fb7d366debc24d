"""Calling a function in a process of its own.

Gmsh, VTK and mmg crash on some input and print where they please, and Gmsh has one global model,
which may be the caller's.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from .errors import TopoptError

T = TypeVar("T")


class Crash(Exception):
    """The process ended without an outcome."""


def call(function: Callable[..., T], *arguments: Any) -> T:
    """Our own errors, and those of the file system, are raised here too."""
    with tempfile.TemporaryDirectory() as scratch:
        exchange = Path(scratch, "exchange")
        exchange.write_bytes(pickle.dumps((function, arguments)))
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__, exchange],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            start_new_session=True,  # Ctrl-C asks the run to stop, not this
            check=False,
        )
        if done.returncode:
            last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise Crash(last if done.returncode > 0 else "the library crashed on it")
        outcome = pickle.loads(exchange.read_bytes())
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _main(exchange: Path) -> None:
    function, arguments = pickle.loads(exchange.read_bytes())
    try:
        outcome = function(*arguments)
    except (TopoptError, OSError) as error:
        outcome = error
    exchange.write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    _main(Path(sys.argv[1]))
