"""Reading in a process of its own.

Gmsh and VTK crash on some bad files and print where they please, and Gmsh has one global model,
which may be the caller's.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path

from ..errors import ProblemError, TopoptError
from .record import MeshFile


def unreadable(cause: str) -> ProblemError:
    return ProblemError(f"is truncated, damaged or not in its format ({cause.strip()[:200]})")


def read(module: str, path: Path) -> MeshFile:
    """What `read(path, scratch)` of that module returns."""
    with tempfile.TemporaryDirectory() as scratch:
        done = subprocess.run(
            [sys.executable, "-P", "-m", __name__, module, path.absolute(), scratch],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            start_new_session=True,  # Ctrl-C asks the run to stop, not this
            check=False,
        )
        if done.returncode:
            last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise unreadable(last if done.returncode > 0 else "the library crashed on it")
        outcome = pickle.loads(Path(scratch, "outcome").read_bytes())
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _main(module: str, path: str, scratch: str) -> None:
    outcome: MeshFile | Exception
    try:
        outcome = import_module(f".{module}", __package__).read(Path(path), Path(scratch))
    except (TopoptError, OSError) as error:
        outcome = error
    Path(scratch, "outcome").write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    _main(*sys.argv[1:])
