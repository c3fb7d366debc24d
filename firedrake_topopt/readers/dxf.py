"""The outline in a DXF drawing, through ezdxf."""

import re
from collections.abc import Iterable, Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ProblemError
from .apart import unreadable
from .record import Facets, SolidFile
from .source import read_text

_CURVES = ("LINE", "ARC", "CIRCLE", "ELLIPSE", "SPLINE")
_GROUPS = ("LWPOLYLINE", "POLYLINE", "INSERT")
_SAG = 5e-4  # of a curve's size
_MOST_DEPTH = 20  # of blocks in blocks


def read(path: Path) -> SolidFile:
    """Text, dimensions, hatches, and layers that are off or frozen are left out."""
    import ezdxf
    from ezdxf import recover

    raw = path.read_bytes()
    try:
        if raw.startswith(b"AutoCAD Binary DXF"):
            drawing = ezdxf.readfile(path)
        else:
            text = re.sub(r"(?m)[ \t]+$", "", read_text(raw)).lstrip("\n")
            if not text.rstrip().endswith("EOF"):
                raise unreadable("a DXF file ends with EOF")
            drawing, _ = recover.read(BytesIO(text.encode()))
        hidden = {one.dxf.name for one in drawing.layers if one.is_off() or one.is_frozen()}
        lines = list(map(_flattened, _curves(drawing.modelspace(), hidden, _MOST_DEPTH)))
    except (ezdxf.DXFError, ArithmeticError) as error:
        raise unreadable(str(error)) from None
    lines = [line for line in lines if len(line) > 1]
    if not lines:
        raise ProblemError("holds no outline: no lines, arcs, polylines or splines in model space")
    corners = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
    if np.ptp(corners[..., 2]) > 1e-6 * np.ptp(corners[..., :2]):
        raise ProblemError("is not in a plane z = constant; flatten it, or give a solid as STEP")
    numbers = np.repeat(np.arange(len(lines)) + 1, [len(line) - 1 for line in lines])
    return SolidFile(Facets(corners[..., :2], numbers))


def _curves(entities: Iterable[Any], hidden: set[str], depth: int) -> Iterator[Any]:
    if not depth:
        raise unreadable("its blocks hold each other")
    for entity in entities:
        if entity.dxf.is_supported("layer") and entity.dxf.layer in hidden:
            continue
        if entity.dxftype() in _CURVES:
            yield entity
        elif entity.dxftype() in _GROUPS:
            for one in entity.multi_insert() if getattr(entity, "mcount", 1) > 1 else [entity]:
                yield from _curves(one.virtual_entities(), hidden, depth - 1)


def _flattened(curve: Any) -> np.ndarray:
    if curve.dxftype() == "LINE":
        return np.array([curve.dxf.start, curve.dxf.end])
    if curve.dxftype() in ("ARC", "CIRCLE"):
        size = 2 * abs(curve.dxf.radius)
    else:
        size = np.ptp(np.array(list(curve.flattening(1e300, segments=8))), axis=0).max()
    return np.array(list(curve.flattening(_SAG * size)) if size else [])
