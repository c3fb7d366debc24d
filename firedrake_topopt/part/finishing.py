"""From a run's last phase to its part, with the numbers and the doubts that go with it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import SolverError
from ..manufacturing.findings import stored
from ..manufacturing.shaper import Manner
from ..manufacturing.specimen import Finding
from ..output.advice import grey_warnings, piece_warnings, plateau_warnings, void_warnings
from ..output.pieces import pieces_of
from ..output.quantities import Quantities
from ..prepared import Setup
from .estimate import Estimate
from .frailty import frailty_warnings, thin_mode_warnings
from .inspection import inspected
from .level import shaped, unsized
from .numbers import doubts, shapes_shown
from .shaped_sizing import ShapedSizing
from .sizing import Sizing

log = logging.getLogger(__name__)
_ACCURACY = 2e-4  # of the displacements, in energy
_OUTSIDE = 0.35  # the level below which there is next to no material
_MOST_CASES_SHOWN = 4
_STERNEST = 2


@dataclass
class Part:
    """Arrays hold this rank's nodes."""

    level: np.ndarray  # ½ on its surface
    volume: float  # inside that; in 2D, the area
    warnings: list[str]
    numbers: dict[str, Any] | None = None
    fields: dict[str, np.ndarray] = field(default_factory=dict)  # for pictures
    findings: dict[str, Finding] = field(default_factory=dict)  # of the manufacturing rules
    is_frail: bool = False


def finish(setup: Setup, may_size: bool, go_on: Callable[[int], bool]) -> Part:
    """`go_on` is asked after each step of the sizing."""
    sized, sternness = may_size and setup.parameters.sizing_steps, 0
    while True:
        part = _finished(setup, may_size, go_on, sternness)
        thickness = part.findings.get("min_thickness")
        is_thin = bool(thickness and not thickness.is_met)
        sterner = part.is_frail and sternness < _STERNEST
        if not (sized and setup.shaper and (is_thin or sterner) and go_on(0)):
            return part
        if not (is_thin and setup.shaper.enlarge_balls() or sterner):
            return part
        sternness += sterner
        log.info("Sizing again with thicker members, since some came out too thin.")


def _finished(setup: Setup, may_size: bool, go_on: Callable[[int], bool], sternness: int) -> Part:
    body, phi = setup.model.body, setup.model.state.phi
    volume, level, warnings = body.total(body.masses * phi), None, []
    estimate = Estimate(own := setup.of_part())
    if may_size and setup.parameters.sizing_steps:
        try:
            sizing = ShapedSizing if setup.shaper else Sizing
            level = sizing(own, estimate, phi, volume).run(go_on, sternness)
        except SolverError as error:
            warnings.append(f"The part is not sized, since {error}.")
            estimate = Estimate(own := setup.of_part())
    if level is None:
        warnings += grey_warnings(body, phi)
        shaper = setup.shaper
        level = (
            shaped(own.model, shaper.levels(shaper.design, Manner()), volume)
            if shaper
            else unsized(own.model, phi, volume)
        )
    else:
        level = np.where(body.movable, level, body.conditions.kept)
        if setup.parameters.objective == "volume":
            volume = own.model.state.shares.volume(level)
        warnings += plateau_warnings(body, level, volume)
    own.model.state.set_phase(level)
    own.model.penalty.assign(0)
    level = own.model.state.phi
    pieces = pieces_of(setup, level)
    part = Part(level, volume, warnings + piece_warnings(body, pieces))
    if setup.shaper:
        part.findings, shells = inspected(setup, level, volume)
        if shells > len(pieces.volumes) * 2 ** len(setup.problem.symmetry):
            part.is_frail = True
            part.warnings.append(
                f"The part's surface tears into {shells} loose pieces, at members thinner than a "
                "cell. Refine the mesh, or allow more material."
            )
    try:
        if own.spectra:  # or a loose speck would have the lowest frequency
            own.model.state.set_phase(pieces.phase)
        _add_numbers(own, estimate, part)
        if frailties := frailty_warnings(own):
            part.warnings, part.is_frail = part.warnings + frailties, True
    except SolverError as error:
        part.warnings.append(f"The part has no numbers, since {error}.")
    return part


def _add_numbers(setup: Setup, estimate: Estimate, part: Part) -> None:
    body = setup.model.body
    setup.equilibrium.solve(accuracy=_ACCURACY)
    solution, real = estimate.solution(modes=setup.spectra.refined()), body.conditions.real_cases
    part.numbers = estimate.numbers(solution, part.volume)
    if part.findings:
        part.numbers["manufacturing"] = {name: stored(one) for name, one in part.findings.items()}
    part.warnings += void_warnings(Quantities(setup.model).stresses(_OUTSIDE)[2])
    part.warnings += thin_mode_warnings(solution.modes) + doubts(part.numbers)
    part.fields["von_mises"] = solution.von_mises[real].max(axis=0)
    for case in real[:_MOST_CASES_SHOWN]:
        part.fields[f"case {body.conditions.cases[case].name}"] = solution.displacements[case]
    part.fields |= shapes_shown(solution.modes, body.conditions, setup.problem.has_units)
