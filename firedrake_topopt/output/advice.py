"""What to doubt in a finished design."""

from typing import Any

import numpy as np

from ..mesh.conditions import Conditions
from .design import Design

_MOST_LOAD_ON_VOID = 0.1
_MOST_GREY = 0.5  # of the material
_MOST_ENERGY_IN_VOID = 0.1


def design_warnings(design: Design, conditions: Conditions) -> list[str]:
    design = design.without_specks()
    warnings, phase, volumes = [], design.phase, design.geometry.node_volumes
    for case in conditions.cases:
        sizes = np.linalg.norm(case.force * ~conditions.fixed, axis=1)
        if sizes[phase < 0.5].sum() > _MOST_LOAD_ON_VOID * sizes.sum():
            warnings.append(
                f"{sizes[phase < 0.5].sum() / sizes.sum():.0%} of load case {case.name!r} acts on "
                "void. Set design.solid_under_loads = true, or allow more material."
            )
    pieces = design.piece_volumes()
    if len(pieces) > design.geometry.pieces().max() + 1:
        warnings.append(
            f"The design falls into {len(pieces)} loose pieces; the largest holds "
            f"{pieces.max() / pieces.sum():.1%} of it. Refine the mesh, or allow more material."
        )
    material = volumes * phase.clip(0, 1)
    grey = material[phase < 0.9].sum()
    if not len(pieces):
        warnings.append("The design is empty or stays grey: the phase is nowhere above 0.5.")
    elif grey > _MOST_GREY * material.sum():
        warnings.append(
            f"The design stays grey: {grey / material.sum():.0%} of its material has a phase "
            "below 0.9. Tighten solver.tolerance, narrow design.interface_width, or refine."
        )
    return warnings


def quantity_warnings(quantities: dict[str, Any]) -> list[str]:
    warnings = []
    if (share := quantities["void_energy_share"]) > _MOST_ENERGY_IN_VOID:
        warnings.append(
            f"The design leans on the void, which holds {share:.0%} of a load case's strain "
            "energy, so the real part would be softer. Lower design.void_stiffness, refine the "
            "mesh, or allow more material."
        )
    if max(-quantities["phase_min"], quantities["phase_max"] - 1) > 0.01:
        warnings.append("The phase strays over 0.01 from [0, 1]: raise design.bound_penalty.")
    return warnings
