"""Objective and constraints as pyadjoint functionals of the phase alone."""

from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import ufl
from firedrake import Constant, Function
from firedrake.adjoint import Control, ReducedFunctional
from pyadjoint import AdjFloat, stop_annotating

from .. import objectives
from ..errors import ProblemError
from ..formulations import Fields
from ..preparation import Setup
from .tape import EquilibriumBlock, IntegralBlock, recording


class NestedProblem:
    """Recorded once; every evaluation after that replays the tape.

    Attributes:
        objective: The energy, as a pyadjoint `ReducedFunctional` of the phase. In 2D it is per
            unit thickness. It includes the volume cost, and leaves a volume constraint to you.
        constraints: By name, a `ReducedFunctional` for the quantity that each limit or constraint
            bounds. For a stress limit that is a smooth norm of the stress over the limit.
        phase: The control.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup, self.model = setup, setup.model
        model = self.model
        self.phase = model.phase.copy(deepcopy=True)
        self.probe = Function(model.spaces.modes)  # for looking at stress off the tape
        self.bounds = objectives.bounds(model)
        self.scale = Constant(1.0)  # of an objective that is not an energy
        with recording() as tape:
            # SciPy's line searches need the plain vector of derivatives.
            control = Control(self.phase, riesz_map="l2")
            self.block = EquilibriumBlock(setup.equilibrium, self.phase)
            with stop_annotating():
                goal, own = self._goal(), model.phase_form(self.phase)
                forms = [self._summed(bound.integral, bound.cases) for bound in self.bounds]
            energy = self._integrate(own)
            if goal is not None:
                self.goal = ReducedFunctional(self._integrate(goal), control, tape=tape)
                energy += self.goal.functional
            self.objective = ReducedFunctional(energy, control, tape=tape)
            self.constraints: dict[str, ReducedFunctional] = {}
            for bound, form in zip(self.bounds, forms, strict=True):
                value = self._integrate(form)
                value = value ** (1 / bound.root) if bound.root > 1 else value
                name = bound.name + "'" * sum(n.rstrip("'") == bound.name for n in self.constraints)
                self.constraints[name] = ReducedFunctional(value, control, tape=tape)
        if goal is not None and not self.minimizes_compliance:
            self._scale_goal()

    @cached_property
    def minimizes_compliance(self) -> bool:
        model = self.model
        return model.extensions.objective is None and model.problem.design.objective == "compliance"

    def fields(self, case: int) -> Fields:
        return self.model.fields(self.phase, *self.block.states[case])

    def _integrate(self, form: ufl.Form) -> AdjFloat:
        return IntegralBlock(form, [self.phase, *chain(*self.block.states)]).result

    def _summed(self, integral: objectives.CaseIntegral, cases: Any) -> ufl.Form:
        forms = [integral(case, self.fields(case)) for case in cases]
        if not all(isinstance(form, ufl.Form) and not form.arguments() for form in forms):
            raise ProblemError(
                "objective, constraints: each must return an integral, such as f.phase * f.dx"
            )
        return sum(forms[1:], forms[0])

    def _goal(self) -> ufl.Form | None:
        """The objective's part that is not the phase's own terms."""
        model, own = self.model, self.model.extensions.objective
        if own is None and model.problem.design.objective == "volume":
            return None

        def integral(case: int, fields: Fields) -> ufl.Form:
            if own is not None:
                form = own(fields)
            elif not self.minimizes_compliance:
                form = objectives.output_travel(model)(case, fields)
            elif model.mechanical_terms:
                form = model.mechanical_form(case, self.phase, *self.block.states[case])
            else:
                form = 0.5 * model.work_form(case, fields)
            return self.scale * Constant(model.weights[case]) * form

        return self._summed(integral, range(len(model.weights)))

    def _scale_goal(self) -> None:
        """Make it pull on the solid body as hard as compliance does, so the guidelines hold."""
        model = self.model
        self.goal(self.phase.copy(deepcopy=True).assign(1))
        pull = model.total(abs(self.goal.derivative().dat.data_ro)) / model.volume
        if not np.isfinite(pull) or pull == 0:
            raise ProblemError("objective: it is not finite, or does not depend on the design")
        self.scale.assign(self.setup.solid.energy_rate / pull)
        self.objective(self.phase)

    def evaluate(self, functional: ReducedFunctional, phi: np.ndarray) -> float:
        trial = Function(self.model.spaces.phase)
        trial.dat.data[:] = phi
        return float(functional(trial))
