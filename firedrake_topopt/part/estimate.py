"""The part's numbers from the run's own mesh, where a cell counts by its share inside."""

from typing import Any

import numpy as np
import ufl
from firedrake import Function, TensorFunctionSpace, TestFunction, assemble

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

    def solution(self, with_stress: bool = True) -> Solution:
        body, state = self._body, self._model.state
        phi, softer = state.phi, np.array(list(map(self._softening, self._cases)))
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
        )

    def _softening(self, case: int) -> float:
        """Linear simplices are too stiff, by about the energy of their strain's jumps.

        That is Zienkiewicz and Zhu's estimate. The paper's element needs none, and a
        prescribed displacement would not grow with it.
        """
        model, spaces = self._model, self._body.spaces
        if not spaces.simplex or self._body.conditions.is_driven:
            return 1.0
        strain = ufl.sym(ufl.grad(model.state.displacements[case]))
        law, tensors = model.law.final(model.state.phase), TensorFunctionSpace(spaces.mesh, "CG", 1)
        sums = assemble(law * ufl.inner(strain, TestFunction(tensors)) * spaces.dx).dat.data_ro
        weights = assemble(law * TestFunction(spaces.phase) * spaces.dx).dat.data_ro
        smooth = Function(tensors)
        smooth.dat.data[:] = sums / weights[:, None, None]
        elasticity = model.lagrangian.stiffness
        error = 2 * assemble(elastic_energy(smooth - strain, law, elasticity) * spaces.dx)
        work = model.mechanics.case_compliances()[case] / self._body.thickness
        return 1 + error / work if work > 0 else 1.0

    def numbers(self, solution: Solution, volume: float) -> dict[str, Any]:
        body, density = self._body, self._body.material.density
        if body.sections:
            inside, dx = share(self._model.state.phase), body.spaces.dx
            density = assemble(body.sections.density * inside * dx) / (assemble(inside * dx) or 1.0)
        return numbers(self._problem, body.conditions, solution, body.thickness * volume, density)
