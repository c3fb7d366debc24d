"""The part's numbers from the run's own mesh, where a cell counts by its share inside."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from firedrake import Function, TensorFunctionSpace, TestFunction, assemble

from ..eigen.modes import Modes
from ..formulations import elastic_energy
from ..materials import share
from ..model.samplers import sampler_of
from ..model.shares import nodal_means
from ..prepared import Setup
from ..responses import Solution
from .numbers import numbers

_PEAKS = {2: 1.1, 3: 1.2}  # over the means around the nodes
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
            softer = np.array(list(map(self._softening, state.u, works)))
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

    def _softened(self, case: int | None, modes: Modes) -> Modes:
        softer = np.array([self._softening(shape, 1.0) for shape in modes.shapes])
        values = modes.values / (np.sqrt(softer) if case is None else softer)
        order = np.argsort(values)
        return Modes(values[order], modes.shapes[order], modes.ceiling)

    def _softening(self, displacement: np.ndarray, work: float) -> float:
        """Linear simplices are too stiff, by about the energy of their strain's jumps.

        That is Zienkiewicz and Zhu's estimate. The paper's element needs none.
        """
        model, spaces = self._model, self._body.spaces
        if not spaces.simplex or work <= 0:
            return 1.0
        u = Function(spaces.displacement)
        u.dat.data[:] = displacement
        strain = ufl.sym(ufl.grad(u))
        law, tensors = model.law.final(model.state.phase), TensorFunctionSpace(spaces.mesh, "CG", 1)
        sums = assemble(law * ufl.inner(strain, TestFunction(tensors)) * spaces.dx).dat.data_ro
        weights = assemble(law * TestFunction(spaces.phase) * spaces.dx).dat.data_ro
        smooth = Function(tensors)
        smooth.dat.data[:] = sums / weights[:, None, None]
        elasticity = model.lagrangian.stiffness
        error = 2 * assemble(elastic_energy(smooth - strain, law, elasticity) * spaces.dx)
        return 1 + error / work

    def numbers(self, solution: Solution, volume: float) -> dict[str, Any]:
        body, density = self._body, self._body.material.density
        if body.sections:
            inside, dx = share(self._model.state.phase), body.spaces.dx
            density = assemble(body.sections.density * inside * dx) / (assemble(inside * dx) or 1.0)
        return numbers(self._problem, body.conditions, solution, body.thickness * volume, density)
