"""What a problem may have got wrong about its mesh."""

import logging
from contextlib import suppress
from math import isclose

from ..errors import ProblemError
from ..problem import Problem
from ..solids.doubts import solid_warnings
from ..solids.selection import select
from .geometry import Geometry
from .touching import touching_warnings

log = logging.getLogger(__name__)


def mesh_warnings(problem: Problem, geometry: Geometry) -> list[str]:
    warnings = [*geometry.facts.warnings, *touching_warnings(geometry)]
    warnings += solid_warnings(problem, geometry)
    for key, where in problem.selections.items():
        with suppress(ProblemError):  # it comes again, after the warnings that may explain it
            warnings += select(geometry, where, key).warnings if geometry.groups else []
    thickness, in_deck = problem.mesh.thickness or 1.0, geometry.facts.thicknesses
    unit = " m" * problem.has_units
    if not all(isclose(thickness, other, rel_tol=1e-6) for other in in_deck):
        listed = " and ".join(f"{other:g}{unit}" for other in in_deck[:4])
        warnings.append(
            f"mesh.thickness: the deck's sections are {listed} thick, which is not honoured: "
            f"the whole mesh is {thickness:g}{unit} thick."
            + " Set mesh.thickness."
            * (problem.mesh.thickness is None)
        )
    elif geometry.dimension == 2 and unit and problem.mesh.thickness is None:
        warnings.append(
            'mesh.thickness is not given, so the part is 1 m thick. Give one, such as "8 mm".'
        )
    return warnings


def plane_of(problem: Problem, geometry: Geometry) -> str:
    """Plane stress or strain as the problem says, or else as the element types do."""
    planes = geometry.facts.planes
    if problem.mesh.plane or not planes:
        return problem.mesh.plane or "strain"
    if len(planes) > 1:
        raise ProblemError(
            "mesh.plane: the deck has elements of plane stress and of plane strain; choose one"
        )
    log.info("Plane %s, by the deck's element type.", planes[0])
    return planes[0]
