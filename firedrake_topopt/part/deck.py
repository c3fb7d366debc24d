"""The part's quadratic model as an input file for CalculiX or Abaqus."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..output.storage import replacing
from .stored import StoredPart
from .transfer import Solid

log = logging.getLogger(__name__)
_ELEMENTS = {None: "C3D10", "stress": "CPS6", "strain": "CPE6"}
_REAL = "{:.12e}".format  # CalculiX reads 20 characters of a number


def write_deck(path: Path, part: StoredPart) -> None:
    solid = part.solid()
    for warning in solid.warnings:
        log.warning(warning)
    sections = _mesh(part, solid), _material(part), _supports(solid), _steps(solid)
    with replacing(path) as file:
        file.writelines(f"{line}\n".encode("ascii") for section in sections for line in section)
    log.info("%s: %d quadratic elements, %s", path, len(solid.mesh.cells), _units(part))


def _units(part: StoredPart) -> str:
    return "in m, N, Pa and kg" if part.has_units else "in the problem's own units"


def _mesh(part: StoredPart, solid: Solid) -> Iterator[str]:
    yield from ("*HEADING", f"A part by firedrake-topopt, {_units(part)}", "*NODE, NSET=NALL")
    for number, point in enumerate(solid.mesh.points.tolist(), 1):
        yield ", ".join([str(number), *map(_REAL, point)])
    yield f"*ELEMENT, TYPE={_ELEMENTS[part.plane]}, ELSET=PART"
    for number, nodes in enumerate((solid.mesh.cells + 1).tolist(), 1):
        yield ", ".join(map(str, [number, *nodes]))
    springs, last = solid.conditions.springs, len(solid.mesh.cells)
    for last, (node, axis) in enumerate(np.argwhere(springs), len(solid.mesh.cells) + 1):
        yield from (f"*ELEMENT, TYPE=SPRING1, ELSET=SPRING{last}", f"{last}, {node + 1}")
        yield from (f"*SPRING, ELSET=SPRING{last}", str(axis + 1), _REAL(springs[node, axis]))
    yield from ("*ELSET, ELSET=EALL, GENERATE", f"1, {last}, 1")


def _material(part: StoredPart) -> Iterator[str]:
    material = part.problem.material
    yield from ("*MATERIAL, NAME=SOLID", "*ELASTIC")
    yield f"{_REAL(material.young_modulus)}, {_REAL(material.poisson_ratio)}"
    if material.density:
        yield from ("*DENSITY", _REAL(material.density))
    yield "*SOLID SECTION, ELSET=PART, MATERIAL=SOLID"
    if part.plane:
        yield _REAL(part.thickness)


def _supports(solid: Solid) -> Iterator[str]:
    for tie in solid.ties:
        yield from ("*EQUATION", str(len(tie.nodes)))
        terms = zip(tie.nodes + 1, tie.weights, strict=True)
        yield from (f"{node}, {tie.axis + 1}, {_REAL(weight)}" for node, weight in terms)
    if solid.conditions.fixed.any():
        yield "*BOUNDARY"
    for node, axis in np.argwhere(solid.conditions.fixed) + 1:
        yield f"{node}, {axis}, {axis}"


def _steps(solid: Solid) -> Iterator[str]:
    """A case's compliance is twice the strain energy that its step prints."""
    for case in solid.conditions.cases:
        force = (case.force + case.body_force) * ~solid.conditions.fixed
        yield f"** Load case {ascii(case.name)[:80]}, of weight {case.weight:g}"
        yield from ("*STEP", "*STATIC", "*CLOAD, OP=NEW")
        for node, axis in np.argwhere(force):
            yield f"{node + 1}, {axis + 1}, {_REAL(force[node, axis])}"
        yield from ("*EL PRINT, ELSET=EALL, TOTALS=ONLY", "ELSE")
        yield from ("*NODE FILE", "U", "*EL FILE", "S", "*END STEP")
