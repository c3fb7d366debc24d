"""Solving a run's part again, on a quadratic mesh that fits it."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from ..linear.solver import require_real_doubles
from ..output import folder as folders
from ..output.checkpoint import Checkpoint
from ..output.report import add_verification
from ..output.storage import write_json
from ..output.surface import Surface
from ..parallel import from_root
from ..responses import Solution
from ..version import FORMAT
from .analysis import Analysis
from .numbers import doubts, numbers
from .stored import StoredPart
from .transfer import Solid

log = logging.getLogger(__name__)
_VOLUME_TOLERANCE, _ESTIMATE_TOLERANCE = 0.02, 0.1


def verify(folder: str | Path, comm: MPI.Comm | None = None) -> dict[str, Any]:
    """Solve the part of the run in a folder again, and return what verification.json then holds.

    Args:
        folder: The run's. Its report gets the new numbers too.
        comm: The ranks that call this; all by default. The first does the work.
    """
    require_real_doubles()
    return from_root(comm or MPI.COMM_WORLD, lambda: _verify(Path(folder)))


def _verify(folder: Path) -> dict[str, Any]:
    Checkpoint(folder).manifest()
    folders.require_writable(folder)
    with folders.lock(folder):
        if (path := folder / folders.VERIFICATION).exists() and not folders.is_verification(path):
            raise folders.in_the_way(path)
        part = StoredPart(folder)
        solid, problem = part.solid(), part.problem
        log.info("Solving on %d quadratic elements.", len(solid.mesh.cells))
        solution = _solution(part, solid)
        volume = solid.mesh.integral(solid.mesh.straight.cells)[1].sum()
        cells, density = solid.mesh.straight, problem.main_material.density
        if cells.materials is not None:
            density = float(np.average(cells.materials[:, 2], weights=cells.cell_volumes))
        found = numbers(
            problem, solid.conditions, solution, part.thickness * float(volume), density
        )
        found |= {
            key: value for key, value in (part.estimate or {}).items() if key == "manufacturing"
        }
        warnings = part.warnings() + solid.warnings + doubts(found)
        mismatch = volume * 2 ** len(problem.symmetry) / part.surface.volume - 1
        if abs(mismatch) > _VOLUME_TOLERANCE:
            warnings.append(
                f"The verified mesh's volume is {mismatch:+.1%} off the part's, whose members are "
                "too thin for it. Refine the run's mesh."
            )
        if (
            part.estimate
            and abs(off := part.estimate["compliance"] / found["compliance"] - 1)
            > _ESTIMATE_TOLERANCE
        ):
            warnings.append(
                f"The run's estimate of the compliance is {off:+.0%} off: members are too thin for "
                "its mesh, and may be torn. Look at the verified stress, and refine."
            )
        for warning in warnings:
            log.warning(warning)
        found |= {"elements": len(solid.mesh.cells), "warnings": warnings, "format": FORMAT}
        write_json(path, found)
        add_verification(folder, problem, found, _stressed_surface(solid, solution))
    return found


def _solution(part: StoredPart, solid: Solid) -> Solution:
    analysis = Analysis(solid, part.problem.main_material, part.plane, part.thickness)
    solved = map(analysis.solve, range(len(solid.conditions.cases)))
    displacements, works = map(np.array, zip(*solved, strict=True))
    stresses = np.array(list(map(analysis.von_mises, displacements)))
    for u, patches in zip(displacements, solid.patches, strict=True):
        # A lone node moves by its patch's mean.
        u[patches.indices] = np.repeat(patches @ u, np.diff(patches.indptr), axis=0)
    everywhere = np.ones(len(solid.mesh.points), dtype=bool)
    return Solution(
        comm=MPI.COMM_SELF,
        compliances=works,
        displacements=displacements,
        von_mises=stresses,
        inside=everywhere,
        stressed=everywhere,
    )


def _stressed_surface(solid: Solid, solution: Solution) -> Surface:
    mesh = solid.mesh
    faces = mesh.straight.cells if mesh.straight.dimension == 2 else solid.facets
    quarters = mesh.nodes_of(faces)[:, [(0, 3, 5), (3, 1, 4), (5, 4, 2), (3, 4, 5)]]
    used, triangles = np.unique(quarters, return_inverse=True)
    stress = solution.von_mises[solid.conditions.real_cases].max(axis=0)
    return Surface(mesh.points[used], triangles.reshape(-1, 3), {"von_mises": stress[used]})
