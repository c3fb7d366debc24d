"""A finished run's design as STL, and in 2D its outline as SVG and DXF."""

import logging
from pathlib import Path

import numpy as np

from ..errors import OutputError, ProblemError
from .checkpoint import Checkpoint
from .design import Design
from .repair import repaired
from .storage import read_json, replacing, write_text
from .surface import Extractor, Surface

log = logging.getLogger(__name__)
_VOLUME_TOLERANCE = 0.02
_THINNEST = 0.1  # of a cell, for a cavity or a loose flake to be kept


def export(
    folder: str | Path,
    *,
    stl: str | Path | None = None,
    svg: str | Path | None = None,
    dxf: str | Path | None = None,
) -> None:
    """Write the design in a run's folder, mirrored back, in the units of its results.

    A 2D design's STL is extruded by the problem's thickness.
    """
    folder, checkpoint = Path(folder), Checkpoint(Path(folder))
    if not (stl or svg or dxf):
        raise ProblemError("export: name a file to write, with --stl, --svg or --dxf")
    manifest = checkpoint.manifest()
    design = Design(*checkpoint.design()).mirrored(manifest["symmetry"])
    if design.geometry.dimension == 3 and (svg or dxf):
        raise ProblemError(f"{folder}: SVG and DXF are for 2D designs; use --stl")
    summary = folder / "summary.json"
    if not summary.exists() or not read_json(summary)["converged"]:
        log.warning("The run in %s has not converged: this is its design so far.", folder)
    surface = Extractor(design).of_equal_volume()
    mismatch = surface.volume / design.volume - 1
    if abs(mismatch) > _VOLUME_TOLERANCE:
        log.warning("The surface's volume is %+.1f%% off the design's: refine.", 100 * mismatch)
    try:
        if stl:
            flat = design.geometry.dimension == 2
            closed = _extruded(surface, manifest["thickness"]) if flat else surface
            thinnest = 0.0 if flat else _THINNEST * design.geometry.typical_cell_size
            _write_stl(Path(stl), repaired(closed, thinnest))
        if svg:
            write_text(Path(svg), _svg(_loops(surface)))
        if dxf:
            write_text(Path(dxf), _dxf(_loops(surface)))
    except OSError as error:
        raise OutputError(f"cannot write {error.filename}: {error.strerror}") from None


def _extruded(area: Surface, thickness: float) -> Surface:
    count, (start, end) = len(area.points), area.rim().T
    points = np.vstack([np.insert(area.points, 2, z, axis=1) for z in (0.0, thickness)])
    walls = [(start, end, end + count), (start, end + count, start + count)]
    faces = [area.triangles[:, ::-1], area.triangles + count, *map(np.column_stack, walls)]
    return Surface(points, np.vstack(faces), {})


def _write_stl(path: Path, surface: Surface) -> None:
    corners = surface.points[surface.triangles]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    records = np.zeros(
        len(corners), [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("", "<u2")]
    )
    records["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    records["corners"] = corners
    with replacing(path) as file:
        file.write(b"firedrake-topopt".ljust(80) + len(records).to_bytes(4, "little"))
        file.write(records.tobytes())


def _loops(area: Surface) -> list[np.ndarray]:
    """Closed polygons: anticlockwise around material, clockwise around holes."""
    onward: dict[int, list[int]] = {}
    for start, end in area.rim().tolist():
        onward.setdefault(start, []).append(end)
    loops = []
    for start, ends in onward.items():
        while ends:
            loop = [start]
            while (node := onward[loop[-1]].pop()) != start:
                loop.append(node)
            loops.append(area.points[loop])
    return loops


def _svg(loops: list[np.ndarray]) -> str:
    loops = [loop * [1, -1] for loop in loops]
    points = np.vstack(loops)
    view = " ".join(f"{value:.9g}" for value in [*points.min(axis=0), *np.ptp(points, axis=0)])
    path = " ".join("M " + " L ".join(f"{x:.9g} {y:.9g}" for x, y in loop) + " Z" for loop in loops)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{view}">\n'
        f'<path fill-rule="evenodd" d="{path}"/>\n</svg>\n'
    )


def _dxf(loops: list[np.ndarray]) -> str:
    """Release 12, which every CAD program reads: pairs of a group code and a value."""
    items: list[object] = [0, "SECTION", 2, "ENTITIES"]
    for loop in loops:
        items += [0, "POLYLINE", 8, "0", 66, 1, 70, 1]
        for x, y in loop.tolist():
            items += [0, "VERTEX", 8, "0", 10, x, 20, y]
        items += [0, "SEQEND"]
    return "".join(f"{item}\n" for item in [*items, 0, "ENDSEC", 0, "EOF"])
