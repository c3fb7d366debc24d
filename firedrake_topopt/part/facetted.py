"""A closed surface as a STEP solid of plane faces. Gmsh would take minutes to sew them."""

from collections.abc import Iterable

import numpy as np

from ..mesh.geometry import components
from ..solids.closing import neighbours, shells_of, sides_of, with_hollows
from ..solids.skin import Skin, loops_of
from ..vectors import unit

_COPLANAR = 2e-6  # radians between two normals
_HEAD = """ISO-10303-21;
HEADER;
FILE_DESCRIPTION(('A part by firedrake-topopt'),'2;1');
FILE_NAME('part','',(''),(''),'firedrake-topopt','','');
FILE_SCHEMA(('AUTOMOTIVE_DESIGN { 1 0 10303 214 1 1 1 1 }'));
ENDSEC;
DATA;"""


def plane_faces(skin: Skin) -> np.ndarray:
    """A label for each triangle, shared by neighbours in one plane."""
    first, second = (neighbours(skin.facets) // 3).T
    flat = np.linalg.norm(skin.normals[first] - skin.normals[second], axis=1) < _COPLANAR
    everyone = np.arange(len(skin.facets))
    return components(np.append(everyone, first[flat]), np.append(everyone, second[flat]))


def as_step(skin: Skin) -> str:
    """Its lengths are millimetres."""
    file, shells = _Entities(skin.points), shells_of(skin)
    solids = []
    for outer, cavities in with_hollows(shells).items():
        hull = file.shell(shells[outer], inside_out=False)
        voids = [file.shell(shells[cavity], inside_out=True) for cavity in cavities]
        voids = [file.add(f"ORIENTED_CLOSED_SHELL('',*,{void},.F.)") for void in voids]
        with_voids = f"BREP_WITH_VOIDS('',{hull},{_list(voids)})"
        solids.append(file.add(with_voids if voids else f"MANIFOLD_SOLID_BREP('',{hull})"))
    file.product(solids, tolerance=1e-7 * np.ptp(skin.bounds, axis=0).max())
    return "\n".join([_HEAD, *file.lines, "ENDSEC;", "END-ISO-10303-21;", ""])


def _list(items: Iterable[str]) -> str:
    return f"({','.join(items)})"


def _reals(values: np.ndarray) -> str:
    return _list(f"{value:.14E}" for value in values)


class _Entities:
    def __init__(self, points: np.ndarray) -> None:
        self._points, self.lines = points, []  # type: np.ndarray, list[str]
        self._vertices: dict[int, tuple[str, str]] = {}
        self._edges: dict[tuple[int, int], str] = {}

    def add(self, entity: str) -> str:
        self.lines.append(f"#{len(self.lines) + 1}={entity};")
        return f"#{len(self.lines)}"

    def _direction(self, vector: np.ndarray) -> str:
        return self.add(f"DIRECTION('',{_reals(unit(vector))})")

    def _vertex(self, node: int) -> tuple[str, str]:
        """Its point, and itself."""
        if node not in self._vertices:
            point = self.add(f"CARTESIAN_POINT('',{_reals(self._points[node])})")
            self._vertices[node] = point, self.add(f"VERTEX_POINT('',{point})")
        return self._vertices[node]

    def _edge(self, start: int, end: int) -> str:
        low, high = sorted((start, end))
        if (low, high) not in self._edges:
            (point, first), (_, last) = self._vertex(low), self._vertex(high)
            along = self._direction(self._points[high] - self._points[low])
            vector = self.add(f"VECTOR('',{along},1.)")
            line = self.add(f"LINE('',{point},{vector})")
            self._edges[low, high] = self.add(f"EDGE_CURVE('',{first},{last},{line},.T.)")
        return self.add(f"ORIENTED_EDGE('',*,*,{self._edges[low, high]},.{'FT'[start < end]}.)")

    def _face(self, rim: np.ndarray, normal: np.ndarray) -> str:
        def area(loop: list[int]) -> float:
            corners = self._points[loop] - self._points[loop[0]]
            return np.cross(corners[:-1], corners[1:]).sum(axis=0) @ normal

        loops, bounds = loops_of(rim), []
        for index, loop in enumerate(sorted(loops, key=area, reverse=True) if loops[1:] else loops):
            edges = _list(map(self._edge, loop, [*loop[1:], loop[0]]))
            wire = self.add(f"EDGE_LOOP('',{edges})")
            bounds.append(self.add(f"FACE{'_OUTER' * (not index)}_BOUND('',{wire},.T.)"))
        across = np.cross(normal, np.eye(3)[abs(normal).argmin()])
        frame = self._vertex(rim[0, 0])[0], self._direction(normal), self._direction(across)
        placement = self.add(f"AXIS2_PLACEMENT_3D('',{','.join(frame)})")
        plane = self.add(f"PLANE('',{placement})")
        return self.add(f"ADVANCED_FACE('',{_list(bounds)},{plane},.T.)")

    def shell(self, skin: Skin, inside_out: bool) -> str:
        """STEP has a cavity's faces point out of the cavity."""
        skin = Skin(skin.points, skin.facets[:, ::-1], skin.faces) if inside_out else skin
        labels, pairs = plane_faces(skin), neighbours(skin.facets)
        rims = pairs[np.not_equal(*labels[pairs // 3].T)].ravel()
        rims = rims[np.argsort(labels[rims // 3], kind="stable")]
        normals = np.column_stack([np.bincount(labels, part) for part in skin.vector_areas.T])
        sides = np.split(
            sides_of(skin.facets)[rims], np.cumsum(np.bincount(labels[rims // 3]))[:-1]
        )
        return self.add(f"CLOSED_SHELL('',{_list(map(self._face, sides, normals))})")

    def product(self, solids: list[str], tolerance: float) -> None:
        add = self.add
        length = add("(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.MILLI.,.METRE.))")
        angle = add("(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.))")
        solid_angle = add("(NAMED_UNIT(*)SI_UNIT($,.STERADIAN.)SOLID_ANGLE_UNIT())")
        accuracy = add(
            f"UNCERTAINTY_MEASURE_WITH_UNIT(LENGTH_MEASURE({tolerance:.3E}),{length},"
            "'distance_accuracy_value','')"
        )
        space = add(
            f"(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT(({accuracy}))"
            f"GLOBAL_UNIT_ASSIGNED_CONTEXT(({length},{angle},{solid_angle}))"
            "REPRESENTATION_CONTEXT('',''))"
        )
        shape = add(f"ADVANCED_BREP_SHAPE_REPRESENTATION('',{_list(solids)},{space})")
        use = add("APPLICATION_CONTEXT('core data for automotive mechanical design processes')")
        protocol = "'international standard','automotive_design',2000"
        add(f"APPLICATION_PROTOCOL_DEFINITION({protocol},{use})")
        trade = add(f"PRODUCT_CONTEXT('',{use},'mechanical')")
        product = add(f"PRODUCT('part','part','',({trade}))")
        version = add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
        stage = add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{use},'design')")
        definition = add(f"PRODUCT_DEFINITION('design','',{version},{stage})")
        whole = add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
        add(f"SHAPE_DEFINITION_REPRESENTATION({whole},{shape})")
