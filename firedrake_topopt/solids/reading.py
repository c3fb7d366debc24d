"""From a solid's file to its skin."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..errors import ProblemError
from ..readers import SOLID_FORMATS, read_solid
from ..readers.record import SolidFile
from .closing import Open, closed
from .skin import Skin, Source


def read_skin(path: Path, scale: float, key: str) -> Skin:
    """`key` names the file in messages."""
    try:
        stamp = (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None
        return _read(path, stamp).scaled(scale)
    except ProblemError as error:
        raise ProblemError(f"{key}: {path} {error}") from None


@lru_cache(maxsize=4)
def _read(path: Path, _stamp: object) -> Skin:
    if SOLID_FORMATS.get(path.suffix.lower()) != "cad":
        return _skin(read_solid(path))
    found = read_solid(path)
    source = Source(path.read_bytes(), path.suffix, 1.0)
    with suppress(Open):
        return replace(_skin(found), source=source)
    return replace(_skin(read_solid(path, meshed=True)), source=source)


def _skin(found: SolidFile) -> Skin:
    skin = closed(found.facets)
    used, faces = np.unique(skin.faces, return_inverse=True)
    return replace(
        skin,
        faces=faces + 1,
        kinds=[found.kinds[face - 1] if found.kinds else "curved" for face in used],
        bodies=skin.bodies or [closed(body) for body in found.bodies],
    )
