"""STEP, IGES and BREP, through Gmsh's OpenCASCADE. It runs in a process of its own."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import ProblemError
from .apart import unreadable
from .gmsh_session import points_by_tag, set_options, started
from .record import Facets, SolidFile
from .source import read_text

_SUFFIXES = {".stp": ".step", ".igs": ".iges", ".brp": ".brep"}
_TURN = 0.25  # radians from one facet to the next, so that a bore is round to 0.2% of its radius
_SAG = 3e-4  # of the solid's size
_KINDS = {"BSpline surface": "curved", "Bezier surface": "curved", "Unknown": "curved"}


def read(path: Path, scratch: Path, meshed: bool = False) -> SolidFile:
    """With `meshed`, by Gmsh's own mesher: slower, but its faces always meet."""
    gmsh = started(path)
    dimension = load(gmsh, path.read_bytes(), path.suffix, scratch)
    size = float(np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0).max())
    bodies = gmsh.model.getEntities(dimension)
    skins = []
    if len(bodies) > 1:
        _tessellate(gmsh, dimension, size, meshed)
        skins = [_facets(gmsh, dimension, _outside(gmsh, [body])) for body in bodies]
        gmsh.model.mesh.clear()
        join(gmsh, dimension)
    _tessellate(gmsh, dimension, size, meshed)
    bodies = gmsh.model.getEntities(dimension)
    faces = _outside(gmsh, bodies) if bodies else [tag for _, tag in gmsh.model.getEntities(1)]
    kinds = [gmsh.model.getType(dimension - 1, face) for face in faces]
    named = [_KINDS.get(kind, kind.lower()) if dimension == 3 else "curved" for kind in kinds]
    return SolidFile(_facets(gmsh, dimension, faces), skins, named)


def load(gmsh: Any, content: bytes, suffix: str, scratch: Path) -> int:
    """Returns 3 for solids, or 2 for faces or curves in a plane z = constant."""
    suffix, occ = _SUFFIXES.get(suffix.lower(), suffix.lower()), gmsh.model.occ
    copy = scratch / f"solid{suffix}"
    copy.write_bytes(_vetted(content, suffix))
    try:
        occ.importShapes(str(copy))
        occ.synchronize()
    except Exception as error:  # Gmsh raises nothing narrower
        raise unreadable(str(error).replace(str(copy), "it")) from None
    if not gmsh.model.getEntities(1) and not gmsh.model.getEntities(2):
        raise ProblemError("holds no solid, face or outline; export the body itself")
    sizes = np.ptp(np.reshape(gmsh.model.getBoundingBox(-1, -1), (2, 3)), axis=0)
    if sizes[2] < 1e-6 * sizes.max() + 1e-6:
        return 2
    if sizes.min() < 1e-6 * sizes.max() + 1e-6:
        raise ProblemError("is flat, but not in a plane z = constant; turn it into x-y")
    if not gmsh.model.getEntities(3):
        _sew(gmsh, 1e-5 * sizes.max())
    return 3


def _vetted(content: bytes, suffix: str) -> bytes:
    text = read_text(content).strip("\n") + "\n"
    if suffix == ".step":
        if "ISO-10303-21" not in text[:10_000]:
            raise unreadable("a STEP file begins with ISO-10303-21")
        if "END-ISO-10303-21" not in text[-10_000:]:
            raise ProblemError("is truncated: it has no END-ISO-10303-21; export it again")
    if suffix == ".iges" and not re.search(r"T *0*1\s*$", text[-200:]):
        raise unreadable("an IGES file ends with its terminate section")
    return (re.sub(r"(?m)[ \t]+$", "", text) if suffix == ".brep" else text).encode()


def _sew(gmsh: Any, tolerance: float) -> None:
    """IGES as a rule holds loose faces."""
    occ = gmsh.model.occ
    if gmsh.model.getEntities(2):
        mending = dict.fromkeys(("fixDegenerated", "fixSmallEdges", "fixSmallFaces"), False)
        occ.healShapes(tolerance=tolerance, **mending)
        occ.synchronize()
    if not gmsh.model.getEntities(3):
        raise ProblemError(
            "holds only faces or curves, which enclose nothing; in CAD, close them into a solid"
        )


def join(gmsh: Any, dimension: int) -> None:
    """Bodies that touch or overlap come to share their faces there."""
    if len(bodies := gmsh.model.getEntities(dimension)) > 1:
        try:
            gmsh.model.occ.fragment(bodies, [])
        except Exception as error:
            raise ProblemError(
                f"has bodies that cannot be joined ({error}); unite them in CAD"
            ) from None
        gmsh.model.occ.synchronize()


def _outside(gmsh: Any, bodies: list[tuple[int, int]]) -> list[int]:
    """The faces that just one of them has, in the order of their numbers."""
    counts = Counter(tag for body in bodies for tag in gmsh.model.getAdjacencies(*body)[1].tolist())
    return sorted(tag for tag, count in counts.items() if count == 1)


def _tessellate(gmsh: Any, dimension: int, size: float, meshed: bool) -> None:
    try:
        if meshed or dimension == 2:
            around = 40 if dimension == 3 else 72
            set_options(gmsh, MeshSizeFromCurvature=around, MeshSizeExtendFromBoundary=0)
            set_options(gmsh, MeshSizeMax=size / 20, MeshSizeMin=size * _SAG, MeshSizeFromPoints=0)
            gmsh.model.mesh.generate(dimension - 1)
        else:
            # Under a relative deflection, faces would divide the edges that they share unalike.
            set_options(gmsh, StlLinearDeflectionRelative=0, StlLinearDeflection=size * _SAG)
            set_options(gmsh, StlAngularDeflection=_TURN)
            gmsh.model.mesh.importStl()
    except Exception as error:
        raise ProblemError(f"has a broken face ({error}); heal it in CAD") from None


def _facets(gmsh: Any, dimension: int, faces: list[int]) -> Facets:
    blocks = [gmsh.model.mesh.getElementsByType(dimension - 1, face)[1] for face in faces]
    corners = np.concatenate([np.zeros(0, np.uint64), *blocks]).astype(int).reshape(-1, dimension)
    numbers = np.repeat(np.arange(len(faces)) + 1, [len(b) // dimension for b in blocks])
    return Facets(points_by_tag(gmsh)[corners][..., :dimension], numbers)
