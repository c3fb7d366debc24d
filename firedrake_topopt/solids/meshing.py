"""Tetrahedra or triangles that fill a solid, by Gmsh in a process of its own."""

import tempfile
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from .. import apart
from ..errors import ProblemError
from ..mesh.geometry import Geometry, Group, right_handed
from ..readers import cad
from ..readers.gmsh_session import points_by_tag, set_options, started
from .closing import SHARP, shells_of, with_hollows
from .skin import Skin

_AROUND = 24  # edges around a bore, which keep it round to 1% of its radius
_FINEST = 0.3  # of the size, for the edges around a small bore or fillet
_HXT, _DELAUNAY = 10, 1


def simplices_in(skin: Skin, size: float) -> Geometry:
    """With a group for each face of the skin."""
    from ..mesh.grid import closest_facets

    bare = Skin(skin.points, skin.facets, skin.faces, source=skin.source)
    for algorithm in (_HXT, _DELAUNAY):
        try:
            points, cells = apart.call(_meshed, bare, size, algorithm)
            cells = right_handed(points, cells)
            break
        except (apart.Crash, ProblemError) as error:
            cause = error
    else:
        raise ProblemError(
            f"mesh.file: Gmsh cannot fill the solid with simplices ({cause}); "
            "try another mesh.cell_size, or heal the solid in CAD"
        )
    facets = Geometry(points, cells).boundary_of(cells)
    faces = skin.faces[closest_facets(skin.points, skin.facets, points[facets].mean(axis=1))[1]]
    groups = {
        f"face {face}": Group(np.unique(own := facets[faces == face]), facets=(own,), listed=False)
        for face in np.unique(skin.faces).tolist()
    }
    return Geometry(points, cells, groups, skin=skin)


def _meshed(skin: Skin, size: float, algorithm: int) -> tuple[np.ndarray, np.ndarray]:
    gmsh, dimension = (
        started("a solid", Algorithm3D=algorithm, MeshSizeFromPoints=0),
        skin.dimension,
    )
    origin, unit = skin.bounds[0], size  # Gmsh's tolerances are absolute
    local = Skin((skin.points - origin) / unit, skin.facets, skin.faces)
    if dimension == 2:
        _add_outline(gmsh, local)
    elif skin.source:
        origin, unit = 0 * origin, skin.source.scale
        with tempfile.TemporaryDirectory() as scratch:
            cad.join(gmsh, cad.load(gmsh, *skin.source[:2], Path(scratch)))
        set_options(gmsh, MeshSizeFromCurvature=_AROUND, MeshSizeExtendFromBoundary=0)
    else:
        _add_triangles(gmsh, local)
    set_options(gmsh, MeshSizeMax=size / unit, MeshSizeMin=_FINEST * size / unit)
    gmsh.model.mesh.generate(dimension)
    points = points_by_tag(gmsh)
    corners = gmsh.model.mesh.getElementsByType(2 * dimension - 2)[1]
    used, cells = np.unique(corners, return_inverse=True)
    points, cells = origin + unit * points[used, :dimension], cells.reshape(-1, dimension + 1)
    if abs(abs(Geometry(points, cells).cell_volumes).sum() / skin.volume - 1) > 0.05:
        raise ProblemError("its cells miss the solid's volume")
    return points, cells


def _add_outline(gmsh: Any, skin: Skin) -> None:
    geo, outlines = gmsh.model.geo, shells_of(skin)
    for tag, (x, y) in enumerate(skin.points.tolist(), 1):
        geo.addPoint(x, y, 0, tag=tag)
    lines = [[geo.addLine(*ends) for ends in (one.facets + 1).tolist()] for one in outlines]
    for outer, holes in with_hollows(outlines).items():
        geo.addPlaneSurface([geo.addCurveLoop(lines[k], reorient=True) for k in (outer, *holes)])
    geo.synchronize()


def _add_triangles(gmsh: Any, skin: Skin) -> None:
    """Gmsh gives their patches a parametrisation, and so can mesh them anew."""
    mesh, geo, shells = gmsh.model.mesh, gmsh.model.geo, shells_of(skin)
    surface, facets = gmsh.model.addDiscreteEntity(2), np.vstack([one.facets for one in shells])
    mesh.addNodes(2, surface, np.arange(len(skin.points)) + 1, skin.points.ravel())
    mesh.addElementsByType(surface, 2, np.arange(len(facets)) + 1, facets.ravel() + 1)
    mesh.classifySurfaces(SHARP, True, True, SHARP)
    ends, patches = np.cumsum([len(one.facets) for one in shells]), defaultdict(list)
    for _, patch in gmsh.model.getEntities(2):
        patches[np.searchsorted(ends, mesh.getElementsByType(2, patch)[0][0])].append(patch)
    mesh.createGeometry()
    for outer, cavities in with_hollows(shells).items():
        geo.addVolume([geo.addSurfaceLoop(patches[k]) for k in (outer, *cavities)])
    geo.synchronize()
    set_options(gmsh, MeshSizeExtendFromBoundary=0)
