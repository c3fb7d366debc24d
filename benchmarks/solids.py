"""A solid's compliance on its default grid, over that on the quadratic tetrahedra of `verify`."""

import logging
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from firedrake_topopt import Problem, apart
from firedrake_topopt.readers.gmsh_session import started
from firedrake_topopt.solids.faces import faces_of
from firedrake_topopt.solids.reading import read_skin

TURN = 0.6 * np.array([1, 2, 3]) / 14**0.5


def _link(occ: Any) -> Any:
    eyes = [(3, occ.addCylinder(x, 0, 0, 0, 0, 14, 16)) for x in (0, 100)]
    body, _ = occ.fuse([(3, occ.addBox(0, -10, 0, 100, 20, 14))], eyes)
    return occ.cut(body, [(3, occ.addCylinder(x, 0, -1, 0, 0, 20, 8)) for x in (0, 100)])[0]


def _tube(occ: Any) -> Any:
    return occ.cut(*([(3, occ.addCylinder(0, 0, 0, 120, 0, 0, r))] for r in (15, 11)))[0]


def _plate(occ: Any) -> Any:
    return [(3, occ.addBox(0, 0, 0, 120, 50, 6))]


MODELS = {"link": _link, "tube": _tube, "turned link": _link, "turned plate": _plate}


def write(name: str, path: Path) -> None:
    gmsh = started(path)
    body = MODELS[name](gmsh.model.occ)
    if "turned" in name:
        gmsh.model.occ.rotate(body, 0, 0, 0, *TURN, np.linalg.norm(TURN))
    gmsh.model.occ.synchronize()
    gmsh.write(str(path))


def problem_of(name: str, path: Path) -> Problem:
    """Held at one end or bore; pushed across and pulled at the other."""
    axes = Rotation.from_rotvec(TURN * ("turned" in name)).as_matrix().T
    kind, pull = ("bore", "bearing") if "link" in name else ("plane", "force")
    faces = [face for face in faces_of(read_skin(path, 1, name)) if face.kind == kind]
    first, *_, last = ({"face": f.number} for f in sorted(faces, key=lambda f: axes[0] @ f.center))
    return Problem.from_dict(
        {
            "mesh": {"file": path},
            "material": {"young_modulus": 70_000, "poisson_ratio": 0.33},
            "support": [{"where": first}],
            "load": [
                {"where": last, "force": -100 * axes[2], "case": "bending"},
                {"where": last, pull: 1000 * axes[0], "case": "tension"},
            ],
            "design": {"volume_fraction": 0.4},
        }
    )


def ratios(problem: Problem) -> np.ndarray:
    from firedrake_topopt.extensions import Extensions
    from firedrake_topopt.mesh.conditions import build_conditions
    from firedrake_topopt.output.surface import Surface
    from firedrake_topopt.part.analysis import Analysis
    from firedrake_topopt.part.transfer import solid_of
    from firedrake_topopt.preparation import prepare
    from firedrake_topopt.solids.meshing import simplices_in

    setup = prepare(problem, Extensions())
    skin = setup.whole.geometry.skin
    cells, surface = (
        simplices_in(skin, 2.2 * setup.cell_size),
        Surface(skin.points, skin.facets, {}),
    )
    solid = solid_of(
        cells, np.ones(len(cells.points)), surface, build_conditions(problem, cells), []
    )
    analysis = Analysis(solid, problem.main_material, None, 1.0)
    return np.divide(
        setup.model.mechanics.case_compliances(), [analysis.solve(k)[1] for k in (0, 1)]
    )


def main() -> None:
    from benchmarks.solids import write  # by a name that the other process can import

    logging.disable(logging.INFO)
    for name in sys.argv[1:] or MODELS:
        with tempfile.TemporaryDirectory() as scratch:
            apart.call(write, name, path := Path(scratch, "solid.step"))
            print(f"{name:14}", *ratios(problem_of(name, path)).round(4))


if __name__ == "__main__":
    main()
