"""Walls that hover about the level ½ count in the estimate, but are torn in the part."""

import numpy as np

from ..model.shares import Averaging, held_nodes
from ..prepared import Setup

_SOUND, _GONE = 0.58, 0.35  # the level that a wall must reach inside, and one with no material
_MOST_SOFTENING = 1.15
_ACCURACY = 1e-2


def frailty_warnings(setup: Setup) -> list[str]:
    """By solving the part's present state again without such walls."""
    body, state, mechanics = setup.model.body, setup.model.state, setup.model.mechanics
    level, solved, before = state.phi, state.snapshot(), np.array(mechanics.case_compliances())
    near_a_core = Averaging(body)(1.0 * (level > _SOUND)) > 0
    frail = (level > _GONE) & ~near_a_core & body.movable & (held_nodes(body) < _GONE)
    if not body.total(frail):
        return []
    try:
        state.set_phase(np.where(frail, _GONE, level))
        setup.equilibrium.solve(accuracy=_ACCURACY)
        ratios = np.array(mechanics.case_compliances())[before > 0] / before[before > 0]
    finally:
        state.restore(solved)
    if (softening := max(1.0, *ratios, *(1 / ratios))) < _MOST_SOFTENING:
        return []
    return [
        "The part leans on walls that are thinner than a cell and may be torn: without them it "
        f"is {softening:.2g} times as soft, so its estimate may be far too good. Check it with "
        "`verify`, and refine the mesh or allow more material."
    ]
