"""Reading with Gmsh or VTK, in a process of its own."""

import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

from ..apart import Crash, call
from ..errors import ProblemError


def unreadable(cause: str) -> ProblemError:
    return ProblemError(f"is truncated, damaged or not in its format ({cause.strip()[:200]})")


def read(module: str, path: Path, *options: Any) -> Any:
    """What `read(path, scratch, *options)` of that module returns."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            return call(_read_here, module, path.absolute(), Path(scratch), *options)
        except Crash as crash:
            raise unreadable(str(crash)) from None


def _read_here(module: str, *arguments: Any) -> Any:
    return import_module(f".{module}", __package__).read(*arguments)
