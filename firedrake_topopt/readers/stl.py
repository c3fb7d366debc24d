"""STL, as text or binary. VTK's reader would take a truncated file for a whole one."""

import re
from pathlib import Path

import numpy as np

from ..errors import ProblemError
from .apart import unreadable
from .record import Facets, SolidFile
from .source import read_text

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_HEADER = 84  # bytes


def read(path: Path) -> SolidFile:
    raw = path.read_bytes()
    count = int.from_bytes(raw[_HEADER - 4 : _HEADER], "little")
    # A binary file may begin with "solid" too, and be padded.
    if 0 <= len(raw) - _HEADER - count * _RECORD.itemsize < _RECORD.itemsize:
        corners = np.frombuffer(raw, _RECORD, count, _HEADER)["corners"].astype(float)
    else:
        corners = _from_text(raw)
    return SolidFile(Facets(corners, None))


def _from_text(raw: bytes) -> np.ndarray:
    try:
        text = read_text(raw).lower()
    except ProblemError:
        raise unreadable("its size does not suit its count of triangles") from None
    if not text.lstrip().startswith("solid"):
        raise unreadable("an STL file of text begins with 'solid'")
    if not re.search(r"end\s?solid", text[text.rfind("endfacet") + 1 :]):
        raise ProblemError("is truncated: it has no 'endsolid'; export it again")
    numbers = re.findall(r"(?m)(?:^|loop|\d)\s*vertex\s+(\S+)\s+(\S+)\s+(\S+)", text)
    try:
        return np.array(numbers, dtype=float).reshape(text.count("endfacet"), 3, 3)
    except ValueError:
        raise unreadable("each facet has three vertices of three numbers") from None
