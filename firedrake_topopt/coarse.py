"""Coarse to fine: a large box takes the start of its warm-up on half as many cells each way."""

import gc
import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .errors import ProblemError, SolverError
from .initial import initial_phase
from .mesh.boxes import resampled
from .preparation import prepare
from .prepared import Setup
from .solvers.factory import choose_strategy
from .solvers.strategy import Strategy

log = logging.getLogger(__name__)
_LEAST_FINE_STEPS = 15  # on each grid between the coarsest and the finest
Report = Callable[[tuple[int, ...], int], bool]  # of the grid and the steps taken; True to go on


def start(strategy: Strategy, setup: Setup, report: Report) -> int:
    """Start it from the initial phase, or from a coarser grid's. Returns the steps taken there."""
    phase, taken = None, 0
    if setup.parameters.coarse_steps:
        try:
            phase, taken = _coarse_design(setup, report)
            gc.collect()  # the coarse model is full of cycles
        except (ProblemError, SolverError) as error:
            log.info("Starting on the fine grid, since on a coarser one: %s", error)
    setup.model.state.set_phase(initial_phase(setup) if phase is None else phase)
    strategy.start(taken)
    return taken


def _coarse_design(fine: Setup, report: Report) -> tuple[np.ndarray, int]:
    body, parameters = fine.model.body, fine.parameters
    assert body.domain.grid
    cells = tuple(-(-count // 2) for count in body.domain.grid)
    # With the fine grid's costs, the layout is the one that the fine grid would form.
    problem = fine.problem.with_parameters(parameters.stored()).with_settings(
        {"mesh.cells": cells, "solver.coarse_steps": None, "solver.check_memory": False}
    )
    setup = prepare(
        problem, fine.extensions, body.comm, private_mesh=body.domain.mesh.extruded, warn=log.debug
    )
    own = min(setup.parameters.coarse_steps, max(parameters.coarse_steps - _LEAST_FINE_STEPS, 0))
    setup = replace(setup, parameters=replace(setup.parameters, coarse_steps=own))
    strategy = choose_strategy(problem, fine.extensions)(setup)
    taken = start(strategy, setup, report)
    while report(cells, taken) and taken < parameters.coarse_steps:
        strategy.step()
        setup.model.body.domain.collect_garbage()
        taken += 1
    for name, count in vars(strategy.counts).items():
        vars(fine.equilibrium.counts)[name] += count
    coarse = setup.model.body.domain
    phase = resampled(cells, lambda nodes: coarse.fetch(strategy.state.phi, nodes), body.domain)
    return phase, taken
