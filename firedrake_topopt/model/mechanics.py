"""The Lagrangian's terms in displacement, stress and strain, at the present state."""

import logging
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from firedrake import Function

from ..constants import number
from ..elements.condensation import Condensation, Residual
from ..elements.generic import FormCondensation
from ..elements.kernels import TunedCondensation
from ..formulations import Lagrangian
from ..grids.element import GridElement
from ..grids.law import PrintedLaw, Unprintable
from .material import EasedLaw
from .state import State

log = logging.getLogger(__name__)


class Evaluation(NamedTuple):
    """Weighted over the load cases."""

    value: float  # half the compliance, at equilibrium
    by_phase: np.ndarray
    imbalance: np.ndarray  # of the nodal forces, for each case and unweighted
    values: list[float]  # likewise


class Mechanics:
    """Works nothing out twice for one state and law."""

    def __init__(self, lagrangian: Lagrangian, law: EasedLaw, state: State, on_grid: bool) -> None:
        self.state, self.body, self._lagrangian, self._law = state, state.body, lagrangian, law
        self.has_own_terms = bool(lagrangian.mechanical_terms)
        # Whether the displacement is K⁻¹ times the forces, and nothing more.
        self.is_proportional = not (self.has_own_terms or self.body.conditions.is_driven)
        uniform = isinstance(lagrangian.elasticity, np.ndarray)
        self.is_matrix_free = (
            on_grid and uniform and _is_tuned(lagrangian, state) and _is_printable(law)
        )
        self._condensed_at: object = None
        self._gridded_at: object = None
        self._evaluated_at: object = None
        self._recovered_at: object = None

    @property
    def revision(self) -> object:
        """Differs from an earlier one if the stiffness may."""
        return self.state.phase_revision, self._law.setting

    @cached_property
    def _condensation(self) -> Condensation:
        return _condensation(self._lagrangian, self.state)

    @cached_property
    def _element(self) -> GridElement:
        return GridElement(self.body.grid, self._lagrangian.elasticity)

    @property
    def element(self) -> GridElement:
        """Where `is_matrix_free`."""
        if self._gridded_at != self.revision:
            law = self._law if number(self._law.easing) else self._law.final
            self._element.set_phase(self.state.phase.dat.data_ro, law)
            self._gridded_at = self.revision
        return self._element

    @property
    def condensation(self) -> Condensation:
        if self._condensed_at != self.revision:
            self._condensation.refresh()
            self._condensed_at = self.revision
        return self._condensation

    def modes(self, case: int) -> Function:
        """Of the stress and the strain."""
        if self._recovered_at != (now := (self.revision, self.state.displacement_revision, case)):
            self._modes = self.condensation.recover(self.state.displacements[case])
            self._recovered_at = now
        return self._modes.copy(deepcopy=True)

    def residual(self, case: int) -> Residual:
        """Of the cells alone, without loads and springs."""
        return self.residual_at(self.state.displacements[case])

    def residual_at(self, displacement: Function) -> Residual:
        if self.is_matrix_free:
            return self.element.residual(displacement.dat.data_ro)
        return self.condensation.residual(displacement)

    def evaluate(self) -> Evaluation:
        if self._evaluated_at != (now := (self.revision, self.state.displacement_revision)):
            self._evaluation, self._evaluated_at = self._evaluate(), now
        return self._evaluation

    def _evaluate(self) -> Evaluation:
        body, state = self.body, self.state
        values, by_phase = [], np.zeros_like(body.masses)
        imbalance = np.empty((len(body.weights), *body.free.shape))
        for case, (weight, force) in enumerate(zip(body.weights, state.forces(), strict=True)):
            element, u = self.residual(case), state.displacements[case].dat.data_ro
            springs = body.springs * u
            work = np.vdot(force, u) - np.vdot(springs, u) / 2
            if body.skew.exist:
                motion = body.conditions.cases[case].motion
                stretch = u if motion is None else u - motion
                springs[body.skew.nodes] += (pull := body.skew.pull(stretch))
                work -= np.vdot(pull, stretch[body.skew.nodes]) / 2
            values.append(element.value + body.total(work))
            by_phase += weight * (element.by_phase + self._work_of_weight(case, u))
            imbalance[case] = (element.by_displacement + force - springs) * body.free
        value = sum(weight * each for weight, each in zip(body.weights, values, strict=True))
        return Evaluation(value, by_phase, imbalance, values)

    def case_compliances(self) -> list[float]:
        """The work of the loads and of the supports that move, on the whole thickness."""
        works = self.state.works()
        if self.body.conditions.is_driven:  # twice the strain energy
            works = [2 * (w - v) for w, v in zip(works, self.evaluate().values, strict=True)]
        return [self.body.thickness * work for work in works]

    def compliance(self) -> float:
        return float(np.dot(self.body.weights, self.case_compliances()))

    def _work_of_weight(self, case: int, u: np.ndarray) -> np.ndarray | float:
        """Its derivative by the phase."""
        if not self.body.has_weight:
            return 0.0
        _, weight = self.body.forces[case]
        work = 0 * u[:, 0] if weight is None else np.einsum("ni,ni->n", weight, u)
        return self.state.shares.pulled_back(self.state.phase.dat.data_ro, work)

    def by_phase_along(self, case: int, adjoint: np.ndarray) -> np.ndarray:
        """The derivative by the phase of the work that the imbalance does on `adjoint`.

        Without terms of the user's the cells' energy is quadratic, so a difference gives it.
        """
        total, u = self.body.total, self.state.displacements[case]
        size = total(np.vdot(adjoint, adjoint))
        scale = (total(np.vdot(u.dat.data_ro, u.dat.data_ro)) / size) ** 0.5 if size else 1.0
        trial, sides = u.copy(deepcopy=True), []
        for sign in (1, -1):
            trial.dat.data[:] = u.dat.data_ro + sign * (scale or 1.0) * adjoint
            sides.append(self.residual_at(trial).by_phase)
        return (sides[0] - sides[1]) / (2 * (scale or 1.0)) + self._work_of_weight(case, adjoint)


def _is_tuned(lagrangian: Lagrangian, state: State) -> bool:
    elasticity, sections = lagrangian.elasticity, state.body.sections
    by_cell = sections is not None and elasticity is sections.elasticity
    return (by_cell or isinstance(elasticity, np.ndarray)) and not lagrangian.mechanical_terms


def _is_printable(law: EasedLaw) -> bool:
    try:
        PrintedLaw(law, (0, 1, 2))
    except Unprintable:
        log.info("The stiffness law depends on more than the phase: assembling, which is slower.")
        return False
    return True


def _condensation(lagrangian: Lagrangian, state: State) -> Condensation:
    spaces, elasticity = lagrangian.spaces, lagrangian.elasticity
    free = Function(spaces.displacement)
    free.dat.data[:] = state.body.free
    if _is_tuned(lagrangian, state):
        return TunedCondensation(spaces, state.phase, lagrangian.law, elasticity, free)
    cause = "terms in the displacement, stress or strain"
    log.info(
        "The tuned kernel cannot serve %s: condensing the UFL form instead, which is slower.",
        cause if lagrangian.mechanical_terms else "an elasticity that varies in space",
    )
    fields = partial(lagrangian.fields, state.phase)
    return FormCondensation(spaces, state.phase, lambda *x: lagrangian.element(fields(*x)), free)
