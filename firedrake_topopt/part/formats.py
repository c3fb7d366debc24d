"""A closed surface as STL and 3MF, and an outline as SVG and DXF."""

from pathlib import Path
from typing import NamedTuple
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np

from ..output.storage import replacing, write_text
from ..output.surface import Surface


class Unit(NamedTuple):
    metres: float
    in_3mf: str
    in_dxf: int


UNITS = {
    "um": Unit(1e-6, "micron", 13),
    "mm": Unit(1e-3, "millimeter", 4),
    "cm": Unit(1e-2, "centimeter", 5),
    "m": Unit(1.0, "meter", 6),
    "in": Unit(0.0254, "inch", 1),
    "ft": Unit(0.3048, "foot", 2),
}
_PACKAGE = "http://schemas.openxmlformats.org/package/2006"
_MODEL = "http://schemas.microsoft.com/3dmanufacturing"


def write_stl(path: Path, surface: Surface) -> None:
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


def write_3mf(path: Path, surface: Surface, unit: str) -> None:
    used, triangles = np.unique(surface.triangles, return_inverse=True)
    vertex, triangle = (
        '<vertex x="{:.9g}" y="{:.9g}" z="{:.9g}"/>',
        '<triangle v1="{}" v2="{}" v3="{}"/>',
    )
    parts = {
        "[Content_Types].xml": [
            f'<Types xmlns="{_PACKAGE}/content-types">',
            '<Default Extension="rels" '
            'ContentType="application/vnd.openxmlformats-package.relationships+xml"/>',
            '<Default Extension="model" '
            'ContentType="application/vnd.ms-package.3dmanufacturing-3dmodel+xml"/></Types>',
        ],
        "_rels/.rels": [
            f'<Relationships xmlns="{_PACKAGE}/relationships">',
            f'<Relationship Target="/3D/3dmodel.model" Id="part" Type="{_MODEL}/2013/01/3dmodel"/>',
            "</Relationships>",
        ],
        "3D/3dmodel.model": [
            f'<model unit="{UNITS[unit].in_3mf}" xmlns="{_MODEL}/core/2015/02">',
            '<resources><object id="1" type="model"><mesh><vertices>',
            *(vertex.format(*point) for point in surface.points[used].tolist()),
            "</vertices><triangles>",
            *(triangle.format(*corners) for corners in triangles.reshape(-1, 3).tolist()),
            '</triangles></mesh></object></resources><build><item objectid="1"/></build></model>',
        ],
    }
    with replacing(path) as file, ZipFile(file, "w", ZIP_DEFLATED) as archive:
        for name, lines in parts.items():
            archive.writestr(name, "\n".join(['<?xml version="1.0" encoding="UTF-8"?>', *lines]))


def write_svg(path: Path, area: Surface, unit: str | None) -> None:
    loops = [loop * [1, -1] for loop in area.loops()]
    points = np.vstack(loops)
    view = " ".join(f"{value:.9g}" for value in [*points.min(axis=0), *np.ptp(points, axis=0)])
    size = ""
    if unit:
        width, height = np.ptp(points, axis=0) * UNITS[unit].metres * 1e3
        size = f' width="{width:.9g}mm" height="{height:.9g}mm"'
    lines = " ".join(
        "M " + " L ".join(f"{x:.9g} {y:.9g}" for x, y in loop) + " Z" for loop in loops
    )
    write_text(
        path,
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{view}"{size}>\n'
        f'<path fill-rule="evenodd" d="{lines}"/>\n</svg>\n',
    )


def write_dxf(path: Path, area: Surface, unit: str | None) -> None:
    """Release 12, which every CAD program reads: pairs of a group code and a value."""
    items: list[object] = []
    if unit:
        items += [0, "SECTION", 2, "HEADER", 9, "$INSUNITS", 70, UNITS[unit].in_dxf, 0, "ENDSEC"]
    items += [0, "SECTION", 2, "ENTITIES"]
    for loop in area.loops():
        items += [0, "POLYLINE", 8, "0", 66, 1, 70, 1]
        for x, y in loop.tolist():
            items += [0, "VERTEX", 8, "0", 10, x, 20, y]
        items += [0, "SEQEND"]
    write_text(path, "".join(f"{item}\n" for item in [*items, 0, "ENDSEC", 0, "EOF"]))
