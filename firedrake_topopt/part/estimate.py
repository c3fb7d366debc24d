"""The part's numbers from the run's own mesh, where a cell counts by its share inside."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import assemble

from ..eigen.modes import Modes
from ..materials import share
from ..model.samplers import sampler_of
from ..model.shares import nodal_means
from ..prepared import Setup
from ..responses import Solution
from .numbers import numbers
from .stiffening import Blur, of_simplices

_PEAKS = {2: 1.1, 3: 1.2}  # over the means around the nodes
_EXCESSES = (-0.1, 0.6)  # of a mode's energy; beyond them the true part moves in another way
_TRUSTED = 0.2  # the share of material from which a node's stress counts


class Estimate:
    """Of the present state of the part's model."""

    def __init__(self, setup: Setup) -> None:
        self._problem, self._model, self._body = setup.problem, setup.model, setup.model.body
        self._sampler = sampler_of(setup.model.lagrangian, setup.model.mechanics)
        self._cases = range(len(self._body.weights))

    def solution(
        self, with_stress: bool = True, modes: Mapping[int | None, Modes] | None = None
    ) -> Solution:
        body, state = self._body, self._model.state
        phi, softer = state.phi, np.ones(len(self._cases))
        if not body.conditions.is_driven:  # a prescribed displacement would not grow
            works = np.array(self._model.mechanics.case_compliances()) / body.thickness
            for case in np.flatnonzero(works > 0).tolist():
                softer[case] += of_simplices(self._model, state.u[case]) / works[case]
        if modes:
            self._blur.update()
        shares = state.shares.of(phi)
        stresses = np.zeros((len(softer), len(phi)))
        for case in self._cases if with_stress else ():
            integrals = self._sampler.von_mises_around_nodes(case)
            peaks = _PEAKS[body.spaces.dimension] * np.where(phi > 0.5, body.conditions.notches, 1)
            stresses[case] = peaks * nodal_means(body, integrals) / shares.clip(1e-3)
        return Solution(
            comm=body.comm,
            compliances=softer * self._model.mechanics.case_compliances(),
            displacements=softer[:, None, None] * state.u,
            von_mises=stresses,
            inside=(phi > 0.5) & body.within,
            stressed=(shares > _TRUSTED) & body.within,
            modes={case: self._softened(case, each) for case, each in (modes or {}).items()},
        )

    @cached_property
    def _blur(self) -> Blur:
        return Blur(self._model)

    def _softened(self, case: int | None, modes: Modes) -> Modes:
        """By Rayleigh's quotient, in which each shape has x K x = 1."""
        excesses = [of_simplices(self._model, x) + self._blur.excess(x) for x in modes.shapes]
        softer = 1 / (1 - np.clip(excesses, *_EXCESSES))
        values = modes.values / (np.sqrt(softer) if case is None else softer)
        order = np.argsort(values)
        correction = excesses[order[0]] if excesses else 0.0
        return Modes(values[order], modes.shapes[order], modes.ceiling, correction)

    def numbers(self, solution: Solution, volume: float) -> dict[str, Any]:
        body, density = self._body, self._body.material.density
        if body.sections:
            inside, dx = share(self._model.state.phase), body.spaces.dx
            density = assemble(body.sections.density * inside * dx) / (assemble(inside * dx) or 1.0)
        volume *= body.thickness
        return numbers(self._problem, body.conditions, solution, volume, density, body.plane)
