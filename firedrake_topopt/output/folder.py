"""Taking a folder for a run without harming what it holds."""

import fcntl
import shutil
import tempfile
from pathlib import Path
from typing import IO

from ..errors import ProblemError

# All that a run writes but the problem, which may be the user's own file.
RESULTS = (
    "summary.json",
    "history.csv",
    "checkpoint",
    "fields",
    "fields.pvd",
    "series",
    "frames",
    "design.png",
    "design.gif",
    "stress.png",
    "convergence.png",
    "report.html",
)
PROBLEM_FILE = "problem.toml"


def require_writable(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise ProblemError(f"{folder}: cannot write to this folder: {error.strerror}") from None


def require_free(folder: Path, source: Path, *, resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise ProblemError("--resume and --overwrite exclude each other")
    taken = [path for name in (*RESULTS, PROBLEM_FILE) if (path := folder / name).exists()]
    if not (resume or overwrite) and any(path.resolve() != source.resolve() for path in taken):
        raise ProblemError(
            f"{folder}: holds an earlier run; go on with --resume, replace it with --overwrite, "
            "or choose another folder"
        )


def lock(folder: Path) -> IO[bytes]:
    """Keeps other runs out until the returned file is closed or this process ends."""
    file = (folder / ".lock").open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise ProblemError(f"{folder}: another run is writing to this folder") from None
    except OSError:
        pass  # some cluster file systems have no locks
    return file


def remove(folder: Path, names: tuple[str, ...]) -> None:
    for path in (folder / name for name in names):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)
