"""meshio, guarded against files on which it would hang, exit or quietly drop data."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path

import meshio
from meshio.abaqus import _abaqus

from ..errors import ProblemError
from ..problem.files import decode

READERS = {
    ".msh": meshio.gmsh,
    ".inp": meshio.abaqus,
    ".bdf": meshio.nastran,
    ".nas": meshio.nastran,
    ".fem": meshio.nastran,
    ".vtu": meshio.vtu,
    ".vtk": meshio.vtk,
    ".xdmf": meshio.xdmf,
    ".xmf": meshio.xdmf,
}

# meshio knows few of Abaqus's plane elements.
_PLANE_CELLS = {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"}
_abaqus.abaqus_to_meshio_type.update(
    {
        f"{family}{corners}{variant}": name
        for family in ("CPS", "CPE")
        for corners, name in _PLANE_CELLS.items()
        for variant in ("", "R", "I", "H", "M", "RH")
    },
    C3D4H="tetra",
)


def read(path: Path) -> meshio.Mesh:
    reader = READERS.get(path.suffix.lower())
    if reader is None:
        raise ProblemError(f"has an unknown format; use one of {', '.join(READERS)}")
    if not path.is_file():
        raise ProblemError("does not exist")
    chatter = io.StringIO()
    try:
        with (
            tempfile.TemporaryDirectory() as scratch,
            contextlib.redirect_stderr(chatter),
            warnings.catch_warnings(action="ignore"),
        ):
            if reader in (meshio.gmsh, meshio.abaqus, meshio.nastran):
                path = _cleaned(path, Path(scratch))
            mesh = reader.read(str(path))
    except ProblemError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"[:200]
        raise ProblemError(f"is truncated, damaged or not in its format ({cause})") from None
    if "not closed" in chatter.getvalue():
        raise ProblemError("is truncated: its last section does not end")
    return mesh


def _cleaned(path: Path, scratch: Path) -> Path:
    """The file itself, or a copy in the plain form that meshio expects."""
    raw, reader = path.read_bytes(), READERS[path.suffix.lower()]
    if re.match(rb"\$MeshFormat\s+\S+ 1 ", raw):
        return path
    try:
        text = decode(raw)
    except UnicodeDecodeError:
        raise ProblemError("is not UTF-8; save it as UTF-8") from None
    if reader is meshio.abaqus:
        if len(re.findall(r"(?im)^\*node\s*(,|$)", text)) > 1:
            raise ProblemError("has several *Node blocks; export one part, with one block")
        text = re.sub(
            r"(?im)^(\*include\s*,\s*input\s*=\s*)(.*)$",
            lambda found: f"{found[1]}{path.parent / found[2].strip()}",
            text,
        )
    if reader is meshio.nastran:
        if "ENDDATA" not in text:
            raise ProblemError("is truncated: it has no ENDDATA")
        if "BEGIN BULK" not in text:
            text = "BEGIN BULK\n" + text
    copy = scratch / path.name
    copy.write_text(text, encoding="utf-8")
    return copy
