"""The Lagrangian's terms in displacement, stress and strain, at the present state."""

import logging
from functools import partial
from typing import NamedTuple

import numpy as np
from firedrake import Function

from ..elements.condensation import Condensation
from ..elements.generic import FormCondensation
from ..elements.kernels import TunedCondensation
from ..formulations import Lagrangian
from .material import EasedLaw
from .state import State

log = logging.getLogger(__name__)


class Evaluation(NamedTuple):
    """Weighted over the load cases."""

    value: float  # half the compliance, at equilibrium
    by_phase: np.ndarray
    imbalance: np.ndarray  # of the nodal forces, for each case and unweighted


class Mechanics:
    """Works nothing out twice for one state and law."""

    def __init__(self, lagrangian: Lagrangian, law: EasedLaw, state: State) -> None:
        self.state, self.body, self._law = state, state.body, law
        self.has_own_terms = bool(lagrangian.mechanical_terms)
        self._condensation = _condensation(lagrangian, state)
        self._condensed_at: object = None
        self._evaluated_at: object = None

    @property
    def revision(self) -> object:
        """Differs from an earlier one if the stiffness may."""
        return self.state.phase_revision, self._law.setting

    @property
    def condensation(self) -> Condensation:
        if self._condensed_at != self.revision:
            self._condensation.refresh()
            self._condensed_at = self.revision
        return self._condensation

    def modes(self, case: int) -> Function:
        """Of the stress and the strain."""
        return self.condensation.recover(self.state.displacements[case])

    def evaluate(self) -> Evaluation:
        if self._evaluated_at != (now := (self.revision, self.state.displacement_revision)):
            self._evaluation, self._evaluated_at = self._evaluate(), now
        return self._evaluation

    def _evaluate(self) -> Evaluation:
        body, state = self.body, self.state
        value, by_phase, imbalance = 0.0, np.zeros_like(body.masses), []
        for case, force, displacement in zip(
            body.conditions.cases, state.forces(), state.displacements, strict=True
        ):
            element, u = self.condensation.residual(displacement), displacement.dat.data_ro
            springs = body.springs * u
            value += case.weight * (element.value + body.total((force - springs / 2) * u))
            weight_work = (case.body_force * u).sum(axis=1) / body.thickness
            by_phase += case.weight * (element.by_phase + weight_work)
            imbalance.append((element.by_displacement + force - springs) * body.free)
        return Evaluation(value, by_phase, np.array(imbalance))


def _condensation(lagrangian: Lagrangian, state: State) -> Condensation:
    spaces, elasticity = lagrangian.spaces, lagrangian.elasticity
    free = Function(spaces.displacement)
    free.dat.data[:] = state.body.free
    if isinstance(elasticity, np.ndarray) and not lagrangian.mechanical_terms:
        return TunedCondensation(spaces, state.phase, lagrangian.law, elasticity, free)
    cause = "terms in the displacement, stress or strain"
    log.info(
        "The tuned kernel cannot serve %s: condensing the UFL form instead, which is slower.",
        cause if lagrangian.mechanical_terms else "an elasticity that varies in space",
    )
    fields = partial(lagrangian.fields, state.phase)
    return FormCondensation(spaces, state.phase, lambda *x: lagrangian.element(fields(*x)), free)
